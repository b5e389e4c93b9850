"""Executors run tasks for the search loop."""

from collections import deque
from typing import Protocol

from bnb.search.outcome import Outcome
from bnb.search.runner import Runner
from bnb.search.tasks import Task


class Executor(Protocol):
    @property
    def workers(self) -> int:
        """How many tasks can run at once. This may change at any time."""
        ...

    @property
    def capacity(self) -> int:
        """How many tasks may be submitted and unfinished now: one for each worker, or more."""
        ...

    def submit(self, ticket: int, task: Task) -> None: ...

    def wait(self) -> list[tuple[int, Outcome]]:
        """The outcomes that are ready, in any order, with their tickets. After a short wait there may be none."""
        ...


class InProcess:
    """Runs one task at a time, in the search's own process."""

    workers = capacity = most_workers = 1
    lost_workers = 0

    def __init__(self, runner: Runner) -> None:
        self._runner = runner
        self._queue: deque[tuple[int, Task]] = deque()

    def submit(self, ticket: int, task: Task) -> None:
        self._queue.append((ticket, task))

    def wait(self) -> list[tuple[int, Outcome]]:
        ticket, task = self._queue.popleft()
        return [(ticket, self._runner.run(task))]

    def close(self) -> None:
        self._queue.clear()
