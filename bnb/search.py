"""The branch-and-bound loop. It owns all state, and hands every solve to an executor."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count

from bnb.executor import Executor
from bnb.settings import Settings
from bnb.tasks import BoundTask, LocalTask, Outcome, Task, TightenTask, Usage
from bnb.tree import Frontier, Node
from bounding.relaxed import Relaxed
from bounding.selection import select_batches
from bounding.stop import Stop
from bounding.tightening import Guide
from cases.feasibility import is_feasible
from cases.network import Network
from cases.point import Point
from relaxations.box import initial_box

# A round that closes less than this share of a node's gap is followed by one on twice as many pairs.
_GOOD_ROUND = 0.25
# Once rounds take every pair, one that closes less than this share is followed by a branch.
_USEFUL_ROUND = 0.1


@dataclass(eq=False)
class _Round:
    """A node's round of tightening: the batches that have not started, and how many are running."""

    batches: deque[list[int]]
    guide: Guide
    running: int = 0


class Search:
    """Each feasible point that is cheaper than the incumbent lies in an open node, at or above its bound."""

    def __init__(self, network: Network, settings: Settings, executor: Executor, stop: Stop) -> None:
        self.network = network
        self.settings = settings
        self.incumbent: Point | None = None
        self.upper = math.inf
        self.nodes = 0
        self.usage = Usage()
        self._executor = executor
        self._stop = stop
        self._initial = initial_box(network)
        self._frontier = Frontier(settings.node_order)
        self._frontier.push(Node())
        self._rounds: dict[Node, _Round] = {}
        self._running: dict[int, tuple[Task, Node | None]] = {}
        self._starts: deque[Point | int] = deque([0])
        self._local_solves = 1
        self._tickets = count()
        self._at_node_limit = False

    @property
    def lower(self) -> float:
        """A box narrowed under a cutoff proves nothing above it, and no cutoff was under the incumbent's cost."""
        return min(self.upper, self._frontier.lower, *(node.lower for node in self._busy()))

    @property
    def open_nodes(self) -> int:
        return len(self._frontier) + len(self._busy())

    def start_from(self, point: Point) -> None:
        """Take a user's point as the incumbent if it is feasible, and look for a better one near it."""
        if is_feasible(self.network, point):
            self._offer(point)
        self._starts.appendleft(point)

    def run(self, report: Callable[["Search"], None] = lambda search: None) -> str:
        """Search until the gap closes or a limit is met, and return the status."""
        while not self._settled(self.lower):
            while not self._stop() and len(self._running) < self._executor.capacity and self._dispatch():
                pass
            if not self._running:
                if self._stop():
                    return "interrupted" if self._stop.interrupted else "time_limit"
                return "node_limit" if self._at_node_limit else "stalled"
            for ticket, outcome in self._executor.wait():
                self._absorb(*self._running.pop(ticket), outcome)
            report(self)
        return "optimal" if self.incumbent else "infeasible"

    def _busy(self) -> set[Node]:
        return {*self._rounds, *(node for _, node in self._running.values() if node)}

    def _settled(self, lower: float) -> bool:
        return lower >= self.upper or self.upper - lower <= self.settings.tolerance(self.upper)

    def _dispatch(self) -> bool:
        """Start the most urgent task, if there is one."""
        if self._starts:
            return self._submit(LocalTask(self._starts.popleft()), None)
        for node, current in self._rounds.items():
            if current.batches:
                current.running += 1
                task = TightenTask(node.box(self._initial), self.upper, current.batches.popleft(), current.guide)
                return self._submit(task, node)
        while self._frontier:
            node = self._frontier.pop()
            if self._settled(node.lower):
                self._keep(node)
            elif not node.visited and self.nodes == self.settings.node_limit:
                self._at_node_limit = True
                self._frontier.set_aside(node)
            else:
                self.nodes += not node.visited
                node.visited = True
                return self._submit(BoundTask(node.box(self._initial), self.upper, node.depth), node)
        return False

    def _submit(self, task: Task, node: Node | None) -> bool:
        ticket = next(self._tickets)
        self._running[ticket] = task, node
        self._executor.submit(ticket, task)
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
        if (cost := self.network.costs.total(point.u)) < self.upper:
            self.incumbent, self.upper = point, cost

    def _absorb(self, task: Task, node: Node | None, outcome: Outcome) -> None:
        self.usage.add(outcome.usage)
        if outcome.point is not None:
            self._offer(outcome.point)
        if node is None:
            return
        node.lower = max(node.lower, outcome.lower)
        if outcome.narrowing is not None:
            node.narrowing = outcome.narrowing.after(node.narrowing)
        if isinstance(task, TightenTask):
            current = self._rounds[node]
            current.running -= 1
            if self._settled(node.lower):
                current.batches.clear()
            if not current.batches and not current.running:
                del self._rounds[node]
                self._keep(node)
        elif self._settled(node.lower) or self._stop():
            self._keep(node)
        else:
            self._look_for_points(outcome.relaxed)
            self._advance(node, outcome)

    def _advance(self, node: Node, outcome: Outcome) -> None:
        """Tighten or split a node whose bound leaves a gap."""
        if outcome.relaxed is not None and self._worth_a_round(node):
            batches = select_batches(self.network, self._initial.layout, outcome.relaxed, node.share)
            node.before, node.rounds = node.lower, node.rounds + 1
            if batches:
                self._rounds[node] = _Round(deque(batches), Guide(outcome.relaxed.values, node.lower))
                return
        if outcome.split is None:
            self._frontier.set_aside(node)
        else:
            for child in node.children(*outcome.split):
                self._frontier.push(child)

    def _worth_a_round(self, node: Node) -> bool:
        if self.settings.tightening == "off" or (self.settings.tightening == "root" and node.depth):
            return False
        if not node.rounds:
            return True
        gap = self.upper - node.before if self.incumbent else 0.1 * abs(node.before)
        gain = (node.lower - node.before) / max(gap, 1e-300)
        if gain < _GOOD_ROUND and node.share < 1:
            node.share = min(2 * node.share, 1)
            return True
        return gain >= _USEFUL_ROUND

    def _look_for_points(self, relaxed: Relaxed | None) -> None:
        """Local solves keep to a share of the conic ones, which is larger while there is no incumbent."""
        conic = self.usage.solves["relaxation"] + self.usage.solves["tightening"] + self.nodes
        allowed = 2 + math.sqrt(conic) / 2 if self.incumbent else 6 + conic / 8
        for n in range(min(int(allowed) - self._local_solves, 2 if self.incumbent else 5)):
            self._starts.append(relaxed.point if relaxed and not n else self._local_solves)
            self._local_solves += 1
