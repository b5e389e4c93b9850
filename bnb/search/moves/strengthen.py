"""The moves to a stronger relaxation: the bus-current cut at more buses, or `sdp-full`, which has it at all."""

import math
from dataclasses import dataclass, replace
from typing import Self

from bnb.search.moves.move import Move, Situation
from bnb.search.outcome import Outcome
from bnb.search.scheduling.rule import EXPLORATION_BONUS
from bnb.search.tasks import BoundTask
from bnb.search.tasks.bounds import work_in_time
from bnb.search.tree import Node
from bounding.backends.low_rank.solver import LEAST_GAP
from bounding.backends.work import HANDLING_WORK, full_strength_work
from bounding.conic.cut_buses import bus_errors, worst_buses
from bounding.conic.levels import Level, Upgrade
from cases.arrays import Array


@dataclass(eq=False)
class Strengthen(Move):
    """Add the bus-current cut at more buses. `step_work` is the work of a solver's step before that.

    A step's work about doubles, but tightening then gains more too. So later work counts as sqrt(2) times slower.
    """

    gain: float
    work: float
    step_work: float
    upgrade: Upgrade | None = None

    kind, slowing = "strengthen", math.sqrt(2)

    @classmethod
    def offered(cls, at: Situation) -> Self | None:
        bounded, level, cut = at.bounded, at.node.level, at.settings.bus_current
        # There should be time for a further bound after this one.
        most = work_in_time(bounded.step_work, bounded.usage, at.seconds / 2)
        if not bounded.relaxed or level.full or most <= 2 * bounded.step_work:
            return None
        wanted = worst_buses(at.network, bounded.relaxed, level.cut_buses)
        wanted = wanted[: 0 if cut is None else None if cut.count is None else max(cut.count - len(level.cut_buses), 0)]
        if not len(wanted) and not level.widest:
            return None
        # A few buses close most easy cases, so a first choice keeps to large errors where the cliques take time.
        if not level.cut_buses and bounded.step_work > HANDLING_WORK:
            errors = bus_errors(at.network, bounded.relaxed)
            wanted = wanted[errors[wanted] >= errors.mean()]
        work, upgrade = 2 * at.node.record.bound_work, Upgrade(tuple(wanted.tolist()), most)
        return cls(cls._expected_gain(at, wanted), work, bounded.step_work, upgrade)

    @classmethod
    def _expected_gain(cls, at: Situation, buses: Array) -> float:
        """sqrt(the error at these buses / the error at all), or this move's last gain if that was more."""
        assert at.bounded.relaxed
        errors, record = bus_errors(at.network, at.bounded.relaxed), at.node.record
        gain = 1.0 if at.node.level.widest or not errors.any() else math.sqrt(errors[buses].sum() / errors.sum())
        # Both moves add the same cut, so after either has gained nothing, both are put off for a while.
        tried = [kind for kind in (Strengthen.kind, FullStrength.kind) if kind in record.trials]
        waits = [record.rested(kind) for kind in tried if not record.trial(kind).last]
        return max(gain, record.trial(cls.kind).last) * min(waits, default=1.0) ** 2

    def next_bound(self, task: BoundTask) -> BoundTask:
        return replace(task, upgrade=self.upgrade)

    def conclude(self, node: Node, bounded: Outcome, gain: float) -> None:
        """Keep the new level only if its solve succeeded, and gained enough for each doubling of a step's work."""
        level = bounded.relaxed.level if bounded.relaxed else None
        if level and level != node.level and gain > EXPLORATION_BONUS * math.log2(bounded.step_work / self.step_work):
            node.level = level
            super().conclude(node, bounded, gain)
        else:
            node.record, node.pool = node.record.credited(self.kind, 0.0), ()


class FullStrength(Strengthen):
    """Change to `sdp-full`. If its steps take less work than the present ones, log(their ratio) counts as a gain."""

    kind = "full strength"

    @classmethod
    def offered(cls, at: Situation) -> Self | None:
        bounded, (step_work, work) = at.bounded, full_strength_work(len(at.network.pairs))
        if not (bounded.relaxed and bounded.can_be_full) or at.node.level.full:
            return None
        if at.incumbent and at.incumbent.cost - bounded.lower < LEAST_GAP * abs(at.incumbent.cost):
            return None
        if work > work_in_time(bounded.usage.work, bounded.usage, at.seconds):
            return None
        growth = step_work / bounded.step_work
        others = worst_buses(at.network, bounded.relaxed, at.node.level.cut_buses)
        move = cls(cls._expected_gain(at, others if at.settings.bus_current else others[:0]), work, bounded.step_work)
        if cls.kind not in at.node.record.trials:
            move.gain += max(-math.log(growth), 0)
        move.slowing = math.sqrt(max(growth, 1))
        return move

    def next_bound(self, task: BoundTask) -> BoundTask:
        return replace(task, level=Level(full=True), pool=())
