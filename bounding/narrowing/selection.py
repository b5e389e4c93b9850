"""Which ranges to tighten: those around the pairs where the relaxed point is least like an operating point."""

from typing import NamedTuple

import numpy as np

from bounding.conic.relaxed_point import Relaxed
from cases.arrays import Array
from cases.problem.network import Network
from relaxations.lifting.box import Layout

# A batch shares one program and its analytic centre. A proof's record holds both ends of this many ranges.
RANGES_IN_BATCH = 8


class Batch(NamedTuple):
    """Entries of a box that are tightened over one program, and the leading entries of each of their `pairs`."""

    pairs: dict[int, list[int]]
    entries: list[int]


def buses_of(network: Network, layout: Layout, entries: Array) -> Array:
    """Two buses for each entry: the ends of its branch or pair, or its own bus twice."""
    ends, pairs, at, each = network.ends, network.pairs, network.injections.bus, np.arange(layout.vm.stop)
    near = np.concatenate([each, pairs.i, ends.bus, ends.bus, at, at])
    far = np.concatenate([each, pairs.j, ends.other, ends.other, at, at])
    return np.column_stack([near[entries], far[entries]])


def by_place(network: Network, layout: Layout, entries: list[int], most: int) -> list[list[int]]:
    """The entries in groups of up to `most`, in which each shares a bus with an earlier one."""
    groups: list[list[int]] = []
    at_bus: dict[int, list[int]] = {}
    for entry, buses in zip(entries, buses_of(network, layout, np.array(entries, int)).tolist(), strict=True):
        group = next((at_bus[bus] for bus in buses if bus in at_bus and len(at_bus[bus]) < most), None)
        if group is None:
            groups.append(group := [])
        group.append(entry)
        at_bus |= dict.fromkeys(buses, group)
    return groups


def leading_ends(network: Network, layout: Layout, values: Array) -> Array:
    """For each pair, the branch end that is nearest its limit, or -1 if it has no branch."""
    ends = network.ends
    power = np.hypot(values[layout.p], values[layout.q])
    order = np.lexsort((power, power / ends.limit))
    leading = np.full(len(network.pairs), -1)
    leading[ends.pair[order]] = order
    return leading


def ranked_batches(
    network: Network, layout: Layout, relaxed: Relaxed, score: Array, count: int, with_flow_products: bool = False
) -> list[Batch]:
    """A batch for each injection whose cost is underestimated, then one for each of the `count` best-scoring pairs.

    A pair's batch holds P and Q at one branch end, the angle, and both voltages. `with_flow_products` says that the
    relaxation has the `flow-rlt` cuts. They use only the near voltage, so the far one is then left to propagation.
    """
    ends = leading_ends(network, layout, relaxed.values)
    batches = [Batch({}, [layout.u.start + int(k)]) for k in np.flatnonzero(relaxed.cost_error > 0)]
    taken: set[int] = set()
    for pair in np.argsort(-score, kind="stable")[:count].tolist():
        entries = [
            layout.angle.start + pair,
            *(layout.vm.start + bus[pair] for bus in (network.pairs.i, network.pairs.j)),
        ]
        if (end := ends[pair]) >= 0:
            if with_flow_products:
                entries = [entries[0], layout.vm.start + network.ends.bus[end]]
            entries = [layout.p.start + end, layout.q.start + end, *entries]
        batches.append(Batch({pair: [int(k) for k in entries[:2]]}, [int(k) for k in entries if k not in taken]))
        taken.update(batches[-1].entries)
    return batches
