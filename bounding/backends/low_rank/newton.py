"""The Newton system of the low-rank solver, for one number of columns."""

import ctypes
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bounding.backends.low_rank.condensed import Condensed, Groups
from bounding.backends.low_rank.cones import Scaling
from bounding.backends.low_rank.layout import Layout, runs
from cases.arrays import Array

# A row's weight * its squared gradient is at most _MOST_WEIGHT * a typical multiplier, or rounding would drown M.
_MOST_WEIGHT = 1e13


class Iterate(NamedTuple):
    """The columns `V`, the `own` variables, and the rows' slacks and multipliers. A step has the same parts."""

    V: Array
    own: Array
    s: Array
    z: Array


class Definiteness:
    """Tests whether M is definite, by factoring it."""

    def __init__(self, library: ctypes.CDLL, layout: Layout, threads: tuple[int, int]) -> None:
        self._place = np.argsort(np.argsort(layout.rank[: layout.voltages]))
        self._factors = Condensed(library, 2 * layout.voltages, 2 * self._place[layout.between], 1, None, threads)

    def __call__(self, matrix: Array) -> bool:
        """`matrix` is as `Layout.to_matrix` gives it."""
        count = len(self._place)
        self._factors.entries[:] = matrix[count:]
        self._factors.diagonal.reshape(-1, 2)[self._place] = matrix[:count, None].real
        return self._factors.factor()


class Newton:
    """The unknowns are the real and imaginary parts of V, and the own variables. X is the variables' Jacobian in them.

    The slacks and multipliers are condensed out, which leaves 2 M on each column, plus X'A'D A X. That is definite as
    long as M is. A dense row stays apart, as a border.
    """

    def __init__(self, library: ctypes.CDLL, layout: Layout, width: int, threads: tuple[int, int]) -> None:
        self._layout, self.width, parts, cones = layout, width, 2 * width, layout.cones
        own = np.arange(len(layout.variables) - layout.formed)
        counts, order = np.append(np.full(layout.voltages, parts), np.ones(len(own), int)), np.argsort(layout.rank)
        first = (np.cumsum(counts[order]) - counts[order])[layout.rank]
        self._position, size = runs(first, counts), int(counts.sum())
        self._of_columns, self._of_own = np.split(self._position, [parts * layout.voltages])
        lengths = np.append(np.bincount(layout.owner[layout.term], minlength=layout.formed) * parts, 1 + 0 * own)
        unknowns = np.append(first[layout.nodes, None] + np.arange(parts), self._of_own)
        self._X = sparse.csr_array(
            (np.ones(len(unknowns)), unknowns, np.append(0, np.cumsum(lengths))), (len(lengths), size)
        )
        self._transposed = self._X.T
        self._gradients = self._X.data[: parts * len(layout.nodes)].view(complex).reshape(-1, width)
        nodes = layout.group_nodes[:, order]
        nodes.sort_indices()
        listed = order[nodes.indices]
        starts = np.append(0, np.cumsum(counts[listed]))[nodes.indptr]
        members = sparse.csr_array(
            (np.ones(starts[-1], bool), runs(first[listed], counts[listed]), starts), (len(starts) - 1, size)
        )
        groups = Groups(
            members, layout.group_cones, layout.A, self._X, cones.linear, cones.count, cones.order, layout.deepest
        )
        self._factors = Condensed(library, size, first[layout.between], width, groups, threads)
        self._squares = layout.A[: cones.linear].power(2)
        self._dense_rows = layout.A[layout.dense].toarray()
        self._sizes = np.minimum(layout.forms.reach, 1)[layout.nodes] ** 2

    def factor(self, at: Iterate, matrix: Array, curvature: Array, typical_multiplier: float) -> Scaling:
        """Linearise at this iterate, whose M is `matrix`. The own variables' costs have this `curvature`."""
        layout, factors = self._layout, self._factors
        a, b = (layout.forms.left @ at.V)[layout.term], (layout.forms.right @ at.V)[layout.term]
        self._gradients[:] = layout.on_left.conj()[:, None] * b + layout.on_right.conj()[:, None] * a
        parts = self._gradients.view(float)
        squares = np.bincount(
            layout.owner[layout.term], np.einsum("ij,ij->i", parts, parts) * self._sizes, layout.formed
        )
        self._gives = (self._squares @ np.append(squares, np.ones(len(at.own))) + 1e-12) / (
            _MOST_WEIGHT * typical_multiplier
        )
        self._gives[layout.dense] = 0
        self._scaling = scaling = Scaling(layout.cones, at.s, at.z, self._gives)
        factors.weights[:], factors.entries[:] = scaling.weights(), 2 * matrix[layout.voltages :]
        factors.diagonal[self._of_columns] = np.repeat(2 * matrix[: layout.voltages].real, 2 * self.width)
        factors.diagonal[self._of_own] = curvature + 1e-9 * typical_multiplier
        factors.factor()
        self._border = np.array([self._transposed @ row for row in self._dense_rows]).reshape(-1, len(self._position))
        self._solved_border = np.array([factors.solved(row.copy()) for row in self._border]).reshape(self._border.shape)
        self._corner = self._border @ self._solved_border.T + np.diag(scaling.compliance[layout.dense])
        return scaling

    def step(self, slopes: Array, force: Array, residual: Array, pull: Array) -> Iterate:
        """The step after which 2 M V is `force`, and the rows' `residual` b - A x - s is gone, to first order.

        `slopes` are the Lagrangian's, and `pull` is that of `Scaling`.
        """
        layout, scaling, dense = self._layout, self._scaling, self._layout.dense
        dz = pull - scaling.weighted(residual)
        wanted, dz[dense] = dz[dense] * scaling.compliance[dense], 0
        right = -(self._transposed @ (slopes + layout.transposed @ dz))
        right[self._of_columns] += force.view(float).ravel()
        change = self._factors.solved(right)
        if len(dense):
            of_dense = np.linalg.solve(self._corner, self._border @ change + wanted)
            change -= of_dense @ self._solved_border
        moved = layout.A @ (self._X @ change)
        dz += scaling.weighted(moved)
        if len(dense):
            dz[dense] = of_dense
        ds = residual - moved
        ds[: layout.cones.linear] += self._gives * dz[: layout.cones.linear]
        ds[: layout.cones.equations] = 0
        return Iterate(change[self._of_columns].view(complex).reshape(-1, self.width), change[self._of_own], ds, dz)
