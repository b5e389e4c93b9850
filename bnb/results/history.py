"""What a search did, for its report: its bounds over time, and the top of its tree."""

from dataclasses import dataclass, field

from bnb.search.branching import Split
from bnb.search.outcome import Outcome
from bnb.search.tree import Node
from bounding.conic.relaxed_point import Relaxed

MOST_NODES = 2000


@dataclass(eq=False)
class Visit:
    lower: float
    children: list["Visit"] = field(default_factory=list)
    split: bool = False


class History:
    """`first` is the first relaxed point, and `root` the last at depth 0. The run began with the nodes `roots`."""

    def __init__(self, nodes: list[Node]) -> None:
        self.bounds: list[tuple[float, float, float]] = []
        self._visits = {node: Visit(node.lower) for node in nodes[:MOST_NODES]}
        self.roots, self._count = list(self._visits.values()), len(self._visits)
        self.first: Relaxed | None = None
        self.root: Relaxed | None = None

    def note(self, seconds: float, lower: float, upper: float) -> None:
        if not self.bounds or (self.bounds[-1][1:] != (lower, upper) and seconds > 1.002 * self.bounds[-1][0]):
            self.bounds.append((seconds, lower, upper))

    def absorbed(self, node: Node, outcome: Outcome) -> None:
        self.first = self.first or outcome.relaxed
        self.root = self.root if node.depth else outcome.relaxed or self.root
        if visit := self._visits.get(node):
            visit.lower = max(visit.lower, outcome.lower)

    def aimed(self, node: Node, rest: Node) -> None:
        if visit := self._visits.get(node):
            self._visits[rest] = visit

    def branched(self, node: Node, split: Split, children: list[Node]) -> None:
        if visit := self._visits.pop(node, None):
            visit.split = True
            if self._count < MOST_NODES:
                visit.children, self._count = [Visit(visit.lower) for _ in children], self._count + len(children)
                self._visits.update(zip(children, visit.children, strict=True))
