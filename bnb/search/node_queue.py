"""The open nodes, and the work that each is due: a bound, tightening, or a split."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

from bnb.search.branching import Split
from bnb.search.moves import MOVES, require_free_names
from bnb.search.moves.move import Move, Situation, record_after
from bnb.search.moves.proposed import proposed_moves
from bnb.search.outcome import Outcome
from bnb.search.scheduling.aims import Aims
from bnb.search.scheduling.move_log import MadeMove, OpenMoves
from bnb.search.scheduling.rule import choose, gain_between
from bnb.search.settings import Settings
from bnb.search.tasks import BoundTask, BoxTask, FirstLevelTask, LocalTask, Task
from bnb.search.tree import Frontier, Node
from bounding.conic.known_point import KnownPoint
from bounding.conic.levels import Level
from bounding.stop import Stop
from cases.trusted.problem.network import Network
from relaxations.lifting.box import Box, initial_box


class Observer(Protocol):
    """Follows the tree as it grows, for a report or a proof."""

    def absorbed(self, node: Node, outcome: Outcome) -> None: ...

    def branched(self, node: Node, split: Split, children: list[Node]) -> None: ...

    def aimed(self, node: Node, rest: Node) -> None:
        """The node's aim has been lowered, and `rest` now covers its costlier points."""


@dataclass(frozen=True, eq=False)
class Assignment:
    """A task, the nodes that it works on, and the move that it belongs to, unless it is a bound."""

    task: Task
    nodes: Sequence[Node] = ()
    move: Move | None = None


