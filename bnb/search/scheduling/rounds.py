"""Rounds of bound tightening (OBBT): which ranges each covers.

Rounds are short, because each new bound moves the relaxed point to where the ranges are still loose. Ranges are ranked
by violation or by price, times a weight that remembers how well tightening worked on them.
"""

import math
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from bnb.search.scheduling.yields import Move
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
# Tasks that run together miss each other's ranges, so only about this many ranges of a node are in flight.
MOST_IN_FLIGHT = 128
# A round has this many spare batches for each worker, which last until the next bound has ranked the ranges anew.
_SPARE_BATCHES, _FEWEST_SPARE = 4, 2


class Crew(NamedTuple):
    """The workers that a node may count on, and how many of them have nothing to do."""

    workers: int = 1
    idle: int = 0


@dataclass(eq=False)
class Round:
    """The batches of one node that have not started, in order of rank, and the `rung` of their program.

    The node is bounded again once `due` ranges have come back. The other batches are for workers that would idle.
    `hold` and `reserve` are as in `TightenTask`. `bound_work` is that of the node's last bound, and `range_work` that
    of a range in the round's last batch.
    """

    move: Move
    batches: deque[Batch]
    guide: Guide
    rung: Rung
    due: int
    hold: Hold | None = None
    reserve: float = 0.0
    bound_work: float = 0.0
    range_work: float = 0.0

    def shorten_next(self, size: int) -> None:
        pairs, entries = self.batches[0]
        if size < len(entries):
            self.batches[0] = Batch(pairs, entries[size:])
            self.batches.appendleft(Batch(pairs, entries[:size]))


