"""The relaxations that keep the voltages themselves (Bingane, Anjos and Le Digabel, 2018)."""

from dataclasses import replace

import numpy as np

from cases.arrays import Array
from cases.problem.point import Point
from cases.trusted.problem.network import Network
from relaxations.algebra.affine import Affine
from relaxations.algebra.intervals import symmetric
from relaxations.algebra.rows import Rows, nonnegative, semidefinite, zero
from relaxations.families.sdp import islands
from relaxations.lifting.box import Box
from relaxations.lifting.gram import difference_scale, tree, tree_products
from relaxations.lifting.space import Space


class TightAndCheap:
    """The products of (1, V_i, V_j) are semidefinite for each pair (Bingane et al., 2018).

    Each island is turned so that its reference voltage is real. With that in [l, u], (l + u) V >= w + l u.
    """

    name = "tcr"

    def rows(self, space: Space, box: Box) -> list[Rows]:
        return _reference_rows(space, box) + space.once(self.name, lambda: [_pair_cones(space)])


class NewSemidefinite:
    """The products of (1, V) are semidefinite, with the reference rows of `tcr`. It has the bound of `sdp`."""

    name = "nsdr"

    def matrix_orders(self, network: Network) -> list[int]:
        return [len(island) + 1 for island in islands(network)]

    def rows(self, space: Space, box: Box) -> list[Rows]:
        cones = space.once(self.name, lambda: [_island_cone(space, island) for island in islands(space.network)])
        return _reference_rows(space, box) + cones


def turned_voltages(network: Network, point: Point) -> Array:
    """The complex voltages, with each island's first reference at angle zero."""
    return point.voltage * np.exp(-1j * point.va[network.buses.roots[network.buses.island]])


def _voltages(space: Space) -> Affine:
    def value(point: Point) -> Array:
        turned = turned_voltages(space.network, point)
        return np.concatenate([turned.real, turned.imag])

    parts = space.variables("voltage", lambda box: symmetric(np.tile(box.vm.hi, 2)), value)
    return parts[: len(space.w)] + 1j * parts[len(space.w) :]


def _reference_rows(space: Space, box: Box) -> list[Rows]:
    roots = space.network.buses.roots
    lo, hi, v = box.vm.lo[roots], box.vm.hi[roots], _voltages(space)[roots]
    secant = (lo + hi) * v.real - space.w[roots] - lo * hi
    return [zero("reference angle", v.imag, roots), nonnegative("reference secant", secant, roots)]


def _pair_cones(space: Space) -> Rows:
    """The basis is (k (V_i - r V_j), V_j, 1), since across a strong branch V_i and V_j are almost equal."""
    pairs = space.network.pairs
    v, k, r, w = _voltages(space), difference_scale(pairs.admittance), space.turns, space.w[pairs.j]
    diagonal = [k**2 * space.distance, w, Affine.constant(1.0, len(pairs))]
    above = [k * (space.W - r * w), k * (v[pairs.i] - r * v[pairs.j]), v[pairs.j]]
    return replace(semidefinite("tcr", diagonal, above), notes={"scale": k})


def _island_cone(space: Space, island: list[int]) -> Rows:
    steps, order, v = tree(space, island), len(island), _voltages(space)
    space.product(*(np.array(island)[part] for part in np.triu_indices(order)))
    space.grams.append(island)
    bus, parent, admittance, turns = map(np.array, zip(*steps, strict=True))
    first = ((v[bus] - turns * v[parent]) * np.append(1, difference_scale(admittance[1:]))).conj()
    entries = tree_products([steps], space.product)
    above = [first[n : n + 1] for n in range(order)] + entries[order:]
    return semidefinite("nsdr", [Affine.constant(1.0, 1), *entries[:order]], above, bus[:1])
