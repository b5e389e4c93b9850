"""The nodes of the search, and the open ones in order."""

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import count
from numbers import Real
from typing import TYPE_CHECKING, Protocol, runtime_checkable

import numpy as np

from bnb.search.plugins.faults import surviving_plugin
from bnb.search.scheduling.rule import MoveHistory
from bounding.conic.levels import Level
from cases.arrays import Array
from cases.errors import InputError
from relaxations.algebra.intervals import Interval
from relaxations.lifting.box import Box
from relaxations.lifting.cut_pool import CutPool

if TYPE_CHECKING:
    from bnb.search.moves.move import Move


@dataclass(frozen=True, slots=True, eq=False)
class Narrowing:
    """New ranges for some entries of a box, on top of an `earlier` narrowing.

    A child links to its parent's narrowing and does not copy the box, so an open node takes little memory.
    """

    index: Array
    lo: Array
    hi: Array
    earlier: "Narrowing | None" = None

    @staticmethod
    def between(old: Box, new: Box) -> "Narrowing":
        index = np.flatnonzero((new.lo != old.lo) | (new.hi != old.hi))
        return Narrowing(index.astype(np.int32), new.lo[index], new.hi[index])

    def merged(self, other: "Narrowing") -> "Narrowing":
        """One narrowing with the ranges of both, on top of this one's `earlier`."""
        index, place = np.unique(np.concatenate([self.index, other.index]), return_inverse=True)
        lo, hi = np.full(len(index), -np.inf), np.full(len(index), np.inf)
        np.maximum.at(lo, place, np.concatenate([self.lo, other.lo]))
        np.minimum.at(hi, place, np.concatenate([self.hi, other.hi]))
        return Narrowing(index, lo, hi, self.earlier)

    def apply(self, box: Box) -> Box:
        steps: list[Narrowing] = [self]
        while (earlier := steps[-1].earlier) is not None:
            steps.append(earlier)
        return box.narrowed(
            *(np.concatenate([getattr(step, part) for step in steps]) for part in ("index", "lo", "hi"))
        )


@dataclass(slots=True, eq=False)
class Node:
    """A box and its bound: no feasible point in it costs less than `lower`, unless it costs more than the incumbent.

    Its box may have lost points that cost more than its `aim`. Other nodes cover those. The fields from `pool` on only
    steer the work on it. `reach` is the hull of its latest tightening solves' points, and `move` is the one under way.
    """

    narrowing: Narrowing | None = None
    lower: float = -math.inf
    depth: int = 0
    visited: bool = False
    aim: float = math.inf
    pool: CutPool = ()
    level: Level = field(default_factory=Level)
    reach: Interval | None = None
    record: MoveHistory = field(default_factory=MoveHistory)
    move: "Move | None" = None
    # Its number in the log of moves, or 0 before its first move.
    number: int = 0

    def box(self, initial: Box) -> Box:
        return self.narrowing.apply(initial) if self.narrowing else initial

    def narrow(self, step: Narrowing) -> None:
        if len(step.index):
            self.narrowing = self.narrowing.merged(step) if self.narrowing else step

    def charge(self, work: float) -> None:
        self.record = replace(self.record, spent=self.record.spent + work)

    def take_on(self, copy: "Node", narrowing: Narrowing) -> None:
        """Take over the state of a copy of this node, which a worker has returned from a subtree."""
        self.narrowing, self.lower, self.visited = narrowing, max(self.lower, copy.lower), copy.visited
        self.pool, self.level, self.reach, self.record, self.move = (
            copy.pool,
            copy.level,
            copy.reach,
            copy.record,
            copy.move,
        )

    def children(self, entry: int, value: float) -> list["Node"]:
        """Two nodes that cover this one."""
        sides = (-math.inf, value), (value, math.inf)
        steps = (
            Narrowing(np.array([entry], np.int32), np.array([lo]), np.array([hi]), self.narrowing) for lo, hi in sides
        )
        return [
            replace(self, narrowing=step, depth=self.depth + 1, visited=False, reach=None, number=0) for step in steps
        ]


@runtime_checkable
class NodeOrder(Protocol):
    """Decides which open node is worked on next.

    Attributes:
        name: What results, studies and warnings call it.
    """

    name: str

    def key(self, lower: float, depth: int) -> float | tuple[float, ...]:
        """A number or a tuple of numbers, from a node's lower bound and depth. The least key goes first."""
        ...


class BestFirst:
    name = "best-first"

    def key(self, lower: float, depth: int) -> float:
        return lower


class DepthFirst:
    name = "depth-first"

    def key(self, lower: float, depth: int) -> float:
        return -depth


NODE_ORDERS: dict[str, NodeOrder] = {"best-first": BestFirst(), "depth-first": DepthFirst()}


class Frontier:
    """The open nodes that wait for a worker.

    A node within the gap tolerance, or too narrow to split, is set aside. It still counts in the global lower bound.
    """

    def __init__(self, order: NodeOrder) -> None:
        self._order = order
        self._numbers = count()
        self._waiting: dict[int, Node] = {}
        self._by_key: list[tuple[tuple[float, ...], int]] = []
        self._by_bound: list[tuple[float, int]] = []
        self._aside: list[Node] = []
        self._least_aside = math.inf

    def __len__(self) -> int:
        return len(self._waiting)

    def __iter__(self) -> Iterator[Node]:
        return iter([*self._waiting.values(), *self._aside])

    def push(self, node: Node) -> None:
        number = next(self._numbers)
        self._waiting[number] = node
        heapq.heappush(self._by_key, (self._key(node), number))
        heapq.heappush(self._by_bound, (node.lower, number))

    def _key(self, node: Node) -> tuple[float, ...]:
        with surviving_plugin(f"the node order '{self._order.name}' was replaced by best-first at a node"):
            key = self._order.key(node.lower, node.depth)
            parts = key if isinstance(key, tuple) else (key,)
            if not all(isinstance(part, Real) and not math.isnan(part) for part in parts):
                raise InputError(f"its key is {key!r}, and must be a number or a tuple of numbers")
            return parts
        return (node.lower,)

    def first(self) -> Node:
        return self._waiting[self._by_key[0][1]]

    def pop(self) -> None:
        del self._waiting[heapq.heappop(self._by_key)[1]]

    def set_aside(self, node: Node) -> None:
        self._aside.append(node)
        self._least_aside = min(self._least_aside, node.lower)

    @property
    def lower(self) -> float:
        while self._by_bound and self._by_bound[0][1] not in self._waiting:
            heapq.heappop(self._by_bound)
        return min(self._least_aside, self._by_bound[0][0] if self._by_bound else math.inf)
