"""A program in the form that the library takes: equations, inequalities and Hermitian matrices, scaled."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import sparse

from cases.arrays import Array, sum_by
from relaxations.algebra.program import Block, ConicProgram
from relaxations.algebra.rows import Cone

# An inequality with more entries than this stays a row of the Newton system, where it causes less fill.
_DENSE = 24


@dataclass(frozen=True, eq=False)
class StandardForm:
    """The rows are `embedding` times the program's. Cones begin at `starts`, and have their centres in `identity`.

    `unit` is the factor by which each cone has been scaled.
    """

    embedding: sparse.csr_array
    A: sparse.csr_array
    b: Array
    penalised: int
    equations: int
    kept: int
    linear: int
    orders: Array
    starts: Array
    unit: Array
    identity: Array

    def multipliers(self, z: Array) -> Array:
        """The multipliers of the program's own rows, from the solver's z."""
        embedding = self.embedding
        return sum_by(embedding.indices, embedding.data * np.repeat(z, 2), embedding.shape[1])


def supports(program: ConicProgram) -> bool:
    return all(block.cone != Cone.SECOND_ORDER or 2 <= block.order <= 4 for block in program.blocks)


def standard_form(program: ConicProgram) -> StandardForm:
    def rows_of(cone: Cone) -> Array:
        parts = [np.arange(block.rows.start, block.rows.stop) for block in program.blocks if block.cone == cone]
        return np.concatenate([np.zeros(0, int), *parts])

    equations, inequalities = rows_of(Cone.ZERO), rows_of(Cone.NONNEGATIVE)
    entries = np.bincount(program.A.indices, minlength=len(program.b))
    no_fill = entries <= 1
    for block in program.blocks:
        no_fill[block.rows] |= block.within_cliques
    penalised, dense = no_fill[equations], (entries[inequalities] > _DENSE) & ~no_fill[inequalities]
    equations = np.append(equations[penalised], equations[~penalised])
    plain = np.concatenate([equations, inequalities[dense], inequalities[~dense]])
    cones = [block for block in program.blocks if block.cone not in (Cone.ZERO, Cone.NONNEGATIVE)]
    parts = [(np.column_stack([plain, plain]), np.tile([1.0, 0.0], (len(plain), 1))), *map(_as_matrices, cones)]
    source, factor = (np.concatenate(part).ravel() for part in zip(*parts, strict=True))
    orders = np.repeat([_matrix_order(block) for block in cones], [len(block.index) for block in cones]).astype(np.intc)
    heights = np.concatenate([np.ones(len(plain), int), orders**2])
    starts, owner = np.cumsum(heights) - heights, np.repeat(np.arange(len(heights)), heights)

    # Each row or cone is scaled by its largest coefficient.
    largest = np.zeros(len(program.b))
    np.maximum.at(largest, program.A.indices, abs(program.A.data))
    size = np.maximum.reduceat(largest[source], 2 * starts)
    unit = 1 / np.where(size > 0, size, 1)
    factor = factor * np.repeat(unit[owner], 2)
    embedding = sparse.csr_array((factor, source, np.arange(0, len(source) + 1, 2)), (len(owner), len(program.b)))
    matrix = embedding @ program.A.tocsr()

    diagonal = np.concatenate([np.zeros(len(equations), int), np.ones(len(inequalities), int), orders])
    identity = (np.arange(len(owner)) - starts[owner] < diagonal[owner]).astype(float)
    kept = len(equations) + int(dense.sum())
    counts = int(penalised.sum()), len(equations), kept, len(plain)
    # The safe bound pays for each row's error. With that much room in its cones, the solver pays for it too, and so
    # keeps the multipliers small where large ones would gain nothing.
    room = np.maximum.reduceat(program.error[source], 2 * starts) * unit
    b = embedding @ program.b + identity * room[owner]
    return StandardForm(embedding, matrix, b, *counts, orders, starts, unit, identity)


def _matrix_order(block: Block) -> int:
    return 2 if block.cone == Cone.SECOND_ORDER else block.order


@cache
def _layout(cone: Cone, order: int) -> tuple[Array, Array]:
    """Two entries of our cone, and their factors, for each entry of the Hermitian matrix that stands for it.

    (t, x, y, z) is in the second-order cone just when [[t + x, y + jz], [y - jz, t - x]] is semidefinite.
    """
    if cone == Cone.SECOND_ORDER:
        source = np.array([[0, 1], [0, 1], [2, 2], [3, 3]])
        factor = np.array([[1, 1], [1, -1], [2**0.5, 0], [2**0.5, 0]]) / 2**0.5
    else:
        source, factor = np.repeat(np.arange(order**2), 2).reshape(-1, 2), np.tile([1.0, 0.0], (order**2, 1))
    present = source < cone.dimension(order)
    return source * present, factor * present


def _as_matrices(block: Block) -> tuple[Array, Array]:
    source, factor = _layout(block.cone, block.order)
    starts = np.arange(block.rows.start, block.rows.stop, block.cone.dimension(block.order))
    return (starts[:, None, None] + source).reshape(-1, 2), np.tile(factor, (len(starts), 1))
