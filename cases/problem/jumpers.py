"""Jumpers are branches of almost no impedance. The buses that they join have almost one voltage."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from cases.arrays import Array, Frozen, sum_by
from cases.problem.network import TIE_IMPEDANCE, Branches, Network


class TreeJumper(NamedTuple):
    """`place` counts among the network's jumpers. `forward` says that the parent is the jumper's from bus."""

    place: int
    parent: int
    child: int
    forward: bool


@lru_cache(maxsize=4)
def jumper_forest(network: Network) -> list[TreeJumper]:
    """A spanning forest of the jumpers of least impedance. Each bus is listed as a child before it is as a parent."""
    branches, graph = network.branches, nx.MultiGraph()
    for place, k in enumerate(branches.jumpers.tolist()):
        graph.add_edge(int(branches.source[k]), int(branches.target[k]), place, weight=abs(branches.impedance[k]))
    forest = nx.minimum_spanning_tree(graph)
    found = []
    for buses in nx.connected_components(forest):
        root = min(buses, key=lambda bus: (not network.buses.reference[bus], bus))
        for parent, child in nx.bfs_edges(forest, root):
            (place,) = forest[parent][child]
            found.append(TreeJumper(place, parent, child, bool(branches.source[branches.jumpers[place]] == parent)))
    return found


@dataclass(frozen=True, eq=False)
class Loops(Frozen):
    """The loop that each jumper outside the forest closes. Jumpers are named by their places.

    Loop n starts along `chord[n]`, and returns through the forest. Its steps are the entries with `loop` = n, in order.
    A step's `sign` is 1 if it runs from its jumper's from bus. No step has more impedance than the chord. A loop is
    `plain` if it has no tap and no shift.
    """

    chord: Array
    plain: Array
    loop: Array
    place: Array
    sign: Array

    def where(self, keep: Array) -> "Loops":
        steps = keep[self.loop]
        loop = (np.cumsum(keep) - 1)[self.loop[steps]]
        return Loops(self.chord[keep], self.plain[keep], loop, self.place[steps], self.sign[steps])


@lru_cache(maxsize=4)
def jumper_loops(network: Network) -> Loops:
    branches, forest, k = network.branches, jumper_forest(network), network.branches.jumpers
    above, order = {jumper.child: jumper for jumper in forest}, {jumper.child: n for n, jumper in enumerate(forest)}
    chord, steps = np.setdiff1d(np.arange(len(k)), [jumper.place for jumper in forest]), []
    for n, closing in enumerate(chord.tolist()):
        here, there = int(branches.target[k[closing]]), int(branches.source[k[closing]])
        up, down = [(n, closing, 1)], []
        while here != there:
            if order.get(here, -1) > order.get(there, -1):
                up.append((n, above[here].place, -1 if above[here].forward else 1))
                here = above[here].parent
            else:
                down.append((n, above[there].place, 1 if above[there].forward else -1))
                there = above[there].parent
        steps += up + down[::-1]
    loop, place, sign = np.array(steps, int).reshape(-1, 3).T
    turning = (branches.tap[k] != 1) | (branches.shift[k] != 0)
    return Loops(chord, sum_by(loop, 1.0 * turning[place], len(chord)) == 0, loop, place, sign)


def jumper_groups(network: Network) -> Array:
    """For each bus, a number that it shares with just the buses that jumpers join it to."""
    return _components(network.branches, network.branches.jumpers, len(network.buses))


def jumper_reach(network: Network) -> Array:
    """For each branch end, a bound on its apparent power that holds because it is a jumper's; else infinity.

    It rests on this network's own loads and ranges of voltage, so it says nothing of a case in which those may move.
    """
    buses, branches, ends = network.buses, network.branches, network.ends
    k, at, reach = branches.jumpers, branches.jumper_ends, np.full(len(ends), np.inf)
    if not len(k):
        return reach
    current, loops = ends.reach(buses.vmax) / buses.vmax[ends.bus], jumper_loops(network)
    # Beside ties, the other jumpers are ordinary branches. A second pass with that view bounds the ties far better.
    for chosen in (np.full(len(k), True), abs(branches.impedance[k]) <= abs(TIE_IMPEDANCE)):
        inner = loops.where(chosen[loops.chord])
        own = at[np.tile(chosen, 2)]
        found = _most_currents(network, k[chosen], k[inner.place], inner.plain[inner.loop], current)
        current[own] = np.minimum(current[own], found)
    reach[at] = current[at] * buses.vmax[ends.bus[at]] * (1 + 1e-9) + 1e-9
    return reach


def _most_currents(network: Network, k: Array, looped: Array, plain: Array, current: Array) -> Array:
    """Bounds on the currents into the from ends, then the to ends, of the jumpers k. Infinite where none is known.

    `looped` lists the steps of their loops, which are `plain` or not, and `current` bounds every end's current.

    Take a group of buses that these jumpers join, and let J be the most current that enters all but one of them from
    elsewhere. By Kirchhoff's law, a jumper on no loop carries at most J, times the taps on the way. That needs every
    loop of the group to be plain. Neither that law nor the voltage limits bound what circles in a mesh of loops. But if
    all its jumpers have r, x >= 0, their losses, sum z |I|^2, are at most J sum |z| |I| in size, and at least
    sum |z| |I|^2 / sqrt(2). By Cauchy and Schwarz, each |I| is then at most J sqrt(2 sum |z| / |z|).
    """
    buses, branches, ends, n = network.buses, network.branches, network.ends, len(network.buses)
    at, tap, z = np.append(k, k + len(branches)), branches.tap[k], branches.impedance[k]
    charging = abs(branches.shunt[at]) * buses.vmax[ends.bus[at]] / np.append(tap**2, np.ones(len(k)))
    current = current.copy()
    current[at] = charging
    entering = sum_by(ends.bus, current, n) + abs(buses.shunt) * buses.vmax + _injected_currents(network)

    group, mesh = _components(branches, k, n), _components(branches, looped, n)
    by_size = np.argsort(-entering)
    entering[by_size[np.unique(group[by_size], return_index=True)[1]]] = 0
    own = group[branches.source[k]]
    # Each tap may scale a current once on its way, and once more at its own from end.
    series = sum_by(group, entering, n)[own] * np.exp(2 * sum_by(own, abs(np.log(tap)), n))[own]
    series[np.isin(own, group[branches.source[looped[~plain]]])] = np.inf

    circling = np.isin(k, looped)
    own, z = mesh[branches.source[k[circling]]], z[circling]
    series[circling] *= np.sqrt(2 * sum_by(own, abs(z), n)[own] / abs(z))
    series[np.flatnonzero(circling)[np.isin(own, own[(z.real < 0) | (z.imag < 0)])]] = np.inf
    return np.tile(series, 2) + charging


def _injected_currents(network: Network) -> Array:
    """The most current that each bus's load and injections can exchange with it.

    A bus whose voltage may be zero balances its power with any current, even if it has neither. A star point has none.
    """
    buses, injections = network.buses, network.injections
    output = np.maximum(-injections.finite_lower, injections.finite_upper)
    power = abs(buses.load) + sum_by(np.tile(injections.bus, 2), output, len(buses))
    return np.divide(power, buses.vmin, out=np.where(buses.star_point, 0, np.inf), where=buses.vmin > 0)


def _components(branches: Branches, k: Array, buses: int) -> Array:
    """For each bus, the number of the group that the branches k join it to."""
    joins = sparse.coo_array((np.ones(len(k)), (branches.source[k], branches.target[k])), (buses, buses))
    return connected_components(joins, directed=False)[1]
