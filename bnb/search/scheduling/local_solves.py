"""When to look for a better dispatch, and for how long. Local solves gain rarely, but then much."""

import math

# The work of one IPOPT iteration for each bus pair, and the iterations within which most solves end. No solve is
# charged for fewer.
_ITERATION_WORK, TYPICAL_ITERATIONS = 1.25e-5, 40
# A solve is due once the work since the last one is _PATIENCE * (that solve's work) * (1 + solves with no gain).
_PATIENCE = 3
# The random starts that follow at once if the flat start and the first relaxed point give no dispatch.
RANDOM_STARTS = 4


class LocalSolves:
    def __init__(self, pairs: int) -> None:
        self._iteration_work = _ITERATION_WORK * (pairs + 20)
        self._solve_work = TYPICAL_ITERATIONS * self._iteration_work
        self._started, self._misses, self._last_at, self._quickest = 1, 0, 0.0, math.inf

    @property
    def most_iterations(self) -> float:
        """The limit on a solve's iterations: twice the quickest success, or twice the typical number if that is more.

        It is infinite until a solve has succeeded.
        """
        return 2 * max(self._quickest, TYPICAL_ITERATIONS)

    def due(self, spent: float, has_incumbent: bool) -> range:
        """The numbers of the solves to start now, when the search has `spent` that work in all.

        Until one succeeds, local solves get a third of the work. Then each that finds nothing makes the next wait
        longer.
        """
        if not has_incumbent:
            count = max(int(2 + RANDOM_STARTS + spent / self._solve_work / 2) - self._started, 0)
        elif count := int(spent - self._last_at >= _PATIENCE * self._solve_work * (1 + self._misses)):
            self._last_at, self._misses = spent, self._misses + 1
        self._started += count
        return range(self._started - count, self._started)

    def work_of(self, iterations: int) -> float:
        return max(iterations, TYPICAL_ITERATIONS) * self._iteration_work

    def ended(self, iterations: int, feasible: bool) -> None:
        self._solve_work = self.work_of(iterations)
        self._quickest = min(self._quickest, iterations) if feasible else self._quickest

    def gained(self) -> None:
        self._misses = 0
