"""The branch-and-bound loop. It keeps the incumbent and the open nodes, and hands every solve to an executor."""

import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count
from typing import Any

from bnb.search.choices.dives import Dives
from bnb.search.choices.exchanges import Exchanges
from bnb.search.contradictions import contradiction_on_arrival
from bnb.search.executor import Executor
from bnb.search.node_queue import Assignment, NodeQueue, Observer
from bnb.search.outcome import Outcome, Usage
from bnb.search.scheduling.aims import Aims
from bnb.search.scheduling.local_solves import LocalSolves
from bnb.search.scheduling.move_log import DIVE, EXCHANGE, LOCAL_SOLVE, MoveLog, made_move
from bnb.search.scheduling.subtree_size import MOST_SUBTREE_TASKS, SubtreeSize, SubtreeSizer
from bnb.search.settings import Settings
from bnb.search.subtrees import SubtreeOutcome, SubtreeTask, graft, hand_out_subtrees
from bnb.search.tasks import BoundTask, DiveTask, FirstLevelTask, LocalTask, RowCheckTask, TightenTask
from bnb.search.time_sheet import TimeSheet
from bnb.search.tree import Node
from bounding.conic.known_point import Contradiction, KnownPoint
from bounding.stop import Stop
from cases.problem.choices import has_choices, has_continuous_controls
from cases.problem.cost_values import total_cost
from cases.problem.feasibility import is_feasible
from cases.problem.point import Point
from cases.trusted.problem.network import Network

# Once the time is up, tasks in flight get this long to return what they have.
_GRACE_SECONDS = 1.0
# The search stalls once failed tasks >= _MOST_FAILED_TASKS * workers. After such failures, as for want of memory, the
# next task would most likely fail too.
_MOST_FAILED_TASKS = 3
# The work that is done before the first dive or exchange. It is enough to finish the tree of a tiny problem.
_HEAD_START = 0.05


@dataclass
class State:
    """All that a search needs in order to go on. `open` are the nodes, and `nodes` counts those visited."""

    open: list[Node] = field(default_factory=lambda: [Node()])
    incumbent: Point | None = None
    upper: float = math.inf
    nodes: int = 0
    # What a proof's journal saved with these nodes, if anything.
    journal: dict[str, Any] | None = None
    # Why the saved nodes were given up for a new root, if they were. The journal's steps then no longer apply.
    restarted: str | None = None


def _phase(assignment: Assignment) -> str:
    """The phase that the log shows while this task runs."""
    if isinstance(assignment.task, LocalTask | DiveTask):
        return "local"
    if assignment.move:
        return "tightening"
    branched = isinstance(assignment.task, SubtreeTask) or any(node.depth for node in assignment.nodes)
    return "branching" if branched else "relaxation"


