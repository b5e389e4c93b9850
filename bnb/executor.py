"""Executors run tasks for the search loop."""

from collections import deque
from typing import Protocol

from bnb.tasks import Outcome, Task, Workspace


class Executor(Protocol):
    @property
    def capacity(self) -> int:
        """How many tasks it should hold at once."""
        ...

    def submit(self, ticket: int, task: Task) -> None: ...

    def wait(self) -> list[tuple[int, Outcome]]:
        """The outcomes that are ready, with their tickets."""
        ...


class InProcess:
    """Runs one task at a time, in the search's own process."""

    capacity = 1

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._queue: deque[tuple[int, Task]] = deque()

    def submit(self, ticket: int, task: Task) -> None:
        self._queue.append((ticket, task))

    def wait(self) -> list[tuple[int, Outcome]]:
        ticket, task = self._queue.popleft()
        return [(ticket, task.run(self._workspace))]
