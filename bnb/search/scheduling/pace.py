"""How much work goes into one message, so that the process which sends them all keeps up with its workers."""

import math
from typing import NamedTuple

# Roughly what the search's process spends on a task that it sends, and on a node that it lends and gets back.
_SECONDS_PER_TASK, _SECONDS_PER_NODE = 1e-3, 2e-4
# Lending should take about this share of that process's time.
_SHARE_OF_LENDING = 0.25
_FEWEST_TIGHTENING = 4
# A worker keeps nodes for this long, or longer beside very many other loans. Until then the bound cannot pass them.
_SHORTEST_LOAN = 0.25
FEWEST_IN_LOAN, MOST_IN_LOAN = 4, 512
# After this many bounds with no tightening between them, the search counts as one that branches.
_BOUNDS_IN_A_ROW = 16
# The weight of earlier measurements beside the latest.
_MEMORY = 0.9


class Loan(NamedTuple):
    nodes: int
    tasks: int


class Pace:
    def __init__(self) -> None:
        self._task_seconds = 0.0
        self._bounds_in_a_row = 0
        # Sums over the loans, in which older ones fade.
        self._lent_nodes = self._lent_tasks = 1.0

    def note(self, seconds: float, tasks: int, tightened: bool) -> None:
        """These tasks have ended, in these seconds all told."""
        if tasks:
            weight = 1 - _MEMORY**tasks if self._task_seconds else 1.0
            self._task_seconds += weight * (seconds / tasks - self._task_seconds)
            self._bounds_in_a_row = 0 if tightened else self._bounds_in_a_row + tasks

    def returned(self, loan: Loan) -> None:
        """A worker has found this many tasks to do below the nodes that it was lent."""
        self._lent_nodes = _MEMORY * self._lent_nodes + loan.nodes
        self._lent_tasks = _MEMORY * self._lent_tasks + max(loan.tasks, loan.nodes)

    def fed(self, workers: int) -> int:
        """How many of these workers can be kept busy with single tasks."""
        return min(workers, max(int(self._task_seconds / _SECONDS_PER_TASK), _FEWEST_TIGHTENING))

    def loan(self, workers: int, waiting: int, running: int) -> Loan | None:
        """What to lend a worker of the `waiting` nodes, if tasks are so quick that lending pays.

        The further a worker goes below each node, the further it strays from the best order. So it goes only as far as
        the number of workers makes necessary. The more tasks are `running`, the longer each loan must last, even if
        that leaves nothing for some workers.
        """
        branching = self._bounds_in_a_row >= _BOUNDS_IN_A_ROW or waiting >= max(workers, _BOUNDS_IN_A_ROW)
        if workers == 1 or not branching or not self._task_seconds:
            return None
        seconds = max(_SHORTEST_LOAN, needed := 2 * _SECONDS_PER_TASK * running)
        tasks = min(seconds / self._task_seconds, MOST_IN_LOAN)
        below_each = max(workers * _SECONDS_PER_NODE / _SHARE_OF_LENDING / self._task_seconds, 1.0)
        fewest = needed / self._task_seconds * self._lent_nodes / self._lent_tasks
        nodes = min(math.ceil(max(min(tasks / below_each, waiting / workers), fewest)), waiting, math.ceil(tasks))
        tasks = min(tasks, nodes * below_each)
        return Loan(nodes, math.ceil(tasks)) if tasks >= FEWEST_IN_LOAN else None
