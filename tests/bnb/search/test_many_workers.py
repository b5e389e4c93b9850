"""The search on many workers, whose tasks travel as real messages and end in any order."""

import pickle
import random
from collections import Counter
from dataclasses import replace

import pytest

import bnb
from bnb.runtime.cluster.messages import Packer, Unpacker
from bnb.search.node_queue import NodeQueue
from bnb.search.outcome import Outcome, Usage
from bnb.search.scheduling.subtree_size import SubtreeSizer
from bnb.search.subtrees import SubtreeTask
from bnb.search.tasks import BoundTask, LocalTask, TightenTask
from bnb.search.time_sheet import TimeSheet
from bnb.storage.journal import TreeNode
from cases.problem.cost_values import total_cost
from scripts.checks.random_cases import planted_case
from tests.support import THREE_BUS_COST

BRANCHING = {"relaxation": "soc", "cuts": "lifted", "tightening": "off"}


class Shuffled:
    """Each task is said to take `seconds`. One that `fails` gives nothing."""

    lost_workers = 0

    def __init__(self, workers, seconds, fails, seed):
        self.workers = self.capacity = self.most_workers = workers
        self.seconds, self.fails, self.random = seconds, fails, random.Random(seed)
        self.held, self.kinds, self.overlaps = [], Counter(), 0
        self.packer, self.unpacker, self.keys = Packer(bytes), Unpacker(), frozenset()

    def submit(self, ticket, task):
        body, parts, self.keys = self.packer.pack(task, self.keys)
        self.kinds[type(task)] += 1
        self.overlaps += isinstance(task, TightenTask) and any(isinstance(held, BoundTask) for _, held in self.held)
        self.held.append((ticket, self.unpacker.unpack(body, parts)))

    def wait(self):
        ticket, task = self.held.pop(self.random.randrange(len(self.held)))
        outcome = Outcome(Usage(), failed=True) if self.fails(task) else task.run(self.workspace)
        seconds = self.seconds * getattr(outcome, "tasks", 1)
        return [(ticket, pickle.loads(pickle.dumps(replace(outcome, seconds=seconds))))]

    def close(self):
        pass


@pytest.fixture
def shuffled(monkeypatch):
    """Makes the next search use such workers."""
    monkeypatch.setattr("bnb.runtime.cluster.messages._FEWEST_ENTRIES", 0)

    def use(workers, seconds=0.1, fails=lambda task: False, seed=0):
        executor = Shuffled(workers, seconds, fails, seed)

        def started(runner):
            executor.workspace = runner.workspace
            return executor

        monkeypatch.setattr("bnb.api.search_run._executor", started)
        return executor

    return use


def assert_proved(case, result, proof):
    verdict = bnb.verify(case, proof)
    assert verdict.verified
    assert verdict.lower_bound >= result.lower_bound - 1e-9 * abs(result.lower_bound)


@pytest.mark.parametrize("failures", [0, 12])
@pytest.mark.parametrize(("tightening", "workers"), [("off", 5), ("all", 5), ("all", 40)])
def test_the_loop_takes_outcomes_in_any_order_and_needs_no_early_incumbent(shuffled, failures, tightening, workers):
    left, seen = iter(range(failures)), []
    shuffled(workers, fails=lambda task: isinstance(task, LocalTask) and next(left, None) is not None)
    result = bnb.solve("three-bus", relaxation="tcr", cuts="lifted", tightening=tightening, progress=seen.append)
    assert result.status == "optimal"
    assert result.upper_bound == pytest.approx(THREE_BUS_COST, rel=1e-4)
    assert max(now.lower_bound or 0 for now in seen) <= THREE_BUS_COST * (1 + 1e-8)
    assert {now.workers for now in seen} == {workers}


@pytest.mark.parametrize("workers", [2, 16])
def test_subtrees_handed_to_workers_are_in_the_proof_and_the_checkpoints(shuffled, tmp_path, workers):
    executor, files = shuffled(workers, 0.001), {"proof": tmp_path / "proof", "checkpoint": tmp_path / "saved"}
    first = bnb.solve("three-bus", gap=2e-3, **BRANCHING, **files)
    assert executor.kinds[SubtreeTask] > 1
    assert first.nodes > executor.kinds[BoundTask]
    # Those still out with a worker when the gap closes have been counted, and have made no move.
    assert 0 <= first.nodes - len({move["node"] for move in first.moves} - {None}) <= workers
    assert_proved("three-bus", first, files["proof"])
    shuffled(workers, 0.001)
    second = bnb.solve("three-bus", gap=1.5e-3, resume=files["checkpoint"], **BRANCHING, **files)
    assert first.lower_bound < second.lower_bound <= THREE_BUS_COST * (1 + 1e-8)
    assert_proved("three-bus", second, files["proof"])


