"""The safe bound's part for a program's forms: how far v* M v can lie under zero, as a factor C of M shows.

For any C, v* M v is at least v* (M - C C*) v, and that matrix is small enough to bound entry by entry.
"""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu, spsolve_triangular

from cases.arrays import Array
from relaxations.algebra.forms import Forms

_EPS = float(np.finfo(float).eps)
# M's diagonal is raised by a small `lift` before it is factored, and each failed try multiplies the lift by _LIFT. The
# checker's matrix differs from ours by rounding, so the bound allows for one try more.
_LIFT = 8


def form_shortfall(forms: Forms, slopes: Array, spare: float = 0.0) -> float:
    """The most by which the forms' variables times their `slopes` can sum to under zero. It may be infinite."""
    return reduced_form(forms, slopes, np.zeros(0, int), spare)[1]


def reduced_form(forms: Forms, slopes: Array, kept: Array, spare: float = 0.0) -> tuple[sparse.csr_array, float]:
    """A matrix H on the `kept` entries of v, and the most by which these variables' sum can lie under v* H v.

    C has columns for the other entries alone, so it leaves the Schur complement: the sum's least over those.
    The first lift is M's rounding error. With a `spare`, only the lift that lowers the bound by `spare` is tried.
    """
    matrix, sizes, reach = forms.matrix(slopes), forms.row_sizes(slopes), np.maximum(forms.reach, 1e-100)
    own = _EPS * ((forms.term_counts + 8) * sizes) @ reach + abs(slopes[forms.column]) @ forms.error
    lift_cost, reduced = _LIFT * sizes @ reach + 1e-190, sparse.csr_array((len(kept), len(kept)))
    lift = min(max(spare / lift_cost, _EPS), _EPS**0.5)
    while (root := _root(matrix + sparse.diags_array(lift * sizes / reach), kept)) is None:
        if spare or not (lift := lift * _LIFT) <= _EPS**0.5:
            return reduced, math.inf
    rest, magnitudes = sparse.csr_array(matrix - root @ root.conj().T), abs(root)
    # An entry of C C* sums no more terms than either of its rows has.
    own += _EPS * ((np.diff(root.indptr) + 4) * reach) @ (magnitudes @ (magnitudes.T @ reach))
    if len(kept):
        chosen = sparse.eye_array(len(reach), format="csr")[kept]
        reduced = chosen @ (rest + rest.conj().T) @ chosen.T / 2
        rest, own = rest - chosen.T @ reduced @ chosen, own + _EPS * reach[kept] @ (abs(reduced) @ reach[kept])
    return sparse.csr_array(reduced), 2 * float(own + reach @ (abs(rest) @ reach)) + lift * lift_cost


def _root(matrix: sparse.csr_array, kept: Array) -> sparse.csr_array | None:
    """A guess at C, if the matrix looks definite but for the `kept` entries."""
    others = np.delete(np.arange(matrix.shape[0]), kept)
    # SuperLU can crash on a matrix with no diagonal.
    block = (matrix[others][:, others] if len(kept) else matrix) + 1e-200 * sparse.eye_array(len(others))
    try:
        options = {"SymmetricMode": True, "Equil": False}
        factors = splu(sparse.csc_array(block), "MMD_AT_PLUS_A", 0.0, relax=1, panel_size=4, options=options)
    except RuntimeError:
        return None
    if not ((pivots := factors.U.diagonal().real) > 0).all():
        return None
    # SuperLU's two factors each give a root, and their mean is better.
    lower, upper, roots = sparse.csr_array(factors.L), sparse.csr_array(factors.U.T), np.sqrt(pivots)
    lower.data, upper.data = lower.data * roots[lower.indices], upper.data.conj() / roots[upper.indices]
    lower, rows = (lower + upper) / 2, others[np.argsort(factors.perm_c)]
    if not len(kept):
        return lower[factors.perm_c]
    coupling = matrix[kept][:, rows]
    if len(border := np.flatnonzero(np.diff(coupling.indptr))):
        below = spsolve_triangular(lower, coupling[border].conj().T.toarray())
        lower, rows = sparse.vstack([lower, sparse.csr_array(below.conj().T)], "csr"), np.append(rows, kept[border])
    return sparse.eye_array(matrix.shape[0], format="csr")[:, rows] @ lower
