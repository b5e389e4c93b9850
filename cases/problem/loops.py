"""A spanning forest of some branches, and the loops that the others among them close."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import networkx as nx
import numpy as np

from cases.arrays import Array, Frozen, sum_by
from cases.problem.network import Network
from cases.rounding import CONVERSION


class TreeBranch(NamedTuple):
    """`place` counts among the chosen branches. `forward` says that the parent is the branch's from bus."""

    place: int
    parent: int
    child: int
    forward: bool


@dataclass(frozen=True, eq=False)
class Loops(Frozen):
    """The loop that each branch outside a forest closes. Branches are named by their places among the chosen ones.

    Loop n starts along `chord[n]`, and returns through the forest. Its steps are the entries with `loop` = n, in order.
    A step's `sign` is 1 if it runs from its branch's from bus. No step has more impedance than the chord. A loop is
    `plain` if it has no tap and no shift. Once around it, the transformers scale a voltage by 1 / (1 - `mismatch`).
    That is 0 if they cancel to the last digits of the case's numbers, and otherwise drives a current around the loop.
    """

    chord: Array
    plain: Array
    mismatch: Array
    loop: Array
    place: Array
    sign: Array

    def where(self, keep: Array) -> "Loops":
        steps = keep[self.loop]
        loop = (np.cumsum(keep) - 1)[self.loop[steps]]
        return Loops(self.chord[keep], self.plain[keep], self.mismatch[keep], loop, self.place[steps], self.sign[steps])


def spanning_forest(network: Network, chosen: Array) -> list[TreeBranch]:
    """That of least impedance among the `chosen` branches. Each bus is listed as a child before it is as a parent."""
    branches, graph = network.branches, nx.MultiGraph()
    for place, k in enumerate(chosen.tolist()):
        graph.add_edge(int(branches.source[k]), int(branches.target[k]), place, weight=abs(branches.impedance[k]))
    forest = nx.minimum_spanning_tree(graph)
    found = []
    for buses in nx.connected_components(forest):
        root = min(buses, key=lambda bus: (not network.buses.reference[bus], bus))
        for parent, child in nx.bfs_edges(forest, root):
            (place,) = forest[parent][child]
            found.append(TreeBranch(place, parent, child, bool(branches.source[chosen[place]] == parent)))
    return found


def closed_loops(network: Network, chosen: Array, forest: list[TreeBranch]) -> Loops:
    """`forest` is the spanning forest of the `chosen` branches."""
    branches, steps = network.branches, []
    above, order = {branch.child: branch for branch in forest}, {branch.child: n for n, branch in enumerate(forest)}
    chord = np.setdiff1d(np.arange(len(chosen)), [branch.place for branch in forest])
    for n, closing in enumerate(chord.tolist()):
        here, there = int(branches.target[chosen[closing]]), int(branches.source[chosen[closing]])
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
    k = chosen[place]
    plain, mismatch = sum_by(loop, 1.0 * branches.is_transformer[k], len(chord)) == 0, np.zeros(len(chord), complex)
    for n in np.flatnonzero(~plain).tolist():
        mismatch[n] = _mismatch(branches.tap[k[loop == n]], branches.shift[k[loop == n]], sign[loop == n])
    return Loops(chord, plain, mismatch, loop, place, sign)


def _mismatch(tap: Array, shift: Array, sign: Array) -> complex:
    """1 less the product of these turns ratios, each to the power of its sign, with no digits lost."""
    scale, angle = math.fsum(sign * np.log(tap)), math.remainder(math.fsum(sign * shift), 2 * math.pi)
    scale *= abs(scale) > CONVERSION * np.count_nonzero(tap != 1)
    angle *= abs(angle) > CONVERSION * abs(shift).sum()
    return complex(-np.expm1(complex(scale, angle)))
