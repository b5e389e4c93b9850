"""What the search did, move by move: the work between two bounds of a node, and what it gained."""

import math
from dataclasses import dataclass, replace
from itertools import count

from bnb.search.outcome import Outcome
from bnb.search.tree import Node

# The kinds besides those that the scheduler chooses among. A split is credited to each child's first bound.
FIRST_BOUND, LOCAL_SOLVE, EXCHANGE, DIVE = "first bound", "local solve", "exchange", "dive"
# Later moves are summed by kind, so that a tree of millions of nodes leaves a result that can be opened.
MOST_MOVES = 20_000


@dataclass(frozen=True)
class MadeMove:
    """One finished move, or with a `count` over 1, the sum of several.

    `before` and `after` are (lower bound, upper bound): the node's own, or with no `node`, the whole search's.
    `halvings` is log2(gap before / gap after), where neither gap counts as less than the tolerance.
    """

    kind: str
    work: float
    seconds: float
    before: tuple[float, float]
    after: tuple[float, float]
    halvings: float
    node: int | None = None
    count: int = 1
    aim: float = math.inf


def made_move(
    kind: str, work: float, seconds: float, before: tuple[float, float], after: tuple[float, float], tolerance: float
) -> MadeMove:
    """Describe a move, and compute its halvings. They are 0 if either gap is infinite."""
    first, last = (max(upper - lower, tolerance, math.ulp(0)) for lower, upper in (before, after))
    halvings = math.log2(first) - math.log2(last) if math.isfinite(first) and math.isfinite(last) else 0.0
    return MadeMove(kind, work, seconds, before, after, halvings)


class OpenMoves:
    """The work on each node since its last bound."""

    def __init__(self) -> None:
        self._spent: dict[Node, tuple[float, float, float]] = {}

    def nodes(self) -> list[Node]:
        return list(self._spent)

    def charge(self, node: Node, outcome: Outcome) -> None:
        """Add a task's work to the node's current move. Call this before the outcome is applied to the node."""
        work, seconds, lower = self._spent.get(node, (0.0, 0.0, node.lower))
        self._spent[node] = work + outcome.usage.work, seconds + outcome.seconds, lower

    def close(self, node: Node, upper: float, tolerance: float) -> MadeMove:
        """End the node's current move.

        Both gaps use the present incumbent, so that a better dispatch is not credited to this move.
        """
        work, seconds, lower = self._spent.pop(node)
        kind = node.move.kind if node.move else FIRST_BOUND
        before, after = (min(lower, upper), upper), (min(node.lower, node.aim, upper), upper)
        return replace(made_move(kind, work, seconds, before, after, tolerance), aim=node.aim)


class MoveLog:
    """The moves in the order in which they ended. Nodes are numbered from 1, as each ends its first move."""

    def __init__(self) -> None:
        self._moves: list[MadeMove] = []
        self._later: dict[str, MadeMove] = {}
        self._numbers = count(1)

    def moves(self) -> list[MadeMove]:
        return [*self._moves, *self._later.values()]

    def add(self, node: Node | None, move: MadeMove) -> None:
        if len(self._moves) < MOST_MOVES:
            if node is not None:
                node.number = node.number or next(self._numbers)
            self._moves.append(replace(move, node=node.number if node else None))
            return
        unknown = -math.inf, math.inf
        earlier = self._later.get(move.kind) or MadeMove(move.kind, 0.0, 0.0, unknown, unknown, 0.0, count=0)
        sums = {name: getattr(earlier, name) + getattr(move, name) for name in ("work", "seconds", "halvings", "count")}
        self._later[move.kind] = replace(earlier, **sums)
