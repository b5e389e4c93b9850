"""The groups of buses that some branches join, a spanning forest of those, and the loops that the others close."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components, minimum_spanning_tree

from ..basics import Array, require, sum_by
from .network import Branches, Couplings, Network

MOST_LOOP_STEPS = 2_000_000


class TreeBranch(NamedTuple):
    """`place` counts among the chosen branches. `forward` says that the parent is the branch's from bus."""

    place: int
    parent: int
    child: int
    forward: bool


class Loops(NamedTuple):
    """The loop that each branch outside a forest closes. Branches are named by their places among the chosen ones.

    Loop n starts along `chord[n]`, and returns through the forest. Its steps are the entries with `loop` = n, in order.
    A step's `sign` is 1 if it runs from its branch's from bus. No step has more impedance than the chord. A loop is
    `plain` if it has no tap and no shift.
    """

    chord: Array
    plain: Array
    loop: Array
    place: Array
    sign: Array


def components(joins: Branches | Couplings, k: Array, buses: int) -> Array:
    """For each bus, the number of the group that the branches or couplings k join it to."""
    graph = sparse.coo_array((np.ones(len(k)), (joins.source[k], joins.target[k])), (buses, buses))
    return connected_components(graph, directed=False)[1]


def spanning_forest(network: Network, chosen: Array) -> list[TreeBranch]:
    """That of least impedance among the `chosen` branches. Each bus is listed as a child before it is as a parent."""
    branches, n = network.branches, len(network.buses)
    places = np.argsort(abs(branches.impedance[chosen]), kind="stable")
    ends = np.sort([branches.source[chosen[places]], branches.target[chosen[places]]], axis=0)
    # An edge weighs its place in this list. The last ones lead to an added bus n, and so pick the root of each tree.
    i, j = np.append(ends[0], np.argsort(~network.buses.reference, kind="stable")), np.append(ends[1], np.full(n, n))
    keys, first = np.unique(i * (n + 1) + j, return_index=True)
    tree = minimum_spanning_tree(sparse.coo_array((first + 1.0, (i[first], j[first])), (n + 1, n + 1)).tocsr())
    order, above = (part.astype(int) for part in breadth_first_order(tree, n, directed=False))
    child = order[1:][above[order[1:]] != n]
    parent = above[child]
    place = places[first[np.searchsorted(keys, np.minimum(child, parent) * (n + 1) + np.maximum(child, parent))]]
    forward = branches.source[chosen[place]] == parent
    return list(map(TreeBranch, place.tolist(), parent.tolist(), child.tolist(), forward.tolist()))


def closed_loops(network: Network, chosen: Array) -> Loops:
    branches, forest, steps = network.branches, spanning_forest(network, chosen), []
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
        require(len(steps) <= MOST_LOOP_STEPS, "the loops of very short branches are too many and too long")
    loop, place, sign = np.array(steps, int).reshape(-1, 3).T
    return Loops(chord, sum_by(loop, 1.0 * branches.is_transformer[chosen[place]], len(chord)) == 0, loop, place, sign)
