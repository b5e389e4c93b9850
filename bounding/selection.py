"""Which ranges to tighten: those around the pairs where the relaxed point is least like an operating point."""

import numpy as np

from bounding.relaxed import Relaxed
from cases.arrays import Array
from cases.network import Network
from relaxations.box import Layout


def leading_ends(network: Network, layout: Layout, values: Array) -> Array:
    """For each pair, the branch end that is nearest its limit, or -1 if it has no branch."""
    ends = network.ends
    power = np.hypot(values[layout.p], values[layout.q])
    order = np.lexsort((power, power / ends.limit))
    leading = np.full(len(network.pairs), -1)
    leading[ends.pair[order]] = order
    return leading


def pair_entries(network: Network, layout: Layout, pair: int, end: int) -> list[int]:
    """The entries of a box that belong to a pair: the flows at one end, the angle, and both voltages."""
    flows = [layout.p.start + end, layout.q.start + end] if end >= 0 else []
    voltages = [layout.vm.start + int(bus[pair]) for bus in (network.pairs.i, network.pairs.j)]
    return [*flows, layout.angle.start + pair, *voltages]


def batches_in_share(network: Network, relaxed: Relaxed, share: float, fewest: int = 3) -> int:
    """How many of `ranked_batches` cover this share of the pairs."""
    return int((relaxed.undercharge > 0).sum()) + max(int(np.ceil(share * len(network.pairs))), fewest)


def ranked_batches(network: Network, layout: Layout, relaxed: Relaxed, count: int) -> list[list[int]]:
    """Up to `count` batches of entries to tighten: injections whose cost is too low, then pairs, the worst first."""
    ends = leading_ends(network, layout, relaxed.values)
    batches = [[layout.u.start + int(k)] for k in np.flatnonzero(relaxed.undercharge > 0)]
    taken: set[int] = set()
    for pair in np.argsort(-relaxed.shrinkage - relaxed.twist, kind="stable")[: count - len(batches)].tolist():
        batches.append([k for k in pair_entries(network, layout, pair, int(ends[pair])) if k not in taken])
        taken.update(batches[-1])
    return batches
