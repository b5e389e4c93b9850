"""What the search does about discrete controls: its splits, probes, dives and exchanges."""

import math
from collections import Counter

import numpy as np
import pytest

import bnb
from bnb.api.read_case import open_case
from bnb.search.choices.exchanges import Exchanges
from bnb.search.outcome import Outcome, Usage
from bnb.search.settings import make_settings
from bnb.search.tasks import BoundTask, DiveTask, LocalTask
from bnb.search.workspace import Workspace
from bounding.conic.levels import Level
from bounding.stop import Stop
from cases.problem.build import build_network
from cases.problem.choices import discrete_controls
from cases.problem.cost_values import total_cost
from cases.problem.own_terms import selection_at
from relaxations.lifting.box import initial_box
from tests.small_cases import branch, bus, case, gen

LINES, UNITS = [{"table": "branch", "column": "BR_STATUS"}], [{"table": "gen", "column": "GEN_STATUS"}]


def workspace_of(name, controls, **options):
    network = build_network(*open_case(name, {"controls": controls, **options}))
    return Workspace(network, make_settings().with_cut_buses(()), Stop())


def changes_at(network, point):
    return discrete_controls(network).change[selection_at(network, point)].sum()


def test_closed_switches_give_the_bound_of_the_plain_case_back():
    switched, plain = workspace_of("pglib_opf_case30_ieee", LINES), workspace_of("pglib_opf_case30_ieee", None)
    box, status = initial_box(switched.network), switched.network.switches.status
    loose, closed = (BoundTask(own, math.inf, 0).run(switched) for own in (box, box.narrowed(status, 1, 1)))
    assert closed.lower == pytest.approx(BoundTask(initial_box(plain.network), math.inf, 0).run(plain).lower, rel=1e-6)
    assert loose.lower < 0.9 * closed.lower
    assert closed.choices is None
    assert {entry for entry, _ in loose.choices.splits} <= set(status.tolist())


def test_a_dive_stops_units_that_the_case_runs():
    workspace = workspace_of("pglib_opf_case24_ieee_rts", UNITS)
    network = workspace.network
    point = DiveTask(initial_box(network), Level(), math.inf).run(workspace).point
    assert total_cost(network.costs, point.u) < 56_000 < total_cost(network.costs, LocalTask(0).run(workspace).point.u)


def test_exchanges_try_each_selection_once_and_keep_the_limit_on_changes():
    workspace = workspace_of("pglib_opf_case5_pjm", LINES, max_changes=1)
    network, exchanges, tried = workspace.network, Exchanges(workspace.network), []
    best = LocalTask(0).run(workspace).point
    assert exchanges.found(best, math.inf, 0.0)
    while task := exchanges.due(1e9, 80):
        tried.append(tuple(task.selection))
        if (point := task.run(workspace).point) and exchanges.found(point, total_cost(network.costs, best.u), 1.0):
            best = point
        exchanges.ended(task, point, 1.0)
    assert len(set(tried)) == len(tried) == len(network.switches)
    assert (changes_at(network, best), total_cost(network.costs, best.u)) == (1, pytest.approx(15174.032))


def test_a_change_that_saves_nothing_is_taken_back():
    """The second unit costs nothing while it is idle, and the start has it stopped."""
    buses, lines = [bus(1), bus(2, (50, 0))], [branch(1, 2, 0.01, 0.1)]
    fields = case(buses, [gen(1, 0, 100), gen(1, 0, 0, 0)], lines)
    held = [{"table": "gen", "id": 2, "column": "GEN_STATUS", "min": 0, "max": 0}]
    start = bnb.solve(fields, controls=held, workers=1)
    assert [entry["changed"] for entry in start.controls] == [True]
    assert not any(entry["changed"] for entry in bnb.solve(fields, controls=UNITS, start=start, workers=1).controls)


def test_twins_do_not_multiply_the_tree():
    def nodes(difference):
        units = [gen(1, 20, 30) for _ in range(8)]
        fields = case([bus(1), bus(2, (100, 0))], units, [branch(1, 2, 0.01, 0.1)])
        fields["gencost"] = np.array([[2, 0, 0, 3, 0.01, 10, 100 + difference * k] for k in range(8)], float)
        result = bnb.solve(fields, controls=UNITS, workers=1)
        assert result.status == "optimal"
        assert sum(entry["setting"] for entry in result.controls) == 4
        return result.nodes

    assert 3 * nodes(0) < nodes(1e-6)


def test_a_search_with_every_move_on_choices_gives_a_proof(tmp_path):
    result = bnb.solve("pglib_opf_case30_as", controls=LINES, workers=1, proof=tmp_path / "proof")
    kinds = Counter(move["kind"] for move in result.moves)
    assert all(kinds[kind] for kind in ("decide", "probe", "dive", "exchange"))
    assert result.nodes < 80
    assert bnb.verify(tmp_path / "proof").status == result.status == "optimal"


def test_exchanges_that_fail_after_the_gap_has_closed_leave_it_closed(monkeypatch):
    solve, undoing, doomed = LocalTask.run, Exchanges.undoing, []
    monkeypatch.setattr(Exchanges, "undoing", lambda *given: doomed.append(undoing(*given)) or doomed[-1])
    monkeypatch.setattr(
        LocalTask, "run", lambda task, at: Outcome(Usage(), failed=True) if task in doomed else solve(task, at)
    )
    assert bnb.solve("pglib_opf_case24_ieee_rts", controls=UNITS, gap=1e-3, workers=1).status == "optimal"
    assert len(doomed) >= 3
