"""Reactive capability curves move with a controllable unit's output, or are refused."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control.util.auxiliary import create_q_capability_characteristics_object

import bnb
from cases.problem.build import build_network
from cases.problem.links import link_excess
from cases.problem.point import Point, flows

# Each point is (P, least Q, most Q).
STRAIGHT = [(0, -3, 3), (5, -0.5, 0.5)]
ROUND = [(p, -0.8 * np.sqrt(27 - p**2), 0.55 * np.sqrt(27 - p**2)) for p in np.linspace(0, 5, 11)]
WAISTED = [(0, -3, 3), (2, -1, 1), (5, -0.5, 0.5)]


def with_curve(points, element="gen", style="straightLineYValues", **unit):
    """A cheap unit must give less than it could, to supply the load's reactive power."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_line(net, 0, 1, 1, "NA2XS2Y 1x185 RM/25 12/20 kV")
    pp.create_load(net, 1, 6, 2.5)
    pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=99, min_q_mvar=0, max_q_mvar=0.5)
    unit = {"p_mw": 0, "controllable": True, "min_p_mw": 0, "max_p_mw": 5, "min_q_mvar": -2.2, "max_q_mvar": 2.2} | unit
    getattr(pp, f"create_{element}")(net, 1, index=7, id_q_capability_characteristic=3, curve_style=style, **unit)
    net[element]["max_p_mw"] = unit["max_p_mw"]
    pp.create_poly_cost(net, 0, "ext_grid", 50)
    pp.create_poly_cost(net, 7, element, 20)
    table = pd.DataFrame(points, columns=["p_mw", "q_min_mvar", "q_max_mvar"], dtype=float)
    net["q_capability_curve_table"] = table.assign(id_q_capability_curve=3)
    create_q_capability_characteristics_object(net)
    return net


@pytest.mark.parametrize("element", ["gen", "sgen"])
def test_a_straight_curve_limits_the_dispatch(element, tmp_path):
    case = bnb.read_case(with_curve(STRAIGHT, element))
    result = bnb.solve(case, proof=tmp_path / "proof")
    assert (result.status, result.upper_bound) == ("optimal", pytest.approx(238.5423))
    assert bnb.verify(case, tmp_path / "proof").verified
    assert not len(case.gen_capability)
    assert ("capability curve", element, 7) in [(at["kind"], at["element"], at["index"]) for at in result.binding]


@pytest.mark.parametrize(
    ("points", "unit"),
    [
        (ROUND, {}),
        (ROUND, {"min_p_mw": 1.2, "max_p_mw": 3.7}),
        ([(0, 0, 0), (1, -0.4, 0.5), (2, -0.8, 1), (4, -0.8, 0.9), (5, -0.8, 0.1)], {}),
        ([(0, 0, 0), (1, -1, 1)], {"max_p_mw": np.nan}),
        (WAISTED, {"min_p_mw": 2}),
        (WAISTED, {"min_p_mw": 3, "max_p_mw": 3}),
    ],
)
def test_a_convex_curve_allows_what_pandapowers_own_functions_allow(points, unit):
    net = with_curve(points, **unit)
    network, functions = build_network(bnb.read_case(net)), net.q_capability_characteristic.loc[3]

    def allows(p, q):
        u, limits = np.array([1, p, 0.1, q]), network.injections
        point = Point(np.ones(len(network.buses)), np.zeros(len(network.buses)), u)
        excess = link_excess(network, point, flows(network, point))
        return (limits.lower <= u).all() and (u <= limits.upper).all() and (excess <= 0).all()

    for p in np.linspace(net.gen.min_p_mw[7], np.fmin(net.gen.max_p_mw[7], 9), 41)[1:]:
        least, most = functions.q_min_characteristic(p), functions.q_max_characteristic(p)
        tried = [allows(p, q) for q in (least - 1e-7, least + 1e-7, most - 1e-7, most + 1e-7)]
        assert tried == [False, True, True, False]


@pytest.mark.parametrize("name", ["solved.m", "solved.xlsx"])
def test_a_curve_of_many_segments_is_proved_and_survives_a_file(name, tmp_path):
    case = bnb.read_case(with_curve(ROUND))
    result = bnb.solve(case, proof=tmp_path / "proof")
    unit, (power, _, most) = result.solution["gen"][1], np.transpose(ROUND)
    assert 3 < unit["pg"] < 4.5
    assert unit["qg"] == pytest.approx(np.interp(unit["pg"], power, most))
    assert bnb.verify(case, tmp_path / "proof").proved_upper_bound == pytest.approx(result.upper_bound)
    bnb.write_case(case, tmp_path / name, result)
    assert bnb.solve(tmp_path / name).upper_bound == pytest.approx(result.upper_bound)


def test_a_load_margin_follows_a_curve_of_many_segments():
    result = bnb.margin(with_curve(ROUND, min_p_mw=4), "load")
    assert result.solution["gen"][1]["qg"] == pytest.approx(ROUND[8][2])


@pytest.mark.parametrize(
    ("points", "options", "cause"),
    [
        (WAISTED, {}, "is not convex at 2 MW"),
        (STRAIGHT, {"max_p_mw": 6}, "is not convex at 5 MW"),
        (STRAIGHT, {"style": "constantYValue"}, "has steps"),
        (STRAIGHT[::-1], {}, "lacks a value, or has points that do not rise"),
        ([(p, -1, 3 - p**2 / 10) for p in np.linspace(0, 5, 30)], {}, "has more than 24 sloping segments"),
    ],
)
def test_any_other_curve_is_refused_with_a_way_out(points, options, cause):
    net = with_curve(points, **options)
    with pytest.raises(bnb.CaseError, match=f"curve of gen 7 {cause}.*--ignore reactive_capability_curve"):
        bnb.read_case(net)
    case = bnb.read_case(net, ignore="reactive_capability_curve")
    assert case.gen[1, 3:5] == pytest.approx([2.2, -2.2])
    assert any("gen 7" in warning and "ignored, as asked" in warning for warning in case.warnings)


@pytest.mark.parametrize(("asked", "given"), [(2.3, 2.3), (2.9, 2.5)])
def test_a_fixed_unit_is_held_by_its_curve_and_not_by_its_columns(asked, given):
    net = with_curve(STRAIGHT, "sgen", controllable=False, p_mw=1, q_mvar=asked)
    net.ext_grid.min_q_mvar = -1
    bnb.solve(net).fill_pandapower(net)
    assert net.res_sgen.q_mvar[7] == pytest.approx(given)
    ours = net.res_ext_grid.q_mvar[0]
    pp.runopp(net, numba=False)
    assert ours == pytest.approx(net.res_ext_grid.q_mvar[0], abs=1e-5)


def test_a_curve_that_pandapower_would_not_use_is_warned_of():
    del (net := with_curve(STRAIGHT))["q_capability_characteristic"]
    assert "curve of gen 7 is not used" in bnb.read_case(net).warnings[0]


@pytest.mark.parametrize(("points", "misread"), [(STRAIGHT, True), ([(0, -2, 2), (5, -2, 2)], False)])
def test_earlier_releases_misread_a_curve_unless_it_is_level(points, misread):
    case = bnb.read_case(with_curve(points))
    assert bool(case.why_misread({"name": case.name, "sha256": ""}, {"objective": "cost"}, "current")) == misread
