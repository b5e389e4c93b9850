"""What to do next at a node: the move that has lately closed the most gap for its work.

A move's gain is the logarithm of the factor by which it shrank the node's gap, so that early and late gains compare.
Its price is the work from the bound before it to the bound after it. This module knows nothing else of the search.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import Enum


class Move(Enum):
    """Tightening ranks the ranges by the relaxed point's violation, or by the multipliers.

    The cheap moves solve a program with the bus-current cut at fewer buses than the bound after them has.
    """

    MORE_BUSES = "more buses"
    BY_VIOLATION = "tighten by violation"
    BY_PRICE = "tighten by price"
    CHEAP_BY_VIOLATION = "tighten cheaply by violation"
    CHEAP_BY_PRICE = "tighten cheaply by price"
    BRANCH = "branch"


# The weight of a move's earlier results beside its latest. Each choice of buses is a new one, so there the last says
# most about the next.
_MEMORY, _MEMORY_OF_BUSES = 0.6, 0.1
# A move that loses is tried again once others have had this many times its price, and waits longer after each loss.
_PATIENCE = 6
# The same for local solves, which gain rarely but then much.
_LOCAL_PATIENCE = 3
# Children are taken to gain at least this much for the work of one bound, so a node that has stalled is always split.
_LEAST_GAIN_OF_CHILDREN = 1e-4


@dataclass(frozen=True)
class Yield:
    """Sums of a move's gains and prices in which older ones fade. `losses` counts its trials since it was the best."""

    gain: float
    work: float
    last_price: float
    tried_at: float
    losses: int = 0

    @property
    def rate(self) -> float:
        return self.gain / self.work


@dataclass(frozen=True)
class Record:
    """A node's history: the best bound that its own solves `reached`, and the `move` under way.

    A move of more buses adds `wanted_stars`. If those gain too little, the node goes back to `stars_before`. The other
    figures are readings of one meter of work, which runs on from parent to child.
    """

    reached: float = -math.inf
    spent: float = 0.0
    began: float = 0.0
    move: Move | None = None
    move_began: float = 0.0
    yields: Mapping[Move, Yield] = field(default_factory=dict)
    wanted_stars: tuple[int, ...] = ()
    stars_before: tuple[int, ...] = ()

    def charged(self, work: float) -> "Record":
        return replace(self, spent=self.spent + work)


def gain_between(before: float, after: float, upper: float, tolerance: float) -> float:
    """With no incumbent, the gap is taken to be a tenth of the bound."""
    if not -math.inf < before < after:
        return 0.0
    gap = upper - before if math.isfinite(upper) else 0.1 * abs(before) + (after - before)
    return math.log(gap / max(gap - (after - before), min(tolerance, gap), 1e-3 * gap)) if 0 < gap < math.inf else 0.0


class Scheduler:
    """Holds what concerns the whole tree: the yields of branching and of local solves."""

    def __init__(self) -> None:
        self._split_gain = 0.0
        self._in_children: Yield | None = None
        self._local_at = self._local_misses = 0.0

    def judged(self, record: Record, lower: float, upper: float, tolerance: float) -> Record:
        """The record after a bound, with the move that led to it credited."""
        gain, price = gain_between(record.reached, lower, upper, tolerance), max(record.spent - record.move_began, 1e-6)
        yields, move = dict(record.yields), record.move
        if move == Move.BRANCH:
            self._split_gain += (1 - _MEMORY) * (gain - self._split_gain)
            # A split makes room for tightening again, so only the yield of more buses carries over.
            yields = {kept: yields[kept] for kept in yields.keys() & {Move.MORE_BUSES}}
            yields[move] = Yield(gain, price, price, record.spent)
        elif move is not None:
            if yields.pop(Move.BRANCH, None):
                self._in_children = _updated(self._in_children, gain, price, 0.0)
            memory = _MEMORY_OF_BUSES if move == Move.MORE_BUSES else _MEMORY
            yields[move] = own = _updated(yields.get(move), gain, price, record.spent, memory)
            if own.rate >= max(other.rate for other in yields.values()):
                yields[move] = replace(own, losses=0)
        began = record.spent if move == Move.BRANCH else record.began
        return Record(max(record.reached, lower), record.spent, began, None, record.spent, yields)

    def choose(self, record: Record, guesses: Mapping[Move, Yield], to_go: float, bound_price: float) -> Move:
        """A split, or one of the moves in `guesses`, which stand for the yields of those not yet tried at this node.

        `to_go` is the gain that would close the node.
        """
        yields = {move: record.yields.get(move, guess) for move, guess in guesses.items()}
        best = max(yields, key=lambda move: yields[move].rate, default=None)
        if best is None or yields[best].rate <= self._branching_rate(to_go, bound_price):
            return Move.BRANCH
        for move, own in yields.items():
            if record.spent - own.tried_at > _PATIENCE * own.last_price * (1 + own.losses):
                return move
        return best

    def _branching_rate(self, to_go: float, bound_price: float) -> float:
        """Each of two children has the rest of the way to go, at the rate that children have shown."""
        rate = max(self._in_children.rate if self._in_children else 0.0, _LEAST_GAIN_OF_CHILDREN / bound_price)
        return to_go / (2 * (bound_price + max(to_go - self._split_gain, 0) / rate))

    def local_solve_due(self, spent: float, price: float) -> bool:
        """Whether one is due after this much work in all. Each that finds nothing makes the next wait longer."""
        if due := spent - self._local_at >= _LOCAL_PATIENCE * price * (1 + self._local_misses):
            self._local_at, self._local_misses = spent, self._local_misses + 1
        return due

    def local_solve_gained(self) -> None:
        self._local_misses = 0


def _updated(old: Yield | None, gain: float, price: float, now: float, memory: float = _MEMORY) -> Yield:
    if old is None:
        return Yield(gain, price, price, now, 1)
    return Yield(memory * old.gain + gain, memory * old.work + price, price, now, old.losses + 1)
