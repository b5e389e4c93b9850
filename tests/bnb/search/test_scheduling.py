"""The rule follows measured gains, and counts work in the place of seconds."""

import math
from collections import Counter
from dataclasses import replace
from types import SimpleNamespace

import pytest

import bnb
from bnb.search.moves import MOVES
from bnb.search.moves.move import Move
from bnb.search.scheduling.local_solves import LocalSolves
from bnb.search.scheduling.rule import EXPLORATION_BONUS, MoveHistory, choose, gain_between


def offer(kind, gain, work=1.0, slowing=1.0):
    return SimpleNamespace(kind=kind, gain=gain, work=work, slowing=slowing)


def moves_made(gain_of, count):
    """Play two moves of unit work and a split, where `gain_of(kind, turn)` is what each gains."""
    record, made = MoveHistory(spent=1.0), []
    while len(made) < count and "split" not in made:
        offers = [offer(kind, record.trial(kind).mean) for kind in "ab"]
        made.append(kind := choose([*offers, offer("split", 0, slowing=2)], record).kind)
        record = replace(record, spent=record.spent + 1).credited(kind, gain_of(kind, len(made)))
    return made


def test_the_best_gain_for_its_work_is_chosen():
    record = MoveHistory(spent=10.0).credited("cheap", 0).credited("dear", 0)
    assert choose([offer("cheap", 0.1), offer("dear", 0.3, work=4)], record).kind == "cheap"
    assert choose([offer("cheap", 0.1), offer("dear", 0.5, work=4)], record).kind == "dear"


@pytest.mark.parametrize(("spent", "chosen"), [(1.0, "slowing"), (100.0, "plain")])
def test_a_move_that_slows_later_work_must_gain_more_the_longer_the_search(spent, chosen):
    assert choose([offer("plain", 0.1), offer("slowing", 1.0, slowing=2)], MoveHistory(spent)).kind == chosen


@pytest.mark.parametrize("better", "ab")
def test_most_work_goes_to_the_better_move_and_the_other_is_still_tried(better):
    shares = Counter(moves_made(lambda kind, turn: EXPLORATION_BONUS / 2 if kind == better else 0.0, 100))
    assert set(shares) == {"a", "b"}
    assert 85 <= shares[better] <= 97


def test_a_move_that_starts_to_pay_takes_over():
    made = moves_made(lambda kind, turn: EXPLORATION_BONUS / 2 if kind == "a" else 0.4 * (turn > 10), 45)
    assert made[-8:] == ["b"] * 8


def test_a_move_that_gains_nothing_is_not_repeated_for_long():
    record, made = MoveHistory(spent=100.0).credited("tighten", 0.2), []
    while "split" not in made:
        offers = [offer("tighten", record.trial("tighten").mean, work=10), offer("split", 0, slowing=2)]
        made.append(choose(offers, record).kind)
        record = replace(record, spent=record.spent + 10).credited(made[-1], 0.0)
    # By then it has taken about as much work as all before it.
    assert 2 < len(made) < 13


def test_two_moves_that_gain_nothing_do_not_take_turns_for_ever():
    assert moves_made(lambda kind, turn: 0.0, 30)[-1] == "split"


def test_a_new_move_needs_only_its_class(monkeypatch):
    class BoundAgain(Move):
        kind, gain, work = "bound again", math.inf, 1.0

        @classmethod
        def offered(cls, at):
            return None if cls.kind in at.node.record.trials else cls()

    monkeypatch.setattr("bnb.search.node_queue.MOVES", (*MOVES, BoundAgain))
    result = bnb.solve("five-bus")
    assert result.status == "optimal"
    assert [move["kind"] for move in result.moves if move["node"]][:2] == ["first bound", "bound again"]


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


def test_gain_is_the_logarithm_of_the_factor_by_which_the_gap_shrinks():
    assert gain_between(90, 95, 100) == pytest.approx(math.log(2))
    assert gain_between(50, 100, math.inf) == pytest.approx(math.log(1.5))
    assert gain_between(95, 90, 100) == pytest.approx(-math.log(2))
    assert gain_between(-math.inf, 90, 100) == 0


def test_a_run_on_one_worker_does_not_depend_on_the_clock(monkeypatch):
    def run():
        found = bnb.solve("pglib_opf_case24_ieee_rts__sad", workers=1).to_dict()
        return found["lower_bound"], {name: phase["solves"] for name, phase in found["phases"].items()}

    first, ticks = run(), iter(range(10**6))
    monkeypatch.setattr("bnb.search.outcome.time.perf_counter", lambda: next(ticks) ** 2)
    assert run() == first
