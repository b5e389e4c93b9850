"""Only loads are scaled, shed and shown as load, and results name pandapower's own elements."""

import shutil
from collections import Counter

import pandapower as pp
import pytest
from pandapower import control, networks

import bnb
from bnb.results.display.overview import power_totals
from bnb.results.display.summary import full_text, summarise
from scripts.checks.pandapower_loads.__main__ import check_network
from scripts.checks.pandapower_loads.networks import cigre, random_network
from tests.support import SAMPLES

# What the second release stored of `weak_feeder(4)`, and of the shedding of `weak_feeder()`.
EARLIER = SAMPLES / "pandapower-2"


def weak_feeder(load=5.2):
    """Beside a static generator is a load that the lines cannot serve at 0.95 per unit."""
    net = pp.create_empty_network("weak feeder")
    pp.create_buses(net, 3, 20, min_vm_pu=0.95, max_vm_pu=1.05)
    pp.create_ext_grid(net, 0)
    for at, length in enumerate((9, 7)):
        pp.create_line_from_parameters(net, at, at + 1, length, 0.31, 0.37, 10, 0.32, max_loading_percent=100)
    pp.create_load(net, 2, load, load * 2.5 / 5.2, index=8)
    pp.create_sgen(net, 2, 2.6)
    return net


def test_a_static_generator_is_neither_shed_nor_scaled(tmp_path):
    case = bnb.read_case(weak_feeder())
    shed = bnb.solve(case, objective="shed", proof=tmp_path / "shed")
    margin = bnb.margin(case, "load", proof=tmp_path / "load")
    assert [shed.upper_bound, margin.margin] == pytest.approx([1.107156, 0.787085], abs=1e-6)
    assert [bnb.verify(case, tmp_path / name).verified for name in ("shed", "load")] == [True, True]
    assert shed.shed[0]["loads"] == [{"element": "load", "index": 8}]
    assert shed.shed[0]["share"] == pytest.approx(1 - margin.margin)
    assert "bus 2: 1.107 MW, 0.532 MVAr, of load 8" in summarise(shed)


def test_the_load_margin_of_cigre_with_its_der():
    assert bnb.margin(cigre(), "load").margin == pytest.approx(1.349, abs=5e-4)


@pytest.mark.parametrize("seed", [1, 2])
def test_margins_and_shedding_agree_with_runpp(seed):
    tally = Counter()
    assert check_network(random_network(seed), tally, {}) == []
    assert tally["margin optimal"] == tally["shed optimal"] == 1


def with_every_fixed_element():
    net = weak_feeder(2.6)
    net.load.scaling = 0.5
    pp.create_motor(net, 1, 0.9, 0.8, efficiency_percent=90, loading_percent=40)
    pp.create_storage(net, 1, 0.5, 10, scaling=0.4)
    pp.create_ward(net, 1, 0.3, 0.1, 0, 0)
    pp.create_load(net, 1, 9, in_service=False)
    return net


def test_info_and_changes_see_only_the_loads():
    case = bnb.read_case(with_every_fixed_element())
    found = bnb.info(case.changed("bus", "PD", scale=2))
    assert [found.load_mw, found.load_mvar] == pytest.approx([2 * (1.3 + 0.4), 0.625 + 0.3])
    assert [found.fixed_generation_mw, found.fixed_generation_mvar] == pytest.approx([2.6 - 0.2 - 0.3, -0.1])
    assert "fixed generation" in found.features


def test_a_network_of_loads_alone_has_no_fixed_generation():
    net = weak_feeder(0.1)
    net.sgen.in_service = False
    pp.create_loads(net, [1, 2, 1, 0], [0.2, 0.3, 0.7, 1 / 3])
    assert not len(bnb.read_case(net).bus_fixed_generation)


