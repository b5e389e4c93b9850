"""The aim: the cost under which ranges are tightened. A lower one shrinks them faster, and proves less."""

import math
from bisect import bisect_left

from bnb.search.scheduling.rule import HOPE
from bounding.conic.levels import Level
from bounding.stop import Stop

# The last aim leaves this share of the tolerance, so that a proof meets the gap with room for its own rounding.
_SHARE_OF_TOLERANCE = 0.99
# A box cannot go back to a higher aim. So the aim falls only if that leaves at most this share of what is to be proved.
_LEAST_FALL = 0.8


class Aims:
    """Follows the search's lower bound, to foresee where it will stand at the time limit."""

    def __init__(self, stop: Stop) -> None:
        self._stop, self._seconds = stop, stop.remaining
        self._history: list[tuple[float, float]] = []
        self._rungs: set[Level] = set()

    def note(self, level: Level) -> None:
        """The history begins anew with each stronger relaxation, whose gain will not come again."""
        if level not in self._rungs:
            self._rungs.add(level)
            self._history.clear()

    def lowered(self, aim: float, lower: float, upper: float, tolerance: float) -> float:
        """The aim from now on: the tolerance under the incumbent, or the bound that the time limit allows."""
        if not math.isfinite(upper - lower) or lower >= min(aim, upper):
            return aim
        gap = self._gap_at_limit(min(aim, upper), lower, upper)
        # A stage would cost a search that may yet close its chance. So the tolerance must be the farther way off.
        wanted = upper - (gap if gap**2 > (upper - lower) * tolerance else _SHARE_OF_TOLERANCE * tolerance)
        return wanted if lower < wanted < upper and wanted - lower < _LEAST_FALL * (aim - lower) else aim

    def _gap_at_limit(self, aim: float, lower: float, upper: float) -> float:
        """The gap goes on shrinking as in the later half of the history, and the faster the nearer the aim is.

        An early forecast is poor, and an aim that is reached early wastes the time that is left. So its share of the
        gap is at most the square of the time limit's share at the next bound.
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
        return gap * min(shrinking, (next_bound / self._seconds) ** 2, 1 - HOPE)
