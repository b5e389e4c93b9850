"""Any time limit gives a bound, and no single step can overrun it."""

import os
import time
from dataclasses import dataclass

import pytest

import bnb
from bounding.backends.native.backend import Native
from bounding.conic.merit_order import balance_program, uniform_multiplier_bound
from cases.problem.cost_values import total_cost
from relaxations.lifting.space import Space
from tests.support import FIVE_BUS_COST, boxes_around, planted

# Dispatch of the five-bus case in order of merit: 600 MW at 10, 40 at 14, 170 at 15 and 190 at 30.
MERIT_ORDER_COST = 14810


@pytest.fixture
def apart(monkeypatch):
    monkeypatch.setattr("bnb.api.run._LONG_STEP_PAIRS", 0)


@dataclass
class Broken:
    """A back end that hangs, dies or raises in its first solve, and leaves its process id behind."""

    fault: str
    known_point: str
    name: str = "broken"
    attempts: int = 1

    def prepare(self, program, effort, stop):
        with open(self.known_point, "w") as file:
            file.write(str(os.getpid()))
        if self.fault == "hang":
            time.sleep(3600)
        if self.fault == "die":
            os._exit(1)
        raise MemoryError("from the back end")


def test_merit_order_bounds_the_cost_of_feasible_points():
    for seed in range(60):
        network, point = planted(seed)
        for box in boxes_around(network, point, seed):
            lower = uniform_multiplier_bound(balance_program(Space(network), box)).lower
            assert -1e12 < lower <= total_cost(network.costs, point.u), seed


@pytest.mark.parametrize("command", [bnb.solve, bnb.bound])
def test_no_time_gives_the_bound_of_merit_order(command):
    result = command("five-bus", time_limit=0)
    assert result.status == "time_limit"
    assert result.lower_bound == pytest.approx(MERIT_ORDER_COST, rel=1e-5)


@pytest.mark.parametrize("command", [bnb.solve, bnb.bound])
def test_a_child_process_gives_the_same_result(command, request):
    here = command("five-bus", time_limit=600)
    request.getfixturevalue("apart")
    there = command("five-bus", time_limit=600)
    assert (there.lower_bound, there.solution, there.exactness) == (here.lower_bound, here.solution, here.exactness)


@pytest.mark.parametrize(
    ("fault", "limit", "status"), [("hang", 8, "time_limit"), ("die", 600, "stalled"), ("raise", 600, "stalled")]
)
def test_a_step_that_never_returns_costs_no_bound_and_leaves_no_process(apart, tmp_path, fault, limit, status):
    result = bnb.solve("five-bus", solver=Broken(fault, str(tmp_path / "id")), time_limit=limit, workers=1)
    assert result.status == status
    assert result.upper_bound == pytest.approx(FIVE_BUS_COST)
    assert result.lower_bound == pytest.approx(MERIT_ORDER_COST, rel=1e-5)
    with pytest.raises(ProcessLookupError):
        os.kill(int((tmp_path / "id").read_text()), 0)


class Unbuildable:
    name = "unbuildable"

    def rows(self, space, box):
        raise LookupError("from the family")


def test_an_error_in_the_child_process_is_raised_here(apart):
    with pytest.raises(bnb.InputError, match="'unbuildable' failed: LookupError: from the family"):
        bnb.bound("five-bus", cuts=[Unbuildable()], time_limit=600)


def test_a_plug_in_that_cannot_be_sent_works_here(apart):
    class Local(Native):
        pass

    assert bnb.solve("five-bus", solver=Local(), time_limit=600).status == "optimal"


def test_soc_comes_before_large_matrices_and_its_bound_is_proven(monkeypatch, tmp_path):
    monkeypatch.setattr("bounding.conic.levels._LARGE_WORK_PER_PAIR", 0)

    def stop_at_second_bound(progress):
        if progress.lower_bound > MERIT_ORDER_COST + 1:
            os.kill(os.getpid(), 2)

    result = bnb.solve("five-bus", proof=tmp_path / "proof", progress=stop_at_second_bound)
    assert (result.status, result.nodes) == ("interrupted", 0)
    assert result.lower_bound == pytest.approx(
        bnb.bound("five-bus", "soc", cuts="current,lifted").lower_bound, rel=0.01
    )
    assert bnb.verify("five-bus", tmp_path / "proof").lower_bound >= result.lower_bound


def test_a_search_takes_full_strength_where_the_cliques_do_not_fit(monkeypatch):
    monkeypatch.setattr("bounding.conic.levels.needed_bytes", lambda orders, solver: 1e30 * (max(orders) > 2))
    result = bnb.solve("three-bus", node_limit=1, tightening="off", cuts=())
    assert result.lower_bound == pytest.approx(bnb.bound("three-bus", "sdp").lower_bound, rel=1e-4)
    assert not result.warnings


def test_a_search_takes_soc_where_sdp_does_not_fit(monkeypatch):
    monkeypatch.setattr("bounding.conic.levels.needed_bytes", lambda orders, solver: 1e30 * (max(orders) > 2))
    monkeypatch.setattr("bnb.search.workspace.full_strength_fits", lambda network: False)
    result = bnb.solve("three-bus", node_limit=1, tightening="off", cuts=())
    assert result.lower_bound == pytest.approx(bnb.bound("three-bus", "soc").lower_bound, rel=1e-3)
    assert result.lower_bound < bnb.bound("three-bus", "sdp").lower_bound
    assert any("does not fit in memory" in warning for warning in result.warnings)
