"""A program with forms, arranged for the low-rank solver. Nothing here depends on the number of columns."""

import ctypes
from collections.abc import Iterable

import numpy as np
from scipy import sparse

from bounding.backends.low_rank.condensed import elimination_ranks
from bounding.backends.low_rank.cones import Cones
from cases.arrays import Array
from relaxations.algebra.forms import Forms
from relaxations.algebra.program import Block, ConicProgram
from relaxations.algebra.rows import Cone, Rows

# Every cone is padded to the order of the largest.
_LARGEST_CONE = 4
# About the share of a term's size that the safe bound loses in factoring M.
_FORM_ROUNDING = 2e-14


def supports(blocks: Iterable[Rows | Block]) -> bool:
    return all(block.cone <= Cone.SECOND_ORDER and block.order <= _LARGEST_CONE for block in blocks)


def runs(starts: Array, counts: Array) -> Array:
    """For each start, that many numbers from it on."""
    return np.repeat(starts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())


class Layout:
    """The rows are the program's `rows`, and the variables its `variables`: first the `formed` ones, then its own.

    A *node* is an entry of v, or an own variable. They are eliminated by `rank`. The terms have their coefficients
    `on_left` and `on_right` at the `nodes` of one pattern. `to_matrix` takes slopes to M: its diagonal, and then its
    entries at `between`, where the column comes first.
    """

    def __init__(self, library: ctypes.CDLL, program: ConicProgram, forms: Forms) -> None:
        self.forms, self.formed, self.voltages = forms, len(forms.variables), len(forms.reach)
        self.variables = np.append(forms.variables, np.delete(np.arange(len(program.lo)), forms.variables))
        self.owner = np.searchsorted(forms.variables, forms.column)
        self._arrange_rows(program)
        self.lo, self.hi = program.lo[self.variables], program.hi[self.variables]
        pattern = sparse.csr_array(abs(forms.left) + abs(forms.right))
        pattern.sort_indices()
        self.term, self.nodes = np.repeat(np.arange(pattern.shape[0]), np.diff(pattern.indptr)), pattern.indices
        self.on_left, self.on_right = (part[self.term, self.nodes] for part in (forms.left, forms.right))
        self._adjoints = tuple(sparse.csr_array(part.conj().T) for part in (forms.left, forms.right))
        self._group_cones(library)
        self._map_matrix(pattern.indptr)

    def values(self, columns: Array, own: Array) -> Array:
        """The variables at W = V V*."""
        left, right = ((side @ columns).view(float) for side in (self.forms.left, self.forms.right))
        return np.append(np.bincount(self.owner, np.einsum("ij,ij->i", left, right)), own)

    def twice_matrix_times(self, slopes: Array, columns: Array) -> Array:
        forms, (left, right), of_terms = self.forms, self._adjoints, slopes[self.owner, None]
        return left @ (of_terms * (forms.right @ columns)) + right @ (of_terms * (forms.left @ columns))

    def voltage_caps(self) -> Array:
        """Multipliers that add 1 to the slope of each w, from the rows that cap it or fix it."""
        matrix, is_square = self.A, np.zeros(len(self.variables), bool)
        is_square[self.owner] = abs(self.forms.left - self.forms.right).sum(axis=1) == 0
        first = np.minimum(matrix.indptr[:-1], matrix.nnz - 1)
        row, factor = np.arange(len(first)), matrix.data[first]
        lone = (np.diff(matrix.indptr) == 1) & (row < self.cones.linear) & is_square[matrix.indices[first]]
        return factor * (lone & (abs(factor) == 1) & ((factor > 0) | (row < self.cones.equations)))

    def _arrange_rows(self, program: ConicProgram) -> None:
        """Cones are padded to one order with empty rows. Each gets the room that the safe bound will pay for."""

        def rows_of(cone: Cone, order: int) -> Array:
            parts = [np.arange(b.rows.start, b.rows.stop).reshape(-1, b.order) for b in blocks if b.cone == cone]
            padded = (np.pad(part, ((0, 0), (0, order - part.shape[1])), constant_values=height) for part in parts)
            return np.vstack([np.zeros((0, order), int), *padded]).T.ravel()

        blocks, height = program.blocks, len(program.b)
        order = max([2, *(block.order for block in blocks)])
        parts = rows_of(Cone.ZERO, 1), rows_of(Cone.NONNEGATIVE, 1), rows_of(Cone.SECOND_ORDER, order)
        self.rows = np.concatenate(parts)
        self.cones = Cones(len(parts[0]), len(parts[0]) + len(parts[1]), len(parts[2]) // order, order)
        matrix = sparse.vstack([program.A.tocsr(), sparse.csr_array((1, len(program.lo)))], format="csr")
        self.A = matrix[self.rows][:, self.variables]
        self.A.sum_duplicates()
        self.transposed = self.A.T.tocsr()
        forms = self.forms
        of_terms = _FORM_ROUNDING * (abs(forms.left) @ forms.reach) * (abs(forms.right) @ forms.reach) + forms.error
        room = np.append(program.error, 0)[self.rows] + abs(self.A) @ np.bincount(self.owner, of_terms, len(program.lo))
        self.b = np.append(program.b, 0)[self.rows] + self.cones.identity * room
        dense = [block for block in blocks if block.dense]
        self.dense = np.flatnonzero(np.isin(self.rows, [block.rows.start for block in dense]))
        self.dense_weight = 1 / np.array([block.notes["factor"][0] for block in dense])

    def _group_cones(self, library: ctypes.CDLL) -> None:
        """Cones with the same nodes form a group. Dense rows are in none."""
        cones, own = self.cones, np.arange(len(self.variables) - self.formed)
        places = np.append(self.owner[self.term], self.formed + own), np.append(self.nodes, self.voltages + own)
        of_variables = _pattern(*places, (len(self.variables), self.voltages + len(own)))
        cone = np.append(np.arange(cones.linear), cones.linear + np.tile(np.arange(cones.count), cones.order))
        sparse_cones = np.delete(np.arange(cones.linear + cones.count), self.dense)
        shape = cones.linear + cones.count, len(self.variables)
        used = _pattern(np.repeat(cone, np.diff(self.A.indptr)), self.A.indices, shape)[sparse_cones]
        of_cones = used @ of_variables
        first, group = _distinct_rows(of_cones)
        self.group_nodes = of_cones[first]
        self.group_cones = _pattern(group, sparse_cones, (len(first), shape[0]))
        self.deepest = int(np.diff((self.group_cones[:, sparse_cones] @ used).indptr).max(initial=0))
        blocks = sparse.vstack([self.group_nodes, of_variables[: self.formed]], format="csr")
        self.rank = elimination_ranks(library, blocks[_distinct_rows(blocks)[0]])

    def _map_matrix(self, starts: Array) -> None:
        counts, count = np.diff(starts)[self.term], self.voltages
        down, across = np.repeat(np.arange(len(self.term)), counts), runs(starts[self.term], counts)
        lower = self.rank[self.nodes[down]] >= self.rank[self.nodes[across]]
        down, across = down[lower], across[lower]
        values = self.on_right[down].conj() * self.on_left[across] + self.on_left[down].conj() * self.on_right[across]
        down, across, values = (part[values != 0] for part in (down, across, values))
        entry, column = self.nodes[down].astype(np.int64), self.nodes[across].astype(np.int64)
        under = entry != column
        keys, place = np.unique((column * count + entry)[under], return_inverse=True)
        entry[under] = count + place
        shape = count + len(keys), len(self.variables)
        self.to_matrix = sparse.csr_array((values / 2, (entry, self.owner[self.term[down]])), shape)
        self.between = np.column_stack(np.divmod(keys, count))


def _pattern(row: Array, column: Array, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(row), bool), (row, column)), shape)


def _distinct_rows(pattern: sparse.csr_array) -> tuple[Array, Array]:
    """The first row of each distinct set of columns, and each row's set. A sum of random 64-bit words names a set."""
    words = np.random.default_rng(0).integers(2**64, size=pattern.shape[1], dtype=np.uint64)
    sums = np.append(np.uint64(0), np.cumsum(words[pattern.indices]))
    return np.unique(np.diff(sums[pattern.indptr]), return_index=True, return_inverse=True)[1:]
