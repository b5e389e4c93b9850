"""Where nodes take only milliseconds, a worker is handed several, and searches their subtrees by itself."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from bnb.search.branching import Split
from bnb.search.node_queue import Assignment, NodeQueue
from bnb.search.outcome import Outcome, Usage
from bnb.search.scheduling.move_log import MadeMove
from bnb.search.tasks import run_timed
from bnb.search.tree import Narrowing, Node
from bnb.search.workspace import Workspace
from bounding.conic.known_point import KnownPoint
from bounding.conic.recording.steps import Step


class Event(NamedTuple):
    """A node's new bound and a proof's steps, its split, or the end of a move.

    The roots are numbered first, then each child in turn.
    """

    node: int
    lower: float = -math.inf
    steps: Sequence[Step] = ()
    split: Split | None = None
    move: MadeMove | None = None


class Leaf(NamedTuple):
    """A node that is still open. The narrowing of its `state` goes on top of that of its `root`."""

    node: int
    root: int
    state: Node


@dataclass(frozen=True, eq=False)
class SubtreeOutcome(Outcome):
    """The `leaves` cover all that the `events` have not closed. `visited` counts the nodes that got a first bound."""

    events: Sequence[Event] = ()
    leaves: Sequence[Leaf] = ()
    visited: int = 0
    tasks: int = 0


class _Recorder:
    def __init__(self, roots: Sequence[Node]) -> None:
        self.events: list[Event] = []
        # Each node's number, and that of its root.
        self.places = {root: (n, n) for n, root in enumerate(roots)}

    def absorbed(self, node: Node, outcome: Outcome) -> None:
        self.events.append(Event(self.places[node][0], outcome.lower, outcome.steps))

    def moved(self, node: Node, move: MadeMove) -> None:
        self.events.append(Event(self.places[node][0], move=move))

    def branched(self, node: Node, split: Split, children: list[Node]) -> None:
        number, root = self.places[node]
        self.events.append(Event(number, split=split))
        for child in children:
            self.places[child] = len(self.places), root

    def aimed(self, node: Node, rest: Node) -> None:
        raise AssertionError("a worker lowers no aim")


@dataclass(frozen=True, eq=False)
class SubtreeTask:
    """Search below these nodes for about `most_tasks` tasks. A round of tightening that has begun is finished."""

    roots: Sequence[Node]
    cutoff: float
    known_point: KnownPoint | None
    most_tasks: int

    def run(self, workspace: Workspace) -> Outcome:
        roots, usage, stop = [replace(root) for root in self.roots], Usage(), workspace.stop
        recorder = _Recorder(roots)
        node_queue = NodeQueue(workspace.network, workspace.settings, stop, None, recorder.moved)
        node_queue.upper, node_queue.known_point, node_queue.observers = self.cutoff, self.known_point, [recorder]
        node_queue.keep(roots)
        tasks, last = 0, None
        while not stop() and (next_ := node_queue.due_task() or (tasks < self.most_tasks and node_queue.next_bound())):
            outcome = run_timed(next_.task, workspace)
            if outcome.contradiction:
                return outcome
            node_queue.absorb(next_, outcome)
            usage.add(outcome.usage)
            tasks += 1
            # A point whose choices are all decided is the better start for a local solve.
            if outcome.relaxed and not (outcome.choices and last and not last.choices):
                last = outcome
        node_queue.end_moves()
        boxes, leaves = [root.box(node_queue.initial) for root in self.roots], []
        for node in node_queue:
            number, root = recorder.places[node]
            narrowing = Narrowing.between(boxes[root], node.box(node_queue.initial))
            # Only its box and bound matter, for a later run with a smaller gap.
            state = (
                Node(None, node.lower, node.depth, node.visited, node.aim) if node_queue.settled(node.lower) else node
            )
            leaves.append(Leaf(number, root, replace(state, narrowing=narrowing)))
        return SubtreeOutcome(
            usage,
            relaxed=last.relaxed if last else None,
            choices=last.choices if last else None,
            events=recorder.events,
            leaves=leaves,
            visited=node_queue.visited,
            tasks=tasks,
        )


def hand_out_subtrees(node_queue: NodeQueue, count: int, most_tasks: int) -> Assignment | None:
    """Make a `SubtreeTask` of up to `count` nodes of the frontier.

    It stops at one that other workers are tightening.
    """
    roots: list[Node] = []
    while len(roots) < count and (node := node_queue.take_for_subtree()):
        roots.append(node)
    if not roots:
        return None
    sent = [
        replace(root, narrowing=Narrowing.between(node_queue.initial, root.box(node_queue.initial))) for root in roots
    ]
    return Assignment(SubtreeTask(sent, node_queue.upper, node_queue.known_point, most_tasks), roots)


def graft(node_queue: NodeQueue, roots: Sequence[Node], outcome: SubtreeOutcome) -> None:
    """Tell the observers what the worker did, and put its leaves in the place of the roots."""
    nodes, usage = list(roots), Usage()
    for event in outcome.events:
        node = nodes[event.node]
        if event.move:
            node_queue.log_move(node, event.move)
        elif event.split:
            nodes += (children := [Node(depth=node.depth + 1, aim=node.aim) for _ in range(2)])
            for observer in node_queue.observers:
                observer.branched(node, event.split, children)
        else:
            for observer in node_queue.observers:
                observer.absorbed(node, Outcome(usage, event.lower, steps=event.steps))
    for number, root, state in outcome.leaves:
        assert state.narrowing
        own = state.narrowing
        nodes[number].take_on(state, Narrowing(own.index, own.lo, own.hi, roots[root].narrowing))
    node_queue.visited += outcome.visited
    node_queue.release(roots, [nodes[leaf.node] for leaf in outcome.leaves])
