"""Where the long work of the search's own process is done."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from bnb.search.outcome import Outcome, Usage
from bnb.search.tasks import Task, run_timed
from bnb.search.workspace import Workspace
from bounding.machine.exhaustion import surviving_exhaustion

T = TypeVar("T")
# A callback for each better lower bound that a function reaches on its way.
BoundListener = Callable[[float], None]
# A callback for a function's intermediate results, which are then kept even if the function is cut short.
Listener = Callable[[Any], None]


class Runner:
    """Runs functions of a workspace here, or in a subclass elsewhere. Work that was cut short gives None."""

    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace

    def call_reporting(self, function: Callable[[Workspace, Listener], T], listener: Listener) -> T | None:
        with surviving_exhaustion("a step's work is lost"):
            return function(self.workspace, listener)
        self.workspace.clear()
        return None

    def call(self, function: Callable[[Workspace], T]) -> T | None:
        return self.call_reporting(partial(_without_reports, function), ignore_bound)

    def run(self, task: Task) -> Outcome:
        return self.call(partial(run_timed, task)) or self.lost_outcome()

    def lost_outcome(self) -> Outcome:
        """The outcome to use for work that was cut short. It counts as failed, unless the run was stopping anyway."""
        return Outcome(Usage(), failed=not self.workspace.stop())


def ignore_bound(lower: float) -> None:
    pass


def _without_reports(function: Callable[[Workspace], T], workspace: Workspace, listener: BoundListener) -> T:
    return function(workspace)
