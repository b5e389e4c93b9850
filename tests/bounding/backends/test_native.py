"""Our interior-point method, against Clarabel."""

from dataclasses import replace

import numpy as np
import pytest

import bnb
from bounding.backends import registry
from bounding.backends.clarabel import Clarabel
from bounding.backends.cores import using_cores
from bounding.backends.native import library
from bounding.backends.native.backend import Native
from bounding.backends.native.solver import InteriorPoint
from bounding.backends.protocol import Effort, Goal
from bounding.conic.lower_bound import cost_scale, lower_bound
from bounding.conic.safe import safe_bound
from bounding.stop import Stop
from cases.problem.build import build_network
from relaxations.algebra.program import Objective
from relaxations.algebra.rows import second_order, semidefinite
from relaxations.model import Model
from relaxations.registry import CUTS, RELAXATIONS
from scripts.checks.random_cases import random_case


def program_of(case, relaxation, cuts=("current", "lifted")):
    model = Model(build_network(bnb.read_case(case)), RELAXATIONS[relaxation], [CUTS.get(cut, cut) for cut in cuts])
    return model.program(model.space.initial)


def assert_agrees(program):
    ours, theirs = (lower_bound(program, backend, Stop()).lower for backend in (Native(attempts=1), Clarabel()))
    assert ours == pytest.approx(theirs, rel=2e-5)


def test_the_library_is_built():
    assert library.library() is not None, "run: python bounding/backends/native/build.py"


@pytest.mark.parametrize("seed", range(30))
def test_bounds_and_infeasibility_agree_on_random_networks(seed):
    assert_agrees(program_of(random_case(seed), ("soc", "tcr", "sdp")[seed % 3]))


def test_bounds_agree_where_cliques_are_large_enough_for_blas():
    assert_agrees(program_of("pglib_opf_case89_pegase", "sdp"))


class AfterFourSteps(Stop):
    asked = 0

    def __call__(self):
        self.asked += 1
        return self.asked > 4


@pytest.mark.parametrize("threads", [2, 5])
@pytest.mark.parametrize(
    ("case", "cuts"),
    [
        ("pglib_opf_case89_pegase", ["lifted", "bus-current"]),
        ("pglib_opf_case118_ieee", ["current"]),
        ("five-bus", []),
        (random_case(3), ["lifted"]),
    ],
)
def test_threads_give_the_bits_of_one(case, cuts, threads):
    program = program_of(case, "sdp", cuts)
    scale = cost_scale(program, np.inf)
    program = replace(program, cost=Objective(program.cost.p / scale, program.cost.q / scale))
    alone, shared = (
        InteriorPoint(library.library(), program, AfterFourSteps(), threads=count).solve(program.cost.q, Goal())
        for count in (1, threads)
    )
    assert np.array_equal(alone.x, shared.x)
    assert np.array_equal(alone.z, shared.z)


def test_a_solve_of_slow_steps_ends_before_the_time_limit_with_its_bound_so_far(monkeypatch):
    program = program_of("pglib_opf_case14_ieee", "sdp")
    whole, loaded, now = lower_bound(program, Native(), Stop()).lower, library.library(), [0.0]
    step = loaded.ipm_step

    def slow_step(*arguments):
        now[0] += 10
        return step(*arguments)

    monkeypatch.setattr(loaded, "ipm_step", slow_step)
    monkeypatch.setattr("time.monotonic", lambda: now[0])
    found = lower_bound(program, Native(), stop := Stop(125))
    assert (now[0], stop()) == (100, True)
    assert 0.9 * whole < found.lower < whole - 1e-3


def test_threads_give_the_bound_of_one():
    program = program_of("pglib_opf_case89_pegase", "sdp")
    with using_cores(2):
        shared = lower_bound(program, Native(attempts=1), Stop()).lower
    assert shared == lower_bound(program, Native(attempts=1), Stop()).lower


class OtherCones:
    name = "other cones"

    def __init__(self, order):
        self.order = order

    def rows(self, space, box):
        w, u = ([part[k : k + 1] for k in range(5)] for part in (space.w, space.u))
        return [
            second_order("norm", [4 * w[0], *u[1 : self.order]]),
            semidefinite("real", w[:3], [u[4] / 4, u[3], w[4]]),
        ]


@pytest.mark.parametrize("order", [2, 3, 4, 5])
def test_bounds_agree_with_real_matrices_and_any_second_order_cone(order):
    assert_agrees(program_of("five-bus", "soc", [OtherCones(order)]))


def test_solves_from_the_centre_reach_their_tolerance():
    program = program_of("pglib_opf_case14_ieee__sad", "sdp")
    program = replace(program, cost=Objective(0 * program.cost.p, 0 * program.cost.q))
    rough, exact = Native().prepare(program, Effort(rough=True), Stop()), Clarabel().prepare(program, Effort(), Stop())
    for q in np.random.default_rng(0).normal(size=(5, len(program.lo))):
        found = safe_bound(program, Objective(0 * q, q), rough(q, Goal(tolerance=1e-3)).z)
        assert -1e-6 <= q @ exact(q, Goal()).x - found <= 1.1e-3


def test_without_the_library_clarabel_takes_over(monkeypatch):
    monkeypatch.setattr(library, "library", lambda: None)
    assert registry.BACKENDS["auto"]().name == "clarabel"
    with pytest.raises(bnb.InputError, match="not compiled"):
        bnb.solve("three-bus", solver="native")
