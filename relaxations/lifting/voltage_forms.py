"""The lifted variables as Hermitian forms in the voltages.

Across a strong branch, terms in the squared admittance would cancel, and take all digits with them. So a bus there
has an *anchor* at the branch's other end, and its entry of the basis v is its voltage less the anchor's.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from cases.arrays import Array
from cases.graph.passive import admittance_matrix, admittance_sizes
from cases.trusted.problem.network import Network
from relaxations.algebra.affine import ROUNDING
from relaxations.algebra.forms import Forms
from relaxations.lifting.angle_fit import AngleFit
from relaxations.lifting.box import Box
from relaxations.lifting.space import Space

# The admittance from which a branch is strong. The buses that share one anchor are few, since they fill the factors.
_STRONG, MOST_ANCHORED = 1e3, 8


class Basis(NamedTuple):
    """V is `matrix` times v. A bus with no `anchor` is its own, and its `pair` is -1."""

    anchor: Array
    pair: Array
    matrix: sparse.csr_array


def voltage_basis(space: Space) -> Basis:
    return space.once("voltage basis", lambda: _basis(space.network))


def voltage_forms(space: Space, box: Box, hi: Array) -> Forms:
    """The variables of a space as forms.

    Call this after every row is built, when the variables are known. In the box, they are at most `hi`.
    """
    column, left, right, left_sizes, right_sizes = space.once(("forms", space.size), lambda: _terms(space))
    reach = _reach(space, box)
    a, b, off_a, off_b = abs(left) @ reach, abs(right) @ reach, left_sizes @ reach, right_sizes @ reach
    # A net current is far smaller than its terms.
    is_current = np.isin(column + 1, np.concatenate([np.zeros(0, int), *(own for own, _ in space.net_currents)]))
    a[is_current] = b[is_current] = np.sqrt(hi[column[is_current]])
    error = ROUNDING / 10 * (off_a * b + a * off_b + ROUNDING * off_a * off_b)
    return Forms(column, left, right, error, reach, _guess(space, box))


def _guess(space: Space, box: Box) -> Array:
    """Voltages of size 1, with the angles that the phase shifts call for, as far as those lie well inside the box."""
    basis, angle = voltage_basis(space), box.angle
    wanted = np.clip(space.network.pairs.shift, angle.lo + angle.width / 4, angle.hi - angle.width / 4)
    voltage = np.exp(1j * space.once("angle fit", lambda: AngleFit(space.network))(wanted)[0])
    return voltage - voltage[basis.anchor] * (basis.pair >= 0)


def _reach(space: Space, box: Box) -> Array:
    pair = voltage_basis(space).pair
    return np.where(pair < 0, box.vm.hi, np.append(space.farthest(box), 0)[pair])


def _terms(space: Space) -> tuple[Array, sparse.csr_array, sparse.csr_array, sparse.csr_array, sparse.csr_array]:
    """Each variable's column, its a and b, and the sizes of the rounded numbers that those were made from."""
    basis, (i, j, r, k, d, s) = voltage_basis(space).matrix, space.products
    far, scale = sparse.diags_array(r) @ basis[j], sparse.diags_array(k)
    apart = basis[i] - far
    rounded = abs(apart) + sparse.diags_array(abs(r) * (r != 1)) @ basis[j]
    parts = [
        (space.w.columns[:, 0], basis, basis, 0 * basis, 0 * basis),
        (d, scale @ apart, apart, scale @ rounded, rounded),
        (s, scale @ apart, 1j * far, scale @ rounded, abs(far)),
    ]
    for columns, buses in space.net_currents:
        current, sizes = (of(space.network)[buses] @ basis for of in (admittance_matrix, admittance_sizes))
        # A diagonal entry of Y sums a term for each branch, so at a hub its rounding grows.
        branches = np.bincount(space.network.ends.bus, minlength=basis.shape[0])[buses]
        sizes = sparse.diags_array(np.maximum(branches / 20, 1)) @ sizes
        parts.append((columns, current, current, sizes, sizes))
    column = np.concatenate([part[0] for part in parts]) - 1
    order = np.argsort(column)
    left, right, left_sizes, right_sizes = (
        sparse.vstack([part[n] for part in parts], format="csr")[order] for n in range(1, 5)
    )
    for matrix in (left, right):
        matrix.sum_duplicates()
    return column[order], left.astype(complex), right.astype(complex), left_sizes, right_sizes


def _basis(network: Network) -> Basis:
    """The strongest branches with no transformer join the buses into small trees, each anchored at its best-joined."""
    pairs, count = network.pairs, len(network.buses)
    strong = np.flatnonzero((pairs.admittance > _STRONG) & (pairs.ratio == 1) & (pairs.shift == 0))
    trees: dict[int, list[int]] = {}
    around: dict[int, dict[int, int]] = {}
    for pair in strong[np.argsort(-pairs.admittance[strong], kind="stable")].tolist():
        i, j = int(pairs.i[pair]), int(pairs.j[pair])
        one, other = trees.get(i, [i]), trees.get(j, [j])
        if i not in other and len(joined := one + other) <= MOST_ANCHORED:
            trees |= dict.fromkeys(joined, joined)
            around.setdefault(i, {})[j] = around.setdefault(j, {})[i] = pair
    anchor, through = np.arange(count), np.full(count, -1)
    for root in {max(tree, key=lambda bus: len(around[bus])) for tree in trees.values()}:
        for near in (reached := [root]):
            for far in around[near].keys() - reached:
                anchor[far], through[far] = near, around[near][far]
                reached.append(far)
    anchored = np.flatnonzero(through >= 0)
    step = sparse.csr_array((np.ones(len(anchored)), (anchored, anchor[anchored])), (count, count))
    matrix, power = sparse.eye_array(count, format="csr"), step
    while power.nnz:
        matrix, power = matrix + power, power @ step
    return Basis(anchor, through, matrix)
