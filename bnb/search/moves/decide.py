"""The moves on discrete controls: splitting some, and probing those that may be ruled out with no split."""

from collections.abc import Sequence
from typing import Self

from bnb.search.moves.branch import Branching
from bnb.search.moves.move import Move, Situation
from bnb.search.outcome import Outcome
from bnb.search.scheduling.rule import HOPE
from bnb.search.tasks import BoxTask, TightenTask
from bnb.search.tree import Node
from bounding.conic.known_point import KnownPoint
from bounding.conic.relaxed_point import Relaxed
from bounding.narrowing.selection import ENDS_IN_BATCH, End
from bounding.narrowing.tightening import Guide
from relaxations.lifting.box import Box

# A round of probes is worth as much as a split if it has this many.
_PROBES_PER_SPLIT = 4


class Decide(Branching):
    """A split often gains nothing until later ones are made too. So the relaxed point's errors say what it offers.

    No other move can take its place, so it does not count as slowing them.
    """

    kind, slowing = "decide", 1.0

    @classmethod
    def offered(cls, at: Situation) -> Self | None:
        choices = at.bounded.choices
        return cls(HOPE * choices.odds, cls.work_at(at), choices.splits) if choices else None


class Probe(Move):
    """Tightening, on the ends of choices that their multipliers have all but ruled out. It stops at a miss."""

    kind = "probe"

    def __init__(self, at: Situation, relaxed: Relaxed, ends: Sequence[End], odds: float) -> None:
        self._ends, self._running, self._rung = list(ends), 0, relaxed.level
        self._guide = Guide(relaxed.values, at.bounded.lower, at.bounded.pool)
        self.gain, self.work = HOPE * odds * len(ends) / _PROBES_PER_SPLIT, Decide.work_at(at)

    @classmethod
    def offered(cls, at: Situation) -> Self | None:
        choices, relaxed = at.bounded.choices, at.bounded.relaxed
        # A split forgets the trial, so each node probes once.
        if not (choices and choices.probes and relaxed) or cls.kind in at.node.record.trials:
            return None
        return cls(at, relaxed, choices.probes, choices.odds) if at.settings.tightens_at(at.node.depth) else None

    @property
    def is_done(self) -> bool:
        return not (self._ends or self._running)

    @property
    def has_task(self) -> bool:
        return bool(self._ends)

    @property
    def is_running(self) -> bool:
        return bool(self._running)

    def next_task(self, box: Box, cutoff: float, known_point: KnownPoint | None) -> BoxTask:
        ends, self._ends, self._running = self._ends[:ENDS_IN_BATCH], self._ends[ENDS_IN_BATCH:], self._running + 1
        return TightenTask(box, cutoff, ends, self._guide, known_point=known_point, level=self._rung)

    def absorb(self, node: Node, task: BoxTask, outcome: Outcome) -> None:
        self._running -= 1
        if not (outcome.narrowing and len(outcome.narrowing.index)):
            self._ends = []
