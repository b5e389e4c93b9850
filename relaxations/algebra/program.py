"""The conic program that back ends solve, and its assembly from blocks of rows."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from cases.arrays import Array, Frozen, sum_by
from relaxations.algebra.affine import ROUNDING, Affine
from relaxations.algebra.forms import Forms
from relaxations.algebra.intervals import Interval
from relaxations.algebra.rows import Cone, Rows

_NOISE = 5e-16


@dataclass(frozen=True, eq=False)
class Block(Frozen):
    """Cones of one kind and order, one after another in a program's rows.

    Attributes:
        kind: The name of the constraint.
        cone: Their `Cone`.
        order: The order of each matrix, or the number of entries of any other cone.
        index: For each cone, the element that it belongs to.
        rows: The slice of the program's rows that they take.
    """

    # Most fields are those of one `Rows`. It `has_ranges` if they say which they depend on. A `dense` block is a linear
    # row that caps the whole cost. Divided by its `factor`, that cost is about 1.
    kind: str
    cone: Cone
    order: int
    index: Array
    rows: slice
    notes: Mapping[str, Array] = field(default_factory=dict)
    within_cliques: bool = False
    has_ranges: bool = False
    dense: bool = False


@dataclass(frozen=True, eq=False)
class Objective(Frozen):
    """The function sum(p x^2) / 2 + q'x + constant.

    Attributes:
        p: The diagonal of its Hessian, which is nonnegative.
        q: Its linear coefficients.
        constant: Its value at zero.
    """

    p: Array
    q: Array
    constant: float = 0.0

    def at(self, x: Array) -> float:
        return float((self.p * x / 2 + self.q) @ x + self.constant)


@dataclass(frozen=True, eq=False)
class ConicProgram(Frozen):
    """Minimise `cost` subject to b - Ax lying in the cones of `blocks`.

    Attributes:
        cost: An `Objective`.
        A: A SciPy sparse matrix, by columns.
        b: The constant of each row.
        blocks: A `Block` for each run of rows, in the order of `Cone`.
        lo: Each AC-feasible point of the box gives an x within [lo, hi]. That serves the safe bound, and is no row.
        hi: See `lo`.
        error: For each row, the most by which rounding can make such an x break it.
    """

    # With `forms`, some variables must also come from a semidefinite W, which no cone says.
    cost: Objective
    A: sparse.csc_array
    b: Array
    blocks: tuple[Block, ...]
    lo: Array
    hi: Array
    error: Array
    forms: Forms | None = None

    @cached_property
    def transposed(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The transposes of A and of its magnitudes."""
        matrix = self.A.T
        return matrix, sparse.csr_array((abs(matrix.data), matrix.indices, matrix.indptr), matrix.shape)

    def linear(self, expression: Affine) -> tuple[Array, float]:
        """q and c such that q'x + c is at most one real expression, whatever its rounding errors."""
        columns, reach = expression.columns[0], np.concatenate(([1.0], np.maximum(-self.lo, self.hi)))
        q = sum_by(columns, expression.values[0], len(reach))
        return q[1:], float(q[0] - ROUNDING * expression.sizes[0] @ reach[columns])


def assemble(cost: Objective, rows: Iterable[Rows], ranges: Interval) -> ConicProgram:
    """One program from blocks of rows, ordered by cone."""
    kept = sorted((block for block in rows if block.count), key=lambda block: block.cone)
    starts = np.cumsum([0, *(block.height for block in kept)]).tolist()
    blocks = tuple(
        Block(own.kind, own.cone, own.order, own.index, at, own.notes, own.within_cliques, own.ranges is not None)
        for own, at in zip(kept, map(slice, starts, starts[1:]), strict=True)
    )
    row = np.concatenate([block.row + start for block, start in zip(kept, starts, strict=False)])
    column, value, size = (
        np.concatenate([getattr(block, name) for block in kept]) for name in ("column", "value", "size")
    )
    error = ROUNDING * sum_by(row, size * np.concatenate(([1.0], ranges.largest))[column], starts[-1])
    # The terms' magnitudes are summed as imaginary parts, in the same pass. They tell a truly small coefficient from
    # the noise that a cancellation leaves.
    merged = sparse.csc_array((value + 1j * size, (row, column)), shape=(starts[-1], len(ranges.lo) + 1))
    value, size = merged.data.real, merged.data.imag
    real = np.flatnonzero(~(abs(value) <= _NOISE * size))
    value, row, ends = (
        value[real],
        merged.indices[real],
        np.searchsorted(real, merged.indptr[1:]).astype(merged.indptr.dtype),
    )
    first = ends[0]
    b = sum_by(row[:first], value[:first], starts[-1])
    parts = -value[first:], row[first:], ends - first
    matrix = sparse.csc_array(parts, shape=(starts[-1], len(ranges.lo)))
    return ConicProgram(cost, matrix, b, blocks, ranges.lo, ranges.hi, error)
