"""The open nodes, and the work that each is due: a bound, tightening, or a split."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

from bnb.search.branching import Split
from bnb.search.outcome import Outcome
from bnb.search.scheduling.contests import Contest
from bnb.search.scheduling.move_log import MadeMove, OpenMoves
from bnb.search.scheduling.planner import Experience, Planner
from bnb.search.scheduling.rounds import Crew, Pipeline, Round, reweigh
from bnb.search.scheduling.yields import Move
from bnb.search.settings import Settings
from bnb.search.tasks import BoundTask, LocalTask, SurveyTask, Task, TightenTask
from bnb.search.tree import Frontier, Node
from bounding.conic.ladder import Rung, has_ladder
from bounding.conic.witness import Witness
from bounding.stop import Stop
from cases.problem.network import Network
from cases.problem.point import Point
from relaxations.lifting.box import Box, initial_box


class Observer(Protocol):
    """Follows the tree as it grows, for a report or a proof."""

    def absorbed(self, node: Node, outcome: Outcome) -> None: ...

    def branched(self, node: Node, split: Split, children: list[Node]) -> None: ...


@dataclass(frozen=True, eq=False)
class Assignment:
    """A task, the nodes that it works on, and for tightening, the round and the pipeline that it belongs to."""

    task: Task
    nodes: Sequence[Node] = ()
    source: tuple[Round, Pipeline] | None = None


class Agenda:
    """Each feasible point that costs less than `upper` lies in an open node, at or above its bound.

    An open node is in the frontier, or is busy: out with a worker, or waiting for tightening. It stops being busy only
    once it, or its children, are back in the tree. So an exception loses no node, and a checkpoint is still valid.
    """

    def __init__(
        self,
        network: Network,
        settings: Settings,
        stop: Stop,
        experience: Experience,
        log_move: Callable[[Node, MadeMove], None],
    ) -> None:
        self.log_move, self._open_moves = log_move, OpenMoves()
        self.upper = self.most_visited = math.inf
        self.witness: Witness | None = None
        self.visited, self.at_node_limit = 0, False
        self.observers: list[Observer] = []
        self.initial, self.last_rung = initial_box(network), Rung()
        self.frontier = Frontier(settings.node_order)
        self.planner = Planner(network, settings, self.initial.layout, experience)
        self._settings, self._stop = settings, stop
        self._busy: set[Node] = set()
        self._pipelines: dict[Node, Pipeline] = {}
        self._contests: dict[Node, Contest] = {}

    def __iter__(self) -> Iterator[Node]:
        return iter([*self._busy, *self.frontier])

    def __len__(self) -> int:
        """The open nodes that are not set aside."""
        return len(self.frontier) + len(self._busy)

    @property
    def lower(self) -> float:
        """It is capped at `upper`, since costlier points have been cut off."""
        return min(self.upper, self.frontier.lower, *(node.lower for node in self._busy))

    def settled(self, lower: float) -> bool:
        return lower >= self.upper or self.upper - lower <= self._settings.tolerance(self.upper)

    def witness_in(self, box: Box) -> Witness | None:
        return self.witness and self.witness.if_in(box)

    def keep(self, nodes: Iterable[Node]) -> None:
        """Drop those that cannot beat the incumbent. The others stay in the bound."""
        for node in nodes:
            if not self.settled(node.lower):
                self.frontier.push(node)
            elif node.lower < self.upper:
                self.frontier.set_aside(node)

    def take(self) -> Node | None:
        """The first node of the frontier that needs work. It is busy until it is released."""
        while self.frontier:
            node = self.frontier.first()
            if not self.settled(node.lower) and (node.visited or self.visited < self.most_visited):
                self._busy.add(node)
                self.frontier.pop()
                return node
            self.at_node_limit |= not self.settled(node.lower)
            self._pipelines.pop(node, None)
            self.frontier.set_first_aside(keep=node.lower < self.upper)
        return None

    def release(self, nodes: Sequence[Node], successors: Iterable[Node]) -> None:
        """Put open nodes that cover these busy ones in their place."""
        self.keep(successors)
        self._busy.difference_update(nodes)

    def is_tightened(self, node: Node) -> bool:
        return node in self._pipelines

    def survey(self) -> Assignment | None:
        if self._busy or (node := self.take()) is None:
            return None
        box, fresh = node.box(self.initial), not node.depth and not node.visited
        return Assignment(SurveyTask(box, self.upper, fresh, witness=self.witness_in(box)), [node])

    def next_bound(self, incumbent: Point | None = None) -> Assignment | None:
        """The search's first bound tries the multipliers of the `incumbent`."""
        if (node := self.take()) is None:
            return None
        whole = has_ladder(self._settings.relaxation) and node.rung.widest is None
        box, optimum = node.box(self.initial), incumbent if whole and not self.visited else None
        self.visited += not node.visited
        node.visited = True
        if pipeline := self._pipelines.get(node):
            node.charge(pipeline.take_work())
            pipeline.arrived.clear()
        climb, witness = node.record.climb if node.record else None, self.witness_in(box)
        task = BoundTask(box, self.upper, node.depth, optimum, node.pool, climb=climb, witness=witness, rung=node.rung)
        if node.record and node.record.rivals:
            self._contests[node] = Contest(task, list(node.record.rivals))
        return Assignment(task, [node])

    def rival_climb(self) -> Assignment | None:
        """A bound with another set of buses, for a worker that would idle."""
        node = next((node for node, contest in self._contests.items() if contest.is_open), None)
        return None if node is None else Assignment(self._contests[node].start_rival(), [node])

    def due_tightening(self, idle: int = 1) -> Assignment | None:
        """A batch that some node's next bound waits for."""
        node = next((node for node, pipeline in self._pipelines.items() if pipeline.is_short), None)
        if node is None:
            return None
        self._pipelines[node].share_among(idle)
        return self._tightening(node)

    def spare_tightening(self) -> Assignment | None:
        """A batch for a worker that would idle, from the node with the lowest bound that has one."""
        nodes = (node for node, pipeline in self._pipelines.items() if pipeline.has_spare(self._stop.remaining))
        node = min(nodes, key=lambda node: node.lower, default=None)
        if node is None:
            return None
        self._pipelines[node].fit_spare()
        return self._tightening(node)

    def _tightening(self, node: Node) -> Assignment:
        pipeline, box = self._pipelines[node], node.box(self.initial)
        current, batch = pipeline.start()
        task = TightenTask(
            box,
            self.upper,
            batch,
            current.guide,
            witness=self.witness_in(box),
            rung=current.rung,
            hold=current.hold,
            reserve=current.reserve,
        )
        return Assignment(task, [node], (current, pipeline))

    def absorb(self, assignment: Assignment, outcome: Outcome, crew: Crew) -> bool:
        """Take in the outcome of a task on one node. Returns false if other work has overtaken it."""
        task, [node] = assignment.task, assignment.nodes
        if isinstance(task, TightenTask):
            assert assignment.source
            # Ranges that arrive after a split are part of the first child's next move.
            self._open_moves.charge(charged := (assignment.source[1].heirs or [node])[0], outcome)
            useful = self._tightened(node, task, outcome, *assignment.source)
            if self.settled(charged.lower):
                self._end_move(charged)
            return useful
        if not isinstance(task, LocalTask):
            self._open_moves.charge(node, outcome)
        useful = self._apply(node, outcome)
        if isinstance(task, BoundTask) and (contest := self._contests.get(node)):
            contest.outcomes[task] = outcome
            if not contest.is_over:
                return useful
            outcome = self._decided(node, outcome)
        node.charge(outcome.usage.work)
        if isinstance(task, BoundTask):
            node.pool = outcome.pool
            self._end_move(node)
            self._advance(node, outcome, crew)
        elif isinstance(task, SurveyTask):
            self.last_rung = outcome.first_rung or Rung()
            for each in (node, *self.frontier):
                each.rung = self.last_rung
            self.release([node], [node])
        return useful

    def end_moves(self) -> None:
        """Log the moves that are under way, as when the search has stopped."""
        for node in self._open_moves.nodes():
            self._end_move(node)

    def _end_move(self, node: Node) -> None:
        self.log_move(node, self._open_moves.close(node, self.upper, self._settings.tolerance(self.upper)))

    def _decided(self, node: Node, last: Outcome) -> Outcome:
        tolerance, score = self._settings.tolerance(self.upper), self.planner.experience.contests
        winner = self._contests.pop(node).winner(self.upper, tolerance, score)
        if winner is not last and winner.hold:
            # In a proof, neighbourhoods rest on the last bound before them.
            self._apply(node, winner)
        return winner

    def _apply(self, node: Node, outcome: Outcome) -> bool:
        """Returns whether the node still needed work."""
        needed = not self.settled(node.lower)
        for observer in self.observers:
            observer.absorbed(node, outcome)
        node.lower = max(node.lower, outcome.lower)
        if outcome.narrowing is not None:
            node.narrow(outcome.narrowing)
        return needed

    def _tightened(self, node: Node, task: TightenTask, outcome: Outcome, source: Round, pipeline: Pipeline) -> bool:
        pipeline.finish(source, task.batch, outcome.usage.work)
        if pipeline.heirs:
            # A proof can tie a neighbourhood only to a bound of its own node.
            needs = [] if task.hold else [self._apply(child, outcome) for child in pipeline.heirs]
            return any(needs)
        narrowing = outcome.narrowing
        news = narrowing is None or not len(narrowing.index) or narrowing.narrows(node.box(self.initial))
        needed = self._apply(node, outcome)
        if narrowing is not None:
            reweigh(node, task.batch, task.box, narrowing)
        if self.settled(node.lower):
            self._pipelines.pop(node, None)
        if pipeline.awaited and (pipeline.is_ready or self.settled(node.lower)):
            pipeline.awaited = False
            node.charge(pipeline.take_work())
            self.release([node], [node])
        return needed and news

    def _advance(self, node: Node, bounded: Outcome, crew: Crew) -> None:
        """Close a node that has just been bounded, or start its next move."""
        if bounded.relaxed and bounded.relaxed.rung is not None:
            node.rung = self.last_rung = bounded.relaxed.rung
        pipeline = self._pipelines.pop(node, None) or Pipeline()
        if self.settled(node.lower) or self._stop():
            self.release([node], [node])
            return
        move, pipeline.round = self.planner.next_move(node, bounded, self.upper, crew, pipeline, self._stop.remaining)
        if move != Move.BRANCH:
            self._pipelines[node] = pipeline
            pipeline.awaited = not pipeline.is_ready
            if not pipeline.awaited:
                self.release([node], [node])
        elif bounded.split is None:
            self.frontier.set_aside(node)
            self.release([node], [])
        else:
            pipeline.heirs = node.children(*bounded.split)
            for observer in self.observers:
                observer.branched(node, bounded.split, pipeline.heirs)
            self.release([node], pipeline.heirs)
