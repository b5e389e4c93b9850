"""Rounds of tightening: when a node gets one, and what it holds."""

import math
from collections import deque
from dataclasses import dataclass

from bnb.tree import Node
from bounding.relaxed import Relaxed
from bounding.selection import batches_in_share, ranked_batches
from bounding.tightening import Guide
from cases.network import Network
from relaxations.box import Layout

# A round that closes less than this share of a node's gap is followed by one on twice as many pairs.
_GOOD_ROUND = 0.25
# Once rounds take every pair, one that closes less than this share is followed by a branch.
_USEFUL_ROUND = 0.1


@dataclass(eq=False)
class Round:
    """Batches of entries that have not started, the most promising first.

    The node is bounded again once the first `due` of them, and the `running` ones, are done. The rest are for
    workers that would otherwise idle.
    """

    batches: deque[list[int]]
    guide: Guide
    due: int
    running: int = 0


def worth_a_round(node: Node, upper: float, tightening: str) -> bool:
    """Judge the node's last round by its new bound, and widen its share after a poor one."""
    if tightening == "off" or (tightening == "root" and node.depth):
        return False
    if node.before is None:
        return True
    gap = upper - node.before if math.isfinite(upper) else 0.1 * abs(node.before)
    gain = (node.lower - node.before) / max(gap, 1e-300)
    if gain < _GOOD_ROUND and node.share < 1:
        node.share = min(2 * node.share, 1)
        return True
    return gain >= _USEFUL_ROUND


def plan_round(network: Network, layout: Layout, node: Node, relaxed: Relaxed, workers: int) -> Round:
    due = batches_in_share(network, relaxed, node.share)
    batches = ranked_batches(network, layout, relaxed, due + 4 * (workers - 1))
    due, node.before = min(due, len(batches)), node.lower
    if workers > 2 * len(batches):
        # A batch shares one set-up among its solves, which is worth less than the idle workers.
        due, batches = sum(map(len, batches[:due])), [[entry] for batch in batches for entry in batch]
    return Round(deque(batches), Guide(relaxed.values, node.lower, node.pool), due)
