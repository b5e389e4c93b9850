import math
from dataclasses import replace

import numpy as np
import pytest

import bnb
from bnb.search.settings import make_settings
from bnb.search.tasks import LocalTask
from cases.problem.build import build_network
from cases.problem.cost_values import total_cost
from cases.problem.edited import at_margin
from cases.problem.feasibility import is_feasible, limited_flows
from cases.problem.own_terms import added_injections, moved_point
from cases.problem.point import Point
from cases.tables.columns import Bus
from cases.tables.reading import Reading
from cases.trusted.problem.tables import MARGINS
from relaxations.model import Model
from scripts.checks.random_cases import planted_case
from tests.support import boxes_around, broken_rows, five_bus_fields


def two_buses(load=(50, 20), most=1e3, rating=0):
    """A source held at 1 per unit, and a load behind a reactance of 0.2."""
    return {
        "version": "2",
        "baseMVA": 100,
        "bus": [[1, 3, 0, 0, 0, 0, 1, 1, 0, 1, 1, 1, 1], [2, 1, *load, 0, 0, 1, 1, 0, 1, 1, 1.1, 0.3]],
        "gen": [[1, 0, 0, most, -most, 1, 100, 1, most, 0]],
        "branch": [[1, 2, 0, 0.2, 0, rating, 0, 0, 0, 0, 1, -360, 360]],
    }


def assert_brackets(result, value):
    assert result.status == "optimal"
    assert result.lower_bound - 1e-6 <= value <= result.upper_bound + 1e-6
    assert result.upper_bound - result.lower_bound <= 1e-4 * max(1, abs(value))


def test_the_margins_of_two_buses_equal_their_closed_forms():
    p, q, x = 0.5, 0.2, 0.2
    assert_brackets(bnb.margin(two_buses(), "load"), 1 / (2 * x * (q + math.hypot(p, q))))
    w = 0.5 - q * x + math.sqrt(0.25 - q * x - (p * x) ** 2)
    sent = math.hypot(p, q + x * (p * p + q * q) / w)
    assert_brackets(bnb.margin(two_buses(rating=40), "ratings"), sent / 0.4)
    assert_brackets(bnb.margin(two_buses(rating=40), "ratings", flow_limit="active"), p / 0.4)
    assert_brackets(bnb.margin(two_buses(rating=40), "ratings", flow_limit="current"), sent / 0.4)
    # With no load both ends have one voltage, so ranges 0.2 apart must each widen by 0.1.
    apart = two_buses(load=(0, 0))
    apart["bus"][1][11:] = 0.8, 0.7
    assert_brackets(bnb.margin(apart, "voltage"), 0.1)


def test_a_margin_of_currents_closes_from_any_ceiling(monkeypatch):
    close = bnb.margin(two_buses(rating=40), "ratings", flow_limit="current")
    monkeypatch.setattr("bnb.api.margin._FIRST_CEILINGS", {"ratings": []})
    assert_brackets(bnb.margin(two_buses(rating=40), "ratings", flow_limit="current", node_limit=200), close.margin)


def test_the_load_margin_does_not_need_smaller_loads_to_be_feasible():
    fields = two_buses(most=150)
    fields["gen"][0][9] = 120
    assert bnb.solve(fields, objective="loss").status == "infeasible"
    assert_brackets(bnb.margin(fields, "load"), 3)


def planted_with_stand_ins(seed, of, flow_limit):
    """A case that the planted point meets only at another margin, or after shedding, and the point there."""
    case, usual, _, point = planted_case(seed)
    reading = Reading(objective="loss", flow_limit=flow_limit or usual.flow_limit)
    own, value = build_network(case, reading), 0.8 + seed / 10
    if of == "ratings":
        value = (limited_flows(own, point)[0] / own.ends.limit).max() * (1 + 1e-9)
    elif of == "voltage":
        value = np.maximum(point.vm - own.buses.vmax, own.buses.vmin - point.vm).max() + 1e-12
    else:
        value, bus = max(value, 1.1) if of == "shed" else value, case.bus.copy()
        scaled = bus[:, Bus.PD] > 0 if of == "shed" else np.full(len(bus), True)
        bus[scaled, Bus.PD : Bus.GS] *= value if of == "shed" else 1 / value
        case = replace(case, bus=bus)
    network = build_network(case, replace(reading, objective=of))
    loads, u = build_network(case, reading).buses.load, moved_point(own, point, network).u.copy()
    count = len(network.injections)
    added = added_injections(network)[2 if network.margin else 0 :]
    given = (loads - own.buses.load)[network.injections.bus[added]]
    u[added], u[count + added] = given.real, given.imag
    if network.margin is None:
        return case, network, Point(point.vm, point.va, u)
    u[[network.margin.entry, network.margin.entry + 1]] = value, -value
    return case, network, Point(np.append(point.vm, 1), np.append(point.va, 0), u)


