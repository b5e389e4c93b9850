"""The compiled factorisation of H + X'A'D A X, which `condensed.c` describes."""

import ctypes
import weakref
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bounding.backends.native.library import Terms, matrix_product
from cases.arrays import Array


class Groups(NamedTuple):
    """The cones of A that have the same unknowns: a row of `members` and one of `cones` for each such group.

    No group has over `deepest` variables. A has `linear` rows, then `second_order` cones of one `order`.
    """

    members: sparse.csr_array
    cones: sparse.csr_array
    A: sparse.csr_array
    X: sparse.csr_array
    linear: int = 0
    second_order: int = 0
    order: int = 0
    deepest: int = 0


class Condensed:
    """Its values are the caller's to set: the `weights` of D, H's `entries` and `diagonal`, and the data of X.

    H's entries lie between the `width` columns whose first unknowns are in each row of `between`, the earlier first.
    """

    def __init__(
        self,
        library: ctypes.CDLL,
        size: int,
        between: Array,
        width: int,
        groups: Groups | None,
        threads: tuple[int, int],
    ) -> None:
        members, cones, A, X, linear, second_order, order, deepest = groups or Groups(*[sparse.csr_array((0, 0))] * 4)
        self.weights = np.zeros(linear + second_order * order**2)
        self.entries, self.diagonal = np.zeros(len(between), complex), np.zeros(size)
        starts = np.append(members.indptr, members.nnz + 4 * width * np.arange(1, len(between) + 1))
        listed = np.append(members.indices, between[:, :, None] + np.arange(2 * width))
        indices = starts, listed, cones.indptr, cones.indices, A.indptr, A.indices, X.indptr, X.indices
        # The library reads these arrays for as long as it lives.
        self._arrays: list[Array] = [np.ascontiguousarray(part, np.intc) for part in indices]
        self._arrays += [A.data, X.data, self.weights, self.entries, self.diagonal]
        widest = np.diff(members.indptr).max(initial=0)
        sizes = size, width, X.shape[0], linear, second_order, order, members.shape[0], len(between), widest, deepest
        terms = Terms(*sizes, *threads, *(part.ctypes.data for part in self._arrays), matrix_product())
        self._library, self._system = library, library.condensed_new(terms)
        if not self._system:
            raise MemoryError("the low-rank solver could not allocate its factorisation")
        weakref.finalize(self, library.condensed_free, self._system)

    def factor(self) -> bool:
        """Whether the matrix is definite beyond rounding. If not, solves leave some unknowns nearly still."""
        return not self._library.condensed_factor(self._system)

    def solved(self, right: Array) -> Array:
        """The solution, in the place of its right-hand side."""
        self._library.condensed_solve(self._system, right.ctypes.data)
        return right


def elimination_ranks(library: ctypes.CDLL, blocks: sparse.csr_array) -> Array:
    """Each column's place in an order of minimum degree, for a matrix with a dense block on each of these rows."""
    start, members = (np.ascontiguousarray(part, np.intc) for part in (blocks.indptr, blocks.indices))
    rank = np.zeros(blocks.shape[1], np.intc)
    if not library.condensed_order(*blocks.shape[::-1], start.ctypes.data, members.ctypes.data, rank.ctypes.data):
        raise MemoryError("the low-rank solver could not order its factorisation")
    return rank
