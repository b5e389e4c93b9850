"""What a relaxed point says: voltages near it, and where it is furthest from being an operating point."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import qdldl
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree

from bounding.conic.ladder import Rung
from cases.arrays import Array, Frozen, sum_by
from cases.problem.network import Network
from cases.problem.point import Point
from relaxations.algebra.intervals import TURN
from relaxations.lifting.box import Box
from relaxations.lifting.objective import curved_costs
from relaxations.model import Model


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


@dataclass(frozen=True, eq=False)
class Relaxed(Frozen):
    """A relaxation's solution `x`, and the errors that keep it from being an operating point.

    Attributes:
        values: Its value for each entry of the box.
        point: Voltages and injections that are fitted to it, from which a local solve can start.
        magnitude_error: For each bus pair, abs(y) (sqrt(w_i w_j) - abs(W_ij)), in per-unit power.
        angle_error: For each bus pair, abs(y) times the angle by which W misses the fitted voltages.
        cost_error: For each injection, how far the convex envelope lies under its true cost.
        rung: That of its model, if a search chose one.
    """

    values: Array
    point: Point
    magnitude_error: Array
    angle_error: Array
    cost_error: Array
    x: Array
    rung: Rung | None = None

    @property
    def violation(self) -> Array:
        return self.magnitude_error + self.angle_error


def read_relaxed(model: Model, fit: AngleFit, box: Box, x: Array) -> Relaxed:
    network, layout = model.network, box.layout
    pairs, costs = network.pairs, network.costs
    raw = model.coordinates(x, box)
    values = np.clip(raw, box.lo, box.hi)
    vm, u = raw[layout.vm], values[layout.u]
    va, miss = fit(values[layout.angle])
    magnitude_error = pairs.admittance * np.maximum(vm[pairs.i] * vm[pairs.j] - abs(model.space.W.at(x)), 0)
    cost_error = np.zeros(len(u))
    if len(costs.curved):
        cost, unit = curved_costs(model.space)
        charged = cost.at(x) * unit
        cost_error[costs.curved] = np.maximum(costs.polynomials(u)[costs.curved] - charged, 0)
    return Relaxed(
        values, Point(values[layout.vm], va, u), magnitude_error, pairs.admittance * abs(miss), cost_error, x
    )
