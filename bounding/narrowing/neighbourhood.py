"""Programs on a few buses, in which the rest of the network is held by the multipliers of a bound.

At a feasible point, the cost is at least itself less z'(rows), for any of the rows. Taken over the rows outside a
neighbourhood, that is a cost in the neighbourhood's own variables, plus terms in the others whose least is known. Its
least value is the whole bound, and the work of a solve does not depend on the network's size.
"""

import hashlib
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from bounding.backends.cones import into_dual
from bounding.conic.ladder import SMALL_ORDER, Rung
from bounding.conic.safe import least_terms, rounding_error, safe_bound
from bounding.narrowing.selection import nearest_buses
from cases.arrays import Array
from cases.graph.cliques import neighbours
from relaxations.algebra.affine import Affine
from relaxations.algebra.program import Block, ConicProgram, Objective
from relaxations.algebra.rows import Cone
from relaxations.lifting.box import Box
from relaxations.lifting.space import Space
from relaxations.model import NARROWEST

# The buses of a neighbourhood, and of the least network on which its weaker ranges pay.
NEARBY_BUSES, FEWEST_HELD_BUSES = 80, 400


@dataclass(frozen=True, eq=False)
class Hold:
    """The multipliers `z` of a bound on this box and rung. `checksum` is that of the bound's step in a proof."""

    box: Box
    rung: Rung | None
    z: Array
    checksum: int | None = None

    @cached_property
    def key(self) -> bytes:
        """The same in every process."""
        return hashlib.sha256(np.concatenate([self.box.lo, self.box.hi, self.z]).tobytes()).digest()


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """`program` has these `columns` of the whole one, and for each of the whole one's blocks, these `cones`.

    Its last block only keeps the solver's variables finite. The safe bound has their ranges anyway. `sizes` are
    those of the terms that were summed to give its cost.
    """

    program: ConicProgram
    columns: Array
    cones: list[Array]
    sizes: Array

    def translated(self, expression: Affine) -> Affine:
        """The expression in the neighbourhood's own variables. It must have no others."""
        places = np.searchsorted(self.columns, expression.columns - 1) + 1
        return Affine(places * _uses(expression), expression.values, expression.sizes)


def _uses(expression: Affine) -> Array:
    return (expression.columns > 0) & (expression.sizes > 0)


