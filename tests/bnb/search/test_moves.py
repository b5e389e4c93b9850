"""What a result says of the search's moves, and the work that small cases may take."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

import bnb
from bnb.search.scheduling.move_log import made_move
from bounding.backends.clarabel import Clarabel
from bounding.backends.endings import Ending, counting_endings
from bounding.backends.native.backend import Native
from bounding.backends.protocol import Effort, Goal
from bounding.conic.lower_bound import cost_scale, guarded
from bounding.stop import Stop
from cases.tables.columns import Bus
from relaxations.algebra.program import Objective
from relaxations.lifting.box import initial_box
from relaxations.model import Model
from relaxations.registry import RELAXATIONS
from tests.support import five_bus_fields, network_of

BRANCHING = {"relaxation": "soc", "cuts": "lifted", "tightening": "off"}


@pytest.mark.parametrize(
    ("case", "options", "measured"),
    [
        ("five-bus", {}, 0.0244),
        ("three-bus", BRANCHING | {"gap": 1e-3}, 0.584),
        ("pglib_opf_case24_ieee_rts__sad", {}, 0.254),
        ("pglib_opf_case73_ieee_rts__sad", {}, 2.39),
        ("pglib_opf_case118_ieee", {}, 0.193),
    ],
)
def test_a_case_closes_within_its_budget_of_work(case, options, measured):
    """Work is counted and not timed, so it is the same on any machine but for the search's last digits."""
    result = bnb.solve(case, **options)
    assert result.status == "optimal"
    assert 0 < sum(move["work"] for move in result.moves) < 1.6 * measured


def test_a_nodes_moves_lead_from_its_first_bound_to_the_result():
    result = bnb.solve("pglib_opf_case24_ieee_rts__sad")
    own = [move for move in result.moves if move["node"] == 1]
    assert (own[0]["kind"], result.moves[0]["kind"], result.nodes) == ("first bound", "local solve", 1)
    assert {move["kind"].split()[0] for move in own[1:]} == {"strengthen", "tighten"}
    assert [move["gap_before"] for move in own[1:]] == pytest.approx([move["gap_after"] for move in own[:-1]], abs=1e-8)
    assert own[-1]["gap_after"] == pytest.approx(result.gap)
    assert sum(move["halvings"] for move in own) == pytest.approx(math.log2(own[0]["gap_before"] / 1e-4))
    solves = result.phases["relaxation"]["solves"] + result.phases["tightening"]["solves"]
    assert sum(result.conic_endings.values()) == solves


def test_each_child_has_one_branch_and_later_moves_are_summed(monkeypatch):
    whole = bnb.solve("three-bus", node_limit=25, **BRANCHING)
    assert sorted(move["node"] for move in whole.moves if move["kind"] == "branch") == list(range(2, 26))
    monkeypatch.setattr("bnb.search.scheduling.move_log.MOST_MOVES", 5)
    short = bnb.solve("three-bus", node_limit=25, **BRANCHING)
    assert len(short.moves) <= 5 + 2
    assert (short.moves[-1]["node"], short.moves[-1]["gap_after"]) == (None, None)
    for name in ("count", "work", "halvings"):
        assert sum(move[name] for move in short.moves) == pytest.approx(sum(move[name] for move in whole.moves))


def test_a_move_counts_halvings_down_to_the_tolerance_and_none_from_an_infinite_gap():
    assert made_move("strengthen", 1, 1, (2, 10), (9.9, 10), 1).halvings == 3
    assert made_move("strengthen", 1, 1, (2, math.inf), (math.inf, math.inf), math.inf).halvings == 0
    assert math.isfinite(made_move("strengthen", 1, 1, (2, 10), (10, 10), 0).halvings)


def test_the_log_and_the_report_sum_the_moves(command, tmp_path):
    files = ["--json", tmp_path / "json", "--report", tmp_path / "page.html"]
    log = command("margin", "five-bus", "--of", "load", *files)[2].splitlines()
    kinds = Counter(move["kind"] for move in bnb.load_result(tmp_path / "json").moves)
    header, *rows, endings = log[-len(kinds) - 2 :]
    assert (header.split()[:2], endings.startswith("conic solves: ")) == (["move", "count"], True)
    assert {" ".join(row.split()[:-4]): int(row.split()[-4]) for row in rows} == kinds
    assert "<td>first bound</td><td>1</td>" in (tmp_path / "page.html").read_text()


def program_of(load):
    fields = five_bus_fields()
    fields["bus"][:, Bus.PD] *= load
    network = network_of(fields)
    program = Model(network, RELAXATIONS["soc"], []).program(initial_box(network))
    scale = cost_scale(program, np.inf)
    return replace(program, cost=Objective(program.cost.p / scale, program.cost.q / scale))


@pytest.mark.parametrize(
    ("backend", "load", "goal", "deadline", "ending"),
    [
        (Native(), 1, Goal(), math.inf, Ending.CONVERGED),
        (Native(), 1, Goal(enough=0), math.inf, Ending.BOUND_SUFFICES),
        (Native(), 1, Goal(futile=1e9), math.inf, Ending.NOTHING_TO_GAIN),
        (Native(), 1, Goal(tolerance=-1), math.inf, Ending.STALLED),
        (Native(), 1, Goal(), 0, Ending.STOPPED),
        (Native(), 3, Goal(), math.inf, Ending.INFEASIBLE),
        (Clarabel(), 1, Goal(), math.inf, Ending.CONVERGED),
        (Clarabel(), 3, Goal(), math.inf, Ending.INFEASIBLE),
    ],
)
def test_a_conic_solve_says_why_it_stopped(backend, load, goal, deadline, ending):
    program = program_of(load)
    with counting_endings() as counted:
        answer = guarded(backend, program, Effort(), Stop(deadline))(program.cost.q, goal)
    assert (answer.ending, answer.infeasible, counted) == (ending, ending == Ending.INFEASIBLE, {ending: 1})
