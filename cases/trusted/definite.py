"""Showing that a sparse symmetric matrix is definite, or nearly. The factorisation is a guess, and is not trusted."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu, spsolve_triangular

from .basics import EPS, Array

# This is taken off the diagonal before it is factored, to leave room for the factor's errors. A second try adds
# twice what those turned out to be.
_FIRST_SHIFT = 1e-12


def symmetric_factors(matrix: sparse.sparray) -> SuperLU | None:
    """L D L', with no pivoting, as SuperLU's L and U = D L'. There are none if a pivot is zero."""
    try:
        options = {"SymmetricMode": True, "Equil": False}
        own = sparse.csc_array(matrix)
        return splu(own, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, relax=1, panel_size=4, options=options)
    except RuntimeError:
        return None


def outweighs(rows: sparse.csr_array, diagonal: Array) -> bool:
    """Whether B B' - diag(diagonal) is positive definite, for `rows` B whose norms are about 1.

    It is if, for any matrix C, B B' - diag(diagonal) - C C' has a dominant positive diagonal.
    """
    gram, own_error, count = rows @ rows.T, product_error(rows), rows.shape[0]
    shift = np.full(count, _FIRST_SHIFT)
    for _ in range(2):
        if (root := _root(gram - sparse.diags_array(diagonal * (1 + 1e-5) + shift))) is None:
            return False
        rest = sparse.csr_array(gram - root @ root.T)
        on_diagonal = rest.diagonal()
        errors = abs(rest - sparse.diags_array(on_diagonal)) @ np.ones(count) + own_error + product_error(root)
        # The last factor covers the rounding of the difference, and of these sums of positive numbers.
        if (on_diagonal > (diagonal + errors) * (1 + 1e-6)).all():
            return True
        shift = shift + 2 * errors
    return False


def shortfall(matrix: sparse.csr_array) -> Array | None:
    """Small numbers that make a Hermitian matrix semidefinite when they are added to its diagonal, if any are found.

    For any matrix C, they are what makes the diagonal of the matrix less C C* dominant.
    """
    if (root := _root(matrix)) is None:
        return None
    rest = abs(matrix - root @ root.conj(copy=False).T)
    return ((rest + rest.T) / 2 @ np.ones(matrix.shape[0]) + product_error(root)) * (1 + 1e-6)


def partial_root(matrix: sparse.sparray, coupling: sparse.csr_array) -> sparse.csr_array | None:
    """The first columns of a Cholesky factor of [[matrix, coupling], [coupling*, anything]]."""
    if (found := _triangular_root(matrix)) is None:
        return None
    (lower, place), border = found, np.unique(coupling.indices)
    if not len(border):
        return sparse.vstack([lower[place], coupling.T], format="csr")
    solved = spsolve_triangular(lower, coupling[np.argsort(place)][:, border].toarray())
    spread = sparse.eye_array(coupling.shape[1], format="csr")[:, border]
    return sparse.vstack([lower[place], spread @ sparse.csr_array(solved.conj().T)], format="csr")


def _root(matrix: sparse.sparray) -> sparse.csr_array | None:
    """A matrix C for which C C' is about this one."""
    return None if (found := _triangular_root(matrix)) is None else found[0][found[1]]


def _triangular_root(matrix: sparse.sparray) -> tuple[sparse.csr_array, Array] | None:
    """A Cholesky factor, and the place in it of each of the matrix's rows.

    L and U each give one, and after a small pivot they differ by far more than rounding. Either alone has an error as
    large as that difference. Their mean has only its square.
    """
    factors = symmetric_factors(matrix)
    if factors is None or not ((pivots := factors.U.diagonal().real) > 0).all():
        return None
    lower, upper, roots = sparse.csr_array(factors.L), sparse.csr_array(factors.U.T.conj()), np.sqrt(pivots)
    lower.data *= roots[lower.indices] / 2
    upper.data /= 2 * roots[upper.indices]
    return lower + upper, factors.perm_c


def product_error(rows: sparse.csr_array) -> Array:
    """For each row of M M' as it is computed, the most that the errors of its entries sum to.

    An entry is a sum of no more products than either of its two rows has entries. Complex ones err under twice as much.
    """
    sizes, rounding = abs(rows), EPS if np.iscomplexobj(rows) else EPS / 2
    return (np.diff(rows.indptr) + 1) * rounding * (sizes @ (sizes.T @ np.ones(rows.shape[0]))) + 1e-290
