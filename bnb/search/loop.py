"""The branch-and-bound loop. It owns all state, and hands every solve to an executor."""

import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count
from typing import Any, Protocol

from bnb.search.branching import Split
from bnb.search.contradictions import contradiction_on_arrival
from bnb.search.executor import Executor
from bnb.search.outcome import Outcome, Usage
from bnb.search.scheduling.local_solves import LocalSolves
from bnb.search.scheduling.planner import Planner
from bnb.search.scheduling.rounds import Round, reweigh
from bnb.search.scheduling.yields import Move, Record
from bnb.search.settings import Settings
from bnb.search.tasks import AuditTask, BoundTask, LocalTask, SurveyTask, Task, TightenTask
from bnb.search.tree import Frontier, Node
from bounding.conic.ladder import Rung, has_ladder
from bounding.conic.witness import Contradiction, Witness
from bounding.stop import Stop
from cases.problem.feasibility import is_feasible
from cases.problem.network import Network
from cases.problem.point import Point
from relaxations.lifting.box import Box, initial_box

# Once the time is up, tasks in flight get this long to return what they have.
_GRACE_SECONDS = 1.0


@dataclass
class State:
    """All that a search needs in order to go on. `open` are the nodes, and `nodes` counts those visited."""

    open: list[Node] = field(default_factory=lambda: [Node()])
    incumbent: Point | None = None
    upper: float = math.inf
    nodes: int = 0
    # What a proof's journal saved with these nodes, if anything.
    journal: dict[str, Any] | None = None


class Observer(Protocol):
    """Follows the tree as it grows, for a report or a proof."""

    def absorbed(self, node: Node, outcome: Outcome) -> None: ...

    def branched(self, node: Node, split: Split, children: list[Node]) -> None: ...


@dataclass(frozen=True, eq=False)
class _Running:
    """`needed_by` is the round that waits for this task."""

    task: Task
    node: Node | None = None
    needed_by: Round | None = None


