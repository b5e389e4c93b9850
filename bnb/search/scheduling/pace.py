"""How much work goes into one message, so that the process which sends them all keeps up with its workers."""

import math
from typing import NamedTuple

# Roughly what the search's process spends on a task that it sends, and on a node that it lends and gets back.
_SECONDS_PER_TASK, _SECONDS_PER_NODE = 1e-3, 2e-4
# Lending should take about this share of that process's time.
_SHARE_OF_LENDING = 0.25
_FEWEST_TIGHTENING = 4
# A worker keeps nodes for this long, and with very many workers, for longer. Until then the bound cannot pass them.
_SHORTEST_LOAN = 0.25
FEWEST_IN_LOAN, MOST_IN_LOAN = 4, 512
# After this many bounds with no tightening between them, the search counts as one that branches.
_BOUNDS_IN_A_ROW = 16


class Loan(NamedTuple):
    nodes: int
    tasks: int


class Pace:
    def __init__(self) -> None:
        self._task_seconds = 0.0
        self._bounds_in_a_row = 0

    def note(self, seconds: float, tasks: int, tightened: bool) -> None:
        """These tasks have ended, in these seconds all told."""
        if tasks:
            weight = 1 - 0.9**tasks if self._task_seconds else 1.0
            self._task_seconds += weight * (seconds / tasks - self._task_seconds)
            self._bounds_in_a_row = 0 if tightened else self._bounds_in_a_row + tasks

    def fed(self, workers: int) -> int:
        """How many of these workers can be kept busy with single tasks."""
        return min(workers, max(int(self._task_seconds / _SECONDS_PER_TASK), _FEWEST_TIGHTENING))

    def loan(self, workers: int, waiting: int) -> Loan | None:
        """What to lend a worker of the `waiting` nodes, if tasks are so quick that lending pays.

        The further a worker goes below each node, the further it strays from the best order. So it goes only as far as
        the number of workers makes necessary.
        """
        branching = self._bounds_in_a_row >= _BOUNDS_IN_A_ROW or waiting >= max(workers, _BOUNDS_IN_A_ROW)
        if workers == 1 or not branching or not self._task_seconds:
            return None
        seconds = max(_SHORTEST_LOAN, 2 * _SECONDS_PER_TASK * workers)
        tasks = min(seconds / self._task_seconds, MOST_IN_LOAN)
        below_each = max(workers * _SECONDS_PER_NODE / _SHARE_OF_LENDING / self._task_seconds, 1.0)
        nodes = math.ceil(min(tasks / below_each, waiting / workers))
        tasks = min(tasks, nodes * below_each)
        return Loan(nodes, math.ceil(tasks)) if tasks >= FEWEST_IN_LOAN else None
