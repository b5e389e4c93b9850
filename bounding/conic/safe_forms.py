"""The safe bound's part for a program's forms: how far v* M v can lie under zero, as a factor C of M shows.

For any C, v* M v is at least v* (M - C C*) v, and that matrix is small enough to bound entry by entry.
"""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from cases.arrays import Array
from relaxations.algebra.forms import Forms

_EPS = float(np.finfo(float).eps)
# M's diagonal is lifted before it is factored, by this many times more at each try. The checker's matrix differs from
# ours by rounding, so one try more is paid for.
_LIFT = 8


def form_shortfall(forms: Forms, slopes: Array, less: sparse.sparray | None = None, spare: float = 0.0) -> float:
    """The most by which the forms' variables times their `slopes` can sum to under v* `less` v. It may be infinite.

    The first lift is M's rounding error. With a `spare`, the only one is that which costs this much.
    """
    matrix, sizes, reach = forms.matrix(slopes), forms.row_sizes(slopes), np.maximum(forms.reach, 1e-100)
    own = _EPS * ((forms.term_counts + 8) * sizes) @ reach + abs(slopes[forms.column]) @ forms.error
    if less is not None:
        matrix, own = matrix - less, own + 2 * _EPS * reach @ (abs(less) @ reach)
    price = _LIFT * sizes @ reach + 1e-190
    lift = min(max(spare / price, _EPS), _EPS**0.5)
    while (root := _root(lifted := matrix + sparse.diags_array(lift * sizes / reach))) is None:
        if spare or not (lift := lift * _LIFT) <= _EPS**0.5:
            return math.inf
    return 2 * (own + _residual(lifted, root, reach)) + lift * price


def reduced_form(forms: Forms, slopes: Array, kept: Array) -> tuple[sparse.csr_array, float]:
    """A matrix H on the `kept` entries of v, and the shortfall of these variables' sum from v* H v.

    H is the Schur complement, which is the least of the sum over the other entries.
    """
    matrix, others = forms.matrix(slopes), np.delete(np.arange(len(forms.reach)), kept)
    border = kept[np.diff(matrix[kept].indptr) > 0]
    coupling, dense = matrix[others][:, border], matrix[border][:, border].toarray()
    if len(others) and len(border) and (factors := _factors(matrix[others][:, others])):
        dense -= coupling.conj().T @ factors.solve(coupling.toarray())
    places = np.repeat(border, len(border)), np.tile(border, len(border))
    reduced = sparse.csr_array((((dense + dense.conj().T) / 2).ravel(), places), matrix.shape)
    return reduced[kept][:, kept], form_shortfall(forms, slopes, reduced)


def _factors(matrix: sparse.sparray) -> SuperLU | None:
    """L D L* with no pivoting, unless a pivot is zero."""
    try:
        options = {"SymmetricMode": True, "Equil": False}
        # SuperLU can crash on a matrix with no diagonal.
        own = sparse.csc_array(matrix + 1e-200 * sparse.eye_array(matrix.shape[0]))
        return splu(own, "MMD_AT_PLUS_A", 0.0, relax=1, panel_size=4, options=options)
    except RuntimeError:
        return None


def _root(matrix: sparse.sparray) -> sparse.csr_array | None:
    """A guess at C, if the matrix looks definite. SuperLU's two factors each give one, and their mean is better."""
    if not (factors := _factors(matrix)) or not ((pivots := factors.U.diagonal().real) > 0).all():
        return None
    lower, upper, roots = sparse.csr_array(factors.L), sparse.csr_array(factors.U.T), np.sqrt(pivots)
    lower.data, upper.data = lower.data * roots[lower.indices], upper.data.conj() / roots[upper.indices]
    return (lower + upper)[factors.perm_c] / 2


def _residual(matrix: sparse.sparray, root: sparse.csr_array, reach: Array) -> float:
    """The most of abs(v* (M - C C*) v). An entry of C C* sums no more terms than either of its rows has."""
    sizes = abs(root)
    rounding = _EPS * ((np.diff(root.indptr) + 4) * reach) @ (sizes @ (sizes.T @ reach))
    return float(reach @ (abs(matrix - root @ root.conj().T) @ reach) + rounding)