def test_a_subtree_task_that_fails_loses_no_node(shuffled):
    executor = shuffled(2, 0.001, fails=lambda task: isinstance(task, SubtreeTask))
    result = bnb.solve("three-bus", gap=2e-3, **BRANCHING)
    assert executor.kinds[SubtreeTask]
    assert (result.status, result.warnings) == ("optimal", [])
    assert result.lower_bound <= THREE_BUS_COST * (1 + 1e-8)


def test_a_node_limit_is_exact(shuffled):
    shuffled(8, 0.002)
    assert bnb.solve("five-bus", node_limit=60, **BRANCHING).nodes == 60


@pytest.mark.parametrize("seed", range(8))
def test_no_bound_passes_a_planted_point(shuffled, tmp_path, seed):
    case, reading, network, point = planted_case(seed)
    shuffled([3, 20][seed % 2], [0.002, 1][seed % 2], seed=seed)
    options = {"relaxation": "soc", "gap": 1e-3, "proof": tmp_path / "proof"}
    result = bnb.solve(case, flow_limit=reading.flow_limit, **options)
    assert result.status != "infeasible"
    assert result.lower_bound <= total_cost(network.costs, point.u)
    assert_proved(case, result, tmp_path / "proof")


def test_ranges_that_arrive_after_a_split_harm_neither_the_bound_nor_its_proof(shuffled, monkeypatch, tmp_path):
    late, absorb = [], NodeQueue.absorb

    def noting(node_queue, assignment, outcome):
        late.append(assignment.move and assignment.nodes[0].move and assignment.nodes[0].move.splits)
        return absorb(node_queue, assignment, outcome)

    monkeypatch.setattr(NodeQueue, "absorb", noting)
    monkeypatch.setattr("bnb.search.moves.branch.Branching.slowing", 1)
    shuffled(8, seconds=1)
    result = bnb.solve("three-bus", relaxation="soc", cuts="lifted", gap=1e-3, proof=tmp_path / "proof")
    assert any(late)
    assert THREE_BUS_COST * (1 - 1.001e-3) <= result.lower_bound <= THREE_BUS_COST * (1 + 1e-8)
    assert_proved("three-bus", result, tmp_path / "proof")


def test_a_neighbourhood_that_arrives_after_the_next_bound_is_in_the_proof(shuffled, monkeypatch, tmp_path):
    late, add = [], TreeNode.add

    def noting(branch, entry, dualised_by):
        add(branch, entry, dualised_by)
        late.append(branch.entries[-1] != entry)

    monkeypatch.setattr(TreeNode, "add", noting)
    monkeypatch.setattr("bounding.narrowing.neighbourhood.NEARBY_BUSES", 5)
    monkeypatch.setattr("bnb.search.tasks.bounds.NEARBY_BUSES", 5)
    executor, case = shuffled(4), "pglib_opf_case24_ieee_rts__sad"
    result = bnb.solve(case, relaxation="sdp-full", proof=tmp_path / "proof")
    assert executor.overlaps
    assert any(late)
    assert_proved(case, result, tmp_path / "proof")


def test_workers_go_further_below_each_node_the_more_of_them_there_are():
    subtree_size = SubtreeSizer()
    subtree_size.note(0.4, 100, tightened=False)
    few, many = subtree_size.subtree_size(2, 10**5, 0), subtree_size.subtree_size(512, 10**5, 0)
    assert few.tasks == few.nodes > 10
    assert many.tasks > 10 * many.nodes
    assert subtree_size.subtree_size(512, 500, 400).nodes > subtree_size.subtree_size(512, 500, 0).nodes == 1
    assert subtree_size.subtree_size(1, 10**5, 0) is None
    subtree_size.note(0.004, 1, tightened=True)
    assert subtree_size.subtree_size(512, 1, 0) is None


def test_the_time_sheet_adds_up():
    now = [0.0]
    sheet = TimeSheet(lambda: now[0])
    sheet.count_workers(3)
    for ticket in range(3):
        sheet.started(ticket)
    now[0] = 10.0
    sheet.ended(0, 7.0, useful=True)
    sheet.ended(1, 2.0, useful=False)
    sheet.count_workers(3)
    assert sheet.seconds() == {"useful": 7.0, "overtaken": 12.0, "idle": 11.0}
