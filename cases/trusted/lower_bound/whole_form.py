"""A linear function of all the w, d, s and squared net currents, as one Hermitian form in the voltages.

Each of those is Re(a conj(b)), with a and b linear in V. The form is written in a vector v with abs(v) <= 1. A bus's
voltage is its entry of v times that entry's reach, plus the voltage of its anchor if it has one.
"""

import math

import numpy as np
from scipy import sparse

from ..basics import EPS, Array, require
from ..definite import partial_root, product_error, shortfall
from ..intervals import Complex, Range
from .net_currents import NetCurrents
from .variables import Variables

# These bound the time and memory that a record can ask for. A neighbourhood's border is a dense matrix.
_LONGEST_CHAIN, LONGEST_BORDER = 8, 600
# SuperLU can crash on a matrix with no diagonal.
_LEAST_DIAGONAL = 1e-200
# A diagonal is lifted by these shares of its rows' sizes in turn, until its matrix can be factored.
_LIFTS = EPS * 8.0 ** np.arange(10)
# A factor's errors are mostly under this many lifts. Larger ones come from pivots near zero, which the next lift mends.
_USUAL_ERRORS = 64


class WholeForm:
    """For the points of a box, whose variables have these `ranges`. It may have `most` terms."""

    def __init__(self, x: Variables, currents: NetCurrents, anchor: Array, ranges: Range, most: int) -> None:
        n, (i, j, r, d, s) = len(x.w), x.products
        each, tied = np.arange(n), np.flatnonzero(anchor != np.arange(n))
        # abs(V - V_anchor)^2 is the d of their pair, if its r is 1.
        squares = x.w.copy()
        squares[tied] = x.plain_distances(tied, anchor[tied])
        step, basis = sparse.csr_array((np.ones(len(tied)), (tied, anchor[tied])), (n, n)), sparse.eye_array(n).tocsr()
        power = step
        for _ in range(_LONGEST_CHAIN):
            basis, power = basis + power, power @ step
        require(not power.nnz, "a chain of anchors is too long, or a loop")
        reach, k, one = ranges[squares].root().hi, np.arange(len(i)), Complex(np.ones(len(i)), np.zeros(len(i)))

        def in_v(count: int, *parts: tuple[Array, Array, Complex]) -> tuple[sparse.csr_array, Array]:
            """Rows in V, from entries of which no two share a place. In v, each is off by at most the second result."""
            row, column = (np.concatenate([part[side] for part in parts]) for side in (0, 1))
            middle = np.concatenate([c.re.middle + 1j * c.im.middle for *_, c in parts])
            radius = np.concatenate([c.re.radius + c.im.radius for *_, c in parts])
            radius += (np.bincount(row)[row] + 2) * EPS * abs(middle)
            rows = sparse.csr_array((middle, (row, column)), (count, n)) @ basis @ sparse.diags_array(reach)
            return rows, np.bincount(row, radius * (basis @ reach)[column], count) * (1 + 1e-6)

        own = in_v(n, (each, each, Complex(np.ones(n), np.zeros(n))))
        apart, far = in_v(len(k), (k, i, one), (k, j, r * -1.0)), in_v(len(k), (k, j, r * Complex(0.0, 1.0)))
        current = in_v(len(x.net), currents.rows_of(x.net_buses))
        sides = zip((own, own), (apart, apart), (apart, far), (current, current), strict=True)
        (self._a, off_a), (self._b, off_b) = (
            (sparse.vstack([rows for rows, _ in side], format="csr"), np.concatenate([off for _, off in side]))
            for side in sides
        )
        require(np.diff(self._a.indptr) @ np.diff(self._b.indptr).astype(float) <= most, "its form has too many terms")
        self._variables = np.concatenate([x.w, d, s, x.net])
        most_a, most_b = abs(self._a).sum(axis=1), abs(self._b).sum(axis=1)
        # An entry of M sums no more rounded terms than there are variables with either of its two entries of v.
        roundings = (np.bincount((abs(self._a) + abs(self._b)).indices, minlength=n) + 10) * EPS
        self._errors = abs(self._a) @ roundings * most_b + off_a * off_b
        # The true net current is far smaller than its terms.
        first = len(most_a) - len(x.net)
        most_a[first:] = most_b[first:] = ranges[x.net].root().hi
        self._errors += off_a * most_b + most_a * off_b

    def taken_from(
        self, slopes: Range, of: Array, shifts: list[float | None]
    ) -> tuple[Range, list[tuple[sparse.csr_array, float]]]:
        """What is left of slopes on the rising variables `of`, and for each row, the M that is taken, and its error.

        Only each row's shift stays on its w, and otherwise only rounding.
        """
        chosen = np.flatnonzero(np.isin(self._variables, of))
        own, a, b = np.searchsorted(of, self._variables[chosen]), self._a[chosen], self._b[chosen].conj().T.tocsr()
        taken = np.zeros(slopes.lo.shape)
        taken[:, own] = slopes[:, own].middle - np.outer([shift or 0.0 for shift in shifts], chosen < a.shape[1])
        halves = (b @ (sparse.diags_array(row / 2) @ a) for row in taken[:, own])
        errors = abs(taken[:, own]) @ self._errors[chosen] * (1 + 1e-6)
        return slopes - taken, [(half + half.conj().T, error) for half, error in zip(halves, errors, strict=True)]

    def entries_in(self, variables: Array) -> Array:
        """The entries of v that these variables have."""
        chosen = np.flatnonzero(np.isin(self._variables, variables))
        return np.union1d(self._a[chosen].indices, self._b[chosen].indices)


