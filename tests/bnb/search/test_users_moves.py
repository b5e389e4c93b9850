"""A user's move, branching rule or node order steers the search, and whatever it does, the bounds stay right."""

import math
import pickle

import numpy as np
import pytest

import bnb
from bnb.plugins import Proposal
from bnb.search.settings import make_settings
from bnb.search.subtrees import SubtreeTask
from bnb.search.tree import Node
from bnb.search.workspace import Workspace
from bounding.stop import Stop
from cases.problem.build import build_network
from tests.support import FIVE_BUS_COST

# With these, the root of five-bus does not close.
WEAK = {"cuts": "current,lifted", "workers": 1}


class Proposing:
    def __init__(self, propose, name="mine"):
        self.name, self.propose = name, propose


def every_range(node):
    return Proposal(1e6, tighten=np.arange(len(node.box.lo)))


def sliver(node):
    entry = node.box.layout.angle.start
    return Proposal(1e6, split=(entry, node.box.lo[entry] + 1e-9))


def fails(*arguments):
    raise LookupError("my fault")


def kinds(result):
    return [move["kind"] for move in result.moves]


@pytest.mark.parametrize("propose", [every_range, sliver, lambda node: Proposal(1e6, tighten=[0])])
def test_a_move_that_always_promises_the_most_still_ends_with_a_proof(propose, tmp_path):
    result = bnb.solve(
        "five-bus", moves=[Proposing(propose)], proof=tmp_path / "proof", workers=1, cuts="current,lifted,flow-rlt"
    )
    assert (result.status, result.settings["moves"], list(result.warnings)) == ("optimal", ["mine"], [])
    assert "mine" in kinds(result)
    assert result.lower_bound <= bnb.verify("five-bus", tmp_path / "proof").lower_bound <= FIVE_BUS_COST


def test_a_checkpoint_of_a_run_with_a_move_resumes_without_it(tmp_path):
    files = {"checkpoint": tmp_path / "run", "proof": tmp_path / "proof"}
    first = bnb.solve("five-bus", moves=Proposing(sliver), node_limit=2, tightening="off", **files, **WEAK)
    assert (first.status, "mine" in kinds(first)) == ("node_limit", True)
    second = bnb.solve("five-bus", resume=tmp_path / "run", workers=1, **files)
    assert "moves" not in second.settings
    assert second.lower_bound <= bnb.verify("five-bus", tmp_path / "proof").lower_bound <= FIVE_BUS_COST


def test_a_worker_makes_the_move_in_its_subtree_and_sends_back_nothing_of_the_users():
    settings = make_settings(moves=Proposing(lambda node: sliver(node)), **WEAK)
    workspace = Workspace(build_network(bnb.read_case("five-bus")), settings, Stop())
    outcome = pickle.loads(pickle.dumps(SubtreeTask([Node()], FIVE_BUS_COST, None, 2).run(workspace)))
    assert "mine" in [event.move.kind for event in outcome.events if event.move]


@pytest.mark.parametrize(
    ("propose", "cause"),
    [
        (fails, "LookupError: my fault (test_users_moves.py, line"),
        (lambda node: [0], "not a Proposal"),
        (lambda node: Proposal(math.nan, [0]), "its gain is nan"),
        (lambda node: Proposal(1, 3), "must be a list of entries"),
        (lambda node: Proposal(1, [-1]), "-1 is no entry"),
        (lambda node: Proposal(1, [0]), "tightening is off"),
        (lambda node: Proposal(1, [0], (0, 1.0)), "both"),
        (lambda node: Proposal(1, split=(0, 5.0)), "not strictly inside"),
        (lambda node: node.box.lo.fill(1), "read-only"),
    ],
)
def test_a_faulty_move_is_named_and_skipped(propose, cause):
    result = bnb.solve("five-bus", moves=[Proposing(propose)], node_limit=1, tightening="off", **WEAK)
    [warning] = result.warnings
    assert warning.startswith("the move 'mine' was skipped: ")
    assert cause in warning
    assert "mine" not in kinds(result)


@pytest.mark.parametrize(
    ("moves", "cause"),
    [
        (Proposing, "is a class"),
        ("tighten", "lacks name, propose"),
        ([Proposing(sliver, 3)], "must be a string"),
        ([Proposing(sliver), Proposing(every_range)], "two moves have the name 'mine'"),
        ([Proposing(sliver, "tighten")], "built-in move"),
    ],
)
def test_what_is_no_move_is_refused(moves, cause):
    with pytest.raises(bnb.InputError, match=cause):
        bnb.solve("five-bus", moves=moves, workers=1)


def test_an_object_that_is_no_formulation_is_told_what_it_lacks():
    with pytest.raises(bnb.InputError, match="lacks build, start, point"):
        bnb.local("five-bus", formulation=Proposing(sliver))


class Rule:
    name = "mine"

    def __init__(self, choose):
        self.choose = self.key = choose


@pytest.fixture(scope="module")
def by_widest():
    return bnb.solve("five-bus", branching="widest", node_limit=3, tightening="off", **WEAK).lower_bound


@pytest.mark.parametrize(
    ("choose", "cause"),
    [
        (fails, "LookupError: my fault"),
        (lambda *_: (0, 5.0), "the value 5 is not strictly inside"),
        (lambda model, box, relaxed: (0, box.hi[0]), "which is vm[0]"),
        (lambda *_: (0, math.nan), "the value nan"),
        (lambda *_: (-1, 0.0), "-1 is no entry"),
        (lambda *_: (1000, 0.0), "1000 is no entry"),
        (lambda *_: (0.5, 1.0), "0.5 is no entry"),
        (lambda *_: 0, "a split is an entry of the box and a number"),
    ],
)
def test_a_faulty_branching_rule_is_named_and_replaced(choose, cause, by_widest):
    result = bnb.solve("five-bus", branching=Rule(choose), node_limit=3, tightening="off", **WEAK)
    assert result.warnings[0].startswith("the branching rule 'mine' was replaced by widest")
    assert cause in result.warnings[0]
    assert result.lower_bound == by_widest


@pytest.mark.parametrize("key", [fails, lambda *_: None, lambda *_: math.nan])
def test_a_faulty_node_order_is_named_and_replaced(key, by_widest):
    result = bnb.solve("five-bus", node_order=Rule(key), branching="widest", node_limit=3, tightening="off", **WEAK)
    assert result.warnings[0].startswith("the node order 'mine' was replaced by best-first")
    assert result.lower_bound == by_widest
