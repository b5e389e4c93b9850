"""Which range ends to tighten together in a batch, and which ranges the relaxed point's violation points to.

A *range end* is the lower or upper limit of one entry of a box. `network.ends` are another thing: the ends of branches.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from bounding.conic.relaxed_point import Relaxed
from cases.arrays import Array, sum_by
from cases.graph.cliques import neighbours
from cases.trusted.problem.network import Network
from relaxations.lifting.box import Box, Layout

# The most range ends in a batch of tightening, which shares one program and its analytic centre. A proof's record has
# room for no more solves.
ENDS_IN_BATCH = 16
# The range ends of a neighbourhood's batch lie among the _CENTRAL_BUSES buses nearest to its centre.
_CENTRAL_BUSES = 100
# A range end: an entry of the box, and 1 for its upper limit or -1 for its lower.
End = tuple[int, int]


def both_range_ends(entries: Iterable[int]) -> list[End]:
    return [(entry, side) for entry in entries for side in (1, -1)]


def buses_of(network: Network, layout: Layout, entries: Array) -> Array:
    """Two buses for each entry: the ends of its branch or pair, or its own bus twice."""
    ends, pairs, at, each = network.ends, network.pairs, network.injections.bus, np.arange(layout.vm.stop)
    of_u = np.concatenate([at, at, network.injections.variable_bus])
    near = np.concatenate([each, pairs.i, ends.bus, ends.bus, of_u])
    far = np.concatenate([each, pairs.j, ends.other, ends.other, of_u])
    return np.column_stack([near[entries], far[entries]])


def ranked_range_ends(shares: Array) -> list[End]:
    """The range ends with a nonzero share, largest first. `shares` has a row for lower ends, then one for upper."""
    upper, entry = np.divmod(np.argsort(-shares.ravel(), kind="stable")[: np.count_nonzero(shares)], shares.shape[1])
    return list(zip(entry.tolist(), (2 * upper - 1).tolist(), strict=True))


def batches_by_place(network: Network, layout: Layout, ends: list[End], window: int) -> Iterator[list[End]]:
    """Group ranked range ends into batches that each lie at one place in the network.

    A batch takes the best range end that is left, and others near it from among the best `window` that are left.
    """
    around, buses = neighbours(network), buses_of(network, layout, np.array([entry for entry, _ in ends], int))
    left = np.arange(len(ends))
    while len(left):
        near = np.isin(buses[left[:window]], nearest_buses(around, buses[left[0]], _CENTRAL_BUSES)).all(axis=1)
        chosen = np.flatnonzero(near)[:ENDS_IN_BATCH]
        yield [ends[n] for n in left[chosen]]
        left = np.delete(left, chosen)


def nearest_buses(around: list[set[int]], centres: Array, count: int) -> Array:
    """The centres, their neighbours, and further buses, breadth first, until there are `count`."""
    found = dict.fromkeys(centres.ravel().tolist())
    waiting, needed = list(found), len(found)
    for n, bus in enumerate(waiting):
        if n >= needed and len(found) >= count:
            break
        new = sorted(around[bus].difference(found))
        found |= dict.fromkeys(new)
        waiting += new
    return np.array(list(found))


def leading_ends(network: Network, layout: Layout, values: Array) -> Array:
    """For each pair, the branch end that is nearest its limit, or -1 if it has no branch."""
    ends = network.ends
    power = np.hypot(values[layout.p], values[layout.q])
    order = np.lexsort((power, power / ends.limit))
    leading = np.full(len(network.pairs), -1)
    leading[ends.pair[order]] = order
    return leading


def entries_of_pairs(network: Network, layout: Layout, values: Array) -> Array:
    """A row of entries for each pair: P and Q at its most loaded branch end (or -1), its angle, and both voltages."""
    pairs, ends = network.pairs, leading_ends(network, layout, values)
    flows = (np.where(ends < 0, ends, part.start + ends) for part in (layout.p, layout.q))
    return np.column_stack([*flows, np.r_[layout.angle], layout.vm.start + pairs.i, layout.vm.start + pairs.j])


def violation_of_entries(network: Network, box: Box, ahead: Box, relaxed: Relaxed) -> Array:
    """Score each entry by its pairs' violation, times 1 - (its width in `ahead` / its width in `box`)^2."""
    entries, before = entries_of_pairs(network, box.layout, relaxed.values), box.ranges.width**2
    violation = np.broadcast_to(relaxed.violation[:, None], entries.shape)[entries >= 0]
    share = np.divide(before - ahead.ranges.width**2, before, out=0 * before, where=before > 0)
    return sum_by(entries[entries >= 0], violation, len(before)) * share


def violated_batches(network: Network, layout: Layout, relaxed: Relaxed, count: int) -> list[list[End]]:
    """A batch for each injection whose cost is underestimated, then one for each of the `count` most violated pairs."""
    batches = [both_range_ends([layout.u.start + int(k)]) for k in np.flatnonzero(relaxed.cost_error > 0)]
    worst, taken = np.argsort(-relaxed.violation, kind="stable")[:count], {-1}
    for entries in entries_of_pairs(network, layout, relaxed.values)[worst].tolist():
        batches.append(both_range_ends(entry for entry in entries if entry not in taken))
        taken.update(entries)
    return batches
