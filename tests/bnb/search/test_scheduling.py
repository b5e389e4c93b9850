"""The scheduler follows measured gains, and counts work in the place of seconds."""

import math
from collections import Counter, deque
from dataclasses import replace

import pytest

import bnb
from bnb.search.scheduling.local_solves import LocalSolves
from bnb.search.scheduling.rounds import Pipeline, Round
from bnb.search.scheduling.yields import Move, Record, Scheduler, Yield, gain_between
from bounding.narrowing.selection import Batch

GUESSES = dict.fromkeys([Move.BY_PRICE, Move.BY_VIOLATION], Yield(0.3, 1, 1, 0))


def moves_made(gain_of, count):
    """Play moves of unit work against an incumbent of 1, where `gain_of(move, turn)` is what each gains."""
    scheduler, made = Scheduler(), []
    record = scheduler.judged(Record(), 0.0, 1.0, 0.0)
    for turn in range(count):
        made.append(move := scheduler.choose(record, GUESSES, 10.0, 0.1))
        if move == Move.BRANCH:
            break
        lower = 1 - (1 - record.reached) * math.exp(-gain_of(move, turn))
        record = scheduler.judged(replace(record, move=move).charged(1.0), lower, 1.0, 0.0)
    return made


@pytest.mark.parametrize("better", GUESSES)
def test_most_work_goes_to_the_better_move_and_the_other_is_still_tried(better):
    shares = Counter(moves_made(lambda move, turn: 0.1 if move == better else 0.01, 60))
    assert set(shares) == set(GUESSES)
    assert 52 <= shares[better] <= 58


def test_a_move_that_starts_to_pay_takes_over():
    made = moves_made(lambda move, turn: 0.05 if move == Move.BY_PRICE else 0.4 * (turn > 10), 45)
    assert made[-8:].count(Move.BY_VIOLATION) >= 7


def test_a_node_is_split_once_nothing_else_gains():
    made = moves_made(lambda move, turn: 0.1 * (turn < 5), 100)
    assert made[-1] == Move.BRANCH
    assert 5 < len(made) < 30


def test_fruitless_local_solves_grow_rarer():
    solves = LocalSolves(1979)
    due = [work for work in range(400) if solves.due(work, True)]
    assert due[:3] == [3, 9, 18]
    solves.gained()
    assert solves.due(due[-1] + 3, True)


def test_a_long_local_solve_makes_the_next_wait_and_a_quick_one_caps_it():
    solves = LocalSolves(1979)
    solves.ended(400, feasible=False)
    assert solves.most_iterations == math.inf
    assert next(work for work in range(400) if solves.due(work, True)) == 30
    solves.ended(50, feasible=True)
    assert solves.most_iterations == 100


def test_gain_stops_at_the_tolerance():
    assert gain_between(90, 95, 100, 1) == pytest.approx(math.log(2))
    assert gain_between(90, math.inf, 100, 1) == pytest.approx(math.log(10))
    assert gain_between(95, 90, 100, 1) == gain_between(-math.inf, 90, 100, 1) == 0


def test_a_run_on_one_worker_does_not_depend_on_the_clock(monkeypatch):
    def run():
        found = bnb.solve("pglib_opf_case24_ieee_rts__sad", workers=1).to_dict()
        return found["lower_bound"], {name: phase["solves"] for name, phase in found["phases"].items()}

    first, ticks = run(), iter(range(10**6))
    monkeypatch.setattr("bnb.search.outcome.time.perf_counter", lambda: next(ticks) ** 2)
    assert run() == first


def round_of(move, *batches, due):
    return Round(move, deque(Batch({}, list(entries)) for entries in batches), None, (), due)


def test_a_batch_is_halved_only_for_workers_that_would_idle():
    def entries(idle):
        pipeline = Pipeline(round_of(Move.BY_PRICE, range(8), due=8))
        pipeline.share_among(idle)
        return [batch.entries for batch in pipeline.round.batches]

    assert entries(1) == [list(range(8))]
    assert entries(2) == [[0, 1, 2, 3], [4, 5, 6, 7]]


@pytest.mark.parametrize(("later", "ready"), [(Move.BY_PRICE, True), (Move.BY_VIOLATION, False)])
def test_a_bound_waits_for_no_straggler_and_counts_earlier_ranges_of_the_same_move(later, ready):
    pipeline = Pipeline(round_of(Move.BY_PRICE, [0], [1], [2], due=1), awaited=True)
    straggler = pipeline.start()
    assert not pipeline.is_short
    assert not pipeline.is_ready
    pipeline.finish(*pipeline.start(), 1.0)
    assert pipeline.is_ready
    pipeline.arrived.clear()
    pipeline.finish(*straggler, 1.0)
    pipeline.round = round_of(later, [3], due=1)
    assert (pipeline.is_ready, pipeline.is_short) == (ready, not ready)


def test_idle_workers_split_early_only_while_that_pays():
    scheduler = Scheduler()
    record = replace(scheduler.judged(Record(), 0.0, 1.0, 0.0), move=Move.BY_PRICE).charged(1.0)
    record, guesses = scheduler.judged(record, 0.02, 1.0, 0.0), {Move.BY_PRICE: GUESSES[Move.BY_PRICE]}
    assert scheduler.choose(record, guesses, 10.0, 0.1) == Move.BY_PRICE
    assert scheduler.choose(record, guesses, 10.0, 0.1, free_split=True) == Move.BRANCH
    scheduler.judged(replace(record, move=Move.BRANCH).charged(0.1), 0.021, 1.0, 0.0)
    assert scheduler.choose(record, guesses, 10.0, 0.1, free_split=True) == Move.BY_PRICE
