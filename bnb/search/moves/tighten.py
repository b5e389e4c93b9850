"""The moves that tighten ranges (OBBT): a look-ahead ranks their ends, and batches go down that ranking."""

import math
from collections.abc import Sequence
from typing import Self

from bnb.search.moves.move import Move, Situation
from bnb.search.outcome import Outcome
from bnb.search.scheduling.rule import EXPLORATION_BONUS
from bnb.search.tasks import BoxTask, LookAheadTask, TightenTask
from bnb.search.tasks.look_ahead import Plan
from bnb.search.tree import Node
from bounding.conic.known_point import KnownPoint
from bounding.conic.relaxed_point import Relaxed
from bounding.narrowing.look_ahead import forecast
from bounding.narrowing.neighbourhood import NEARBY_BUSES, FixedMultipliers
from bounding.narrowing.selection import ENDS_IN_BATCH, End
from bounding.narrowing.tightening import Guide
from relaxations.algebra.intervals import Interval
from relaxations.lifting.box import Box


class Tighten(Move):
    """A round of tightening on the whole network. It is short, since each new bound shows anew which ranges matter.

    The next bound waits for solves that take sqrt(S B / n), S being the node's work so far, and B that of the round's
    look-ahead and bound. With n workers, further solves go on beside those two.
    """

    kind = "tighten"

    def __init__(self, at: Situation, relaxed: Relaxed, fixed_multipliers: FixedMultipliers | None = None) -> None:
        record, bounded = at.node.record, at.bounded
        bounds, self._reserve = 1 if fixed_multipliers else 2, record.bound_seconds
        self._due = math.sqrt(record.spent * bounds * record.bound_work / at.workers)
        self.gain, self.work = record.trial(self.kind).mean, self._due + bounds * record.bound_work
        # A solve takes about half the steps of a bound.
        solve_work = record.bound_work / 2 * (NEARBY_BUSES / len(at.network.buses) if fixed_multipliers else 1)
        window, left = math.ceil(self._due / solve_work), at.seconds / self._reserve
        if (left - bounds - 2) * record.bound_work < self._due / at.workers:
            # There is no time for another round, so this one goes on until only its bound has time.
            self._due = math.inf
        size = math.ceil(window / at.workers / math.ceil(window / at.workers / ENDS_IN_BATCH))
        solves, count = left > 2 * bounds and not fixed_multipliers, window + at.workers * ENDS_IN_BATCH
        self._plan = Plan(solves, count, max(size, 2), window if fixed_multipliers else None)
        self._guide = Guide(relaxed.values, bounded.lower, bounded.pool)
        self._relaxed, self._multipliers, self._fixed_multipliers, self._incumbent = (
            relaxed,
            bounded.multipliers,
            fixed_multipliers,
            at.incumbent,
        )
        self._reach, self._earlier = at.node.reach, at.earlier if isinstance(at.earlier, Tighten) else None
        self._batches: list[list[End]] | None = None
        self._running: list[BoxTask] = []
        # The ends that have started since the next round's look-ahead did, or were running then.
        self._unseen: set[End] = set()

    @classmethod
    def offered(cls, at: Situation) -> Self | None:
        if not (at.bounded.relaxed and at.settings.tightens_at(at.node.depth)):
            return None
        # If neighbourhoods can be tightened, the last round does not try the whole network for the first time.
        move = cls(at, at.bounded.relaxed)
        return (
            None
            if move._due == math.inf and at.bounded.fixed_multipliers and cls.kind not in at.node.record.trials
            else move
        )

    @property
    def is_done(self) -> bool:
        return self._due <= 0 or not (self._running or self.has_task)

    @property
    def is_running(self) -> bool:
        return bool(self._running)

    @property
    def has_task(self) -> bool:
        return not self._running if self._batches is None else bool(self._batches)

    def next_task(self, box: Box, cutoff: float, known_point: KnownPoint | None) -> BoxTask:
        task: BoxTask
        if self._batches:
            self._unseen.update(ends := self._batches.pop(0))
            task = TightenTask(
                box,
                cutoff,
                ends,
                self._guide,
                self._fixed_multipliers,
                self._reserve,
                known_point=known_point,
                level=self._relaxed.level,
            )
        else:
            task = self._look_ahead(box, cutoff)
        self._running.append(task)
        return task

    def _look_ahead(self, box: Box, cutoff: float) -> LookAheadTask:
        if earlier := self._earlier:
            earlier._unseen = {end for task in earlier._running if isinstance(task, TightenTask) for end in task.ends}
        reach = self._reach or Interval(self._relaxed.values, self._relaxed.values)
        ahead = forecast(box, reach.holding(self._relaxed.values, (self._incumbent or self._relaxed).values))
        known = self._relaxed, self._multipliers, self._incumbent
        return LookAheadTask(box, cutoff, ahead, self._plan, *known, level=self._relaxed.level)

    def absorb(self, node: Node, task: BoxTask, outcome: Outcome) -> None:
        self._running.remove(task)
        if isinstance(task, LookAheadTask):
            self._begin(node, outcome.batches)
        elif outcome.reach:
            self._due -= outcome.usage.work
            node.reach = outcome.reach.holding(node.reach.lo, node.reach.hi) if node.reach else outcome.reach
        else:
            # The task has failed, or has had no time, and so would the next.
            self._batches = []

    def _begin(self, node: Node, ranked: Sequence[list[End]]) -> None:
        taken, self._earlier = self._earlier._unseen if self._earlier else set(), None
        batches = ([end for end in batch if end not in taken] for batch in ranked)
        self._batches = [batch for batch in batches if batch]
        if node.reach:
            # Shrink the hull of earlier solves' points towards the relaxed point, the more the faster the gap shrinks.
            kept, values = math.exp(-2 * (self.gain + EXPLORATION_BONUS)), self._relaxed.values
            node.reach = (node.reach - values) * kept + values


class TightenNearby(Tighten):
    """A round of tightening in neighbourhoods. Its solves do not grow with the network, but leave wider ranges."""

    kind = "tighten nearby"

    @classmethod
    def offered(cls, at: Situation) -> Self | None:
        return (
            cls(at, at.bounded.relaxed, at.bounded.fixed_multipliers)
            if at.bounded.relaxed and at.bounded.fixed_multipliers
            else None
        )
