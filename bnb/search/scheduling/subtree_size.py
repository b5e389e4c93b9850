"""How much work goes into one message, so that the process which sends them all keeps up with its workers."""

import math
from typing import NamedTuple

# Roughly what the search's process spends on a task that it sends. It spends a quarter of that on a node that it lends
# and gets back, and lending should take about a quarter of its time.
_SECONDS_PER_TASK = 1e-3
# A worker keeps nodes for this many seconds, or longer beside very many other loans.
_LEAST_SUBTREE_SECONDS = 0.25
# The tasks that a worker does below the nodes that it is lent.
_FEWEST_SUBTREE_TASKS, MOST_SUBTREE_TASKS = 4, 512


class SubtreeSize(NamedTuple):
    nodes: int
    tasks: int


class SubtreeSizer:
    def __init__(self) -> None:
        self._task_seconds = 0.0
        self._tightened = False
        # Sums over the loans, in which each earlier one counts half as much.
        self._sent_nodes = self._done_tasks = 1.0

    def note(self, seconds: float, tasks: int, tightened: bool) -> None:
        """These tasks have ended, in these seconds all told."""
        if tasks:
            self._task_seconds = (seconds / tasks + (self._task_seconds or seconds / tasks)) / 2
            self._tightened |= tightened

    def returned(self, subtree_size: SubtreeSize) -> None:
        """A worker has found this many tasks to do below the nodes that it was lent."""
        self._sent_nodes = self._sent_nodes / 2 + subtree_size.nodes
        self._done_tasks = self._done_tasks / 2 + max(subtree_size.tasks, subtree_size.nodes)

    def fed(self, workers: int) -> int:
        """How many of these workers can be kept busy with single tasks."""
        return min(workers, max(int(self._task_seconds / _SECONDS_PER_TASK), _FEWEST_SUBTREE_TASKS))

    def subtree_size(self, workers: int, waiting: int, running: int) -> SubtreeSize | None:
        """What to lend a worker of the `waiting` nodes, if tasks are so quick that lending pays.

        The further a worker goes below each node, the further it strays from the best order. So it goes only as far as
        the number of workers makes necessary. The more tasks are `running`, the longer each loan must last, even if
        that leaves nothing for some workers.
        """
        # While there are few nodes, workers do better to share their tightening.
        if (
            workers == 1
            or waiting < (max(workers, _FEWEST_SUBTREE_TASKS) if self._tightened else 2)
            or not self._task_seconds
        ):
            return None
        seconds = max(_LEAST_SUBTREE_SECONDS, needed := 2 * _SECONDS_PER_TASK * running)
        tasks = min(seconds / self._task_seconds, MOST_SUBTREE_TASKS)
        below_each = max(workers * _SECONDS_PER_TASK / self._task_seconds, 1.0)
        fewest = needed / self._task_seconds * self._sent_nodes / self._done_tasks
        nodes = min(math.ceil(max(min(tasks / below_each, waiting / workers), fewest)), waiting, math.ceil(tasks))
        tasks = min(tasks, nodes * below_each)
        return SubtreeSize(nodes, math.ceil(tasks)) if tasks >= _FEWEST_SUBTREE_TASKS else None
