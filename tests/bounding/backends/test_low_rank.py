"""The low-rank solver reaches the cliques' bound, and no answer of it, however poor, gives a wrong one."""

from dataclasses import replace

import numpy as np
import pytest

import bnb
from bnb.search.settings import make_settings
from bounding.backends.cores import using_cores
from bounding.backends.low_rank import path
from bounding.backends.native.backend import Native
from bounding.backends.protocol import Effort, Goal
from bounding.conic.lower_bound import cost_scale, lower_bound
from bounding.conic.safe import box_bound, safe_bound
from bounding.stop import Stop
from cases.errors import InputError
from cases.problem.build import build_network
from cases.problem.cost_values import total_cost
from relaxations.algebra.program import Objective
from relaxations.lifting.voltage_forms import voltage_basis
from relaxations.model import Model
from relaxations.registry import RELAXATIONS
from tests.support import boxes_around, five_bus_fields, in_basis, network_of, planted

FULL, CUTS = RELAXATIONS["sdp-full"], make_settings().cuts


@pytest.fixture(autouse=True)
def many_anchors(monkeypatch):
    """The planted networks have few branches that are strong enough for one."""
    monkeypatch.setattr("relaxations.lifting.voltage_forms._STRONG", 10.0)


def root_program(case, relaxation=FULL):
    model = Model(build_network(bnb.read_case(f"pglib_opf_{case}")), relaxation, CUTS)
    return model.program(model.space.initial)


def answer_to(program, upper):
    scale = cost_scale(program, upper)
    scaled = replace(program, cost=Objective(program.cost.p / scale, program.cost.q / scale))
    answer = Native().prepare(scaled, Effort(), Stop())(scaled.cost.q, Goal())
    return replace(answer, z=answer.z * scale)


def test_the_forms_give_the_variables_of_a_feasible_point():
    anchored = 0
    for seed in range(60):
        network, point = planted(seed)
        model = Model(network, FULL, CUTS)
        for box in boxes_around(network, point, seed):
            forms, x, v = model.program(box).forms, model.lift(point, box), in_basis(model.space, point)
            assert (abs(v) <= forms.reach + 1e-12).all(), seed
            assert (abs(forms.at(v, len(x)) - x)[forms.column] <= 10 * forms.error + 1e-11).all(), seed
        anchored += (voltage_basis(model.space).pair >= 0).sum()
    assert anchored > 30


@pytest.mark.parametrize(("steps", "columns"), [(200, 3), (2, 3), (9, 3), (200, 1)])
def test_a_planted_point_survives_a_solve_that_is_cut_short_or_has_too_few_columns(monkeypatch, steps, columns):
    monkeypatch.setattr("bounding.backends.low_rank.solver._MOST_STEPS", min(steps, 40))
    monkeypatch.setattr(path, "_FIRST_COLUMNS", columns)
    monkeypatch.setattr(path, "_MOST_COLUMNS", columns)
    useful = 0
    for seed in range(24):
        network, point = planted(seed)
        model, cost = Model(network, FULL, CUTS), total_cost(network.costs, point.u)
        for box in boxes_around(network, point, seed, 3):
            program = model.program(box)
            lower = safe_bound(program, program.cost, answer_to(program, cost if seed % 2 else np.inf).z)
            assert -np.inf < lower <= cost + 1e-12 * abs(cost), seed
            useful += lower > box_bound(program)
    assert useful > 20 or steps == 2


def test_disturbed_multipliers_give_no_wrong_bound():
    for seed in range(24):
        (network, point), random = planted(seed), np.random.default_rng(seed)
        model, cost = Model(network, FULL, CUTS), total_cost(network.costs, point.u)
        program = model.program(list(boxes_around(network, point, seed))[-1])
        z = answer_to(program, cost).z
        for size in 10.0 ** np.arange(-14, 1, 2):
            assert safe_bound(program, program.cost, z * (1 + size * random.normal(size=len(z)))) <= cost, seed


@pytest.mark.parametrize("case", ["case24_ieee_rts__sad", "case89_pegase__api", "case118_ieee__api"])
def test_it_agrees_with_the_cliques(case, monkeypatch):
    monkeypatch.undo()
    full, cliques = (lower_bound(root_program(case, one), Native(), Stop()) for one in (FULL, RELAXATIONS["sdp"]))
    assert full.lower == pytest.approx(cliques.lower, rel=1e-4)


def test_columns_are_added_when_one_is_too_few(monkeypatch):
    program = root_program("case118_ieee__api")
    wanted = lower_bound(program, Native(), Stop()).lower
    monkeypatch.setattr(path, "_FIRST_COLUMNS", 1)
    assert lower_bound(program, Native(), Stop()).lower == pytest.approx(wanted, rel=1e-5)
    monkeypatch.setattr(path, "_MOST_COLUMNS", 1)
    assert safe_bound(program, program.cost, answer_to(program, wanted).z) < 0.99 * wanted


def test_an_overloaded_case_is_proven_infeasible():
    fields = five_bus_fields()
    fields["branch"][:, 5] = 30
    model = Model(network_of(fields), FULL)
    assert lower_bound(model.program(model.space.initial), Native(), Stop()).lower == np.inf


def test_threads_give_the_same_bits():
    program = root_program("case300_ieee")
    with using_cores(2):
        threaded = answer_to(program, np.inf)
    assert np.array_equal(threaded.z, answer_to(program, np.inf).z)


def test_bound_takes_it_by_name_and_other_solvers_refuse_it():
    assert bnb.bound("pglib_opf_case118_ieee__api", "sdp-full").gap == pytest.approx(0.01464, abs=2e-5)
    with pytest.raises(InputError, match="sdp-full cannot be solved by clarabel"):
        bnb.bound("five-bus", "sdp-full", solver="clarabel")