def test_totals_balance_and_the_objective_is_the_dispatched_generation():
    result = bnb.solve(net := with_every_fixed_element())
    pp.runpp(net, numba=False)
    assert [result.upper_bound, bnb.solve(net, objective="loss").upper_bound] == pytest.approx(
        [net.res_ext_grid.p_mw[0]] * 2
    )
    generation, load, losses = power_totals(result.solution, result.settings)
    assert [load.real, generation.real - losses] == pytest.approx([1.7, 1.7])
    bus = result.tables()["bus"]
    assert (bus.pd - bus.pg).tolist() == pytest.approx(net.res_bus.p_mw.tolist())
    assert "2.10 MW, -0.10 MVAr of that" in summarise(result)
    assert "shunts" not in summarise(result)


@pytest.mark.parametrize("name", ["solved.m", "solved.mat", "solved.xlsx", "solved/"])
def test_a_solved_case_keeps_the_loads_apart(name, tmp_path):
    case, path = bnb.read_case(weak_feeder()), f"{tmp_path}/{name}"
    bnb.write_case(case, path, bnb.solve(case, objective="shed"))
    found = bnb.info(path)
    assert [found.load_mw, found.fixed_generation_mw] == pytest.approx([5.2 - 1.107156, 2.6])
    assert bnb.check(path).feasible


@pytest.mark.parametrize("kind", ["load", "ratings", "voltage", "shed"])
def test_the_tables_are_filled_after_a_margin_or_shedding(kind):
    net = weak_feeder(5.2 if kind in ("voltage", "shed") else 3)
    pp.create_motor(net, 2, 0.2, 0.9)
    pp.create_xward(net, 1, 0.1, 0, 0, 0, 5, 90, 1.0)
    result = bnb.solve(net, objective=kind) if kind == "shed" else bnb.margin(net, kind)
    result.fill_pandapower(net)
    served = {"load": result.margin, "shed": 1 - result.upper_bound / 5.4}.get(kind, 1)
    found = [net.res_load.p_mw[8], net.res_motor.p_mw[0], net.res_sgen.p_mw[0]]
    assert found == pytest.approx([served * net.load.p_mw[8], served * 0.2, 2.6])
    assert net.res_bus.vm_pu.tolist() == pytest.approx([bus["vm"] for bus in result.solution["bus"][:3]])
    assert net.load.scaling[8] == 1


@pytest.mark.parametrize("dead", [2, 6])
def test_the_tables_are_filled_with_a_dead_bus_behind_a_phase_shift(dead):
    net = networks.simple_mv_open_ring_net()
    net.bus.loc[dead, "in_service"] = False
    bnb.solve(net).fill_pandapower(net)
    ours = net.res_line.copy()
    pp.runpp(net, numba=False)
    assert ours.to_numpy() == pytest.approx(net.res_line.to_numpy(), abs=1e-4, nan_ok=True)


def test_a_change_of_load_at_the_slack_bus_is_noticed():
    result = bnb.solve(net := weak_feeder(3))
    pp.create_load(net, 0, 0.1)
    with pytest.raises(bnb.InputError, match=r"its generation differs by 0\.1 MVA"):
        result.fill_pandapower(net)


def test_limits_violations_and_hints_name_their_elements():
    net = weak_feeder(3)
    pp.create_sgen(net, 1, 0, index=21, controllable=True, min_p_mw=0, max_p_mw=1, min_q_mvar=0, max_q_mvar=0)
    pp.create_poly_cost(net, 21, "sgen", 10)
    result = bnb.solve(net)
    assert [(at["element"], at["index"], at["kind"], at["limit"]) for at in result.binding] == [
        ("sgen", 21, "active min", 0)
    ]
    assert result.solution["gen"][1]["pmin"] == 0
    assert "sgen 21 at bus 1" in full_text(result)
    assert "sgen 21" in full_text(bnb.local(net, formulation="dc"))

    net.line.loc[1, "max_loading_percent"] = 5
    checked, infeasible = bnb.check(net, result), bnb.solve(net)
    for record, found in ((checked, checked.violations), (infeasible, infeasible.infeasibility["limits"])):
        assert ("line", 1) in [(at["element"], at["index"]) for at in found]
        assert "line 1 (bus 1 to 2)" in summarise(record)


