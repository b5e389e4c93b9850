"""Bus angles from the angles of pairs."""

from functools import cached_property

import numpy as np
import qdldl
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree

from cases.arrays import Array, sum_by
from cases.trusted.problem.network import Network
from relaxations.algebra.intervals import TURN


class AngleFit:
    """Bus angles whose differences come closest to given angles of the pairs, up to whole turns."""

    def __init__(self, network: Network) -> None:
        self._network = network

    @cached_property
    def _stages(self) -> list[tuple[Array, qdldl.Solver]]:
        """The pairs' weights in each fit, and the factors of its Laplacian, which is grounded at each island's root.

        The first fit is on a spanning tree that prefers pairs with angle limits, since any other pair's angle is known
        only up to whole turns.
        """
        buses, pairs = self._network.buses, self._network.pairs
        n, order = len(buses), np.lexsort((-pairs.admittance, ~pairs.limited))
        ranks = sparse.csr_matrix((np.arange(len(pairs)) + 1.0, (pairs.i[order], pairs.j[order])), (n, n))
        tree = np.zeros(len(pairs))
        tree[order[minimum_spanning_tree(ranks, overwrite=True).data.astype(int) - 1]] = 1
        row, column = (np.concatenate([side, pairs.i, pairs.j, buses.roots]) for side in (pairs.i, pairs.j))
        stages = []
        for weight in (tree, np.clip(pairs.admittance, 1e-2, 1e5)):
            entries = np.concatenate([-weight, weight, weight, np.ones(len(buses.roots))])
            # Not SciPy's splu: while one is alive, a fork from another thread, as Ray makes, prints tracebacks.
            stages.append((weight, qdldl.Solver(sparse.csc_matrix((entries, (row, column)), (n, n)), upper=True)))
        return stages

    def __call__(self, angle: Array) -> tuple[Array, Array]:
        """The buses' angles, and what each pair's angle misses them by."""
        buses, pairs = self._network.buses, self._network.pairs
        va, miss = buses.angle[buses.roots[buses.island]], angle
        for weight, laplacian in self._stages if angle.any() else ():
            pull = weight * miss
            va = va + laplacian.solve(sum_by(pairs.i, pull, len(va)) - sum_by(pairs.j, pull, len(va)))
            miss = (angle - (va[pairs.i] - va[pairs.j]) + np.pi) % TURN - np.pi
        return va, miss
