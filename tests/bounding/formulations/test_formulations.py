from dataclasses import fields

import numpy as np
import pyomo.environ as pyo
import pytest

import bnb
from bounding.formulations.jabr import JabrLoop
from bounding.formulations.registry import FORMULATIONS
from bounding.formulations.solver import FormulationSolver
from bounding.local.casadi_model import PolarSolver
from bounding.local.starts import numbered_start
from bounding.stop import Stop
from cases.problem.cost_values import total_cost
from cases.problem.feasibility import is_feasible
from cases.problem.point import Prices
from cases.tables.columns import Branch
from relaxations.lifting.angle_fit import AngleFit
from tests.support import FIVE_BUS_COST, five_bus_fields, network_of, planted

EXACT = [name for name in FORMULATIONS if name != "dc"]


def shifted():
    """Five buses, with a second branch beside two of them, shifters and a tap."""
    data = five_bus_fields()
    data["branch"] = np.vstack([data["branch"], data["branch"][[0, 5]]])
    data["branch"][[1, 6], Branch.SHIFT], data["branch"][7, Branch.TAP] = (2, -3), 1.02
    data["branch"][6, :2] = data["branch"][6, 1::-1]
    return data


@pytest.mark.parametrize("case", ["pglib_opf_case5_pjm", "pglib_opf_case14_ieee__sad", "pglib_opf_case30_ieee", None])
def test_all_seven_reach_the_same_cost(case):
    results = [bnb.local(case or shifted(), name) for name in EXACT]
    assert [result.status for result in results] == ["feasible"] * 7
    assert [result.upper_bound for result in results] == pytest.approx([results[0].upper_bound] * 7, rel=1e-5)


@pytest.mark.parametrize("name", EXACT)
def test_a_feasible_point_meets_every_row_and_comes_back(name):
    for seed in range(30):
        network, point = planted(seed)
        model = FORMULATIONS[name].build(network)
        FORMULATIONS[name].start(model, network, point)
        rows = model.component_data_objects(pyo.Constraint)
        assert [row.name for row in rows if min(row.lslack(), row.uslack()) < -1e-7] == []
        np.testing.assert_allclose(FORMULATIONS[name].point(model, network).voltage, point.voltage, atol=1e-7)


@pytest.mark.parametrize("name", EXACT)
@pytest.mark.parametrize("kind", ["apparent", "current"])
def test_prices_are_those_of_the_polar_model(name, kind):
    data = five_bus_fields()
    data["branch"][0, [Branch.ANGMIN, Branch.ANGMAX]] = -3.3, 3.3
    network = network_of(data, flow_limit=kind)
    start = numbered_start(network, AngleFit(network), 0)
    polar = PolarSolver(network, Stop()).solve(start).prices
    found = FormulationSolver(network, FORMULATIONS[name], Stop()).solve(start).prices
    assert polar.angle.max() > 1
    for field in fields(Prices):
        np.testing.assert_allclose(getattr(found, field.name), getattr(polar, field.name), atol=1e-2, rtol=1e-5)


class JabrAlone(JabrLoop):
    def build(self, network):
        model = super().build(network)
        model.loop.deactivate()
        model.loop_side.deactivate()
        return model


def test_jabrs_equality_is_exact_on_a_tree_and_not_on_a_cycle():
    tree = five_bus_fields()
    tree["branch"], tree["branch"][:, Branch.RATE_A] = tree["branch"][[0, 1, 2, 3]], 0
    assert bnb.local(tree, JabrAlone()).upper_bound == pytest.approx(bnb.solve(tree).upper_bound, rel=1e-6)
    network = network_of(five_bus_fields())
    point = FormulationSolver(network, JabrAlone(), Stop()).solve(numbered_start(network, AngleFit(network), 0))
    assert point.prices
    assert not is_feasible(network, point)
    assert total_cost(network.costs, point.u) < 0.9 * FIVE_BUS_COST


def test_dc_is_no_bound(command):
    """The cost is that of MATPOWER's rundcopf on case5."""
    result = bnb.local("case5", "dc")
    assert (result.status, result.lower_bound, result.upper_bound, result.solution) == (
        "approximation",
        None,
        None,
        None,
    )
    assert result.approximation["cost"] == pytest.approx(17479.9, abs=0.01)
    assert "no bound" in command("local", "case5", "--formulation", "dc")[1]


@pytest.mark.parametrize("kind", ["apparent", "current", "active"])
def test_local_multipliers_prove_optimality_with_no_conic_solve(kind):
    assert bnb.local("pglib_opf_case30_ieee", "iv", certify=True, flow_limit=kind).status == "optimal"


def test_local_multipliers_prove_nothing_where_sdp_has_a_gap():
    result = bnb.local("five-bus", certify=True)
    assert (result.status, result.lower_bound) == ("feasible", None)