def depth(*matrices: sparse.csr_array) -> float:
    """How far under zero the sum of these Hermitian matrices' forms can be, where abs(v) <= 1."""
    total, sizes = sum(matrices[1:], matrices[0]), np.sum([abs(matrix).sum(axis=1) for matrix in matrices], axis=0)
    least = math.inf
    for lift in _LIFTS:
        if least <= _USUAL_ERRORS * lift * sizes.sum():
            break
        if (errors := shortfall(total + sparse.diags_array(lift * sizes + _LEAST_DIAGONAL))) is not None:
            least = min(least, (float(errors.sum() + (lift + 4 * EPS) * sizes.sum()) + 1e-190) * (1 + 1e-6))
    return least


def reduced(matrix: sparse.csr_array, kept: Array) -> tuple[sparse.csr_array, float]:
    """H on the `kept` entries, and how far under its form the matrix's can be, where abs(v) <= 1.

    For any C, the form is at least that of the matrix less C C*. A Cholesky factor that stops before the kept entries
    leaves their Schur complement, and rounding.
    """
    others = np.delete(np.arange(matrix.shape[0]), kept)
    outside, coupling = matrix[others][:, others], matrix[others][:, kept]
    require(len(np.unique(coupling.indices)) <= LONGEST_BORDER, "its neighbourhood's border is too long")
    if not len(others):
        return matrix, 0.0
    sizes, order = abs(matrix).sum(axis=1)[others], np.append(others, kept)
    roots = (partial_root(outside + sparse.diags_array(lift * sizes + _LEAST_DIAGONAL), coupling) for lift in _LIFTS)
    if (root := next((root for root in roots if root is not None), None)) is None:
        return matrix[kept][:, kept], math.inf
    rest = sparse.csr_array(matrix[order][:, order] - root @ root.conj().T)
    corner = rest[len(others) :, len(others) :]
    held = (corner + corner.conj().T) / 2
    errors = abs(rest[: len(others)]).sum() + abs(rest[len(others) :, : len(others)]).sum()
    return held, float(errors + product_error(root).sum() + 2 * EPS * abs(corner).sum()) * (1 + 1e-6)
