"""The move that tightens a given list of ends of ranges."""

from collections.abc import Sequence

from bnb.search.moves.move import Move, Situation
from bnb.search.outcome import Outcome
from bnb.search.tasks import BoxTask, TightenTask
from bnb.search.tree import Node
from bounding.conic.known_point import KnownPoint
from bounding.narrowing.selection import ENDS_IN_BATCH, End
from bounding.narrowing.tightening import Guide
from relaxations.lifting.box import Box


class TightenEnds(Move):
    """Tighten these ends in batches, in their order, until `reserve` seconds before the time limit."""

    def __init__(
        self, kind: str, gain: float, work: float, at: Situation, ends: Sequence[End], reserve: float = 0.0
    ) -> None:
        relaxed = at.bounded.relaxed
        assert relaxed
        self.kind, self.gain, self.work = kind, gain, work
        self._ends, self._running, self._level, self._reserve = list(ends), 0, relaxed.level, reserve
        self._guide = Guide(relaxed.values, at.bounded.lower, at.bounded.pool)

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
        return TightenTask(
            box, cutoff, ends, self._guide, reserve=self._reserve, known_point=known_point, level=self._level
        )

    def absorb(self, node: Node, task: BoxTask, outcome: Outcome) -> None:
        self._running -= 1
