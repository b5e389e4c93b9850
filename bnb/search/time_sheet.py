"""Where the workers' time goes."""

from collections.abc import Callable


class TimeSheet:
    """Divides the workers' time into useful, overtaken and idle.

    A task is overtaken if other work has made its result needless, or the search ends before it does.
    """

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock, self._last = clock, clock()
        self._workers = 1
        self._total = self._useful = self._overtaken = 0.0
        self._started: dict[int, float] = {}

    def count_workers(self, workers: int) -> None:
        """Add up the workers' time until now, and note how many there are from now on."""
        now = self._clock()
        self._total += self._workers * (now - self._last)
        self._last, self._workers = now, workers

    def started(self, ticket: int) -> None:
        self._started[ticket] = self._clock()

    def ended(self, ticket: int, seconds: float, useful: bool) -> None:
        del self._started[ticket]
        self._useful += seconds * useful
        self._overtaken += seconds * (not useful)

    def seconds(self) -> dict[str, float]:
        """The seconds of each kind, summed over the workers, up to the last call of `count_workers`."""
        unfinished = sum(max(self._last - start, 0.0) for start in list(self._started.values())[: self._workers])
        overtaken = self._overtaken + unfinished
        return {
            "useful": self._useful,
            "overtaken": overtaken,
            "idle": max(self._total - self._useful - overtaken, 0.0),
        }
