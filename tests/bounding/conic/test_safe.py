from fractions import Fraction

import numpy as np
import pytest

from bounding.backends.cones import distance_outside, into_dual
from bounding.backends.protocol import Effort, Goal
from bounding.backends.registry import BACKENDS
from bounding.conic.lower_bound import lower_bound
from bounding.conic.safe import proves_empty, safe_bound
from bounding.stop import Stop
from cases.problem.cost_values import total_cost
from cases.tables.columns import Bus
from relaxations.algebra.rows import Cone
from relaxations.model import Model
from relaxations.registry import CUTS, RELAXATIONS
from tests.support import FIVE_BUS_COST, boxes_around, five_bus_fields, network_of, planted


def program_of(network, relaxation="sdp", cuts=()):
    model = Model(network, RELAXATIONS[relaxation], [CUTS[name] for name in cuts])
    return model.program(model.space.initial)


@pytest.mark.parametrize("seed", range(15))
def test_no_multipliers_bound_a_feasible_point_from_above(seed):
    network, point = planted(seed)
    model = Model(network, RELAXATIONS[("soc", "tcr", "sdp")[seed % 3]], list(CUTS.values()))
    random, cost = np.random.default_rng(seed), total_cost(network.costs, point.u)
    for box in boxes_around(network, point, seed):
        program = model.program(box)
        z = BACKENDS["clarabel"]().prepare(program, Effort(), Stop())(program.cost.q, Goal()).z
        noise = random.normal(size=len(z))
        for tried in (z, -z, 1e12 * z, z * (1 + 1e-3 * noise), z + 1e-6 * noise, noise, z * np.nan, z[1:]):
            assert safe_bound(program, program.cost, tried) <= cost
            assert not proves_empty(program, tried)


def test_the_bound_is_under_its_value_in_exact_arithmetic():
    program = program_of(network_of(five_bus_fields()), cuts=CUTS)
    z = BACKENDS["clarabel"]().prepare(program, Effort(), Stop())(program.cost.q, Goal()).z
    exact = np.vectorize(Fraction, otypes=[object])
    moved = exact(into_dual(program.blocks, z))
    slope = exact(program.cost.q) + exact(program.A.toarray()).T @ moved
    value = np.minimum(slope * exact(program.lo), slope * exact(program.hi)).sum() - exact(program.b) @ moved
    assert not program.cost.p.any()
    assert value - Fraction(1, 1000) < safe_bound(program, program.cost, z) < value


def test_multipliers_are_moved_into_their_cones():
    program = program_of(network_of(five_bus_fields()))
    z = np.random.default_rng(0).normal(size=len(program.b))
    blocks = [block for block in program.blocks if block.cone != Cone.ZERO]
    assert {block.cone for block in blocks} == {Cone.NONNEGATIVE, Cone.SECOND_ORDER, Cone.HERMITIAN}
    assert distance_outside(blocks, z).max() > 1
    assert distance_outside(blocks, into_dual(program.blocks, z)).max() <= 0


def backend(name):
    from bounding.backends.cvxpy import Cvxpy

    return Cvxpy("clarabel") if name == "clarabel through cvxpy" else BACKENDS[name]()


@pytest.mark.parametrize("name", ["native", "clarabel", "scs", "clarabel through cvxpy"])
@pytest.mark.parametrize(("relaxation", "gap"), [("soc", 14.54), ("tcr", 12.75), ("sdp", 5.22)])
def test_each_back_end_gives_the_published_gap(name, relaxation, gap):
    found = lower_bound(program_of(network_of(five_bus_fields()), relaxation), backend(name), Stop(), FIVE_BUS_COST)
    assert 100 * (1 - found.lower / FIVE_BUS_COST) == pytest.approx(gap, abs=0.011)


@pytest.mark.parametrize("name", ["native", "clarabel", "scs", "clarabel through cvxpy"])
def test_each_back_end_proves_an_overload_infeasible(name):
    fields = five_bus_fields()
    fields["bus"][:, Bus.PD] *= 1.6
    assert lower_bound(program_of(network_of(fields)), backend(name), Stop()).lower == np.inf


def test_the_program_compiles_for_mosek():
    import cvxpy as cp

    from bounding.backends.cvxpy import cone_constraints

    program = program_of(network_of(five_bus_fields()))
    x = cp.Variable(len(program.lo))
    problem = cp.Problem(cp.Minimize(program.cost.q @ x), cone_constraints(program, x)[0])
    data, chain, _ = problem.get_problem_data(cp.MOSEK)
    assert chain.solver.name() == "MOSEK"
    assert data["A"].shape[0] == len(program.lo)
    assert len(data["A_bar_data"]) > 0
