from dataclasses import fields

import numpy as np
import pytest

from bounding.formulations.polar import Polar
from bounding.formulations.solver import FormulationSolver
from bounding.local.casadi_model import PolarSolver
from bounding.local.starts import numbered_start
from bounding.stop import Stop
from cases.problem.cost_values import total_cost
from cases.problem.feasibility import is_feasible
from cases.problem.point import Prices, pair_angles
from cases.tables.columns import Branch, Bus
from relaxations.lifting.angle_fit import AngleFit
from tests.support import five_bus_fields, network_of, planted


def optimum(network, solver=PolarSolver):
    return solver(network, Stop()).solve(numbered_start(network, AngleFit(network), 0))


def test_the_direct_polar_model_equals_the_pyomo_one():
    compared = 0
    for seed in range(25):
        network, start = planted(seed)
        direct = PolarSolver(network, Stop()).solve(start, near=True)
        pyomo = FormulationSolver(network, Polar(), Stop()).solve(start, near=True)
        if direct.prices and pyomo.prices:
            compared += 1
            assert is_feasible(network, direct)
            assert is_feasible(network, pyomo)
            assert total_cost(network.costs, direct.u) == pytest.approx(total_cost(network.costs, pyomo.u), rel=1e-6)
    assert compared >= 18


def test_both_models_give_the_same_prices():
    network = network_of(five_bus_fields())
    direct, pyomo = optimum(network), optimum(network, lambda n, stop: FormulationSolver(n, Polar(), stop))
    for field in fields(Prices):
        np.testing.assert_allclose(getattr(direct.prices, field.name), getattr(pyomo.prices, field.name), atol=1e-3)


@pytest.mark.parametrize(
    ("table", "row", "column", "price"),
    [
        ("bus", 1, Bus.PD, lambda prices: prices.balance[1].real),
        ("bus", 1, Bus.QD, lambda prices: prices.balance[1].imag),
        ("branch", 5, Branch.RATE_A, lambda prices: -prices.flow[[5, 11]].sum()),
    ],
)
def test_a_price_is_the_slope_of_the_cost(table, row, column, price):
    data = five_bus_fields()
    network = network_of(data)
    before = optimum(network)
    data[table][row, column] += 0.01
    after = optimum(network_of(data))
    slope = (total_cost(network.costs, after.u) - total_cost(network.costs, before.u)) / 1e-4
    assert price(before.prices) == pytest.approx(slope, rel=2e-3)


@pytest.mark.parametrize("seed", range(20))
def test_bus_angles_are_recovered_from_the_pairs(seed):
    network, point = planted(seed)
    va, miss = AngleFit(network)(pair_angles(network, point))
    np.testing.assert_allclose(np.exp(1j * va), np.exp(1j * point.va), atol=1e-8)
    assert abs(miss).max() < 1e-8


def test_ipopt_stops_when_told():
    network = network_of(five_bus_fields())
    assert optimum(network, lambda n, _: PolarSolver(n, Stop(interrupted=True))).prices is None