class Search:
    """Each feasible point that is cheaper than the incumbent lies in an open node, at or above its bound.

    An open node is in the frontier, or is `_busy`: being bounded, or waiting for its round of tightening.
    The incumbent is a witness to that: after a `contradiction`, the search ends, and its bound means nothing.
    """

    def __init__(
        self, network: Network, settings: Settings, executor: Executor, stop: Stop, state: State | None = None
    ) -> None:
        state = state or State()
        self.network = network
        self.settings = settings
        self.incumbent, self.upper, self.nodes = state.incumbent, state.upper, state.nodes
        self.usage = Usage()
        self.failed_tasks = 0
        self.contradiction: Contradiction | None = None
        self.observers: list[Observer] = []
        self._executor = executor
        self._stop = stop
        self._initial = initial_box(network)
        self._frontier = Frontier(settings.node_order)
        for node in state.open:
            self._keep(node)
        self._busy: set[Node] = set()
        self._rounds: dict[Node, Round] = {}
        self._running: dict[int, _Running] = {}
        self._starts: deque[Point | int] = deque([] if self.incumbent else [0])
        self._witness = Witness.of(network, self.incumbent) if self.incumbent else None
        # The ticket of the task that tests the root's rows against the witness, once there is one.
        self._audit: int | None = None
        self._planner = Planner(network, settings, self._initial.layout)
        self._local_solves = LocalSolves(len(network.pairs))
        self._last_rung = Rung()
        self._surveyed = False
        self._tickets = count()
        self._last_node = math.inf if settings.node_limit is None else self.nodes + settings.node_limit
        self._at_node_limit = False

    @property
    def lower(self) -> float:
        """The global lower bound. It is capped at the incumbent's cost, since costlier points have been cut off."""
        return min(self.upper, self._frontier.lower, *(node.lower for node in self._busy))

    @property
    def open_nodes(self) -> int:
        return len(self._frontier) + len(self._busy)

    def state(self) -> State:
        """A view for a checkpoint. The nodes are not copied, so it must be used before the search goes on."""
        return State([*self._busy, *self._frontier], self.incumbent, self.upper, self.nodes)

    def start_from(self, point: Point) -> None:
        """Take a user's point as the incumbent if it is feasible, and look for a better one near it."""
        if is_feasible(self.network, point):
            self._offer(point)
        self._starts.appendleft(point)

    def run(self, report: Callable[["Search"], None] = lambda search: None) -> str:
        """Search until the gap closes or a limit is met, and return the status."""
        while not self.contradiction and (not self._settled(self.lower) or self._awaits_audit()):
            while not self._stop() and len(self._running) < self._executor.capacity and self._dispatch():
                pass
            if self._stop.interrupted:
                return "interrupted"
            if self._stop() and (not self._running or time.monotonic() > self._stop.deadline + _GRACE_SECONDS):
                return "time_limit"
            if not self._running and self._settled(self.lower):
                break
            if not self._running:
                return "node_limit" if self._at_node_limit else "stalled"
            for ticket, outcome in self._executor.wait():
                self._absorb(self._running[ticket], outcome)
                del self._running[ticket]
            if not self.contradiction:
                report(self)
        return "stalled" if self.contradiction else "optimal" if self.incumbent else "infeasible"

    def _awaits_audit(self) -> bool:
        """Whether the relaxation's rows have yet to be tested against an incumbent that was found after their use."""
        due = self._audit is None or self._audit in self._running
        return due and self._witness is not None and self.nodes > 0 and not self._stop()

    def _witness_in(self, box: Box) -> Witness | None:
        return self._witness and self._witness.if_in(box)

    def _settled(self, lower: float) -> bool:
        return lower >= self.upper or self.upper - lower <= self.settings.tolerance(self.upper)

    def _dispatch(self) -> bool:
        """Start the most urgent task, if there is one. A worker that would idle tightens extra pairs of some node."""
        if self._audit is None and self._awaits_audit():
            witness = self._witness_in(self._initial)
            return self._submit(
                _Running(AuditTask(self._initial, self.upper, witness=witness, rung=self._last_rung)), True
            )
        if self._starts:
            start = self._starts.popleft()
            root = self._frontier.first() if start == 0 and self._frontier and not self.nodes else None
            local = LocalTask(start, root.box(self._initial) if root else None, self._local_solves.most_iterations)
            return self._submit(_Running(local, root))
        for node, current in self._rounds.items():
            if current.due:
                current.share_among(self._executor.capacity - len(self._running))
                current.due, current.running = current.due - 1, current.running + 1
                return self._tighten(node, current, needed=True)
        while self._frontier and (self._surveyed or not self._busy):
            node = self._frontier.first()
            if self._settled(node.lower) or (not node.visited and self.nodes >= self._last_node):
                self._at_node_limit |= not self._settled(node.lower)
                self._rounds.pop(node, None)
                self._frontier.set_first_aside(keep=node.lower < self.upper)
                continue
            self._busy.add(node)
            self._frontier.pop()
            box = node.box(self._initial)
            witness = self._witness_in(box)
            if not self._surveyed:
                fresh = not node.depth and not node.visited
                return self._submit(_Running(SurveyTask(box, self.upper, fresh, witness=witness), node))
            whole = has_ladder(self.settings.relaxation) and node.rung.widest is None
            optimum = self.incumbent if whole and not self.nodes else None
            self.nodes += not node.visited
            node.visited = True
            climb = node.record.climb if node.record else None
            task = BoundTask(
                box, self.upper, node.depth, optimum, node.pool, climb=climb, witness=witness, rung=node.rung
            )
            return self._submit(_Running(task, node), audits=self._audit is None and witness is not None)
        spare = next((node for node, current in self._rounds.items() if current.batches), None)
        return spare is not None and self._tighten(spare, self._rounds[spare], needed=False)

    def _tighten(self, node: Node, current: Round, needed: bool) -> bool:
        box = node.box(self._initial)
        task = TightenTask(
            box,
            self.upper,
            current.batches.popleft(),
            current.guide,
            witness=self._witness_in(box),
            rung=current.rung,
            hold=current.hold,
            reserve=current.reserve,
        )
        return self._submit(_Running(task, node, current if needed else None))

    def _submit(self, running: _Running, audits: bool = False) -> bool:
        ticket = next(self._tickets)
        self._audit = ticket if audits else self._audit
        self._running[ticket] = running
        self._executor.submit(ticket, running.task)
        return True

    def _keep(self, node: Node) -> None:
        """Drop a node that cannot beat the incumbent. Any other stays in the bound."""
        if node.lower >= self.upper:
            return
        if self._settled(node.lower):
            self._frontier.set_aside(node)
        else:
            self._frontier.push(node)

    def _offer(self, point: Point) -> None:
        if not self.network.costs.total(point.u) < self.upper:
            return
        witness = Witness.of(self.network, point)
        nodes = ((node.lower, node.box(self._initial)) for node in (*self._busy, *self._frontier))
        found = contradiction_on_arrival(self.network, witness, self._initial, self.upper, nodes)
        self.contradiction = self.contradiction or found
        if witness.ceiling < self.upper:
            self._audit = None
            self._local_solves.gained()
        if self.incumbent is None:
            # These were meant to find any dispatch at all.
            self._starts = deque(start for start in self._starts if start == 0 or isinstance(start, Point))
        self.incumbent, self.upper, self._witness = point, witness.cost, witness

    def _absorb(self, running: _Running, outcome: Outcome) -> None:
        """Take in a task's outcome.

        A node leaves `_busy` only once it, or its children, are back in the tree. So an exception here loses no node,
        and the checkpoint that follows is still valid.
        """
        node, current = running.node, running.needed_by
        self.usage.add(outcome.usage)
        self.failed_tasks += outcome.failed
        if outcome.out_of_time:
            self._stop.expire()
        if isinstance(running.task, LocalTask):
            self._local_solves.ended(outcome.iterations, outcome.point is not None)
        if outcome.point is not None:
            self._offer(outcome.point)
        self.contradiction = self.contradiction or outcome.contradiction
        if node is None or self.contradiction:
            return
        for observer in self.observers:
            observer.absorbed(node, outcome)
        node.lower = max(node.lower, outcome.lower)
        node.record = (node.record or Record()).charged(outcome.usage.work)
        if outcome.narrowing is not None:
            node.narrow(outcome.narrowing)
            if isinstance(running.task, TightenTask):
                reweigh(node, running.task.batch, running.task.box, outcome.narrowing)
        if isinstance(running.task, BoundTask):
            self._rounds.pop(node, None)
            node.pool = outcome.pool
            self._advance(node, outcome)
            if node not in self._rounds:
                self._busy.remove(node)
        elif isinstance(running.task, SurveyTask):
            self._surveyed, self._last_rung = True, outcome.first_rung or Rung()
            for each in (node, *self._frontier):
                each.rung = self._last_rung
            self._keep(node)
            self._busy.remove(node)
        elif current is not None:
            current.running -= 1
            if self._settled(node.lower) or not current.batches:
                current.due = 0
                self._rounds.pop(node, None)
            if not current.due and not current.running:
                self._keep(node)
                self._busy.remove(node)

    def _advance(self, node: Node, outcome: Outcome) -> None:
        """Close a node that has just been bounded, or start its next move."""
        relaxed = outcome.relaxed
        if relaxed and relaxed.rung is not None:
            node.rung = self._last_rung = relaxed.rung
        if self._settled(node.lower) or self._stop():
            self._keep(node)
            return
        numbers = self._local_solves.due(self.usage.work, self.incumbent is not None)
        self._starts += [relaxed.point, *numbers[1:]] if relaxed and numbers else numbers
        move = self._planner.next_move(node, outcome, self.upper, self._executor.capacity, self._stop.remaining)
        if isinstance(move, Round):
            self._rounds[node] = move
        elif move == Move.CLIMB:
            self._frontier.push(node)
        elif outcome.split is None:
            self._frontier.set_aside(node)
        else:
            children = node.children(*outcome.split)
            for observer in self.observers:
                observer.branched(node, outcome.split, children)
            for child in children:
                self._frontier.push(child)
