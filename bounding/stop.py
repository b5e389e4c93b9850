"""The signal on which solvers leave early, with what they have."""

import time
from dataclasses import dataclass


@dataclass
class Stop:
    """Calling this says whether to stop. `deadline` is on the clock of `time.monotonic`."""

    deadline: float = float("inf")
    interrupted: bool = False

    def __call__(self) -> bool:
        return self.interrupted or time.monotonic() >= self.deadline

    def sooner(self, seconds: float) -> "Stop":
        """A signal to stop this long before the deadline."""
        return _Sooner(self, self.deadline - seconds) if seconds else self

    def within(self, seconds: float) -> "Stop":
        """A signal to stop after this long at the latest."""
        return _Sooner(self, min(self.deadline, time.monotonic() + seconds))

    def expire(self) -> None:
        """End the time now, since what is left of it is too short for any work."""
        self.deadline = min(self.deadline, time.monotonic())

    @property
    def remaining(self) -> float:
        return 0.0 if self.interrupted else max(self.deadline - time.monotonic(), 0.0)


class _Sooner(Stop):
    def __init__(self, run: Stop, deadline: float) -> None:
        super().__init__(deadline)
        self._run = run

    def __call__(self) -> bool:
        return self._run() or super().__call__()
