"""What a relaxed point says: voltages near it, and where it is furthest from being an operating point."""

from dataclasses import dataclass

import numpy as np
import qdldl
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree

from cases.arrays import Array, Frozen
from cases.network import Network
from cases.point import Point
from relaxations.box import Box
from relaxations.intervals import TURN
from relaxations.model import Model
from relaxations.objective import curved_costs


class AngleFit:
    """Bus angles whose differences come closest to given angles of the pairs, up to whole turns."""

    def __init__(self, network: Network) -> None:
        buses, pairs = network.buses, network.pairs
        self._network = network
        n, each = len(buses), np.arange(len(pairs))
        self._incidence = sparse.csr_array(
            (np.repeat([1.0, -1.0], len(pairs)), (np.tile(each, 2), np.r_[pairs.i, pairs.j])), (len(pairs), n)
        )
        # A tree of limited pairs first: their angles are differences, with no turns to guess.
        order = np.lexsort((-pairs.admittance, ~pairs.limited))
        ranks = sparse.csr_matrix((each + 1.0, (pairs.i[order], pairs.j[order])), (n, n))
        tree = np.zeros(len(pairs))
        tree[order[minimum_spanning_tree(ranks).data.astype(int) - 1]] = 1
        grounded = sparse.diags_array(np.isin(np.arange(n), buses.roots).astype(float))
        self._stages = []
        for weight in (tree, np.clip(pairs.admittance, 1e-2, 1e5)):
            laplacian = self._incidence.T @ sparse.diags_array(weight) @ self._incidence
            # Not SciPy's splu: while one is alive, a fork from another thread, as Ray makes, prints tracebacks.
            self._stages.append((weight, qdldl.Solver(sparse.csc_matrix(laplacian + grounded))))

    def __call__(self, angle: Array) -> tuple[Array, Array]:
        """The buses' angles, and what each pair's angle misses them by."""
        buses = self._network.buses
        va, miss = buses.angle[buses.roots[buses.island]], angle
        for weight, laplacian in self._stages:
            va = va + laplacian.solve(self._incidence.T @ (weight * miss))
            miss = (angle - self._incidence @ va + np.pi) % TURN - np.pi
        return va, miss


@dataclass(frozen=True, eq=False)
class Relaxed(Frozen):
    """A relaxed point `x`. `values` are its entries of the box, and `point` an operating point near it.

    For each pair, `shrinkage` is |y| (sqrt(w_i w_j) - |W_ij|) and `twist` is |y| times the angle that the
    cycles leave over: both in per-unit power. `undercharge` is the cost that each injection escapes.
    """

    values: Array
    point: Point
    shrinkage: Array
    twist: Array
    undercharge: Array
    x: Array


def read_relaxed(model: Model, fit: AngleFit, box: Box, x: Array) -> Relaxed:
    network, layout = model.network, box.layout
    pairs, costs = network.pairs, network.costs
    raw = model.coordinates(x, box)
    values = np.clip(raw, box.lo, box.hi)
    vm, u = raw[layout.vm], values[layout.u]
    va, miss = fit(values[layout.angle])
    shrinkage = pairs.admittance * np.maximum(vm[pairs.i] * vm[pairs.j] - abs(model.space.W.at(x)), 0)
    undercharge = np.zeros(len(u))
    if len(costs.curved):
        cost, unit = curved_costs(model.space)
        charged = cost.at(x) * unit
        undercharge[costs.curved] = np.maximum(costs.polynomials(u)[costs.curved] - charged, 0)
    return Relaxed(values, Point(values[layout.vm], va, u), shrinkage, pairs.admittance * abs(miss), undercharge, x)
