import time
from dataclasses import replace

import numpy as np
import pytest

import bnb
from bnb.search.executor import InProcess
from bnb.search.loop import Search
from bnb.search.outcome import Outcome, Usage
from bnb.search.runner import Runner
from bnb.search.settings import make_settings
from bnb.search.tasks import BoundTask
from bnb.search.workspace import Workspace
from bounding.stop import Stop
from cases.problem.build import build_network
from cases.problem.cost_values import total_cost
from cases.tables.columns import Branch, Bus
from scripts.checks.cross_check import cross_check
from scripts.checks.random_cases import planted_case
from tests.support import BRANCH_CUTS, FIVE_BUS_COST, THREE_BUS_COST, case_of, five_bus_fields


def assert_closed(result, cost):
    assert result.status == "optimal"
    assert result.upper_bound == pytest.approx(cost, rel=1e-4)
    assert cost * (1 - 1.001e-4) <= result.lower_bound <= cost * (1 + 1e-8)
    assert result.violation <= 1e-6


@pytest.mark.parametrize(("name", "cost"), [("three-bus", THREE_BUS_COST), ("five-bus", FIVE_BUS_COST)])
@pytest.mark.parametrize("options", [{}, {"tightening": "root"}, {"solver": "clarabel"}, {"solver": "scs"}])
def test_built_in_cases_close(name, cost, options):
    assert_closed(bnb.solve(name, **options), cost)


@pytest.mark.parametrize(
    "options",
    [
        {"relaxation": "soc"},
        {"relaxation": "tcr"},
        {"relaxation": "sdp"},
        {"branching": "widest"},
        {"node_order": "depth-first"},
    ],
)
def test_branching_alone_converges(options):
    result = bnb.solve("three-bus", tightening="off", cuts="lifted", node_limit=3000, **options)
    assert_closed(result, THREE_BUS_COST)
    assert result.nodes > 1


@pytest.mark.parametrize("relaxation", ["soc", "tcr", "sdp"])
def test_the_search_converges_without_angle_limits(relaxation):
    case = bnb.read_case("three-bus")
    unlimited = replace(case, branch=case.branch * (np.arange(13) < Branch.ANGMIN))
    assert_closed(bnb.solve(unlimited, relaxation=relaxation, node_limit=500), THREE_BUS_COST)


@pytest.mark.parametrize("seed", range(12))
def test_random_networks_agree_with_local_solves_and_scip(seed):
    assert cross_check(seed, None, starts=4, scip_limit=1)["faults"] == []


@pytest.mark.parametrize("seed", range(12))
def test_no_bound_passes_a_planted_point(seed):
    case, reading, network, point = planted_case(seed)
    result = bnb.solve(case, flow_limit=reading.flow_limit, tightening="off", node_limit=15)
    assert result.status != "infeasible"
    assert result.lower_bound <= total_cost(network.costs, point.u)


def test_a_bound_that_stops_short_of_the_time_limit_elsewhere_ends_the_search_and_counts():
    network, settings = build_network(bnb.read_case("five-bus")), make_settings().with_cut_buses(())

    class SlowHost(Runner):
        def run(self, task):
            if isinstance(task, BoundTask):
                return Outcome(Usage(), 0.9 * FIVE_BUS_COST, out_of_time=True)
            return super().run(task)

    executor = InProcess(SlowHost(Workspace(network, settings, Stop())))
    search = Search(network, settings, executor, Stop(time.monotonic() + 1000))
    assert (search.run(), search.lower) == ("time_limit", 0.9 * FIVE_BUS_COST)


def test_an_overload_is_proven_infeasible():
    fields = five_bus_fields()
    fields["bus"][:, Bus.PD] *= 1.5
    result = bnb.solve(case_of(fields))
    assert (result.status, result.lower_bound, result.upper_bound, result.solution) == ("infeasible", None, None, None)


def test_a_cost_of_zero_closes_by_the_absolute_gap():
    fields = five_bus_fields()
    fields["gencost"][:, 4:] = 0
    result = bnb.solve(case_of(fields))
    assert (result.status, result.upper_bound, result.lower_bound, result.gap) == ("optimal", 0, 0, 0)


def test_limits_return_the_bounds_so_far():
    result = bnb.solve("five-bus", relaxation="soc", tightening="off", node_limit=3)
    assert (result.status, result.nodes) == ("node_limit", 3)
    assert 14990 < result.lower_bound < FIVE_BUS_COST
    assert bnb.solve("five-bus", time_limit=0).status == "time_limit"


def test_the_bounds_only_improve():
    seen = []
    bnb.solve("five-bus", cuts=BRANCH_CUTS, tightening="off", progress=seen.append)
    lower = [now.lower_bound for now in seen if now.lower_bound is not None]
    assert len(set(lower)) > 3
    assert lower == sorted(lower)
