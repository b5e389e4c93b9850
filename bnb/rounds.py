"""Rounds of tightening: when a node gets one, and what it holds.

Rounds are short, because each new bound moves the relaxed point to where the ranges are still loose.
"""

import math
from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from bnb.settings import Settings
from bnb.tree import Narrowing, Node, Past
from bounding.relaxed import Relaxed
from bounding.selection import Batch, ranked_batches
from bounding.tightening import Guide
from cases.network import Network
from relaxations.box import Box, Layout

# A round takes this share of the pairs, within these counts.
_SHARE, _FEWEST, _MOST = 0.03, 3, 10
# A node is split once as many batches as it has pairs close less than this share of its gap.
_USEFUL = 0.1
# A pair's promise falls to this times the share that tightening took from it, and recovers at this rate.
_SPENT, _RECOVERY = 0.2, 0.3


@dataclass(eq=False)
class Round:
    """Batches that have not started, the most promising first.

    The node is bounded again once the first `due` of them, and the `running` ones, are done. The rest are for
    workers that would otherwise idle.
    """

    batches: deque[Batch]
    guide: Guide
    due: int
    running: int = 0


def worth_a_round(network: Network, node: Node, upper: float, tightening: str) -> bool:
    """Judge the node by its new bound, after each pass over as many batches as it has pairs."""
    if tightening == "off" or (tightening == "root" and node.depth):
        return False
    if node.before is not None:
        if node.spent < len(network.pairs):
            return True
        gap = upper - node.before if math.isfinite(upper) else 0.1 * abs(node.before)
        if not node.lower - node.before > _USEFUL * gap:
            return False
    node.before, node.spent = node.lower, 0
    return True


def plan_round(
    network: Network, settings: Settings, layout: Layout, node: Node, relaxed: Relaxed, upper: float, workers: int
) -> Round:
    count, gap = len(network.pairs), upper - node.lower
    due, past = min(max(math.ceil(_SHARE * count), _FEWEST), _MOST), node.past or Past(np.ones(count), math.inf)
    # A smaller gap makes the cutoff bite harder everywhere.
    closed = max(past.gap / gap - 1, 0) if math.isfinite(past.gap) else 0.0
    node.past = Past(np.minimum(past.promise + 0.6 * closed + _RECOVERY * due / max(count, 1), 1), gap)
    score = np.sqrt(relaxed.shrinkage + relaxed.twist + 1e-9) * node.past.promise
    flows_suffice = any(cut.name == "flow-rlt" for cut in settings.cuts)
    batches = ranked_batches(network, layout, relaxed, score, due + 4 * (workers - 1), flows_suffice)
    due = min(due + sum(batch.pair is None for batch in batches), len(batches))
    node.spent += due
    if workers > 2 * len(batches):
        # A batch shares one set-up among its solves, which is worth less than the idle workers.
        due = sum(len(batch.entries) for batch in batches[:due])
        batches = [Batch(batch.pair, [entry]) for batch in batches for entry in batch.entries]
    return Round(deque(batches), Guide(relaxed.values, node.lower, node.pool), due)


def learn(node: Node, batch: Batch, box: Box, narrowing: Narrowing) -> None:
    """Set a pair's promise by how much its batch shrank the squares of its first two ranges in this box."""
    if node.past is None or batch.pair is None or not batch.entries:
        return
    before, after = (ranges.width[batch.entries[:2]] for ranges in (box.ranges, narrowing.apply(box).ranges))
    promise = node.past.promise.copy()
    promise[batch.pair] = _SPENT * np.mean((before**2 - after**2) / np.maximum(before**2, 1e-18))
    node.past = replace(node.past, promise=promise)
