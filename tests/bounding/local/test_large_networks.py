"""What local solves do differently on large networks, tried on small ones."""

import numpy as np
import pytest

import bnb
from bounding.local import casadi_model, pivot_groups
from bounding.local.branch_functions import BATCH, batched_branch_functions, branch_functions
from bounding.local.casadi_model import PolarSolver
from bounding.notices import collecting_notices
from bounding.stop import Stop
from cases.problem.cost_values import total_cost
from cases.problem.feasibility import is_feasible
from tests.support import planted


@pytest.mark.parametrize("jumper", [False, True])
@pytest.mark.parametrize("flow_limit", ["active", "apparent", "current"])
def test_a_batch_gives_what_each_of_its_branches_does(flow_limit, jumper):
    random = np.random.default_rng(0)
    for single, batched in zip(
        branch_functions(flow_limit, jumper), batched_branch_functions(flow_limit, jumper), strict=True
    ):
        inputs = [random.uniform(0.5, 1.5, (single.nnz_in(k), BATCH)) for k in range(single.n_in())]
        np.testing.assert_allclose(batched(*inputs).full(), single.map(BATCH)(*inputs).full(), rtol=1e-10, atol=1e-12)


def test_our_factorisation_finds_the_optima_that_mumps_does_on_awkward_networks(monkeypatch):
    cases = [planted(seed) for seed in range(25)]
    by_mumps = [PolarSolver(network, Stop()).solve(start, near=True) for network, start in cases]
    monkeypatch.setattr(casadi_model, "LARGE_BUSES", 0)
    unaided = 0
    for (network, start), expected in zip(cases, by_mumps, strict=True):
        with collecting_notices() as notices:
            found = PolarSolver(network, Stop()).solve(start, near=True)
        if expected.prices:
            unaided += not notices
            assert is_feasible(network, found)
            assert total_cost(network.costs, found.u) == pytest.approx(total_cost(network.costs, expected.u), rel=1e-6)
    assert unaided >= 18


def test_a_network_that_ends_in_part_of_a_batch_gets_its_known_cost(monkeypatch):
    monkeypatch.setattr(casadi_model, "LARGE_BUSES", 0)
    result = bnb.bound("pglib_opf_case118_ieee", "soc")
    assert result.upper_bound == pytest.approx(97214, rel=1e-5)
    assert result.warnings == []


def test_mumps_takes_over_from_a_factorisation_that_fails_and_the_user_is_told(monkeypatch):
    class Misplaced(pivot_groups.PivotGroups):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            self.slot = self.slot[:-1]

    monkeypatch.setattr(casadi_model, "LARGE_BUSES", 0)
    monkeypatch.setattr("bounding.local.ipopt.PivotGroups", Misplaced)
    result = bnb.bound("pglib_opf_case14_ieee", "soc")
    assert result.upper_bound == pytest.approx(2178.08, rel=1e-5)
    assert [warning for warning in result.warnings if "went on with the slower MUMPS" in warning]
