"""Semidefinite constraints on the products of a few buses' voltages, in a well-scaled basis."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from cases.arrays import Array, above_diagonal
from relaxations.algebra.affine import Affine
from relaxations.algebra.rows import Rows, hermitian
from relaxations.lifting.space import Space

_WORTH_MERGING = 2000


def difference_scale(admittance: Array) -> Array:
    """The factor on a difference of voltages across a branch of this admittance."""
    return np.sqrt(np.maximum(admittance, 4))


def gram_rows(space: Space, kind: str, groups: Sequence[Sequence[int]]) -> list[Rows]:
    """For each group of buses, T W T* is positive semidefinite, W being their matrix of products.

    T is invertible, so this says the same of W. Its rows are one voltage, and scaled differences along a
    spanning tree of the largest admittances: W itself is too close to a matrix of ones.
    """
    by_order = defaultdict(list)
    for n, group in enumerate(groups):
        by_order[len(group)].append(n)
    needed = np.array([both for group in groups for both in combinations(group, 2)], int).reshape(-1, 2)
    space.product(*needed.T)
    return [
        _rows(space, kind, [tree(space, groups[n]) for n in members], np.array(members))
        for _, members in sorted(by_order.items())
    ]


Step = tuple[int, int, float, complex]


def _edges(space: Space) -> dict[tuple[int, int], tuple[float, complex]]:
    pairs, edges = space.network.pairs, {}
    keys = zip(pairs.i.tolist(), pairs.j.tolist(), strict=True)
    for (i, j), admittance, turns in zip(keys, pairs.admittance.tolist(), space.turns.tolist(), strict=True):
        edges[i, j], edges[j, i] = (admittance, turns), (admittance, 1 / turns)
    return edges


def tree_basis(space: Space, group: Sequence[int]) -> tuple[list[int], Array, Array]:
    """The group's buses in the order of its tree, the T of `gram_rows` on them, and the inverse of T."""
    steps = tree(space, group)
    buses = [step[0] for step in steps]
    forward, back = np.eye(len(steps), dtype=complex), np.eye(len(steps), dtype=complex)
    for n, (_, parent, admittance, turns) in enumerate(steps[1:], 1):
        scale, m = difference_scale(np.array(admittance)), buses.index(parent)
        forward[n, n], forward[n, m] = scale, -scale * turns
        back[n] = turns * back[m] + back[n] / scale
    return buses, forward, back


def tree(space: Space, group: Sequence[int]) -> list[Step]:
    """Prim's algorithm. Each step is a bus, its parent, and the admittance and turns ratio between them."""
    edges = space.once("edges", lambda: _edges(space))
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
    bus, parent, admittance, turns = (np.array([[step[k] for step in tree] for tree in trees]) for k in range(4))
    scale = difference_scale(admittance)
    scale[:, 0] = 1
    place = (parent[:, :, None] == bus[:, None]).argmax(axis=2)
    notes = {"bus": bus, "parent": place, "scale": scale, "real": turns.real, "imaginary": turns.imag}
    rows = replace(hermitian(kind, _stacked_products(trees, space.product), len(trees[0]), index), notes=notes)
    return rows.merged() if len(rows.row) > _WORTH_MERGING else rows


def tree_products(
    trees: list[list[Step]], product: Callable[[Array, Array], Affine], conjugate: bool = True
) -> list[Affine]:
    """The diagonal of T W T*, then the entries above it, for trees of one size. `product` gives the entries of W.

    Without `conjugate`, they are those of T W T'.
    """
    stacked = _stacked_products(trees, product, conjugate)
    return [stacked[first : first + len(trees)] for first in range(0, len(stacked), len(trees))]


def _stacked_products(
    trees: list[list[Step]], product: Callable[[Array, Array], Affine], conjugate: bool = True
) -> Affine:
    bus, parent, admittance, turns = (np.array([[step[k] for step in tree] for tree in trees]).T for k in range(4))
    scale = difference_scale(admittance)
    scale[0] = 1
    row, column = (np.concatenate([np.arange(len(bus)), part]) for part in above_diagonal(len(bus)))
    # An entry has four terms, since each of its two factors is a bus's voltage less its parent's.
    buses, factors = np.stack([bus, parent], axis=2), np.stack([scale, -scale * turns], axis=2)
    left, right = [0, 0, 1, 1], [0, 1, 0, 1]
    weights = factors[row][..., left] * (factors.conj() if conjugate else factors)[column][..., right]
    terms = product(buses[row][..., left].ravel(), buses[column][..., right].ravel()) * weights.ravel()
    return Affine(*(part.reshape(len(terms) // 4, -1) for part in (terms.columns, terms.values, terms.sizes)))
