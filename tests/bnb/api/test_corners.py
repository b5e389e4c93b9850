"""Ordinary networks that lie at the edge of floating point."""

import numpy as np
import pytest

import bnb
from cases.problem.cost_values import total_cost
from cases.problem.feasibility import is_feasible, largest_violation
from cases.problem.point import Point
from cases.problem.stored_point import stored_point
from relaxations.lifting.box import coordinates, initial_box
from scripts.checks.tight_cases import faults, tight_case
from tests.support import FIVE_BUS_COST, SHARED, case_of, five_bus_fields, needs_shared, network_of, shared_rows


def closed(fields, tmp_path, boxed=True, **options):
    """The cost, once the search has closed the gap and its proof has been checked."""
    result = bnb.solve(fields, proof=tmp_path / "proof", node_limit=50, **options)
    verdict = bnb.verify(fields, tmp_path / "proof")
    assert (result.status, verdict.status, verdict.proved_upper_bound is not None) == ("optimal", "optimal", boxed)
    assert [text.partition(":")[0] for text in result.warnings] == ["the proof does not cover the upper bound"][boxed:]
    assert verdict.lower_bound >= result.lower_bound
    return result.upper_bound


@pytest.mark.parametrize("seed", range(16))
def test_no_model_bounds_above_a_point_that_lies_exactly_on_its_limits(seed, tmp_path):
    assert list(faults(seed, tmp_path)) == []


def test_the_root_box_holds_a_point_that_lies_exactly_on_its_limits():
    for seed in range(300):
        fields, flow_limit, _ = tight_case(seed)
        network = network_of(fields, flow_limit=flow_limit, convention="pglib")
        box, values = initial_box(network), coordinates(network, stored_point(network, *[case_of(fields)] * 2))
        assert not box.empty, seed
        assert (box.u.lo <= values[box.layout.u]).all() and (values[box.layout.u] <= box.u.hi).all(), seed


@pytest.mark.parametrize(("first", "second", "limit"), [(7, 5, 2), (7.1, 5.1, 2), (-170.3, -173.4, 3.1), (33, 30, 3)])
def test_references_as_far_apart_as_their_branch_allows_leave_a_box(first, second, limit):
    fields = five_bus_fields()
    fields["bus"][[0, 3], 1], fields["bus"][[0, 3], 8] = 3, (first, second)
    fields["branch"][1, 11:13] = -limit, limit
    assert not initial_box(network_of(fields)).empty


def test_huge_outputs_that_cancel_cannot_hide_a_load():
    fields = five_bus_fields()
    fields["gen"][:2, 8], fields["gen"][:2, 9], fields["gencost"][1] = np.inf, -np.inf, fields["gencost"][0]
    network = network_of(fields)
    solution = bnb.solve(fields).solution
    vm, va = np.array([[bus["vm"], np.radians(bus["va"])] for bus in solution["bus"]]).T
    u = np.array([[gen["pg"], gen["qg"]] for gen in solution["gen"]]).T.ravel() / 100
    assert is_feasible(network, Point(vm, va, u.copy()))
    u[:2] = 2.0**70, -(2.0**70)
    assert largest_violation(network, Point(vm, va, u)) > 1
    assert total_cost(network.costs, u) == pytest.approx(total_cost(network.costs, np.append([0, 0], u[2:])))


def with_jumpers(reactance, buses=1, rating=0):
    """Bus 2's first branch ends at a new bus. With several new buses, the jumpers form a ring."""
    fields, new = five_bus_fields(), 6 + np.arange(buses)
    fields["bus"] = np.vstack([fields["bus"], *([bus, 1, 0, 0, 0, 0, *fields["bus"][1, 6:]] for bus in new)])
    fields["branch"][0, 1] = 6
    ends = [(2, 6)] if buses == 1 else zip([2, *new], [*new, 2], strict=True)
    rows = [[*pair, reactance / 10, reactance, 0, rating, 0, 0, 0, 0, 1, -360, 360] for pair in ends]
    return fields | {"branch": np.vstack([fields["branch"], rows])}


