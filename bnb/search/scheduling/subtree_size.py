"""How large a subtree to hand to a worker, so that the search's own process keeps up with all its workers."""

import math
from typing import NamedTuple

# Roughly what the search's process spends on each task that it sends. A node that it hands out as a subtree and gets
# back costs a quarter of that, and subtrees should take about a quarter of its time.
_SECONDS_PER_TASK = 1e-3
# The seconds for which a worker should search its subtrees. With very many tasks running, it is given longer.
_LEAST_SUBTREE_SECONDS = 0.25
# Limits on the number of tasks that a worker does in its subtrees before it returns them.
_FEWEST_SUBTREE_TASKS, MOST_SUBTREE_TASKS = 4, 512


class SubtreeSize(NamedTuple):
    nodes: int
    tasks: int


class SubtreeSizer:
    def __init__(self) -> None:
        self._task_seconds = 0.0
        self._tightened = False
        # Sums over the subtree tasks that have returned, in which each counts half as much as the next.
        self._sent_nodes = self._done_tasks = 1.0

    def note(self, seconds: float, tasks: int, tightened: bool) -> None:
        """Update the mean time of a task: `tasks` of them have ended, and took `seconds` in all."""
        if tasks:
            self._task_seconds = (seconds / tasks + (self._task_seconds or seconds / tasks)) / 2
            self._tightened |= tightened

    def returned(self, subtree_size: SubtreeSize) -> None:
        """Note how many nodes a worker was handed, and how many tasks it found to do below them."""
        self._sent_nodes = self._sent_nodes / 2 + subtree_size.nodes
        self._done_tasks = self._done_tasks / 2 + max(subtree_size.tasks, subtree_size.nodes)

    def workers_kept_busy(self, workers: int) -> int:
        """How many of these workers can be kept busy with single tasks."""
        return min(workers, max(int(self._task_seconds / _SECONDS_PER_TASK), _FEWEST_SUBTREE_TASKS))

    def subtree_size(self, workers: int, waiting: int, running: int) -> SubtreeSize | None:
        """How many `waiting` nodes to hand to a worker, and for how many tasks. None if single tasks do better.

        The deeper a worker goes below each node, the further it strays from the best order of nodes. So it goes only as
        deep as the number of workers makes necessary. The more tasks are `running`, the longer each worker must stay
        busy, even if that leaves no nodes for some others.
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
