"""When to dive for a dispatch."""

from bnb.search.node_queue import NodeQueue
from bnb.search.tasks import DiveTask

# The share of all work that may go to dives.
_SHARE = 0.05


class Dives:
    def __init__(self) -> None:
        self._work, self._running = 0.0, False

    def due(self, node_queue: NodeQueue, all_work: float, most_iterations: float) -> DiveTask | None:
        """A dive from the first open node, if the root is split, no dive is running, and dives have work to spare."""
        if (
            self._running
            or self._work >= _SHARE * all_work
            or not (node_queue.frontier and node_queue.frontier.first().depth)
        ):
            return None
        node, self._running = node_queue.frontier.first(), True
        return DiveTask(node.box(node_queue.initial), node.level, node_queue.upper, most_iterations)

    def ended(self, work: float) -> None:
        self._work, self._running = self._work + work, False
