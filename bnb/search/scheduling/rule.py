"""The rule that picks a node's next move. It knows nothing else of the search."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol, TypeVar

# A move's expected gain is raised by this times r^2, r being the share of the work since the move was last made.
EXPLORATION_BONUS = 0.05
# mean = _MEMORY * mean + (1 - _MEMORY) * gain. The memory is long, because a bound can stand still for several rounds
# and then jump.
_MEMORY = 0.67


class Offer(Protocol):
    """A move's expected `gain`, its `work` up to the next bound, and the factor by which it slows all later work."""

    kind: str
    gain: float
    work: float
    slowing: float


class MoveGains(NamedTuple):
    """A move's `last` gain, the `mean` of its gains, and the node's total work when it last `ended`."""

    last: float = 0.0
    mean: float = EXPLORATION_BONUS
    ended: float = 0.0


@dataclass(frozen=True)
class MoveHistory:
    """A node's history, which its children inherit: the work `spent`, and in `trials` the gains of each kind of move.

    `reached` is the best bound from the node's own solves. Its last bound took `bound_work`, and the next is allowed
    `bound_seconds`.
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
        """The history after a move of this kind has ended with this gain. A negative gain counts as 0."""
        gain = max(gain, 0)
        mean = gain + _MEMORY * (self.trial(kind).mean - gain)
        return replace(self, trials={**self.trials, kind: MoveGains(gain, mean, self.spent)})


AnyOffer = TypeVar("AnyOffer", bound=Offer)


def choose(offers: Sequence[AnyOffer], history: MoveHistory) -> AnyOffer:
    """The offer with the greatest (gain + EXPLORATION_BONUS r^2) / (work + (slowing - 1) S).

    S is the work spent so far, which also serves as the estimate of the work still to come. r is the share of S since
    the move was last made. It is squared, because two moves that gain nothing would otherwise take turns for ever.
    """

    def merit(offer: Offer) -> float:
        return (offer.gain + EXPLORATION_BONUS * history.rested(offer.kind) ** 2) / (
            offer.work + (offer.slowing - 1) * history.spent
        )

    return max(offers, key=merit)


def gain_between(before: float, after: float, goal: float) -> float:
    """The gain of a bound that went from `before` to `after`: log((goal - before) / (goal - after)).

    It is negative for a bound that has fallen, and EXPLORATION_BONUS for one that has reached the goal. An infinite
    `goal` is replaced by max(before, after) + abs(after).
    """
    if not (math.isfinite(before) and math.isfinite(after)):
        return 0.0
    left = (goal if math.isfinite(goal) else max(before, after) + abs(after)) - max(before, after)
    return math.copysign(math.log1p(abs(after - before) / left), after - before) if left > 0 else EXPLORATION_BONUS
