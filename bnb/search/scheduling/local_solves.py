"""When to look for a better dispatch, and for how long. Local solves gain rarely, but then much."""

import math

# The work of one iteration, for each bus pair. Most solves end within this many, and none counts as fewer.
_ITERATION_WORK, TYPICAL_ITERATIONS = 1.25e-5, 40
# A solve is due once the search has spent this many times the work of the last one.
_PATIENCE = 3
# If the flat start and the first relaxed point give no dispatch, this many random starts follow at once.
RANDOM_STARTS = 4


class LocalSolves:
    def __init__(self, pairs: int) -> None:
        self._iteration_work = _ITERATION_WORK * (pairs + 20)
        self._price = TYPICAL_ITERATIONS * self._iteration_work
        self._started, self._misses, self._last_at, self._quickest = 1, 0, 0.0, math.inf

    @property
    def most_iterations(self) -> float:
        """Once there is an incumbent, twice those of the quickest solve that succeeded."""
        return 2 * max(self._quickest, TYPICAL_ITERATIONS)

    def due(self, spent: float, has_incumbent: bool) -> range:
        """The numbers of the solves to start, after this much work in all.

        Until one succeeds, they get a third of the work. Then each that finds nothing makes the next wait longer.
        """
        if not has_incumbent:
            count = max(int(2 + RANDOM_STARTS + spent / self._price / 2) - self._started, 0)
        elif count := int(spent - self._last_at >= _PATIENCE * self._price * (1 + self._misses)):
            self._last_at, self._misses = spent, self._misses + 1
        self._started += count
        return range(self._started - count, self._started)

    def work_of(self, iterations: int) -> float:
        return max(iterations, TYPICAL_ITERATIONS) * self._iteration_work

    def ended(self, iterations: int, feasible: bool) -> None:
        self._price = self.work_of(iterations)
        self._quickest = min(self._quickest, iterations) if feasible else self._quickest

    def gained(self) -> None:
        self._misses = 0
