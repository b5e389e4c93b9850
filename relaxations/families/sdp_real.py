"""The semidefinite relaxation in real variables."""

from collections import defaultdict
from itertools import combinations_with_replacement

import numpy as np

from cases.arrays import Array
from cases.graph.cliques import chordal_cliques
from cases.problem.point import Point
from cases.trusted.problem.network import Network
from relaxations.algebra.affine import Affine
from relaxations.algebra.intervals import symmetric
from relaxations.algebra.rows import Rows, semidefinite
from relaxations.families.tcr import turned_voltages
from relaxations.lifting.box import Box
from relaxations.lifting.gram import tree, tree_products
from relaxations.lifting.space import Space


class RealSemidefinite:
    """The products of (Re V, Im V) are semidefinite on each clique (Bienstock et al., 2020, model 108).

    Their real matrix is written in W and in U_ij = V_i V_j. The reference's imaginary part is zero, and has no row.
    """

    name = "sdp-real"

    def matrix_orders(self, network: Network) -> list[int]:
        return [2 * len(clique) for clique in chordal_cliques(network)]

    def rows(self, space: Space, box: Box) -> list[Rows]:
        return space.once(self.name, lambda: _cones(space))


def _cones(space: Space) -> list[Rows]:
    network, n = space.network, len(space.network.buses)
    cliques, root = chordal_cliques(network), np.isin(np.arange(n), network.buses.roots)
    needed = np.array([both for c in cliques for both in combinations_with_replacement(c, 2)], int).reshape(-1, 2)
    space.product(*needed.T)
    space.grams += cliques
    keys = np.unique(needed[~root[needed].any(axis=1)] @ [n, 1])
    first, second = np.divmod(keys, n)

    def value(point: Point) -> Array:
        v = turned_voltages(network, point)
        return np.concatenate([(v[first] * v[second]).real, (v[first] * v[second]).imag])

    parts = space.variables("U", lambda box: symmetric(np.tile(box.vm.hi[first] * box.vm.hi[second], 2)), value)
    free = Affine.stacked([parts[: len(keys)] + 1j * parts[len(keys) :], Affine.constant(0.0, 1)])

    def plain_product(i: Array, j: Array) -> Affine:
        """With a real reference voltage, U is W there."""
        tied, place = root[i] | root[j], np.searchsorted(keys, np.minimum(i, j) * n + np.maximum(i, j))
        return space.product(i, j).conj(root[i]) * tied + free[place] * ~tied

    alike = defaultdict(list)
    for number, clique in enumerate(cliques):
        alike[len(clique), bool(root[clique].any())].append(number)
    rows = []
    for (order, rooted), members in alike.items():
        trees = [tree(space, sorted(cliques[k], key=lambda bus: not root[bus])) for k in members]
        hermitian, plain = tree_products(trees, space.product), tree_products(trees, plain_product, conjugate=False)
        rows.append(_real_matrices(hermitian, plain, order, rooted, np.array(members)))
    return rows


def _real_matrices(hermitian: list[Affine], plain: list[Affine], order: int, rooted: bool, index: Array) -> Rows:
    places = [(a, a) for a in range(order)] + [(a, b) for a in range(order) for b in range(a + 1, order)]
    w, u = dict(zip(places, hermitian, strict=True)), dict(zip(places, plain, strict=True))
    # Each real variable is Re(c x_a), with c = 1 or -j.
    parts = [(a, c) for a in range(order) for c in (1, -1j) if (a, c, rooted) != (0, -1j, True)]

    def entry(first: tuple[int, complex], second: tuple[int, complex]) -> Affine:
        (a, c), (b, d) = first, second
        return (w[a, b] * (c * d.conjugate()) + u[a, b] * (c * d)).real / 2

    above = [entry(part, later) for n, part in enumerate(parts) for later in parts[n + 1 :]]
    return semidefinite("real clique", [entry(part, part) for part in parts], above, index)