def test_the_limits_at_open_ends_are_named_and_can_be_lifted():
    net = weak_feeder(3)
    net.bus.min_vm_pu = 0.85
    pp.create_switch(net, 0, pp.create_line(net, 2, 0, 0.1, "NA2XS2Y 1x185 RM/25 12/20 kV"), "l", closed=False)
    held, lifted = (bnb.margin(net, "load", ignore=ignore) for ignore in ("", "auxiliary_bus_limits"))
    assert "open end or star point of line 2" in held.warnings[0]
    assert "bus 3 (inside line 2): voltage min, 0.9 pu" in summarise(held)
    assert "bus 2: voltage min, 0.85 pu" in summarise(lifted)


def storage(net, **given):
    limits = {"min_p_mw": -1, "max_p_mw": 1, "min_q_mvar": 0, "max_q_mvar": 0}
    return pp.create_storage(net, 2, max_e_mwh=4, **{"p_mw": 0, "controllable": True, **limits, **given})


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        (lambda net: control.DiscreteTapControl(net, 0, 0.99, 1.01), "each tap stays at its tap_pos"),
        (lambda net: control.ConstControl(net, "load", "p_mw", 0), "controller 0 (ConstControl) is not run"),
        (lambda net: control.DiscreteTapControl(net, 0, 0.99, 1.01, in_service=False), None),
        (lambda net: storage(net, soc_percent=0), "storage 0 is empty"),
        (lambda net: storage(net, soc_percent=25, min_e_mwh=1, controllable=False, p_mw=-1), "storage 0 is empty"),
        (lambda net: storage(net, soc_percent=100), "storage 0 is full"),
        (lambda net: storage(net, soc_percent=0, min_p_mw=0), None),
        (lambda net: storage(net), None),
        (
            lambda net: [storage(net), storage(net, max_p_mw=float("nan"))],
            "storage 1 is controllable and has no max_p_mw",
        ),
    ],
)
def test_what_the_optimisation_does_not_heed_is_warned_of(change, warning):
    net = networks.simple_four_bus_system()
    pp.create_poly_cost(net, 0, "ext_grid", 1)
    change(net)
    assert [warning in found for found in bnb.read_case(net).warnings] == [True] * bool(warning)


def test_an_earlier_releases_costs_still_hold(tmp_path):
    case = bnb.read_case(weak_feeder(4))
    assert bnb.verify(case, EARLIER / "cost.proof").verified
    assert bnb.solve(case, resume=shutil.copy(EARLIER / "cost.checkpoint", tmp_path)).status == "optimal"


def test_an_earlier_releases_shedding_is_shown_but_not_used(tmp_path):
    result, net = bnb.load_result(EARLIER / "shed.json"), weak_feeder()
    assert "Load shed" in full_text(result)
    cause = "took fixed generation for a negative load"
    assert cause in bnb.check(net, result).warnings[-1]
    for use in (lambda: bnb.write_case(net, tmp_path / "solved.m", result), lambda: result.fill_pandapower(net)):
        with pytest.raises(bnb.InputError, match=cause):
            use()


def test_the_first_releases_costs_are_said_to_be_misread():
    pp.create_poly_cost(net := weak_feeder(4), 0, "sgen", 10)
    pp.create_poly_cost(net, 0, "ext_grid", 50)
    case = bnb.read_case(net)
    first = "b1b61061d5db77430ac7771f8598486e08dbb89058216c994a39594ec3c447f6"
    causes = [case.why_misread({"name": case.name, "sha256": digest}, {}, None) for digest in (first, "")]
    assert "pandapower's converter" in causes[0]
    assert causes[1] is None
