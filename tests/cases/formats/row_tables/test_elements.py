"""A scenario that names an element gives the problem of the network with that cell edited."""

import copy

import pandapower as pp
import pytest

import bnb
from bnb.batches.scenarios import read_scenarios
from cases.problem.build import build_network
from cases.problem.fingerprint import fingerprint
from cases.tables.case import with_changes
from cases.tables.columns import Gen

LIMITS = {"min_p_mw": 0.5, "max_p_mw": 3, "min_q_mvar": -1, "max_q_mvar": 2}


@pytest.fixture(scope="module")
def net():
    """A ring with a spur to bus 4. A switch fuses the buses 2 and 7."""
    net = pp.create_empty_network()
    pp.create_buses(net, 6, 20, index=[0, 1, 2, 3, 4, 7], min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0, 1.01, **LIMITS)
    pp.create_lines_from_parameters(net, [0, 1, 7, 3, 3], [1, 2, 3, 0, 4], 2, 0.3, 0.4, 10, 0.3, max_loading_percent=90)
    pp.create_transformer_from_parameters(net, 0, 1, 5, 20, 20, 0.5, 6, 1, 0.1, max_loading_percent=80, df=0.9)
    pp.create_switch(net, 2, 7, "b")
    pp.create_loads(net, [2, 7, 4, 2], [1, 2, 0.5, 4], 0.3, scaling=[0.5, 1.2, 1, 1], index=[3, 5, 6, 8])
    net.load.loc[8, "in_service"] = False
    pp.create_load(net, 2, 1, 0.2, scaling=0.7, controllable=True, index=9, **LIMITS)
    pp.create_motor(net, 2, 0.4, 0.9)
    pp.create_sgen(net, 7, 1, 0.1, scaling=0.8, controllable=False, **LIMITS)
    pp.create_sgen(net, 4, 1, 0.1, controllable=True, **LIMITS)
    pp.create_sgen(net, 1, 0.2, controllable=False)
    pp.create_storage(net, 2, 0.3, 5, 0.1, scaling=0.5, controllable=False)
    pp.create_ward(net, 2, 0.2, 0.1, 0, 0)
    pp.create_gen(net, 3, 1, 1.02, scaling=0.9, controllable=False, **LIMITS)
    pp.create_gen(net, 2, 1, 1.0, controllable=True, min_vm_pu=0.95, max_vm_pu=1.06, **LIMITS)
    pp.create_gen(net, 1, 1, in_service=False, controllable=True, **LIMITS)
    for index, kind in ((0, "ext_grid"), (0, "gen"), (1, "gen"), (9, "load"), (2, "sgen")):
        pp.create_poly_cost(net, index, kind, 10 + index, cp0_eur=3)
    return net


@pytest.fixture(scope="module")
def case(net):
    return bnb.read_case(net)


def set_points(case):
    buses = set(case.bus[case.bus[:, 1] != 4, 0])
    running = [row for row in case.gen if row[Gen.GEN_STATUS] and row[Gen.GEN_BUS] in buses]
    return [row[column] for row in running for column in (Gen.PG, Gen.QG, Gen.VG)]


@pytest.mark.parametrize(
    "cells",
    [
        {"load 3 p_mw": 3, "load 5 q_mvar": -1, "load 5 scaling": 2, "load 8 in_service": 1, "load 6 in_service": 0}
        | {"sgen 0 p_mw": 7, "sgen 0 q_mvar": 0.4, "storage 0 p_mw": -2, "ward 0 qs_mvar": 1, "bus 7 max_vm_pu": 1.04}
        | {"gen 0 p_mw": 2, "gen 0 vm_pu": 1.03, "gen 1 p_mw": 2, "gen 1 vm_pu": 1.01, "ext_grid 0 vm_pu": 0.99},
        {"gen 1 max_p_mw": 9, "load 9 max_p_mw": 2, "load 9 min_q_mvar": 0, "load 9 p_mw": 2, "sgen 1 scaling": 2}
        | {"ext_grid 0 max_q_mvar": 1e9, "gen 0 max_p_mw": 0.1, "gen 0 scaling": 0.5, "bus 2 max_vm_pu": 1.2}
        | {"line 1 max_i_ka": 0.1, "trafo 0 max_loading_percent": 50, "line 2 in_service": 0, "sgen 0 min_p_mw": 2},
        {"gen 0 in_service": 0, "gen 1 in_service": 0, "load 9 in_service": 0, "trafo 0 in_service": 0}
        | {"line 4 in_service": 0, "sgen 0 in_service": 0, "gen 2 in_service": 0},
    ],
)
def test_the_case_is_that_of_the_edited_network(net, case, cells):
    edited, long = copy.deepcopy(net), []
    for heading, value in cells.items():
        table, index, column = heading.split()
        edited[table].loc[int(index), column] = bool(value) if column == "in_service" else value
        long.append({"scenario": "a", "table": table, "id": index, "column": column, "change": "set", "value": value})
    found = read_scenarios([{"scenario": "a"} | cells, {"scenario": "b"}], case)
    assert (found["a"], list(found["b"])) == (read_scenarios(long[::-1], case)["a"], [])
    ours, theirs = with_changes(case, found["a"]), bnb.read_case(edited)
    assert fingerprint(build_network(ours)) == fingerprint(build_network(theirs)) != fingerprint(build_network(case))
    assert set_points(ours) == pytest.approx(set_points(theirs))


def test_rows_of_a_long_table_apply_in_turn(case):
    rows = [("load", None, "p_mw", "scale", 2), ("load", 3, "P_MW", "add", 1), ("bus", 1, "PD", "set", 7)]
    given = [dict(zip(("table", "id", "column", "change", "value"), row, strict=True), scenario="a") for row in rows]
    changed = with_changes(case, read_scenarios(given, case)["a"])
    assert changed.bus[:, 2].tolist() == pytest.approx([0, 7, 3 * 0.5 + 4 * 1.2 + 0.4, 0, 1])


def test_what_has_no_effect_or_leaves_load_out_gets_a_warning(case):
    read_scenarios({"hour": 1, "gen 2 p_mw": 1, "load 8 p_mw": 1, "line 4 in_service": 0}, case, warnings := [])
    assert "gen 2 p_mw, load 8 p_mw has no effect" in warnings[0] and "their loads are left out" in warnings[1]


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ({"load 4 p_mw": 1}, "no load 4: its indices are 3, 5, 6, 8, 9"),
        ({"line 0 length_km": 1}, "not one that can be set"),
        ({"sgen 2 p_mw": 1}, "sgen 2 p_mw cannot be changed: .*has a cost"),
        ({"gen 2 in_service": 1}, "the case lacks it"),
        ({"line 0 in_service": 2}, "must be 0 or 1"),
        ({"load 3 p_mw": float("inf")}, "must be finite"),
        ({"load 3 p_mw": 1, "bus 2 PD": 1}, "both by that name and through an element"),
        ({f"line {k} in_service": 0 for k in (0, 1)} | {"trafo 0 in_service": 0}, "cuts off sgen 2, whose fixed cost"),
    ],
)
def test_what_cannot_be_exact_is_refused(case, cells, cause):
    with pytest.raises(bnb.InputError, match=cause):
        read_scenarios({"hour": 1} | cells, case)


def test_an_element_is_refused_once_its_cell_of_the_case_has_been_changed(case):
    with pytest.raises(bnb.InputError, match="bus 2 PD is not what the elements give"):
        read_scenarios({"hour": 1, "load 3 p_mw": 1}, case.changed("bus", "PD", scale=2))