class NodeQueue:
    """Holds the open nodes. Each feasible point that costs less than `upper` lies in one, at or above its bound.

    An open node is in the frontier, or is busy with a bound or a move, or has reached the `aim` and waits for the next.
    It stops being busy only once it, or its children, are back in the tree. So an exception loses no node, and a
    checkpoint is still valid. With no `aims`, each node keeps the aim that it has.
    """

    def __init__(
        self,
        network: Network,
        settings: Settings,
        stop: Stop,
        aims: Aims | None,
        log_move: Callable[[Node, MadeMove], None],
    ) -> None:
        require_free_names(move.name for move in settings.moves)
        self.log_move, self._open_moves = log_move, OpenMoves()
        self.upper = self.aim = self.most_visited = math.inf
        self.known_point: KnownPoint | None = None
        self.visited, self.at_node_limit, self.workers = 0, False, 1
        self.observers: list[Observer] = []
        self.initial, self.last_level = initial_box(network), Level()
        self.frontier = Frontier(settings.node_order)
        self._network, self._settings, self._stop, self._aims = network, settings, stop, aims
        self._busy: set[Node] = set()
        self._later = Frontier(settings.node_order)
        # The busy nodes whose bound waits for a move, and each node's latest move that has handed out tasks.
        self._moving: dict[Node, Move] = {}
        self._sources: dict[Node, Move] = {}
        self._running: Counter[Node] = Counter()

    def __iter__(self) -> Iterator[Node]:
        return iter([*self._busy, *self.frontier, *self._later])

    def __len__(self) -> int:
        """The open nodes that need work for this aim."""
        return len(self.frontier) + len(self._busy)

    @property
    def lower(self) -> float:
        """The global lower bound. It is capped at `upper`, since costlier points have been cut off."""
        return min(self.upper, self.frontier.lower, self._later.lower, *(node.lower for node in self._busy))

    def settled(self, lower: float) -> bool:
        return lower >= self.upper or self.upper - lower <= self._settings.tolerance(self.upper)

    def needs_work(self, node: Node) -> bool:
        return node.lower < min(node.aim, self.aim) and not self.settled(node.lower)

    def known_point_in(self, box: Box) -> KnownPoint | None:
        return self.known_point and self.known_point.if_in(box)

    def begin_stage(self, nodes: Sequence[Node]) -> None:
        """Take in these open nodes, and aim no higher than any of them can prove."""
        self.aim = min((node.aim for node in nodes if node.lower < node.aim), default=math.inf)
        self.keep(nodes)

    def keep(self, nodes: Iterable[Node]) -> None:
        """Queue these nodes, except those whose bound has reached the incumbent's cost or their own aim."""
        for node in nodes:
            if self.needs_work(node):
                self.frontier.push(node)
                continue
            self._sources.pop(node, None)
            if node.lower < min(node.aim, self.upper):
                (self.frontier.set_aside if self.settled(node.lower) else self._later.push)(node)

    def take(self) -> Node | None:
        """The first node of the frontier that needs work. It is busy until it is released."""
        while self.frontier or self._next_stage():
            node = self.frontier.first()
            if self.needs_work(node) and (node.visited or self.visited < self.most_visited):
                self._busy.add(node)
                self.frontier.pop()
                return node
            if self.needs_work(node):
                self.at_node_limit = True
                self.frontier.set_aside(node)
            else:
                self.keep([node])
            self.frontier.pop()
        return None

    def _next_stage(self) -> bool:
        """Once every node has reached the aim, those that have waited get the next."""
        if self._busy or not self._later or self.frontier.lower < self.aim:
            return False
        self._busy.update(waited := list(self._later))
        self._later = Frontier(self._settings.node_order)
        self.begin_stage(waited)
        self._busy.clear()
        return bool(self.frontier)

    def release(self, nodes: Sequence[Node], successors: Iterable[Node]) -> None:
        """Put open nodes that cover these busy ones in their place."""
        self.keep(successors)
        self._busy.difference_update(nodes)

    def take_for_subtree(self) -> Node | None:
        """As `take`, unless workers are still tightening that node."""
        if (node := self.take()) and self._running[node]:
            self.release([node], [node])
            return None
        if node:
            self._sources.pop(node, None)
        return node

    def choose_first_level(self) -> Assignment | None:
        if self._busy or (node := self.take()) is None:
            return None
        box, fresh = node.box(self.initial), not node.depth and not node.visited
        return Assignment(FirstLevelTask(box, self.upper, fresh, known_point=self.known_point_in(box)), [node])

    def next_bound(self) -> Assignment | None:
        if (node := self.take()) is None:
            return None
        self.visited += not node.visited
        node.visited, box, cutoff = True, node.box(self.initial), min(self.upper, node.aim)
        # Under an aim, a bound's multipliers may rightly rule out the incumbent's choices.
        known_point = None if node.aim < self.upper and len(self._network.choices) else self.known_point_in(box)
        task = BoundTask(box, cutoff, node.depth, node.pool, known_point=known_point, level=node.level)
        return Assignment(node.move.next_bound(task) if node.move else task, [node])

    def due_task(self) -> Assignment | None:
        """A task of a move that a bound waits for, and that no worker has in hand."""
        found = (item for item in self._moving.items() if item[1].has_task and not item[1].is_running)
        return next((self._task(node, move) for node, move in found), None)

    def spare_task(self) -> Assignment | None:
        """A task for a worker that would idle, from the node with the lowest bound that has one."""
        nodes = (node for node, move in self._sources.items() if move.has_task and self.needs_work(node))
        node = min(nodes, key=lambda node: (node not in self._moving, self._running[node], node.lower), default=None)
        return self._task(node, self._sources[node]) if node else None

    def _task(self, node: Node, move: Move) -> Assignment:
        """The move's next task. Under an aim it gets no known point, since it is meant to exclude the incumbent."""
        if node.lower < self.aim < min(node.aim, self.upper):
            # The node for costlier points comes first, so that an exception leaves none of them uncovered.
            self.keep([rest := replace(node, lower=self.aim, move=None)])
            node.aim = self.aim
            for observer in self.observers:
                observer.aimed(node, rest)
        box, self._running[node] = node.box(self.initial), self._running[node] + 1
        known_point = self.known_point_in(box) if node.aim >= self.upper else None
        return Assignment(move.next_task(box, min(self.upper, node.aim), known_point), [node], move)

    def absorb(self, assignment: Assignment, outcome: Outcome) -> bool:
        """Take in the outcome of a task on one node. Returns false if other work has overtaken it."""
        task, [node] = assignment.task, assignment.nodes
        if assignment.move:
            self._running -= Counter([node])
            if node.move and node.move.ends_node:
                return False
        needed = self.needs_work(node)
        if not isinstance(task, LocalTask):
            self._open_moves.charge(node, outcome)
        for observer in self.observers:
            observer.absorbed(node, outcome)
        node.lower = max(node.lower, outcome.lower)
        node.charge(outcome.usage.work)
        if outcome.narrowing is not None:
            node.narrow(outcome.narrowing)
        if assignment.move:
            assert isinstance(task, BoxTask)
            self._moved(node, assignment.move, task, outcome)
        elif isinstance(task, BoundTask):
            self._end_move(node)
            self._advance(node, outcome)
        elif isinstance(task, FirstLevelTask):
            self.last_level = outcome.first_level or Level()
            for each in self:
                each.level = self.last_level
            self.release([node], [node])
        return needed

    def end_moves(self) -> None:
        """Log the moves that are under way, as when the search has stopped."""
        for node in self._open_moves.nodes():
            self._end_move(node)

    def _end_move(self, node: Node) -> None:
        self.log_move(node, self._open_moves.close(node, self.upper, self._settings.tolerance(self.upper)))

    def _moved(self, node: Node, move: Move, task: BoxTask, outcome: Outcome) -> None:
        move.absorb(node, task, outcome)
        if move is node.move and self.needs_work(node):
            self._sources[node] = move
        if not self.needs_work(node):
            self._end_move(node)
        if node in self._moving and (self._moving[node].is_done or not self.needs_work(node)):
            del self._moving[node]
            self.release([node], [node])

    def _advance(self, node: Node, bounded: Outcome) -> None:
        """Credit the move that led to this bound, and begin the next, unless the node needs none."""
        tolerance, node.pool = self._settings.tolerance(self.upper), bounded.pool
        if node.move:
            goal = min(node.aim + tolerance, self.upper)
            node.move.conclude(node, bounded, gain_between(node.record.reached, bounded.lower, goal))
        else:
            node.record = record_after(node.record, bounded)
        self.last_level, node.move = node.level, None
        if self._aims:
            self._aims.note(node.level)
            self.aim = self._aims.lowered(self.aim, self.lower, self.upper, tolerance)
        if not self.needs_work(node) or self._stop():
            self.release([node], [node])
            return
        at = Situation(
            self._network,
            self._settings,
            node,
            bounded,
            self.known_point,
            self._stop.remaining,
            self.workers,
            self._sources.get(node),
        )
        offers = [offer for kind in MOVES if (offer := kind.offered(at))]
        node.move = move = choose([*offers, *proposed_moves(at, self.initial, self.upper)], node.record)
        if move.ends_node:
            self._sources.pop(node, None)
        if move.ends_node and not move.splits:
            self.frontier.set_aside(node)
            self.release([node], [])
        elif move.splits:
            leaves = [node]
            for split in move.splits:
                parent = leaves.pop()
                leaves += (children := parent.children(*split))
                for observer in self.observers:
                    observer.branched(parent, split, children)
            self.release([node], leaves)
        elif move.is_done:
            self.release([node], [node])
        else:
            self._moving[node] = move
