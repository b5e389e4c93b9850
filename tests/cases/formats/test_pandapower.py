import copy

import pandapower as pp
import pytest
from pandapower import networks

import bnb
from scripts.checks.pandapower_networks import cost_by_power_flow, random_network


def mixed_network():
    """Odd indices, a closed and an open switch, iron losses, an outage and a controllable load."""
    net = pp.create_empty_network()
    for index, kv in {40: 110, 7: 20, 12: 20, 3: 20, 99: 20}.items():
        pp.create_bus(net, kv, index=index, min_vm_pu=0.92, max_vm_pu=1.08)
    pp.create_ext_grid(net, 40, min_p_mw=-50, max_p_mw=50)
    pp.create_transformer(net, 40, 7, "25 MVA 110/20 kV", index=8, max_loading_percent=100)
    for index, (a, b) in {2: (7, 12), 30: (12, 3), 11: (7, 3), 6: (7, 12)}.items():
        pp.create_line(
            net, a, b, 3, "NA2XS2Y 1x185 RM/25 12/20 kV", index=index, max_loading_percent=40, in_service=index != 2
        )
    pp.create_switch(net, 3, 99, "b")
    pp.create_switch(net, 3, 11, "l", closed=False)
    pp.create_load(net, 12, 6, 1)
    limits = {"controllable": True, "min_p_mw": 0, "min_q_mvar": -1, "max_q_mvar": 1}
    pp.create_load(net, 12, 1, index=4, max_p_mw=2, **limits)
    pp.create_sgen(net, 99, 1, index=21, max_p_mw=8, **limits)
    for element, index, price in (("ext_grid", 0, 10), ("sgen", 21, 30), ("load", 4, -50)):
        pp.create_poly_cost(net, index, element, price)
    return net


@pytest.mark.parametrize("make", [networks.case9, networks.case30])
def test_the_cost_is_that_of_runopp(make):
    net = make()
    result = bnb.solve(net)
    pp.runopp(net, numba=False)
    assert result.status == "optimal"
    assert result.upper_bound == pytest.approx(net.res_cost, rel=1e-4)


def test_results_carry_pandapower_indices_and_agree_with_its_power_flow():
    net = mixed_network()
    before = copy.deepcopy(net)
    solution = bnb.solve(net).solution
    assert pp.toolbox.nets_equal(net, before)
    dispatch = {(gen["element"], gen["index"]): (gen["pg"], gen["qg"]) for gen in solution["gen"]}
    net.sgen.loc[21, ["p_mw", "q_mvar"]] = dispatch["sgen", 21]
    net.load.loc[4, ["p_mw", "q_mvar"]] = [-value for value in dispatch["load", 4]]
    pp.runpp(net, numba=False)
    assert dispatch["ext_grid", 0] == pytest.approx(tuple(net.res_ext_grid.loc[0]), abs=1e-5)
    voltages = {index: bus["vm"] for bus in solution["bus"] for index in bus["indices"]}
    assert voltages == pytest.approx(net.res_bus.vm_pu.to_dict(), abs=1e-7)
    sent = {(branch["element"], branch["index"]): branch["pf"] for branch in solution["branch"]}
    expected = {("line", k): net.res_line.p_from_mw[k] for k in (30, 11, 6)} | {("trafo", 8): net.res_trafo.p_hv_mw[8]}
    assert sent == pytest.approx(expected, abs=1e-5)


def test_a_saved_network_solves_and_its_solved_case_checks(tmp_path, command):
    pp.to_json(networks.case9(), str(tmp_path / "net.json"))
    assert command("solve", tmp_path / "net.json", "--out", tmp_path / "solved.m")[0] == 0
    assert bnb.check(tmp_path / "solved.m").feasible
    assert bnb.solve(tmp_path / "net.json", start=tmp_path / "solved.m").start["feasible"]


