"""True AC-feasible points of a box survive every relaxation and cut."""

import numpy as np
import pytest
from numpy.polynomial import polynomial

from bnb.search.settings import make_settings
from cases.graph.passive import is_passive
from cases.problem.point import currents, flows
from relaxations.algebra.intervals import Interval
from relaxations.algebra.rows import nonnegative
from relaxations.cuts.bus_current import BusCurrentCut
from relaxations.lifting.objective import supporting_lines
from relaxations.model import Model
from relaxations.registry import CUTS, RELAXATIONS
from tests.support import boxes_around, broken_rows, planted, planted_with_additions, planted_with_choices


def failures(relaxation, cuts, seeds=range(60), plant=planted):
    found = []
    for seed in seeds:
        network, point = plant(seed)
        model = Model(network, relaxation, cuts)
        found += [(seed, kind) for box in boxes_around(network, point, seed) for kind in broken_rows(model, box, point)]
    return found


@pytest.mark.parametrize("name", [*RELAXATIONS, "dsos:2", "sdsos:2"])
def test_relaxation_keeps_feasible_points(name):
    quartic = name in ("moment", "dsos:2", "sdsos:2")
    assert failures(make_settings(relaxation=name).relaxation, [], range(12 if quartic else 60)) == []


@pytest.mark.parametrize("name", [*CUTS, "loop:fundamental"])
def test_cut_keeps_feasible_points(name):
    assert failures(RELAXATIONS["sdp" if name == "magnitude" else "soc"], make_settings(cuts=name).cuts) == []


@pytest.mark.parametrize("name", [*RELAXATIONS, *CUTS])
def test_feasible_points_survive_with_constraints_and_controls(name):
    relaxation, cuts = (RELAXATIONS["sdp"], [CUTS[name]]) if name in CUTS else (RELAXATIONS[name], [])
    seeds = range({"soc": 80, "moment": 2}.get(name, 12))
    assert failures(relaxation, cuts, seeds, planted_with_additions) == []


@pytest.mark.parametrize("name", [*RELAXATIONS, *CUTS])
def test_feasible_points_survive_with_discrete_controls(name):
    relaxation, cuts = (RELAXATIONS["sdp"], [CUTS[name]]) if name in CUTS else (RELAXATIONS[name], [])
    # Eight seeds in a row have each kind of problem.
    first = 8 * ([*RELAXATIONS, *CUTS].index(name) % 4)
    seeds = {"soc": range(32), "moment": [0]}.get(name, range(first, first + 8))
    assert failures(relaxation, cuts, seeds, planted_with_choices) == []


@pytest.mark.parametrize("buses", [None, (0, 2)])
def test_bus_current_keeps_feasible_points_with_its_stars_in_the_cliques(buses):
    assert failures(RELAXATIONS["sdp"], [BusCurrentCut(buses=buses)], range(80)) == []
    assert sum(is_passive(planted(seed)[0]).any() for seed in range(80)) > 20


def test_the_property_catches_a_cut_that_is_slightly_wrong():
    class TooDeep:
        name = "too deep"

        def rows(self, space, box):
            return [nonnegative("too deep", box.vm.hi**2 - 1e-7 - space.w)]

    assert {kind for _, kind in failures(RELAXATIONS["soc"], [TooDeep()], range(5))} == {"too deep"}


@pytest.mark.parametrize("seed", range(20))
def test_expressions_equal_the_quantities_they_stand_for(seed):
    network, point = planted(seed)
    space = Model(network, RELAXATIONS["soc"]).space
    i, j = np.indices((len(network.buses),) * 2).reshape(2, -1)
    products = space.product(i, j)
    x = space.lift(point, space.initial)
    np.testing.assert_allclose(products.at(x), point.voltage[i] * point.voltage[j].conj(), atol=1e-13)
    np.testing.assert_allclose(space.flow.at(x), flows(network, point), atol=1e-10)
    np.testing.assert_allclose(space.current.at(x), abs(currents(network, point)) ** 2, rtol=1e-9)


def test_lines_lie_under_a_polynomial_and_touch_its_convex_envelope():
    random = np.random.default_rng(0)
    coefficients, (lo, hi) = random.normal(size=(6, 200)), np.sort(random.uniform(-2, 2, (2, 200)), axis=0)
    slope, intercept = supporting_lines(coefficients, Interval(lo, hi))
    u = np.linspace(lo, hi, 1001)
    values = polynomial.polyval(u, coefficients, tensor=False)
    envelope = (slope[:, None] * u + intercept[:, None]).max(axis=0)
    assert (envelope <= values).all()
    assert (values.min(axis=0) - envelope.min(axis=0) <= 0.02 * np.ptp(values, axis=0)).all()
