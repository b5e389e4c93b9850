"""When to look for a better dispatch, and for how long. Local solves gain rarely, but then much."""

import math

# The work of one iteration, for each bus pair. A solve counts as at least this many, which covers its set-up.
_ITERATION_WORK, _FEWEST_ITERATIONS = 1.25e-5, 40
# A solve is due once the search has spent this many times the price of the last one.
_PATIENCE = 3
_FIRST_SOLVES = 6
# Once there is an incumbent, a solve ends after this many times the iterations of the quickest that succeeded.
_LONGEST = 2


class LocalSolves:
    def __init__(self, pairs: int) -> None:
        self._iteration_work = _ITERATION_WORK * (pairs + 20)
        self._price = _FEWEST_ITERATIONS * self._iteration_work
        self._started, self._misses, self._last_at, self._quickest = 1, 0, 0.0, math.inf

    @property
    def most_iterations(self) -> float:
        return _LONGEST * max(self._quickest, _FEWEST_ITERATIONS)

    def due(self, spent: float, has_incumbent: bool) -> range:
        """The numbers of the solves to start, after this much work in all.

        Until one succeeds, they get a third of the work. Then each that finds nothing makes the next wait longer.
        """
        if not has_incumbent:
            count = max(int(_FIRST_SOLVES + spent / self._price / 2) - self._started, 0)
        elif count := int(spent - self._last_at >= _PATIENCE * self._price * (1 + self._misses)):
            self._last_at, self._misses = spent, self._misses + 1
        self._started += count
        return range(self._started - count, self._started)

    def work_of(self, iterations: int) -> float:
        return max(iterations, _FEWEST_ITERATIONS) * self._iteration_work

    def ended(self, iterations: int, feasible: bool) -> None:
        self._price = self.work_of(iterations)
        self._quickest = min(self._quickest, iterations) if feasible else self._quickest

    def gained(self) -> None:
        self._misses = 0
