"""The aim: a target for the lower bound, under the incumbent's cost, which tightening uses as its cutoff.

Excluding every point that costs less than the aim proves that the aim is a lower bound. A lower aim shrinks ranges
faster, and proves less.
"""

import math
from bisect import bisect_left

from bnb.search.scheduling.rule import EXPLORATION_BONUS
from bounding.conic.levels import Level
from bounding.stop import Stop

# The final aim is upper - _SHARE_OF_TOLERANCE * tolerance, so that a proof meets the gap with room for its own
# rounding.
_SHARE_OF_TOLERANCE = 0.99
# A box that was tightened under one aim is useless for a higher one. So the aim falls only for a clear saving: new aim
# - lower < _LEAST_FALL * (old aim - lower).
_LEAST_FALL = 0.8


class Aims:
    """Chooses the aim. It follows the search's lower bound, to predict where that will stand at the time limit."""

    def __init__(self, stop: Stop) -> None:
        self._stop, self._seconds = stop, stop.remaining
        self._history: list[tuple[float, float]] = []
        self._levels: set[Level] = set()

    def note(self, level: Level) -> None:
        """Restart the history at each new level of relaxation, since the jump in the bound will not come again."""
        if level not in self._levels:
            self._levels.add(level)
            self._history.clear()

    def lowered(self, aim: float, lower: float, upper: float, tolerance: float) -> float:
        """The aim from now on: just within the tolerance of the incumbent, or the bound that the time limit allows."""
        if not math.isfinite(upper - lower) or lower >= min(aim, upper):
            return aim
        gap = self._gap_at_limit(min(aim, upper), lower, upper)
        # A lower aim would spoil a search that may yet close the gap. So the predicted gap is aimed at only if gap /
        # tolerance > (upper - lower) / gap.
        wanted = upper - (gap if gap**2 > (upper - lower) * tolerance else _SHARE_OF_TOLERANCE * tolerance)
        return wanted if lower < wanted < upper and wanted - lower < _LEAST_FALL * (aim - lower) else aim

    def _gap_at_limit(self, aim: float, lower: float, upper: float) -> float:
        """Predict the gap at the time limit, or return 0 if there is no limit or too little history.

        The gap is taken to shrink at its rate in the later half of the history, and faster the nearer the aim is. An
        early prediction is poor, and an aim that is reached early wastes the time that is left. So the result is at
        most (upper - lower) (t / T)^2, where t is the expected time of the next bound and T the time limit.
        """
        if self._seconds == math.inf:
            return 0.0
        now, gap = self._seconds - (left := self._stop.remaining), upper - lower
        self._history.append((now, lower))
        if len(self._history) == 1 or not now > (start := self._history[0][0]):
            return 0.0
        then, earlier = self._history[bisect_left(self._history, ((start + now) / 2,)) - 1]
        shrinking = (gap / max(upper - earlier, gap)) ** ((gap / (aim - lower)) ** 2 * max(left, 0) / (now - then))
        next_bound = now + (now - self._history[-2][0])
        return gap * min(shrinking, (next_bound / self._seconds) ** 2, 1 - EXPLORATION_BONUS)
