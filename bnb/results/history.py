"""What a search did, for its report: its bounds over time, and the top of its tree."""

from dataclasses import dataclass, field

from bnb.search.branching import Split
from bnb.search.outcome import Outcome
from bnb.search.tree import Node
from bounding.conic.relaxed_point import Relaxed

MOST_NODES = 2000


@dataclass(eq=False)
class Visit:
    """A node as it is drawn. Its `split` is of a range, or is the aim at which its costs were split."""

    lower: float
    depth: int
    aim: float
    children: list["Visit"] = field(default_factory=list)
    split: Split | float | None = None


class History:
    """`first` is the first relaxed point, and `root` the last at depth 0. The run began with the nodes `roots`."""

    def __init__(self, nodes: list[Node]) -> None:
        self.bounds: list[tuple[float, float, float]] = []
        self._visits = {node: Visit(node.lower, node.depth, node.aim) for node in nodes[:MOST_NODES]}
        self.roots, self._count = list(self._visits.values()), len(self._visits)
        self.is_resumed, self.is_cut_short = any(node.depth for node in nodes), len(nodes) > MOST_NODES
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
        self._split(node, node.aim, [node, rest])

    def branched(self, node: Node, split: Split, children: list[Node]) -> None:
        self._split(node, split, children)

    def _split(self, node: Node, split: Split | float, parts: list[Node]) -> None:
        if visit := self._visits.pop(node, None):
            visit.split = split
            self.is_cut_short |= self._count + len(parts) > MOST_NODES
            if not self.is_cut_short:
                visit.children = [Visit(max(visit.lower, part.lower), visit.depth + 1, part.aim) for part in parts]
                self._visits.update(zip(parts, visit.children, strict=True))
                self._count += len(parts)
