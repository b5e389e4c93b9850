"""`controls="case"` on pandapower networks, held against pandapower's converter, and settings that go back to them."""

import copy

import numpy as np
import pandapower as pp
import pytest

import bnb
from bnb.api.read_case import open_case
from cases.formats.pandapower.results import fill_results
from cases.formats.pandapower.settings import apply_settings
from cases.problem.edited import with_settings
from tests.raw_text import has_warning

TAP = {"tap_min": -1, "tap_max": 2, "tap_neutral": 1, "tap_pos": 0, "tap_step_percent": 2.5, "tap_step_degree": 0.0}
IDEAL = {"tap_changer_type": "Ideal"}
SECOND = {name.replace("tap", "tap2"): value for name, value in (TAP | IDEAL | {"tap_side": "lv"}).items()}


@pytest.fixture(scope="module")
def grid():
    """Its buses 2 and 5 are fused, and its line 1 is open at one end."""
    net = pp.create_empty_network()
    for kv in (110, 21, 20, 10, 20, 20):
        pp.create_bus(net, kv, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV", index=8, **TAP)
    pp.create_transformer3w(net, 0, 2, 3, "63/25/38 MVA 110/20/10 kV", index=4)
    net.trafo3w["tap_step_percent"] = 0.0
    for _ in range(2):
        pp.create_line(net, 2, 4, 1, "NA2XS2Y 1x185 RM/25 12/20 kV")
    pp.create_switch(net, 4, 1, "l", closed=False)
    pp.create_switch(net, 2, 5, "b")
    for bus in (1, 3, 4):
        pp.create_load(net, bus, 2, 1)
    pp.create_gen(net, 4, 1, min_p_mw=0, max_p_mw=5, min_q_mvar=-5, max_q_mvar=5)
    return net


def with_tap(grid, table, fields):
    net = copy.deepcopy(grid)
    net.trafo["tap_step_percent"] = 0.0
    for name, value in (TAP | {"tap_changer_type": "Ratio", "tap_side": "hv"} | fields).items():
        net[table][name] = value
    return net


def entry(control, setting):
    return {"table": control.table, "id": control.id, "column": control.column, "setting": setting}


def assert_same_network(one, other):
    for table in ("bus", "branch", "branch_shunt"):
        assert getattr(one, table) == pytest.approx(getattr(other, table), abs=1e-9, nan_ok=True)


@pytest.mark.parametrize(
    ("table", "fields", "field"),
    [
        ("trafo", {}, "tap_pos"),
        ("trafo", {"tap_changer_type": "Symmetrical", "tap_step_degree": 180.0}, "tap_pos"),
        ("trafo", IDEAL | {"tap_step_percent": np.nan, "tap_step_degree": 1.5}, "tap_pos"),
        ("trafo", SECOND, "tap2_pos"),
        ("trafo3w", {"tap_step_degree": np.nan}, "tap_pos"),
        ("trafo3w", {"tap_side": "lv", "tap_at_star_point": True}, "tap_pos"),
        ("trafo3w", IDEAL | {"tap_side": "mv"}, "tap_pos"),
    ],
)
def test_each_setting_is_the_network_at_a_whole_position(grid, table, fields, field):
    net = with_tap(grid, table, fields)
    case, reading = open_case(net, {"controls": "case"})
    control, positions = reading.controls[-1], []
    assert case.branch[control.id - 1, 8 if control.column == "TAP" else 9] in control.values
    for value in control.values:
        moved = copy.deepcopy(net)
        apply_settings(moved, case, [entry(control, value)])
        positions.append(moved[table][field].item())
        assert_same_network(with_settings(case, [entry(control, value)]), bnb.read_case(moved))
    assert sorted(positions) == [-1, 0, 1, 2]


def test_the_shunts_of_fused_buses_are_one_control(grid):
    net = copy.deepcopy(grid)
    pp.create_shunt(net, 2, -1, vn_kv=21, step=1, max_step=2)
    pp.create_shunt(net, 5, 1, vn_kv=21)
    pp.create_shunt(net, 5, 0.3, p_mw=0.01, max_step=3)
    pp.create_shunt(net, 5, 7, in_service=False)
    case, reading = open_case(net, {"controls": "case"})
    control, steps = reading.controls[-1], []
    assert has_warning(case, "shunt 2 cannot move", "losses")
    for value in control.values:
        moved = copy.deepcopy(net)
        apply_settings(moved, case, [entry(control, value)])
        steps.append(moved.shunt.step.tolist()[:2])
        assert_same_network(with_settings(case, [entry(control, value)]), bnb.read_case(moved))
    assert [sum(step != 1 for step in both) for both in steps] == [1, 0, 1, 2]


@pytest.mark.parametrize(
    ("table", "fields", "cause"),
    [
        ("trafo", {"tap_side": "lv"}, "change its impedance"),
        ("trafo", {"tap_step_degree": 60.0}, "both its ratio and its phase shift"),
        ("trafo", {"tap_changer_type": None}, "lacks a tap_changer_type"),
        ("trafo", {"tap_max": np.nan}, "whole tap_min and tap_max"),
        ("trafo3w", {"tap_side": "mv"}, "change its impedance"),
        ("trafo3w", {"tap_at_star_point": True}, "change its impedance"),
        ("trafo3w", {"tap_side": "lv", "tap_at_star_point": True, "tap_step_degree": np.nan}, "is given"),
    ],
)
@pytest.mark.filterwarnings("ignore:invalid value:RuntimeWarning:pandapower")
def test_a_tap_that_no_control_states_is_held(grid, table, fields, cause):
    with pytest.raises(bnb.InputError, match=rf"the tap of {table} \d cannot move: .*{cause}"):
        open_case(with_tap(grid, table, fields), {"controls": "case"})


def switched_off(net, *elements):
    """The solution of the case without these elements, and the controls of a result that stops them."""
    case = bnb.read_case(net)
    controls = [
        {
            "table": table,
            "id": id,
            "column": column,
            "setting": float(f"{label['element']} {label['index']}" not in elements),
        }
        | label
        for table, column in (("gen", "GEN_STATUS"), ("branch", "BR_STATUS"))
        for id, label in enumerate(case.labels[table], 1)
    ]
    return bnb.local(with_settings(case, controls)).solution, controls


@pytest.mark.parametrize("elements", [("gen 0", "line 1"), ("line 0",)])
def test_what_is_off_goes_out_of_service_and_an_island_keeps_its_results(grid, elements):
    net = copy.deepcopy(grid)
    solution, controls = switched_off(net, *elements)
    for _ in range(2):
        fill_results(net, solution, 0.0, 1.0, {}, controls)
    off = [f"{table} {index}" for table in ("gen", "line") for index in net[table].index[~net[table].in_service]]
    assert (tuple(off), len(net.ext_grid), len(net.res_ext_grid)) == (elements, 1, 1)
    voltages = {index: bus["vm"] for bus in solution["bus"] for index in bus["indices"]}
    assert net.res_bus.vm_pu.to_dict() == pytest.approx(voltages, abs=1e-6)
    assert net.res_gen.p_mw[0] == pytest.approx(2 * ("line 0" in elements), abs=1e-5)


def test_one_winding_of_three_cannot_be_switched_off(grid):
    net = copy.deepcopy(grid)
    solution, controls = switched_off(net)
    next(own for own in controls if own["element"] == "trafo3w")["setting"] = 0.0
    with pytest.raises(bnb.InputError, match="a part of trafo3w 4"):
        fill_results(net, solution, 0.0, 1.0, {}, controls)
    assert pp.toolbox.nets_equal(net, grid)


@pytest.mark.parametrize("name", ["saved.m", "saved.mat", "saved.xlsx", "saved/"])
def test_each_writer_keeps_statuses_and_settings(grid, tmp_path, name):
    cells = [
        ("gen", 2, "GEN_STATUS", 0),
        ("branch", 1, "BR_STATUS", 0),
        ("branch", 3, "TAP", 1 / 1.03),
        ("bus", 4, "BS", 1 / 3),
    ]
    case = with_settings(
        bnb.read_case(grid), [dict(zip(("table", "id", "column", "setting"), cell, strict=True)) for cell in cells]
    )
    bnb.write_case(case, path := f"{tmp_path}/{name}")
    saved = bnb.read_case(path)
    assert [saved.gen[1, 7], saved.branch[0, 10], saved.branch[2, 8], saved.bus[4, 5]] == pytest.approx(
        [cell[3] for cell in cells], rel=1e-15
    )
