"""Cycles of the graph whose edges are the network's bus pairs. A cycle is the list of its buses, in order."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import compress, pairwise

import networkx as nx
import numpy as np

from cases.arrays import Array, Frozen, sum_by
from cases.graph.topology import Topology
from cases.trusted.problem.network import Network


@dataclass(frozen=True, eq=False)
class Cycles(Frozen):
    """Term n says that cycle `cycle[n]` runs along pair `pair[n]`, from i to j if `sign[n]` is 1.

    Signed angles sum to zero around an `exact` cycle, and to whole turns around any other.
    """

    cycle: Array
    pair: Array
    sign: Array
    exact: Array

    def __len__(self) -> int:
        return len(self.exact)


def pair_graph(network: Network, keep: Array | None = None) -> nx.Graph:
    """The graph of all pairs, or of those in the mask `keep`. Each edge holds the index of its `pair`."""
    pairs = network.pairs
    chosen = np.arange(len(pairs)) if keep is None else np.flatnonzero(keep)
    edges = zip(pairs.i[chosen].tolist(), pairs.j[chosen].tolist(), chosen.tolist(), strict=True)
    graph = nx.Graph()
    graph.add_weighted_edges_from(edges, weight="pair")
    return graph


def shortest_cycles(graph: nx.Graph) -> list[list[int]]:
    """A shortest cycle through each edge that lies on one, without repeats, the shortest first."""
    core = nx.k_core(graph, 2)
    found: dict[frozenset[int], list[int]] = {}
    for i, j in list(core.edges):
        core.remove_edge(i, j)
        try:
            cycle = nx.bidirectional_shortest_path(core, i, j)
        except nx.NetworkXNoPath:
            continue
        core.add_edge(i, j)
        found.setdefault(frozenset(cycle), cycle)
    return sorted(found.values(), key=len)


def grown_cycles(graph: nx.Graph) -> list[list[int]]:
    """A basis, the shortest first. The graph grows breadth first, and each pair closes the shortest cycle that it can.

    Each cycle has a pair that no earlier one has, so every cycle is a sum of whole multiples of them. The fundamental
    cycles of a tree do that too, but on a large grid they have hundreds of buses each.
    """
    grown, cycles = nx.Graph(), []
    for island in nx.connected_components(graph):
        grown.add_node(root := min(island))
        for parent, bus in nx.bfs_edges(graph, root):
            grown.add_edge(parent, bus)
            for other in graph.neighbors(bus):
                if other != parent and other in grown:
                    cycles.append(nx.bidirectional_shortest_path(grown, bus, other))
                    grown.add_edge(bus, other)
    return sorted(cycles, key=len)


def independent(graph: nx.Graph, cycles: list[list[int]]) -> list[bool]:
    """Which cycles to keep, so that none is a combination of those before it.

    Elimination takes only pivots of 1 or -1. So if the kept ones are as many as a basis has, every cycle is a
    sum of whole multiples of them, and whole turns around them mean whole turns around all.
    """
    pivots: dict[int, dict[int, int]] = {}
    new = []
    for cycle in cycles:
        edges = dict(_signed_pairs(graph, cycle))
        while edges and (top := max(edges)) in pivots:
            times = edges[top] * pivots[top][top]
            for pair, count in pivots[top].items():
                edges[pair] = edges.get(pair, 0) - times * count
                if not edges[pair]:
                    del edges[pair]
        new.append(bool(edges) and abs(edges[top]) == 1)
        if new[-1]:
            pivots[top] = edges
    return new


def _signed_pairs(graph: nx.Graph, cycle: list[int]) -> list[tuple[int, int]]:
    return [(graph.get_edge_data(i, j)["pair"], 1 if i < j else -1) for i, j in pairwise([*cycle, cycle[0]])]


def cycle_basis(network: Network, kind: str = "short") -> list[list[int]]:
    """A basis of `short` cycles, those of limited pairs first, or the `fundamental` one of a spanning tree.

    Parallel branches share a pair, and a shifter is part of its branch's admittance, so neither adds a cycle.
    networkx's minimum basis takes cubic time. This one picks among the shortest cycles through each pair.
    """
    graph, limited = pair_graph(network), network.pairs.limited
    if kind == "fundamental":
        return list(nx.cycle_basis(graph))
    cycles = [] if limited.all() else spanning_cycles(pair_graph(network, limited))
    cycles += network_cycles(network)
    basis = list(compress(cycles, independent(graph, cycles)))
    needed = len(network.pairs) - len(graph) + nx.number_connected_components(graph)
    return basis if len(basis) == needed else grown_cycles(graph)


def spanning_cycles(graph: nx.Graph) -> list[list[int]]:
    """The shortest cycles, and enough others that every cycle of the graph is a sum of them."""
    short = shortest_cycles(graph)
    cycles = short + grown_cycles(graph)
    new = independent(graph, cycles)
    return [cycle for n, cycle in enumerate(cycles) if n < len(short) or new[n]]


def network_cycles(network: Network) -> tuple[list[int], ...]:
    """The spanning cycles of all pairs."""
    return _cycles_of(Topology.of(network))


@lru_cache(maxsize=1)
def _cycles_of(topology: Topology) -> tuple[list[int], ...]:
    return tuple(spanning_cycles(pair_graph(topology.network)))


def angle_cycles(network: Network, joined: Array | None = None, limited: Array | None = None) -> Cycles:
    """Cycles whose angle sums, if they all hold, make the pairs' angles differences of bus angles.

    Where switches have been decided, the masks say which pairs are still `joined`, and which are now `limited`.
    """
    cycles = list(network_cycles(network)) if joined is None else spanning_cycles(pair_graph(network, joined))
    limited = network.pairs.limited if limited is None else limited
    if not limited.all():
        # A sum of whole turns around mixed cycles does not make the sum around a limited cycle zero.
        cycles += [cycle for cycle in spanning_cycles(pair_graph(network, limited)) if cycle not in cycles]
    return cycle_terms(network, cycles)


def cycle_terms(network: Network, cycles: list[list[int]]) -> Cycles:
    graph = pair_graph(network) if cycles else nx.Graph()
    terms = [(n, *term) for n, cycle in enumerate(cycles) for term in _signed_pairs(graph, cycle)]
    cycle, pair, sign = np.array(terms, int).reshape(-1, 3).T
    return Cycles(cycle, pair, sign, sum_by(cycle, ~network.pairs.limited[pair], len(cycles)) == 0)