def test_what_the_converter_would_drop_is_refused():
    net = networks.case9()
    pp.create_svc(net, 3, 1, -10, 1.0, 120)
    pp.create_asymmetric_load(net, 4, 1)
    with pytest.raises(bnb.CaseError, match="'svc', 'asymmetric_load'"):
        bnb.info(net)
    pp.create_dcline(net, 3, 7, 10, 1, 0, 1, 1)
    assert "DC lines" in bnb.info(net, ignore="svc,asymmetric_load").features
    assert "DC lines" not in bnb.info(net, ignore="svc,asymmetric_load,dcline").features


@pytest.mark.parametrize("seed", range(8))
def test_the_cost_is_that_of_the_tables_on_pandapowers_own_power_flow(seed):
    result = bnb.solve(net := random_network(seed))
    assert result.status == "optimal"
    assert result.upper_bound == pytest.approx(cost_by_power_flow(net, result.solution), rel=1e-6)


def test_none_is_a_missing_value():
    net, expected = mixed_network(), bnb.solve(mixed_network()).upper_bound
    net.ext_grid["max_q_mvar"] = net.ext_grid["controllable"] = None
    assert bnb.solve(net).upper_bound == pytest.approx(expected)


def test_the_voltage_limits_of_fused_buses_and_of_generators_all_hold():
    net = mixed_network()
    net.bus.loc[99, "max_vm_pu"] = 1.03
    pp.create_gen(net, 12, 0, min_p_mw=0, max_p_mw=1, min_q_mvar=0, max_q_mvar=0, max_vm_pu=1.05)
    pp.create_gen(net, 7, 0, min_p_mw=0, max_p_mw=1, min_q_mvar=0, max_q_mvar=0)
    highest = dict(bnb.read_case(net).bus[:, [0, 11]].tolist())
    assert [highest[bus] for bus in (3, 12, 7)] == [1.03, 1.05, 1.08]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda net: net.sgen.drop(21, inplace=True), "cost of sgen 21, which is not in the network"),
        (lambda net: pp.create_poly_cost(net, 21, "sgen", 1, check=False), "a second cost of sgen 21"),
        (lambda net: pp.create_pwl_cost(net, 0, "load", [[0, 1, 5], [2, 3, 6]]), "where the last one ended"),
        (
            lambda net: [
                net.poly_cost.drop(1, inplace=True),
                pp.create_pwl_cost(net, 21, "sgen", [[0, 1, 9], [1, 8, 2]]),
            ],
            "not convex",
        ),
    ],
)
def test_a_cost_that_cannot_be_read_is_refused(change, cause):
    change(net := mixed_network())
    with pytest.raises(bnb.CaseError, match=cause):
        bnb.read_case(net)


def test_a_result_fills_the_tables_that_runopp_fills():
    ours, theirs = networks.case9(), networks.case9()
    result = bnb.solve(ours)
    result.fill_pandapower(ours)
    pp.runopp(theirs, numba=False)
    assert ours.res_cost == pytest.approx(theirs.res_cost, rel=1e-4)
    for table, column in (("bus", "lam_p"), ("bus", "vm_pu"), ("gen", "p_mw"), ("line", "loading_percent")):
        assert ours[f"res_{table}"][column].tolist() == pytest.approx(theirs[f"res_{table}"][column].tolist(), rel=5e-3)
    assert ours.gen.equals(theirs.gen)
    ours.load.p_mw *= 1.1
    with pytest.raises(bnb.InputError, match="the network has changed"):
        result.fill_pandapower(ours)


def test_filled_tables_keep_pandapowers_signs_and_indices():
    net = mixed_network()
    result = bnb.solve(net)
    result.fill_pandapower(net)
    cost = 10 * net.res_ext_grid.p_mw[0] + 30 * net.res_sgen.p_mw[21] - 50 * net.res_load.p_mw[4]
    assert cost == pytest.approx(result.upper_bound, abs=1e-4)
    assert net.res_bus.lam_p[99] == net.res_bus.lam_p[3] > 0
