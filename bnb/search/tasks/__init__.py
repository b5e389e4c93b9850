"""The work of a search, as data. A task's outcome depends on its fields, the network and the settings alone."""

import time
from dataclasses import replace
from typing import Protocol

from bnb.search.outcome import Outcome
from bnb.search.tasks.bounds import BoundTask, FirstLevelTask
from bnb.search.tasks.box_task import BoxTask, RowCheckTask
from bnb.search.tasks.dive import DiveTask
from bnb.search.tasks.local import LocalTask
from bnb.search.tasks.look_ahead import LookAheadTask
from bnb.search.tasks.tightening import TightenTask
from bnb.search.workspace import Workspace
from bounding.backends.endings import counting_endings

__all__ = [
    "BoundTask",
    "BoxTask",
    "DiveTask",
    "FirstLevelTask",
    "LocalTask",
    "LookAheadTask",
    "RowCheckTask",
    "Task",
    "TightenTask",
    "run_timed",
]


class Task(Protocol):
    def run(self, workspace: Workspace) -> Outcome: ...


def run_timed(task: Task, workspace: Workspace) -> Outcome:
    started = time.monotonic()
    with counting_endings() as endings:
        outcome = task.run(workspace)
    outcome.usage.endings.update(endings)
    return replace(outcome, seconds=time.monotonic() - started)
