"""The move to a stronger relaxation: the bus-current cut at more buses, and wider cliques."""

import math
from dataclasses import dataclass, replace
from typing import Self

from bnb.search.moves.move import Move, Situation
from bnb.search.outcome import Outcome
from bnb.search.scheduling.rule import HOPE
from bnb.search.tasks import BoundTask
from bnb.search.tasks.bounds import step_work_in_time
from bnb.search.tree import Node
from bounding.backends.work import HANDLING_WORK
from bounding.conic.ladder import Climb, Stars
from bounding.conic.star_choice import bus_errors, wanted_buses


@dataclass(eq=False)
class Strengthen(Move):
    """It about doubles the work of a step, which was `step_work`. Tightening gains more, and wins half of that back."""

    gain: float
    work: float
    climb: Climb
    step_work: float

    kind, slowing = "strengthen", math.sqrt(2)

    @classmethod
    def offered(cls, at: Situation) -> Self | None:
        bounded, node, cut = at.bounded, at.node, at.settings.bus_current
        # Ranges do little while the cliques are held small. After that, there should be time for a further bound.
        most = step_work_in_time(bounded.step_work, bounded.usage, at.seconds if bounded.can_widen else at.seconds / 2)
        if not (relaxed := bounded.relaxed) or most <= (1 if bounded.can_widen else 2) * bounded.step_work:
            return None
        wanted: Stars = ()
        if cut and bounded.star_work is not None:
            wanted = wanted_buses(
                at.network, relaxed, node.rung.stars, bounded.star_work, 2 * (bounded.step_work + HANDLING_WORK)
            )
            wanted = wanted[: None if cut.count is None else max(cut.count - len(node.rung.stars), 0)]
        if not wanted and not bounded.can_widen:
            return None
        errors = bus_errors(at.network, relaxed)
        gain = 1.0 if bounded.can_widen or not errors.any() else math.sqrt(errors[list(wanted)].sum() / errors.sum())
        if trial := node.record.trials.get(cls.kind):
            gain = max(gain, trial.last) if trial.last else gain * node.record.rested(cls.kind) ** 2
        return cls(gain, 2 * node.record.bound_work, Climb(wanted, most), bounded.step_work)

    def next_bound(self, task: BoundTask) -> BoundTask:
        return replace(task, climb=self.climb)

    def conclude(self, node: Node, bounded: Outcome, gain: float) -> None:
        """A relaxation that gains too little for its dearer steps is given up again."""
        rung = bounded.relaxed.rung if bounded.relaxed else None
        if rung and rung != node.rung and gain > HOPE * math.log2(bounded.step_work / self.step_work):
            node.rung = rung
            super().conclude(node, bounded, gain)
        else:
            node.record, node.pool = node.record.credited(self.kind, 0.0), ()