KINDS = [(of, None) for of in ("load", "voltage", "shed")] + [
    ("ratings", kind) for kind in ("apparent", "current", "active")
]


@pytest.mark.parametrize(("of", "flow_limit"), KINDS)
@pytest.mark.parametrize("seed", range(4))
def test_a_planted_point_survives_the_rows(seed, of, flow_limit):
    _, network, point = planted_with_stand_ins(seed, of, flow_limit)
    assert is_feasible(network, point)
    settings = make_settings()
    model = Model(network, settings.relaxation, settings.cuts)
    for box in boxes_around(network, point, seed):
        assert not broken_rows(model, box, point)


@pytest.mark.parametrize(("seed", "kind"), list(zip((0, 1, 3, 2, 4, 5), KINDS, strict=True)))
def test_a_planted_point_is_within_the_proven_bound(seed, kind, tmp_path):
    (of, flow_limit), proof = kind, tmp_path / "proof"
    case, network, point = planted_with_stand_ins(seed, of, flow_limit)
    options = {"flow_limit": network.flow_limit, "node_limit": 2, "tightening": "root", "proof": proof}
    result = bnb.solve(case, objective=of, **options) if of == "shed" else bnb.margin(case, of, **options)
    verdict, cost = bnb.verify(case, proof), total_cost(network.costs, point.u)
    assert (verdict.verified, result.contradictions, bnb.check(result).feasible) == (True, [], True)
    for bounds in (result, verdict):
        assert (-bounds.upper_bound if of == "load" else bounds.lower_bound) <= cost + 1e-7


@pytest.mark.parametrize("of", MARGINS)
def test_files_work_as_in_solve(of, command, tmp_path):
    files = {name: tmp_path / name for name in ("checkpoint", "proof", "report", "json")} | {"out": tmp_path / "out.m"}
    flags = [part for name, path in files.items() for part in (f"--{name}", path)]
    assert command("margin", "five-bus", "--of", of, "--node-limit", 0, *flags)[0] == 0
    assert bnb.load_result(files["json"]).status == "node_limit"
    status, summary, _ = command("margin", "five-bus", "--of", of, "--resume", files["checkpoint"], *flags)
    result = bnb.load_result(files["json"])
    assert (status, result.status, result.command, "binding" in summary) == (0, "optimal", "margin", True)
    assert result.margin == (result.lower_bound if of == "load" else result.upper_bound)
    assert (len(result.solution["bus"]), len(result.solution["gen"])) == (5, 5)
    assert bnb.check(files["out"]).feasible
    assert bnb.check(at_margin(bnb.read_case("five-bus"), of, result.margin), result).feasible
    verdict = bnb.verify("five-bus", files["proof"])
    exact = verdict.proved_lower_bound if of == "load" else verdict.proved_upper_bound
    assert (verdict.status, exact) == ("optimal", pytest.approx(result.margin, abs=1e-6))
    assert "is at least" in command("verify", "five-bus", files["proof"])[1]
    assert "Voltage profile" in files["report"].read_text()
    assert "another problem" in command("solve", "five-bus", "--resume", files["checkpoint"])[2]


def test_a_load_margin_that_is_held_still_gets_its_box(tmp_path, monkeypatch):
    monkeypatch.setattr("bounding.local.inner_box._MOST_DENSE_ROWS", 0)
    result = bnb.margin("five-bus", "load", proof=tmp_path / "proof")
    assert 0 < result.margin - bnb.verify("five-bus", tmp_path / "proof").proved_lower_bound < 1e-6


