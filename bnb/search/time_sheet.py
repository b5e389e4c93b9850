"""Where the workers' time goes."""

from collections.abc import Callable


class TimeSheet:
    """Work is overtaken if other work has made its result needless, or the search ends before it does."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock, self._last = clock, clock()
        self._workers = 1
        self._paid = self._useful = self._overtaken = 0.0
        self._started: dict[int, float] = {}

    def attend(self, workers: int) -> None:
        """This many workers are there from now on."""
        now = self._clock()
        self._paid += self._workers * (now - self._last)
        self._last, self._workers = now, workers

    def started(self, ticket: int) -> None:
        self._started[ticket] = self._clock()

    def ended(self, ticket: int, seconds: float, useful: bool) -> None:
        del self._started[ticket]
        self._useful += seconds * useful
        self._overtaken += seconds * (not useful)

    def seconds(self) -> dict[str, float]:
        """Sums over the workers, up to the last attendance."""
        unfinished = sum(max(self._last - start, 0.0) for start in list(self._started.values())[: self._workers])
        overtaken = self._overtaken + unfinished
        return {"useful": self._useful, "overtaken": overtaken, "idle": max(self._paid - self._useful - overtaken, 0.0)}
