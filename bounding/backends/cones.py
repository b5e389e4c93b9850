"""Moving multipliers into the dual cone, and writing the cones for solvers that have only real matrices."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy import sparse

from cases.arrays import Array, above_diagonal
from relaxations.algebra.program import Block
from relaxations.algebra.rows import Cone

# How far inside its cone a multiplier is moved, relative to the cone's order and the multiplier's norm. That is far
# more than the rounding error of a norm, or of LAPACK's eigenvalues.
_MARGIN = 2e-14


def into_dual(blocks: Sequence[Block], z: Array) -> Array:
    """A copy of the finite vector z, moved inside the dual cone by more than rounding can undo."""
    z = np.where(abs(z) < 1e-100, 0, z)
    for block in blocks:
        part = z[block.rows].reshape(len(block.index), -1)
        if block.cone == Cone.NONNEGATIVE:
            np.maximum(part, 0, out=part)
        elif block.cone == Cone.SECOND_ORDER:
            norm = np.linalg.norm(part[:, 1:], axis=1)
            part[:, 0] = np.maximum(part[:, 0], norm * (1 + _MARGIN * block.order))
        elif block.cone != Cone.ZERO and part.any():
            least = np.linalg.eigvalsh(matrices(block, part))[:, 0]
            shift = _MARGIN * block.order * max(block.order / 50, 1) * np.linalg.norm(part, axis=1) - least
            part[:, : block.order] += np.maximum(shift, 0)[:, None]
    return z


def matrices(block: Block, entries: Array) -> Array:
    """The matrices whose entries, one row for each, are laid out as `Cone` says."""
    n = block.order
    row, column = above_diagonal(n)
    above = entries[:, n : n + len(row)] / np.sqrt(2)
    if block.cone == Cone.HERMITIAN:
        above = above + 1j * entries[:, n + len(row) :] / np.sqrt(2)
    full = np.zeros((len(entries), n, n), above.dtype)
    full[:, row, column], full[:, column, row] = above, above.conj()
    full[:, np.arange(n), np.arange(n)] = entries[:, :n]
    return full


def distances_outside(block: Block, s: Array) -> Array:
    """For each cone of the block, how far its part of s lies outside it."""
    part = s[block.rows].reshape(len(block.index), -1)
    if block.cone == Cone.SECOND_ORDER:
        return np.linalg.norm(part[:, 1:], axis=1) - part[:, 0]
    if block.cone in (Cone.HERMITIAN, Cone.SYMMETRIC):
        return -np.linalg.eigvalsh(matrices(block, part))[:, 0]
    return abs(part[:, 0]) if block.cone == Cone.ZERO else -part[:, 0]


def distance_outside(blocks: Sequence[Block], s: Array) -> Array:
    """For each block, how far its worst cone's part of s lies outside that cone."""
    return np.array([distances_outside(block, s).max() for block in blocks])


def real_order(block: Block) -> int:
    return block.order * (2 if block.cone == Cone.HERMITIAN else 1)


@cache
def _real_layout(cone: Cone, order: int) -> tuple[Array, Array]:
    """For each entry of a real cone, the entry of ours that it takes, and a factor.

    A real matrix lists its upper triangle column by column, with sqrt(2) off the diagonal. A Hermitian
    R + jI is semidefinite just when [[R, -I], [I, R]] is.
    """
    if cone not in (Cone.HERMITIAN, Cone.SYMMETRIC):
        return np.arange(order), np.ones(order)
    row, column = np.triu_indices(order, 1)
    source, factor = np.diag(np.arange(order)), np.ones((order, order))
    source[row, column] = source[column, row] = order + np.arange(len(row))
    if cone == Cone.HERMITIAN:
        imaginary, sign = source + len(row), np.tril(factor, -1) - np.triu(factor, 1)
        source, factor = (
            np.block([[source, imaginary], [imaginary, source]]),
            np.block([[factor, sign], [-sign, factor]]),
        )
    column, row = np.tril_indices(len(source))
    return np.where(factor[row, column] != 0, source[row, column], 0), factor[row, column]


def real_embedding(blocks: Sequence[Block]) -> sparse.csr_array:
    """E such that s lies in our cones just when E s lies in real ones. Multipliers come back as E'z."""
    sources, factors = [], []
    for block in blocks:
        source, factor = _real_layout(block.cone, block.order)
        starts = np.arange(block.rows.start, block.rows.stop, block.cone.dimension(block.order))
        sources.append((starts[:, None] + source).ravel())
        factors.append(np.tile(factor, len(starts)))
    source, factor = np.concatenate(sources), np.concatenate(factors)
    embedding = sparse.csr_array((factor, source, np.arange(len(source) + 1)), (len(source), blocks[-1].rows.stop))
    embedding.eliminate_zeros()
    return embedding