class HeldProgram:
    """A program of the whole network, and multipliers that bound its cost by `lower`."""

    def __init__(self, space: Space, program: ConicProgram, z: Array) -> None:
        self.program, self.lower = program, safe_bound(program, program.cost, z)
        self._space, self._z = space, into_dual(program.blocks, z)
        self._slope = program.cost.q + program.transposed[0] @ self._z
        self._by_rows, blocks = program.A.tocsr(), program.blocks
        self._around = space.once("neighbours", lambda: neighbours(space.network))
        counts = [len(block.index) for block in blocks]
        self._first_cones = np.cumsum([0, *counts])
        heights = np.repeat([block.cone.dimension(block.order) for block in blocks], counts)
        # Which variables each cone has. A single row counts as a cone.
        cone = np.repeat(np.arange(len(heights)), heights)[program.A.indices]
        self._of_columns = sparse.csc_array((np.ones(len(cone)), cone, program.A.indptr.copy()))
        self._of_columns.resize(len(heights), len(program.lo))
        self._of_columns.sum_duplicates()
        self._of_cones = self._of_columns.tocsr()
        # A large matrix would take longer than all the rest of a neighbourhood, so it stays outside.
        self._is_clique = np.repeat(["bus" in b.notes and b.order <= SMALL_ORDER + 1 for b in blocks], counts)
        self._is_relation = np.repeat([b.within_cliques and b.cone == Cone.ZERO for b in blocks], counts)
        self._is_product, self._is_own = np.zeros((2, len(program.lo)), bool)
        self._is_product[space.product_columns - 1] = self._is_own[space.product_columns - 1] = True
        self._is_own[space.w.columns[:, 0] - 1] = self._is_own[space.u.columns[:, 0] - 1] = True

    @cached_property
    def _sizes(self) -> Array:
        return self.program.transposed[1] @ abs(self._z)

    def around(self, centres: Array, objectives: Affine) -> Neighbourhood:
        """The buses nearest to the centres, with their pairs' cliques, and the variables of the `objectives`."""
        columns = np.union1d(
            self._columns_of(nearest_buses(self._around, centres, NEARBY_BUSES)),
            objectives.columns[_uses(objectives)] - 1,
        )
        for joins in (self._is_relation, self._is_clique):
            touched = self._touching(columns[self._is_product[columns]])
            columns = np.union1d(columns, self._of_cones[touched[joins[touched]]].indices)
        # A variable of a cost or of a jumper comes with any row whose other variables are here.
        touched = self._touching(columns)
        members = self._of_cones[touched]
        missing = self._is_own[members.indices] & ~np.isin(members.indices, columns)
        chosen = touched[np.add.reduceat(missing, members.indptr[:-1]) == 0]
        in_cliques = self._of_cones[chosen[self._is_clique[chosen]]].indices
        columns = np.union1d(columns, self._of_cones[chosen].indices)
        parts = np.split(chosen, np.searchsorted(chosen, self._first_cones[1:-1]))
        cones = [part - first for part, first in zip(parts, self._first_cones, strict=False)]
        loose = np.flatnonzero(~np.isin(columns, in_cliques))
        return Neighbourhood(_within_ranges(self._part(columns, cones), loose), columns, cones, self._sizes[columns])

    def _columns_of(self, buses: Array) -> Array:
        space, inside = self._space, set(buses.tolist())
        i, j = np.array([(bus, other) for bus in inside for other in self._around[bus] & inside | {bus}]).T
        units = np.flatnonzero(np.isin(np.tile(space.network.injections.bus, 2), buses))
        products = space.product(i, j)
        return np.setdiff1d(np.append(products.columns[products.values != 0], space.u.columns[units]), [0]) - 1

    def _touching(self, columns: Array) -> Array:
        return np.unique(self._of_columns[:, columns].indices)

    def _part(self, columns: Array, cones: list[Array]) -> ConicProgram:
        whole, blocks, parts, height = self.program, [], [], 0
        for block, chosen in zip(whole.blocks, cones, strict=True):
            if len(chosen):
                size = block.cone.dimension(block.order)
                parts.append((block.rows.start + chosen[:, None] * size + np.arange(size)).ravel())
                rows, height = slice(height, height + len(parts[-1])), height + len(parts[-1])
                notes = {name: block.notes[name][chosen] for name in block.notes.keys() & {"factor", "bus"}}
                blocks.append(replace(block, index=block.index[chosen], rows=rows, notes=notes))
        taken = np.concatenate(parts)
        terms, z = self._by_rows[taken], self._z[taken]
        places = np.searchsorted(columns, terms.indices)
        matrix = sparse.csr_array((terms.data, places, terms.indptr), (height, len(columns))).tocsc()
        priced = Objective(whole.cost.p[columns], self._slope[columns])
        lo, hi = whole.lo[columns], whole.hi[columns]
        part = ConicProgram(priced, matrix, whole.b[taken], tuple(blocks), lo, hi, whole.error[taken])
        # The whole bound has these variables at their least, and these rows priced. Both are undone.
        undone = [*-least_terms(part, priced.p, priced.q), *(part.b * z)]
        constant = math.fsum([self.lower, *undone]) - 2 * rounding_error(part, priced, z) - 1e-15 * abs(self.lower)
        return replace(part, cost=Objective(priced.p, priced.q - part.transposed[0] @ z, constant))


def _within_ranges(program: ConicProgram, columns: Array) -> ConicProgram:
    """The new rows are a little wider than the ranges, so that they leave an interior."""
    count, height = len(columns), len(program.b)
    lo, hi = program.lo[columns], program.hi[columns]
    room, sides = NARROWEST * (1 + hi - lo), np.repeat([-1.0, 1.0], count)
    rows = sparse.csc_array((sides, (np.arange(2 * count), np.tile(columns, 2))), (2 * count, len(program.lo)))
    block = Block("range", Cone.NONNEGATIVE, 1, np.tile(columns, 2), slice(height, height + 2 * count))
    return replace(
        program,
        A=sparse.vstack([program.A, rows], format="csc"),
        b=np.concatenate([program.b, room - lo, hi + room]),
        blocks=(*program.blocks, block) if count else program.blocks,
        error=np.append(program.error, np.zeros(2 * count)),
    )
