"""Variables that are Hermitian forms in the voltages, which says all that a semidefinite W can."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from cases.arrays import Array, Frozen, sum_by


@dataclass(frozen=True, eq=False)
class Forms(Frozen):
    """At a feasible point, each variable in `column` is the sum over its terms of Re(a conj(b)), to within `error`.

    A term's a and b are its rows of `left` and `right` times a complex vector v, which is the voltages in some basis.
    The terms are in the order of their columns, and abs(v) is at most `reach`. A solver may start from v = `guess`.
    """

    column: Array
    left: sparse.csr_array
    right: sparse.csr_array
    error: Array
    reach: Array
    guess: Array

    @cached_property
    def variables(self) -> Array:
        return np.unique(self.column)

    def matrix(self, slopes: Array) -> sparse.csr_array:
        """The Hermitian M for which v* M v is the sum of these variables times their `slopes`."""
        left = self.left
        values = left.data * np.repeat(slopes[self.column] / 2, np.diff(left.indptr))
        half = self._right_adjoint @ sparse.csr_array((values, left.indices, left.indptr), left.shape)
        return sparse.csr_array(half + half.conj().T)

    def row_sizes(self, slopes: Array) -> Array:
        """For each row of M, the sum of the magnitudes of its entries' terms, each times the reach of its column."""
        return self._sizes @ abs(slopes[self.column])

    @cached_property
    def term_counts(self) -> Array:
        """For each row of M, the most terms that one of its entries sums."""
        return np.bincount(np.append(self.left.indices, self.right.indices), minlength=len(self.reach))

    def within(self, entries: Array) -> Array:
        """The variables that have no other `entries` of v."""
        outside = np.isin(np.arange(len(self.reach)), entries, invert=True) * 1.0
        return np.setdiff1d(self.column, self.column[abs(self.left) @ outside + abs(self.right) @ outside > 0])

    def part(self, columns: Array, entries: Array) -> "Forms":
        """For a program that has only these `columns`. Their variables must lie `within` the `entries`."""
        terms = np.flatnonzero(np.isin(self.column, columns))
        left, right = (side[terms][:, entries].sorted_indices() for side in (self.left, self.right))
        assert np.isin(self.column[terms], self.within(entries)).all()
        column = np.searchsorted(columns, self.column[terms])
        return Forms(column, left, right, self.error[terms], self.reach[entries], self.guess[entries])

    def with_variable(self, column: int, matrix: sparse.csr_array) -> "Forms":
        """With a last variable, which is v* `matrix` v."""
        rows = np.flatnonzero(np.diff(matrix.indptr))
        left = sparse.vstack([self.left, matrix[rows]], format="csr")
        right = sparse.vstack([self.right, sparse.eye_array(len(self.reach), format="csr")[rows]], format="csr")
        columns, error = np.append(self.column, np.full(len(rows), column)), np.pad(self.error, (0, len(rows)))
        return Forms(columns, left, right, error, self.reach, self.guess)

    def at(self, v: Array, size: int) -> Array:
        """A program's `size` variables at v. Those that are no forms are zero."""
        return sum_by(self.column, ((self.left @ v) * (self.right @ v).conj()).real, size)

    @cached_property
    def _right_adjoint(self) -> sparse.csr_array:
        return sparse.csr_array(self.right.conj().T)

    @cached_property
    def _sizes(self) -> sparse.csr_array:
        left, right = abs(self.left), abs(self.right)
        return sparse.csr_array(left.T * (right @ self.reach) + right.T * (left @ self.reach)) / 2
