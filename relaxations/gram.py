"""Semidefinite constraints on the products of a few buses' voltages, in a well-scaled basis."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from cases.arrays import Array
from relaxations.affine import Affine
from relaxations.rows import Rows, semidefinite
from relaxations.space import Space


def difference_scale(admittance: Array) -> Array:
    """The factor on a difference of voltages across a branch of this admittance."""
    return np.sqrt(np.maximum(admittance, 4))


def gram_rows(space: Space, kind: str, groups: Sequence[Sequence[int]]) -> list[Rows]:
    """For each group of buses, T W T* is positive semidefinite, W being their matrix of products.

    T is invertible, so this says the same of W. Its rows are one voltage, and scaled differences along a
    spanning tree of the largest admittances: W itself is too close to a matrix of ones.
    """
    pairs = space.network.pairs
    keys = zip(pairs.i.tolist(), pairs.j.tolist(), strict=True)
    edges: dict[tuple[int, int], tuple[float, complex]] = {}
    for (i, j), admittance, turns in zip(keys, pairs.admittance.tolist(), space.turns.tolist(), strict=True):
        edges[i, j], edges[j, i] = (admittance, turns), (admittance, 1 / turns)
    by_order = defaultdict(list)
    for n, group in enumerate(groups):
        by_order[len(group)].append(n)
    needed = np.array([both for group in groups for both in combinations(group, 2)], int).reshape(-1, 2)
    space.product(*needed.T)
    return [
        _rows(space, kind, [_tree(groups[n], edges) for n in members], np.array(members))
        for _, members in sorted(by_order.items())
    ]


Step = tuple[int, int, float, complex]


def _tree(group: Sequence[int], edges: dict[tuple[int, int], tuple[float, complex]]) -> list[Step]:
    """Prim's algorithm. Each step is a bus, its parent, and the admittance and turns ratio between them."""
    root, *others = group
    steps: list[Step] = [(root, root, 0.0, 0j)]
    best = {bus: (bus, root, *edges.get((bus, root), (0.0, 1 + 0j))) for bus in others}
    while best:
        steps.append(best.pop(max(best, key=lambda bus: best[bus][2])))
        parent = steps[-1][0]
        for bus in best:
            if (bus, parent) in edges and edges[bus, parent][0] > best[bus][2]:
                best[bus] = (bus, parent, *edges[bus, parent])
    return steps


def _rows(space: Space, kind: str, trees: list[list[Step]], index: Array) -> Rows:
    bus, parent, admittance, turns = (np.array([[step[k] for step in tree] for tree in trees]).T for k in range(4))
    order, count = bus.shape
    scale = difference_scale(admittance)
    scale[0] = 1
    sides = (bus, scale), (parent, -scale * turns)
    above = np.triu_indices(order, 1)
    row, column = (np.concatenate([np.arange(order), part]) for part in above)
    terms = [
        space.product(i[row].ravel(), j[column].ravel()) * (a[row] * b[column].conj()).ravel()
        for i, a in sides
        for j, b in sides
    ]
    total: Affine = sum(terms[1:], terms[0])
    entries = [total[n * count : (n + 1) * count] for n in range(len(row))]
    return semidefinite(kind, entries[:order], entries[order:], index)
