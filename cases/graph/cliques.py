"""Maximal cliques of a chordal extension of the network's graph, and the tree that joins them."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import combinations

from cases.graph.core import Cover
from cases.graph.topology import Topology
from cases.trusted.problem.network import Network


@dataclass(frozen=True)
class Extension:
    """Every pair lies in some clique.

    Where the cliques' order is bounded, a `core` of buses cannot be eliminated. The tree is then a forest, whose roots
    meet in the core.

    Attributes:
        parents: For each clique, the next one towards the root of the clique tree, if any. The buses that a clique
            shares with any clique outside its own subtree are all in its parent.
        steps: Each eliminates a bus, and names a clique that holds it and its remaining neighbours.
        core_stars: For each bus whose whole star is in the core, a clique that holds the star.
    """

    cliques: list[list[int]]
    parents: list[int | None]
    steps: list[tuple[int, int | None]]
    core: list[int] = field(default_factory=list)
    core_stars: dict[int, int] = field(default_factory=dict)

    @property
    def upward(self) -> list[int]:
        """The cliques, each before its parent."""
        last_first = dict.fromkeys(clique for _, clique in reversed(self.steps) if clique is not None)
        return [*reversed(last_first), *range(len(last_first), len(self.cliques))]


def chordal_cliques(network: Network, stars: tuple[int, ...] = (), widest: int | None = None) -> list[list[int]]:
    return chordal_extension(network, stars, widest).cliques


def neighbours(network: Network) -> list[set[int]]:
    around: list[set[int]] = [set() for _ in range(len(network.buses))]
    for i, j in zip(network.pairs.i.tolist(), network.pairs.j.tolist(), strict=True):
        around[i].add(j)
        around[j].add(i)
    return around


def chordal_extension(network: Network, stars: tuple[int, ...], widest: int | None = None) -> Extension:
    """The extension in which each bus of `stars` shares one clique with all its neighbours.

    No clique but a star has more than `widest` buses.
    """
    return _extension(Topology.of(network), stars, widest or len(network.buses))


@lru_cache(maxsize=4)
def _extension(topology: Topology, stars: tuple[int, ...], widest: int) -> Extension:
    around = neighbours(topology.network)
    whole_stars = {bus: around[bus] | {bus} for bus in stars}
    for star in [list(around[bus]) for bus in stars]:
        for i, j in combinations(star, 2):
            around[i].add(j)
            around[j].add(i)
    cliques: list[list[int]] = []
    parents: list[int | None] = []
    steps: list[tuple[int, int | None]] = []
    # For each clique that has no parent yet, its buses that are still to be eliminated.
    left: dict[int, set[int]] = {}
    holding: list[list[int]] = [[] for _ in around]
    for bus, near in _least_fill_order(around, widest):
        children = [clique for clique in holding[bus] if clique in left]
        holder = next((child for child in children if len(left[child]) > len(near)), None)
        if near and holder is None:
            holder = len(cliques)
            cliques.append(sorted(near | {bus}))
            parents.append(None)
            for member in near:
                holding[member].append(holder)
        for child in children:
            del left[child]
            parents[child] = None if child == holder else holder
        if near and holder is not None:
            left[holder] = near
        steps.append((bus, holder))
    core = set(range(len(around))).difference(bus for bus, _ in steps)
    if not core:
        return Extension(cliques, parents, steps)
    cover = Cover(cliques, left)
    core_stars = {bus: cover.hold(star) for bus, star in whole_stars.items() if star <= core}
    cover.hold_cycles_and_pairs(topology.network, core, widest)
    return Extension(cliques, parents + [None] * (len(cliques) - len(parents)), steps, sorted(core), core_stars)


def _least_fill_order(around: list[set[int]], widest: int) -> Iterator[tuple[int, set[int]]]:
    """Eliminate the bus that adds the fewest edges, again and again. Each comes with its remaining neighbours.

    A bus waits while it has `widest` neighbours or more. The count of missing edges around each bus is updated edge by
    edge. networkx counts them all again at each step, which is too slow for thousands of buses.
    """
    missing = [sum(len(near - around[other]) - 1 for other in near) // 2 for near in around]
    current = {bus: (missing[bus], len(near), bus) for bus, near in enumerate(around)}
    heap = sorted(current.values())
    while heap:
        entry = heapq.heappop(heap)
        bus = entry[2]
        if current.get(bus) != entry or len(around[bus]) >= widest:
            continue
        del current[bus]
        near = around[bus]
        changed = set(near)
        for one in near if missing[bus] else ():
            for other in near - around[one] - {one}:
                common = around[one] & around[other]
                for third in common:
                    missing[third] -= 1
                changed |= common
                for end, far in ((one, other), (other, one)):
                    missing[end] += len(around[end]) - len(common)
                    around[end].add(far)
        for member in near:
            missing[member] -= len(around[member]) - len(near)
            around[member].discard(bus)
        for member in changed - {bus}:
            current[member] = missing[member], len(around[member]), member
            heapq.heappush(heap, current[member])
        yield bus, near
