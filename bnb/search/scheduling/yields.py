"""What to do next at a node: the move that has lately closed the most gap for its work.

A move's gain is the logarithm of the factor by which it shrank the node's gap, so that early and late gains compare.
Its price is the work from the bound before it to the bound after it. This module knows nothing else of the search.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import Enum

from bounding.conic.ladder import Climb, Rung


class Move(Enum):
    """Tightening ranks the ranges by the relaxed point's violation, or by the multipliers.

    The cheap moves solve the program of a lower rung than the node's own, and the nearby ones solve neighbourhoods.
    """

    CLIMB = "climb"
    BY_VIOLATION = "tighten by violation"
    BY_PRICE = "tighten by price"
    CHEAP_BY_VIOLATION = "tighten cheaply by violation"
    CHEAP_BY_PRICE = "tighten cheaply by price"
    NEARBY_BY_VIOLATION = "tighten nearby by violation"
    NEARBY_BY_PRICE = "tighten nearby by price"
    BRANCH = "branch"


# The weight of a move's earlier results beside its latest. Each climb is to a new rung, so there the last says
# most about the next.
_MEMORY, _MEMORY_OF_CLIMBS = 0.6, 0.1
# A move that loses is tried again once others have had this many times its price, and waits longer after each loss.
_PATIENCE = 6
# Children are taken to gain at least this much for the work of one bound, so a node that has stalled is always split.
_LEAST_GAIN_OF_CHILDREN = 1e-4
_GAIN_OF_FIRST_SPLIT = 0.05
# What a climb must gain for each factor e by which it slows a step.
GAIN_PER_SLOWING = 0.2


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

    If a `climb` gains too little, the node goes back to the `rung_before`. Idle workers may try its `rivals`. The
    `windfall` is what it should gain anyway, from ranges that other workers have tightened meanwhile. The other figures
    are readings of one meter of work, which runs on from parent to child.
    """

    reached: float = -math.inf
    spent: float = 0.0
    began: float = 0.0
    move: Move | None = None
    move_began: float = 0.0
    yields: Mapping[Move, Yield] = field(default_factory=dict)
    climb: Climb | None = None
    rung_before: Rung | None = None
    windfall: float = 0.0
    rivals: tuple[Climb, ...] = ()

    def charged(self, work: float) -> "Record":
        return replace(self, spent=self.spent + work)


def gain_between(before: float, after: float, upper: float, tolerance: float) -> float:
    """With no incumbent, the gap is taken to be a tenth of the bound."""
    if not -math.inf < before < after:
        return 0.0
    gap = upper - before if math.isfinite(upper) else 0.1 * abs(before) + (after - before)
    return math.log(gap / max(gap - (after - before), min(tolerance, gap), 1e-3 * gap)) if 0 < gap < math.inf else 0.0


def net_gain(before: float, after: float, upper: float, tolerance: float) -> float:
    """It is negative where the bound fell."""
    return gain_between(before, after, upper, tolerance) - gain_between(after, before, upper, tolerance)


class Scheduler:
    """Holds what concerns the whole tree: the yield of branching."""

    def __init__(self) -> None:
        self._split_gain, self._has_split = 0.0, False
        self._in_children: Yield | None = None

    def judged(self, record: Record, lower: float, upper: float, tolerance: float) -> Record:
        """The record after a bound, with the move that led to it credited."""
        gain, price = gain_between(record.reached, lower, upper, tolerance), max(record.spent - record.move_began, 1e-6)
        yields, move = dict(record.yields), record.move
        if move == Move.BRANCH:
            self._split_gain += (1 - _MEMORY) * (gain - self._split_gain)
            self._has_split = True
            # A split makes room for tightening again, so only the yields of climbs carry over.
            yields = {kept: yields[kept] for kept in yields.keys() & {Move.CLIMB}}
            yields[move] = Yield(gain, price, price, record.spent)
        elif move is not None:
            if yields.pop(Move.BRANCH, None):
                self._in_children = _updated(self._in_children, gain, price, 0.0)
            memory = _MEMORY_OF_CLIMBS if move == Move.CLIMB else _MEMORY
            yields[move] = own = _updated(yields.get(move), gain, price, record.spent, memory)
            if own.rate >= max(other.rate for other in yields.values()):
                yields[move] = replace(own, losses=0)
        began = record.spent if move == Move.BRANCH else record.began
        return Record(max(record.reached, lower), record.spent, began, None, record.spent, yields)

    def choose(
        self, record: Record, guesses: Mapping[Move, Yield], to_go: float, bound_price: float, free_split: bool = False
    ) -> Move:
        """A split, or one of the moves in `guesses`, which stand for the yields of those not yet tried at this node.

        `to_go` is the gain that would close the node. A `free_split` has idle workers for the second child, so it
        need only gain as much as the one move that it delays. Its gain is unknown until one has been tried.
        """
        yields = {move: record.yields.get(move, guess) for move, guess in guesses.items()}
        best = max(yields, key=lambda move: yields[move].rate, default=None)
        if best is None or yields[best].rate <= self._branching_rate(to_go, bound_price):
            return Move.BRANCH
        if free_split and best in record.yields and best != Move.CLIMB:
            delayed = yields[best].rate * yields[best].last_price
            if delayed < (self._split_gain if self._has_split else _GAIN_OF_FIRST_SPLIT):
                return Move.BRANCH
        for move, own in yields.items():
            if record.spent - own.tried_at > _PATIENCE * own.last_price * (1 + own.losses):
                return move
        return best

    def _branching_rate(self, to_go: float, bound_price: float) -> float:
        """Each of two children has the rest of the way to go, at the rate that children have shown."""
        rate = max(self._in_children.rate if self._in_children else 0.0, _LEAST_GAIN_OF_CHILDREN / bound_price)
        return to_go / (2 * (bound_price + max(to_go - self._split_gain, 0) / rate))


def _updated(old: Yield | None, gain: float, price: float, now: float, memory: float = _MEMORY) -> Yield:
    if old is None:
        return Yield(gain, price, price, now, 1)
    return Yield(memory * old.gain + gain, memory * old.work + price, price, now, old.losses + 1)