class Search:
    """Keeps the executor busy with work on the open nodes, and with local solves.

    Every bound is checked against the incumbent. If one excludes it, the search ends with a `contradiction`, and its
    lower bounds must not be used.
    """

    def __init__(
        self,
        network: Network,
        settings: Settings,
        executor: Executor,
        stop: Stop,
        state: State | None = None,
        observers: list[Observer] | None = None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        state = state or State()
        self.network = network
        self.settings = settings
        self.incumbent = state.incumbent
        self.usage, self.time_sheet = Usage(), TimeSheet(clock)
        self.failed_tasks = 0
        self.contradiction: Contradiction | None = None
        self._executor = executor
        self._stop = stop
        self.move_log = MoveLog()
        self._node_queue = node_queue = NodeQueue(network, settings, stop, Aims(stop), self.move_log.add)
        node_queue.upper, node_queue.visited, node_queue.observers = state.upper, state.nodes, observers or []
        node_queue.known_point = KnownPoint.of(network, self.incumbent) if self.incumbent else None
        node_queue.most_visited = math.inf if settings.node_limit is None else state.nodes + settings.node_limit
        node_queue.begin_stage(state.open)
        self._running: dict[int, Assignment] = {}
        self._starts: deque[Point | int] = deque([] if self.incumbent else [0])
        self._hint: Point | None = None
        # The ticket of the task that checks the root's rows against the incumbent, once one has been submitted.
        self._row_check: int | None = None
        self._local_solves, self._sizer = LocalSolves(len(network.pairs)), SubtreeSizer()
        self._exchanges = Exchanges(network) if has_choices(network) else None
        if self._exchanges and self.incumbent:
            self._exchanges.found(self.incumbent, math.inf, 0.0)
        self._dives = Dives()
        self._has_first_level, self._hands_out_subtrees = False, True
        self._tickets = count()

    @property
    def lower(self) -> float:
        return self._node_queue.lower

    @property
    def upper(self) -> float:
        return self._node_queue.upper

    @property
    def nodes(self) -> int:
        return self._node_queue.visited

    @property
    def open_nodes(self) -> int:
        return len(self._node_queue)

    @property
    def workers(self) -> int:
        return self._executor.workers

    def state(self) -> State:
        """A view for a checkpoint. The nodes are not copied, so it must be used before the search goes on."""
        return State(list(self._node_queue), self.incumbent, self.upper, self.nodes)

    def start_from(self, point: Point) -> None:
        """Take a user's point as the incumbent if it is feasible, and look for a better one near it."""
        if is_feasible(self.network, point):
            self._offer(point)
        self._starts.appendleft(point)

    def begin_at_optimum(self, point: Point) -> None:
        """Begin from a local optimum that a flat start has already found.

        If it is feasible here, it becomes the incumbent and the flat start is skipped. Otherwise a local solve starts
        from it.
        """
        if not is_feasible(self.network, point):
            self._starts.appendleft(point)
            return
        self._offer(point)
        self._starts = deque([point] if has_continuous_controls(self.network) else [])

    def look_first_near(self, hint: Point) -> None:
        """Start the first local solve from a similar network's dispatch. The flat start follows only if that fails."""
        if not self.incumbent:
            self._hint = hint
            self._starts.appendleft(hint)

    def run(
        self,
        report: Callable[["Search"], None] = lambda search: None,
        announce: Callable[[str], None] = lambda phase: None,
    ) -> str:
        """Search until the gap closes or a limit is met, and return the status.

        `report` is called after each step. Before it, `announce` is told the phase of the oldest task in flight.
        """
        try:
            return self._run(report, announce)
        finally:
            self._node_queue.end_moves()

    def _run(self, report: Callable[["Search"], None], announce: Callable[[str], None]) -> str:
        while not self.contradiction and (not self._node_queue.settled(self.lower) or self._has_last_work()):
            if self.failed_tasks >= _MOST_FAILED_TASKS * self.workers and not self._stop():
                return self._unless_closed("stalled")
            while not self._stop() and len(self._running) < self._executor.capacity and self._dispatch():
                pass
            if self._stop.interrupted:
                return "interrupted"
            if self._stop() and (not self._running or time.monotonic() > self._stop.deadline + _GRACE_SECONDS):
                return self._unless_closed("time_limit")
            if not self._running and self._node_queue.settled(self.lower):
                break
            if not self._running:
                return "node_limit" if self._node_queue.at_node_limit else "stalled"
            announce(_phase(next(iter(self._running.values()))))
            for ticket, outcome in self._executor.wait():
                self.time_sheet.ended(ticket, outcome.seconds, self._absorb(self._running[ticket], outcome))
                del self._running[ticket]
            self.time_sheet.count_workers(self.workers)
            if not self.contradiction:
                report(self)
        return "stalled" if self.contradiction else "optimal" if self.incumbent else "infeasible"

    def _unless_closed(self, status: str) -> str:
        """Return `status`, or "optimal" if the gap is closed and only the final exchanges were cut short."""
        closed = self.incumbent and self._node_queue.settled(self.lower) and not self._awaits_row_check()
        return "optimal" if closed and self._exchanges else status

    def _has_last_work(self) -> bool:
        """Whether work remains after the gap has closed, and start the next exchange if so.

        The rows must still be checked against the incumbent, and each changed control is put back to see if the change
        saves anything.
        """
        if self._awaits_row_check() or not self._exchanges or self._stop():
            return self._awaits_row_check()
        if not self._exchanges.is_running and (task := self._exchanges.undoing(self._local_solves.most_iterations)):
            self._submit(Assignment(task))
        return self._exchanges.is_running

    def _awaits_row_check(self) -> bool:
        """Whether the relaxation's rows have yet to be tested against an incumbent that was found after their use."""
        due = self._row_check is None or self._row_check in self._running
        return due and self._node_queue.known_point is not None and self.nodes > 0 and not self._stop()

    def _dispatch(self) -> bool:
        """Start the most urgent task, if there is one."""
        node_queue, root = self._node_queue, self._node_queue.initial
        node_queue.workers = self._sizer.workers_kept_busy(self.workers)
        if self._row_check is None and self._awaits_row_check():
            check_rows = RowCheckTask(
                root, self.upper, known_point=node_queue.known_point_in(root), level=node_queue.last_level
            )
            return self._submit(Assignment(check_rows), checks_rows=True)
        if self._starts:
            start = self._starts.popleft()
            if start == 0 and self._hint and self.incumbent:
                return True
            first = start == 0 or start is self._hint
            nodes = [node_queue.frontier.first()] if first and node_queue.frontier and not self.nodes else []
            local = LocalTask(start, nodes[0].box(root) if nodes else None, self._local_solves.most_iterations)
            return self._submit(Assignment(local, nodes))
        if not self._has_first_level:
            return self._submit(node_queue.choose_first_level())
        if found := self._other_selection() or node_queue.due_task() or self._subtrees():
            return self._submit(found)
        if found := node_queue.next_bound():
            assert isinstance(found.task, BoundTask)
            return self._submit(found, checks_rows=self._row_check is None and found.task.known_point is not None)
        room = len(self._running) < node_queue.workers * (self._executor.capacity // self.workers)
        return room and self._submit(node_queue.spare_task())

    def _other_selection(self) -> Assignment | None:
        """A dive or an exchange, if there are discrete controls, and the turn of one has come."""
        if not self._exchanges or self._node_queue.settled(self.lower):
            return None
        budget = max(self.usage.work - _HEAD_START, 0), self._local_solves.most_iterations
        task = self._dives.due(self._node_queue, *budget) or self._exchanges.due(*budget)
        return Assignment(task) if task else None

    def _subtrees(self) -> Assignment | None:
        """Subtrees for a worker to search by itself, or None.

        Near a node limit there are none, so the count is exact.
        """
        room = self._node_queue.most_visited - self.nodes > MOST_SUBTREE_TASKS * self._executor.capacity
        waiting, running = len(self._node_queue.frontier), len(self._running)
        subtree_size = (
            self._sizer.subtree_size(self.workers, waiting, running) if self._hands_out_subtrees and room else None
        )
        return subtree_size and hand_out_subtrees(self._node_queue, *subtree_size)

    def _submit(self, assignment: Assignment | None, checks_rows: bool = False) -> bool:
        if assignment is None:
            return False
        ticket = next(self._tickets)
        self._row_check = ticket if checks_rows else self._row_check
        self._running[ticket] = assignment
        self.time_sheet.started(ticket)
        self._executor.submit(ticket, assignment.task)
        return True

    def _offer(self, point: Point) -> None:
        if self._exchanges:
            is_best = self._exchanges.found(point, self.upper, self.settings.tolerance(self.upper))
        else:
            is_best = total_cost(self.network.costs, point.u) < self.upper
        if not is_best:
            return
        node_queue, known_point = self._node_queue, KnownPoint.of(self.network, point)
        nodes = ((node.lower, node.box(node_queue.initial)) for node in node_queue)
        found = contradiction_on_arrival(self.network, known_point, node_queue.initial, self.upper, nodes)
        self.contradiction = self.contradiction or found
        if known_point.ceiling < self.upper:
            self._row_check = None
            self._local_solves.gained()
        if self.incumbent is None:
            # The random starts were only meant to find a first dispatch.
            self._starts = deque(start for start in self._starts if start == 0 or isinstance(start, Point))
        self.incumbent, node_queue.upper, node_queue.known_point = point, min(known_point.cost, self.upper), known_point

    def _absorb(self, assignment: Assignment, outcome: Outcome) -> bool:
        """Take in a task's outcome. Returns false if other work has made it needless."""
        task, nodes, node_queue = assignment.task, assignment.nodes, self._node_queue
        self.usage.add(outcome.usage)
        if outcome.out_of_time:
            self._stop.expire()
        if isinstance(task, LocalTask | DiveTask):
            self._absorb_local_solve(task, outcome)
        self.contradiction = self.contradiction or outcome.contradiction
        if self.contradiction:
            return True
        if isinstance(task, SubtreeTask):
            return self._absorb_subtrees(assignment, outcome)
        self.failed_tasks += outcome.failed
        self._has_first_level |= isinstance(task, FirstLevelTask)
        if isinstance(task, BoundTask | TightenTask):
            self._sizer.note(outcome.seconds, 1, isinstance(task, TightenTask))
        useful = not nodes or node_queue.absorb(assignment, outcome)
        if isinstance(task, BoundTask) and not node_queue.settled(nodes[0].lower):
            self._plan_local_solves(outcome)
        return useful

    def _absorb_local_solve(self, task: LocalTask | DiveTask, outcome: Outcome) -> None:
        kind = DIVE if isinstance(task, DiveTask) else LOCAL_SOLVE if task.selection is None else EXCHANGE
        if kind == LOCAL_SOLVE:
            self._local_solves.ended(outcome.iterations, outcome.point is not None)
        before = self.lower, self.upper
        if outcome.point is not None:
            self._offer(outcome.point)
        work = self._local_solves.work_of(outcome.iterations)
        if isinstance(task, DiveTask):
            self._dives.ended(work := work + outcome.usage.work)
        elif self._exchanges:
            self._exchanges.ended(task, outcome.point, work)
        after, tolerance = (self.lower, self.upper), self.settings.tolerance(self.upper)
        self.move_log.add(None, made_move(kind, work, outcome.seconds, before, after, tolerance))

    def _absorb_subtrees(self, assignment: Assignment, outcome: Outcome) -> bool:
        if not isinstance(outcome, SubtreeOutcome):
            # The task kept crashing its workers. Tasks on single nodes will show which node is at fault.
            self._hands_out_subtrees = False
            self._node_queue.release(assignment.nodes, assignment.nodes)
            return False
        useful = not all(self._node_queue.settled(root.lower) for root in assignment.nodes)
        graft(self._node_queue, assignment.nodes, outcome)
        self._sizer.returned(SubtreeSize(len(assignment.nodes), outcome.tasks))
        self._sizer.note(outcome.seconds, outcome.tasks, bool(outcome.usage.solves["tightening"]))
        self._plan_local_solves(outcome)
        return useful

    def _plan_local_solves(self, bounded: Outcome) -> None:
        if self._exchanges and bounded.relaxed:
            self._exchanges.suggest(bounded.relaxed.point, bounded.choices is None)
        if not self._stop():
            numbers = self._local_solves.due(self.usage.work, self.incumbent is not None)
            self._starts += [bounded.relaxed.point, *numbers[1:]] if bounded.relaxed and numbers else numbers