def test_a_proof_under_a_ceiling_proves_nothing_beyond_it(tmp_path, monkeypatch):
    def too_low(run, settings, spent):
        run.change_problem(replace(run.reading, ceiling=0.2))

    monkeypatch.setattr("bnb.api.margin._lower_the_ceiling", too_low)
    result = bnb.margin("five-bus", "ratings", proof=tmp_path / "proof")
    assert (result.status, result.lower_bound) == ("stalled", 0.2)
    assert "did not look beyond" in result.warnings[-1]
    verdict = bnb.verify("five-bus", tmp_path / "proof")
    assert (verdict.status, verdict.lower_bound) == ("bounded", 0.2)


def test_the_phases_count_the_local_solve_that_sets_the_ceiling(monkeypatch):
    solves, run = [], LocalTask.run
    monkeypatch.setattr(LocalTask, "run", lambda task, workspace: solves.append(task) or run(task, workspace))
    assert bnb.margin("five-bus", "ratings", workers=1).phases["local"]["solves"] == len(solves) > 0


def test_a_margin_with_no_end_or_no_value_is_said_so(command, tmp_path):
    local_source = two_buses()
    local_source["gen"].append([2, 0, 0, np.inf, 0, 1, 100, 1, np.inf, 0])
    for fields, of in ((two_buses(), "ratings"), (two_buses(load=(0, 0)), "load"), (local_source, "load")):
        result = bnb.margin(fields, of, proof=tmp_path / "proof")
        assert (result.status, result.lower_bound, result.upper_bound) == ("unbounded", None, None)
        assert bnb.verify(fields, tmp_path / "proof").status == "unbounded"
    short, stuck = two_buses(most=30, rating=99), two_buses(rating=10)
    stuck["gen"][0][9] = 20
    for fields, of in ((short, "ratings"), (short, "voltage"), (stuck, "load")):
        bnb.write_case(fields, case := tmp_path / "case.m")
        assert "infeasible (proven: no " in command("margin", case, "--of", of, "--proof", tmp_path / "proof")[1]
        assert "makes the case feasible" in command("verify", case, tmp_path / "proof")[1]


def test_shedding_equals_a_solve_with_dispatchable_loads(tmp_path, command):
    fields = five_bus_fields()
    fields["bus"][:, Bus.PD : Bus.GS] *= 1.6
    bnb.write_case(fields, tmp_path / "heavy.m")
    assert "--objective shed" in (summary := command("solve", tmp_path / "heavy.m")[1])
    assert "bnb margin" in summary
    result = bnb.solve(fields, objective="shed")
    loads = [row for row in fields["bus"] if row[Bus.PD] > 0]
    elastic = {
        "bus": fields["bus"] * ~np.isin(np.arange(13), [Bus.PD, Bus.QD]),
        "gen": [*fields["gen"][:, :10], *([row[0], 0, 0, 0, -row[3], 1, 100, 1, 0, -row[2]] for row in loads)],
        "gencost": [[2, 0, 0, 2, 0, 0]] * 5 + [[2, 0, 0, 2, 1, row[2]] for row in loads],
    }
    assert (result.status, result.upper_bound) == ("optimal", pytest.approx(bnb.solve(fields | elastic).upper_bound))
    assert sum(item["mw"] for item in result.shed) == pytest.approx(result.upper_bound)
    assert [item["mvar"] / item["mw"] for item in result.shed] == pytest.approx([0.3287] * len(result.shed), rel=1e-3)
    bnb.write_case(fields, tmp_path / "shed.m", result)
    assert bnb.check(tmp_path / "shed.m").feasible
    assert bnb.local(fields, objective="shed").upper_bound == pytest.approx(result.upper_bound)


@pytest.mark.parametrize("case", ["five-bus", "pglib_opf_case57_ieee"])
def test_a_feasible_case_sheds_nothing(case, tmp_path):
    result = bnb.solve(case, objective="shed", proof=tmp_path / "proof", start=bnb.local(case) if "-" in case else None)
    assert (result.status, result.lower_bound, result.upper_bound, result.gap, result.shed) == ("optimal", 0, 0, 0, [])
    assert bnb.verify(case, tmp_path / "proof").status == "optimal"


def test_a_margin_is_no_objective_of_solve():
    with pytest.raises(bnb.InputError, match="choose from cost, loss, shed"):
        bnb.solve("five-bus", objective="load")
    with pytest.raises(bnb.InputError, match="choose from load, ratings, voltage"):
        bnb.margin("five-bus", "cost")
