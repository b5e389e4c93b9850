"""Rounds of bound tightening (OBBT): which ranges each covers.

Rounds are short, because each new bound moves the relaxed point to where the ranges are still loose. Ranges are ranked
by violation or by price, times a weight that remembers how well tightening worked on them.
"""

import math
from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from bnb.search.settings import Settings
from bnb.search.tree import Narrowing, Node, Weights
from bounding.conic.ladder import Rung
from bounding.conic.relaxed_point import Relaxed
from bounding.narrowing.neighbourhood import Hold
from bounding.narrowing.selection import RANGES_IN_BATCH, Batch, ranked_batches
from bounding.narrowing.tightening import Guide
from cases.arrays import Array
from cases.problem.network import Network
from relaxations.lifting.box import Box, Layout
from relaxations.model import has_flow_products

# A round tightens this many ranges, and more if its solves are cheaper than the bound that follows it.
_FEWEST_RANGES, _RANGES, _MOST_RANGES = 4, 16, 64
# Neighbourhoods are so quick that a task takes this many ranges. A round has this many for each factor that they save.
_NEARBY_RANGES_IN_BATCH, _NEARBY_RANGES_PER_SAVING = 48, 4
# A few places may carry most of the gap. So a round by price ends once it has this share of the prices.
_SHARE_OF_PRICES = 0.8
# Tightening the same range twice in a row gains little. So a weight drops to this factor, times the share by which
# the squared width has just shrunk.
_PAIR_AFTER_TIGHTENING, _ENTRY_AFTER_TIGHTENING = 0.2, 0.5
# As other ranges are tightened, the relaxation changes, and one is worth trying again. So each weight rises by this
# much in a sweep, which is four ranges for each pair.
_RECOVERY_PER_SWEEP = 0.3
# A smaller gap makes the cost cutoff exclude more, everywhere. So each weight rises by this much if the gap halves.
_RECOVERY_PER_HALVING = 0.6


@dataclass(eq=False)
class Round:
    """The batches of one node that have not started, in order of rank, and the `rung` of their program.

    The node is bounded again once the first `due` of them, and the `running` ones, are done. The rest are for workers
    that would otherwise idle. `hold` and `reserve` are as in `TightenTask`.
    """

    batches: deque[Batch]
    guide: Guide
    rung: Rung
    due: int
    running: int = 0
    hold: Hold | None = None
    reserve: float = 0.0

    def share_among(self, idle: int) -> None:
        """Halve the next batch if more workers are idle than batches are due, as when workers have just joined."""
        pairs, entries = self.batches[0].pairs, self.batches[0].entries
        if self.due < idle and not self.running and (half := len(entries) // 2) > 1:
            self.batches[0] = Batch(pairs, entries[half:])
            self.batches.appendleft(Batch(pairs, entries[:half]))
            self.due += 1


def plan_round(
    network: Network,
    settings: Settings,
    layout: Layout,
    node: Node,
    relaxed: Relaxed,
    prices: Array | None,
    rung: Rung,
    upper: float,
    workers: int,
    saving: float,
    needed: float,
    hold: Hold | None = None,
) -> Round:
    """Rank by the entries' `prices`, or else by violation.

    The `rung`, or the `hold`, makes a solve `saving` times cheaper. `needed` is the share of a whole round that should
    close the node.
    """
    count = min(math.ceil(_RANGES * max(saving / 2, 1)), _MOST_RANGES)
    if hold:
        count = math.ceil(_NEARBY_RANGES_PER_SAVING * saving)
    count = max(count, RANGES_IN_BATCH * min(workers, 4))
    count = max(math.ceil(count * min(needed, 1)), _FEWEST_RANGES)
    node.weights = weights = _recovered(node.weights, network, len(relaxed.values), upper - node.lower, count)
    spare = 0 if hold else 4 * RANGES_IN_BATCH * (workers - 1)
    if prices is not None:
        score = prices * weights.entries**2
        ranked = np.argsort(-score, kind="stable")
        covering = int(np.searchsorted(np.cumsum(score[ranked]), _SHARE_OF_PRICES * score.sum())) + 1
        count = min(count, max(covering, _RANGES if hold else RANGES_IN_BATCH, 2 * min(workers, _RANGES)))
        ranked = ranked[: count + spare]
        groups = [Batch({}, [entry]) for entry in ranked[score[ranked] > 0].tolist()]
    else:
        score = np.sqrt(relaxed.magnitude_error + relaxed.angle_error + 1e-9) * weights.pairs
        groups = ranked_batches(network, layout, relaxed, score, (count + spare) // 4, has_flow_products(settings.cuts))
        count += sum(not group.pairs for group in groups)
    # With many workers idle, it is faster to give up the shared program, and hand out fewer ranges to each.
    most = _NEARBY_RANGES_IN_BATCH if hold else RANGES_IN_BATCH
    batches = _joined(groups, max(min(most, count // min(workers, 4), 2 * count // workers), 1))
    due = min(
        int(np.searchsorted(np.cumsum([len(batch.entries) for batch in batches]), count - count // 8)) + 1, len(batches)
    )
    # The pool's cuts are in the variables of the node's own model.
    guide = Guide(relaxed.values, node.lower, node.pool if rung == node.rung else ())
    # A proof ties a neighbourhood to the last bound before it, so the next bound waits for them all.
    return Round(deque(batches), guide, rung, len(batches) if hold else due, hold=hold)


def _recovered(last: Weights | None, network: Network, entries: int, gap: float, count: int) -> Weights:
    if last is None:
        return Weights(np.ones(len(network.pairs)), np.ones(entries, np.float32), gap)
    closed = max(last.gap / gap - 1, 0) if math.isfinite(last.gap) else 0.0
    rise = _RECOVERY_PER_HALVING * closed + _RECOVERY_PER_SWEEP * count / max(4 * len(network.pairs), 1)
    return Weights(np.minimum(last.pairs + rise, 1), np.minimum(last.entries + rise, 1), gap)


def _joined(groups: list[Batch], size: int) -> list[Batch]:
    if size == 1:
        return [Batch(group.pairs, [entry]) for group in groups for entry in group.entries]
    batches: list[Batch] = []
    for group in groups:
        if batches and len(batches[-1].entries) + len(group.entries) <= size:
            batches[-1] = Batch(batches[-1].pairs | group.pairs, batches[-1].entries + group.entries)
        elif group.entries:
            batches.append(group)
    return batches


def reweigh(node: Node, batch: Batch, box: Box, narrowing: Narrowing) -> None:
    """Weigh each range by how much it shrank, and each pair by its flows. The relaxation's error goes with squares."""
    if node.weights is None:
        return
    before, after = box.ranges.width**2, narrowing.apply(box).ranges.width ** 2
    shrunk = (before - after) / np.maximum(before, 1e-18)
    pairs, entries = node.weights.pairs.copy(), node.weights.entries.copy()
    entries[batch.entries] = _ENTRY_AFTER_TIGHTENING * shrunk[batch.entries]
    for pair, leading in batch.pairs.items():
        if tightened := [entry for entry in leading if entry in batch.entries]:
            pairs[pair] = _PAIR_AFTER_TIGHTENING * shrunk[tightened].mean()
    node.weights = replace(node.weights, pairs=pairs, entries=entries)
