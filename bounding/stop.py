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

    @property
    def remaining(self) -> float:
        return 0.0 if self.interrupted else max(self.deadline - time.monotonic(), 0.0)