@pytest.mark.parametrize(("reactance", "buses"), [(1e-8, 1), (1e-10, 1), (1e-14, 1), (1e-10, 3)])
def test_jumpers_close_at_the_cost_of_joined_buses(reactance, buses, tmp_path):
    assert closed(with_jumpers(reactance, buses), tmp_path) == pytest.approx(FIVE_BUS_COST, rel=1e-6)


def test_a_jumpers_rating_holds_and_its_solved_case_checks(tmp_path):
    fields = with_jumpers(1e-11, rating=150)
    result = bnb.local(fields)
    jumper = result.solution["branch"][-1]
    assert np.hypot(jumper["pf"], jumper["qf"]) == pytest.approx(150, abs=1e-4)
    assert closed(fields, tmp_path) == pytest.approx(result.upper_bound)
    bnb.write_case(fields, tmp_path / "solved.m", result)
    assert bnb.check(tmp_path / "solved.m").feasible


def test_a_jumper_cannot_hide_a_mismatch_or_a_voltage_drop(tmp_path):
    fields = with_jumpers(1e-12)
    bnb.write_case(fields, tmp_path / "solved.m", bnb.local(fields))
    solved = bnb.read_case(tmp_path / "solved.m")
    for column, change in ((2, 1e-3), (7, 1e-13)):
        bus = solved.bus.copy()
        bus[5, column] += change
        assert not bnb.check(fields | {"bus": bus, "gen": solved.gen}).feasible


def test_limits_of_1e12_close_as_infinite_ones_do(tmp_path):
    def with_limits(limit):
        fields = five_bus_fields()
        fields["gen"][:2, [3, 4, 8]], fields["gen"][1, 9] = (limit, -limit, limit), -limit
        fields["gencost"] = np.insert(fields["gencost"], 4, 0.02, axis=1)
        fields["gencost"][:, 3] = 3
        return fields

    assert closed(with_limits(1e12), tmp_path) == pytest.approx(closed(with_limits(np.inf), tmp_path))


def test_huge_limits_are_kept_where_nothing_implies_less():
    fields = five_bus_fields()
    fields["gen"][:2, 8], fields["gen"][:2, 9] = 1e8, -1e8
    injections = network_of(fields).injections
    assert injections.finite_upper[0] >= 1e6 and injections.finite_lower[1] <= -1e6 + 100


def test_a_case_that_costs_nothing_has_a_proof(tmp_path):
    fields = five_bus_fields()
    fields["gencost"][:, 4:] = 0
    assert closed(fields, tmp_path) == 0
    assert bnb.verify(fields, tmp_path / "proof").proved_upper_bound == 0


def test_qc_keeps_an_angle_whose_range_is_over_a_turn():
    fields = five_bus_fields()
    fields["branch"][:, 11:13] = -350, 350
    fields["branch"][[0, 3], 9] = 300, -300
    result = bnb.bound(fields, "qc")
    assert (result.status, result.warnings) == ("bounded", [])


@needs_shared
@pytest.mark.parametrize(
    ("folder", "row"),
    [
        pytest.param(folder, row, id=f"{folder}/{row['case']}")
        for folder in ("corners", "pandapower")
        for row in shared_rows(f"cases/{folder}/expected.csv")
    ],
)
def test_reference_files(folder, row, command, tmp_path):
    (path,) = (SHARED / "cases" / folder).glob(f"{row['case']}.*")
    run = ["bound"] if row["outcome"] == "bounded" else ["solve", "--proof", tmp_path / "proof", "--node-limit", "50"]
    status, _, err = command(*run, path, *row.get("flags", "").split(), "--json", tmp_path / "result.json")
    assert status == (2 if row["outcome"] == "refused" else 0), err
    if status:
        return
    result = bnb.load_result(tmp_path / "result.json")
    assert result.contradictions == []
    if row["outcome"] == "bounded":
        assert result.lower_bound < result.upper_bound
    else:
        assert result.status == bnb.verify(path, tmp_path / "proof").status == row["outcome"]
    if row["cost"]:
        assert result.upper_bound == pytest.approx(float(row["cost"]), rel=2e-6, abs=1e-6)
    else:
        assert [(bus["id"], round(bus["short_mw"])) for bus in result.infeasibility["buses"]] == [(9, 10)]
