"""The rule that picks a node's next move. It knows nothing else of the search."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol, TypeVar

# The gain that a move is hoped to bring if it has rested for all of the node's history.
HOPE = 0.05
# The weight of earlier gains in their mean. A bound stands still until its last loose place is mended.
_MEMORY = 0.67


class Offer(Protocol):
    """A move's expected `gain`, its `work` up to the next bound, and the factor by which it slows all later work."""

    kind: str
    gain: float
    work: float
    slowing: float


class MoveGains(NamedTuple):
    """A move's `last` gain, the `mean` of its gains, and when it `ended`."""

    last: float = 0.0
    mean: float = HOPE
    ended: float = 0.0


@dataclass(frozen=True)
class MoveHistory:
    """A node's history, which its children inherit: the work `spent`, and each move's trial.

    Its own solves have `reached` this bound. The last took `bound_work`, and the next is allowed `bound_seconds`.
    """

    spent: float = 0.0
    reached: float = -math.inf
    bound_work: float = 0.0
    bound_seconds: float = 0.0
    trials: Mapping[str, MoveGains] = field(default_factory=dict)

    def trial(self, kind: str) -> MoveGains:
        return self.trials.get(kind, MoveGains())

    def rested(self, kind: str) -> float:
        """The share of the work that has been spent since this move last ended."""
        return 1 - self.trial(kind).ended / self.spent if self.spent else 1.0

    def credited(self, kind: str, gain: float) -> "MoveHistory":
        gain = max(gain, 0)
        mean = gain + _MEMORY * (self.trial(kind).mean - gain)
        return replace(self, trials={**self.trials, kind: MoveGains(gain, mean, self.spent)})


AnyOffer = TypeVar("AnyOffer", bound=Offer)


def choose(offers: Sequence[AnyOffer], record: MoveHistory) -> AnyOffer:
    """The offer with the most gain for its work. The work still to come is taken to be as much as has been spent.

    A short rest counts for next to nothing. Otherwise two moves that gain nothing would take turns for ever.
    """

    def merit(offer: Offer) -> float:
        return (offer.gain + HOPE * record.rested(offer.kind) ** 2) / (offer.work + (offer.slowing - 1) * record.spent)

    return max(offers, key=merit)


def gain_between(before: float, after: float, goal: float) -> float:
    """The logarithm of the factor by which a bound came closer to its `goal`. With none, that is its own size away.

    It is negative for a bound that has fallen back.
    """
    if not (math.isfinite(before) and math.isfinite(after)):
        return 0.0
    left = (goal if math.isfinite(goal) else max(before, after) + abs(after)) - max(before, after)
    return math.copysign(math.log1p(abs(after - before) / left), after - before) if left > 0 else HOPE
