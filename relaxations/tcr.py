"""The tight-and-cheap relaxation."""

import numpy as np

from cases.arrays import Array
from cases.point import Point
from relaxations.affine import Affine
from relaxations.box import Box
from relaxations.gram import difference_scale
from relaxations.intervals import symmetric
from relaxations.rows import Rows, nonnegative, semidefinite, zero
from relaxations.space import Space


class TightAndCheap:
    """The products of (1, V_i, V_j) are positive semidefinite, for each pair (Bingane et al., 2018).

    Each island is turned so that its reference voltage is real. With that in [l, u], (l + u) V >= w + l u.
    """

    name = "tcr"

    def rows(self, space: Space, box: Box) -> list[Rows]:
        roots = space.network.buses.roots
        lo, hi = box.vm.lo[roots], box.vm.hi[roots]
        secant = (lo + hi) * voltages(space)[roots].real - space.w[roots] - lo * hi
        return [*space.once("tcr", lambda: _cones(space)), nonnegative("reference secant", secant, roots)]


def voltages(space: Space) -> Affine:
    """Variables for the complex voltages, with each island's first reference at angle zero."""
    buses = space.network.buses

    def value(point: Point) -> Array:
        turned = point.voltage * np.exp(-1j * point.va[buses.roots[buses.island]])
        return np.concatenate([turned.real, turned.imag])

    parts = space.variables("voltage", lambda box: symmetric(np.tile(box.vm.hi, 2)), value)
    return parts[: len(buses)] + 1j * parts[len(buses) :]


def _cones(space: Space) -> list[Rows]:
    """The basis is (k (V_i - r V_j), V_j, 1), for the reason that `gram_rows` gives."""
    pairs, roots = space.network.pairs, space.network.buses.roots
    v, k, r, w = voltages(space), difference_scale(pairs.admittance), space.turns, space.w[pairs.j]
    diagonal = [k**2 * space.distance, w, Affine.constant(1.0, len(pairs))]
    above = [k * (space.W - r * w), k * (v[pairs.i] - r * v[pairs.j]), v[pairs.j]]
    return [semidefinite("tcr", diagonal, above), zero("reference angle", v[roots].imag, roots)]
