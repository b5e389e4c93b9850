"""Cliques for the core: the buses that are left once each further elimination would make too large a clique."""

from collections import defaultdict
from collections.abc import Mapping

from cases.graph.cycles import network_cycles
from cases.trusted.problem.network import Network


class Cover:
    """Adds to `cliques`. `roots` has the core's buses in each clique that has no parent."""

    def __init__(self, cliques: list[list[int]], roots: Mapping[int, set[int]]) -> None:
        self._cliques = cliques
        self._holding: defaultdict[int, set[int]] = defaultdict(set)
        for clique, buses in roots.items():
            for bus in buses:
                self._holding[bus].add(clique)

    def hold(self, group: set[int]) -> int:
        """A clique with all these buses. It is made if there is none."""
        if found := set.intersection(*(self._holding[bus] for bus in group)):
            return min(found)
        for bus in group:
            self._holding[bus].add(len(self._cliques))
        self._cliques.append(sorted(group))
        return len(self._cliques) - 1

    def hold_cycles_and_pairs(self, network: Network, core: set[int], widest: int) -> None:
        """Add cliques for the core's cycles and pairs.

        Between two of a cycle's core buses, it runs through eliminated ones, whose cliques hold both. So a clique of
        the core buses alone gives W a semidefinite completion on the whole cycle. Where they are too many, a fan of
        cliques around the first does the same.
        """
        groups = []
        for cycle in network_cycles(network):
            buses = [bus for bus in cycle if bus in core]
            groups += [{buses[0], *buses[n : n + widest - 1]} for n in range(1, len(buses) - 1, widest - 2)]
        pairs = zip(network.pairs.i.tolist(), network.pairs.j.tolist(), strict=True)
        groups += [{i, j} for i, j in pairs if i in core and j in core]
        for group in sorted(groups, key=len, reverse=True):
            self.hold(group)
