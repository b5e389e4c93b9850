"""What depends on how long tasks take: when a private Ray starts, and how many tasks a worker is sent at once."""

from collections.abc import Iterable

from bnb.search.outcome import Outcome
from bnb.search.settings import Settings
from bnb.search.tasks import BoundTask, LookAheadTask, Task, TightenTask
from bounding.backends.native.backend import fills_cores

# Starting Ray takes several seconds of processor time, so by default it waits until a search has lasted this long.
_HARD_SECONDS = 5.0
# Even where workers were asked for, a search that ends this soon would only have to wait for Ray to shut down.
_ASKED_SECONDS = 1.0
# Where the solver's threads keep the cores busy, workers gain only on tasks that can run side by side. So Ray waits
# this long, or until a batch of tightening is due.
_THREADED_SECONDS = 60.0
# With tasks shorter than this, a worker holds a second one, so that it does not wait for the search.
_SHORT_TASK = 0.04


class Timing:
    """Decides when a private Ray starts. `threaded` says whether the last bound's threads kept all the `cores` busy."""

    def __init__(self, settings: Settings, cores: int) -> None:
        self.cores = cores
        self._has_threads = settings.solver.name == "native"
        self._asked = settings.workers is not None or settings.ray_address is not None
        self._root_bounded = self.threaded = False

    def note(self, task: Task, outcome: Outcome) -> None:
        if isinstance(task, BoundTask):
            self._root_bounded = True
            self.threaded = self._has_threads and fills_cores(outcome.step_work, self.cores)

    def ray_is_due(self, elapsed: float, remaining: float, waiting: Iterable[Task]) -> bool:
        """Whether to start Ray now. It never starts before the root has been bounded and has left a gap."""
        earliest = _ASKED_SECONDS if self._asked else _HARD_SECONDS
        if self.threaded and not any(isinstance(task, LookAheadTask | TightenTask) for task in waiting):
            earliest += _THREADED_SECONDS
        return self._root_bounded and elapsed >= earliest and (self._asked or remaining > 2 * _HARD_SECONDS)


class Depth:
    """How many `tasks` a worker is sent at once: two if they are short, and otherwise one."""

    def __init__(self) -> None:
        self._typical_seconds = 0.0

    @property
    def tasks(self) -> int:
        return 2 if self._typical_seconds < _SHORT_TASK else 1

    def note(self, outcome: Outcome) -> None:
        self._typical_seconds += 0.1 * (outcome.seconds - self._typical_seconds)