@dataclass(eq=False)
class Pipeline:
    """A node's tightening. It goes on during each bound, which then replaces its `round`.

    Any ranges of the round's move count as its due ones, if they have `arrived` since the last bound began. Their
    `work` is charged to the bound that first has them. While the pipeline is `awaited`, the next bound waits for them.
    After a split, they go to the node's children, its `heirs`.
    """

    round: Round | None = None
    running: list[tuple[Move, Batch]] = field(default_factory=list)
    arrived: Counter[Move] = field(default_factory=Counter)
    work: float = 0.0
    awaited: bool = False
    heirs: list[Node] = field(default_factory=list)

    @property
    def is_ready(self) -> bool:
        """Whether the next bound has nothing more to wait for."""
        if self.round is None or self.arrived[self.round.move] >= self.round.due:
            return True
        return not self.round.batches and not self.running

    @property
    def is_short(self) -> bool:
        """Whether the next bound waits for ranges that have not started."""
        return self.awaited and bool(self.round and self.round.batches) and self._missing() > 0

    def _missing(self) -> int:
        assert self.round
        running = sum(len(batch.entries) for move, batch in self.running if move == self.round.move)
        return self.round.due - self.arrived[self.round.move] - running

    def has_spare(self, seconds: float) -> bool:
        """Whether a further batch could start, and still be followed by a bound in these seconds."""
        if not self.round or not self.round.batches or seconds <= self.round.reserve:
            return False
        return len(self.running) < MOST_IN_FLIGHT

    def share_among(self, idle: int) -> None:
        """Halve the next batch if it is all that is due and several workers are idle, as when they have just joined."""
        assert self.round
        size = len(self.round.batches[0].entries)
        if idle > 1 and not self.running and self._missing() <= size and size >= _FEWEST_RANGES:
            self.round.shorten_next(size // 2)

    def fit_spare(self) -> None:
        """A spare batch that outlasts the bound would keep its worker from the better ranges that the bound finds."""
        assert self.round
        fitting = round(self.round.bound_work / self.round.range_work) if self.round.range_work else _FEWEST_RANGES
        self.round.shorten_next(max(fitting, _FEWEST_SPARE))

    def start(self) -> tuple[Round, Batch]:
        assert self.round
        self.running.append((self.round.move, batch := self.round.batches.popleft()))
        return self.round, batch

    def finish(self, source: Round, batch: Batch, work: float) -> None:
        self.running.remove((source.move, batch))
        self.arrived[source.move] += len(batch.entries)
        self.work += work
        source.range_work = work / len(batch.entries)

    def take_work(self) -> float:
        work, self.work = self.work, 0.0
        return work


class Plan(NamedTuple):
    """How a round ranks the ranges: by their `prices`, or else by violation.

    The `rung`, or the `hold`, makes a solve `saving` times cheaper. `needed` is the share of a whole round that should
    close the node.
    """

    move: Move
    prices: Array | None
    rung: Rung
    hold: Hold | None
    saving: float
    needed: float


def plan_round(
    network: Network,
    settings: Settings,
    layout: Layout,
    node: Node,
    relaxed: Relaxed,
    upper: float,
    plan: Plan,
    workers: int,
    running: Sequence[Batch],
) -> Round:
    """The ranges of the `running` batches are left out."""
    hold, workers = plan.hold, min(workers, MOST_IN_FLIGHT)
    count = min(math.ceil(_RANGES * max(plan.saving / 2, 1)), _MOST_RANGES)
    if hold:
        count = math.ceil(_NEARBY_RANGES_PER_SAVING * plan.saving)
    count = max(math.ceil(count * min(plan.needed, 1)), _FEWEST_RANGES)
    node.weights = weights = _recovered(node.weights, network, len(relaxed.values), upper - node.lower, count)
    taken = {entry for batch in running for entry in batch.entries}
    # With many workers, it is faster to give up the shared program, and hand out fewer ranges to each.
    fewest, most = (RANGES_IN_BATCH, _NEARBY_RANGES_IN_BATCH) if hold else (1, RANGES_IN_BATCH)
    size = max(min(most, most * MOST_IN_FLIGHT // (2 * RANGES_IN_BATCH * workers)), fewest)
    spare = max(count, _SPARE_BATCHES * size * workers) if workers > 1 else 0
    if plan.prices is not None:
        score = plan.prices * weights.entries**2
        score[list(taken)] = 0
        ranked = np.argsort(-score, kind="stable")
        covering = int(np.searchsorted(np.cumsum(score[ranked]), _SHARE_OF_PRICES * score.sum())) + 1
        count = min(count, max(covering, _RANGES if hold else RANGES_IN_BATCH))
        ranked = ranked[: count + spare]
        groups = [Batch({}, [entry]) for entry in ranked[score[ranked] > 0].tolist()]
    else:
        score = np.sqrt(relaxed.magnitude_error + relaxed.angle_error + 1e-9) * weights.pairs
        score[[pair for batch in running for pair in batch.pairs]] = 0
        groups = ranked_batches(network, layout, relaxed, score, (count + spare) // 4, has_flow_products(settings.cuts))
        groups = [Batch(pairs, [entry for entry in entries if entry not in taken]) for pairs, entries in groups]
        count += sum(not group.pairs for group in groups)
    batches = _joined(groups, max(min(size, count // min(workers, 2)), 1))
    ends = np.cumsum([len(batch.entries) for batch in batches])
    last = len(ends) - 1 if hold and not spare else min(int(np.searchsorted(ends, count - count // 8)), len(ends) - 1)
    # The pool's cuts are in the variables of the node's own model.
    guide = Guide(relaxed.values, node.lower, node.pool if plan.rung == node.rung else ())
    return Round(plan.move, deque(batches), guide, plan.rung, int(ends[last]) if batches else 0, hold)


def _recovered(last: Weights | None, network: Network, entries: int, gap: float, count: int) -> Weights:
    if last is None:
        return Weights(np.ones(len(network.pairs)), np.ones(entries, np.float32), gap)
    closed = max(last.gap / gap - 1, 0) if math.isfinite(last.gap) else 0.0
    rise = _RECOVERY_PER_HALVING * closed + _RECOVERY_PER_SWEEP * count / max(4 * len(network.pairs), 1)
    return Weights(np.minimum(last.pairs + rise, 1), np.minimum(last.entries + rise, 1), gap)


def _joined(groups: list[Batch], size: int) -> list[Batch]:
    if size < _FEWEST_RANGES:
        parts = ((pairs, entries[n : n + size]) for pairs, entries in groups for n in range(0, len(entries), size))
        groups = [Batch(*part) for part in parts]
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
