"""Programs on a few hundred buses, with the rest of the network dualised by the fixed multipliers z of a bound.

At a feasible point, cost >= cost - z'(b - Ax), for any subset of the rows. Take the rows outside a neighbourhood. The
right side is then a cost in the neighbourhood's own variables, plus terms in the other variables. Among those terms,
the Hermitian forms are at least one form in the neighbourhood's voltages, and the rest have a known minimum over their
ranges. The minimum of the resulting program is the whole network's bound, and the work of a solve does not depend on
the network's size.
"""

import hashlib
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from bounding.backends.cones import into_dual
from bounding.conic.levels import Level
from bounding.conic.safe import least_terms, rounding_error, safe_bound
from bounding.conic.safe_forms import reduced_form
from bounding.narrowing.selection import buses_of, nearest_buses
from cases.arrays import Array
from cases.graph.cliques import neighbours
from cases.trusted.lower_bound.whole_form import LONGEST_BORDER
from relaxations.algebra.affine import Affine
from relaxations.algebra.program import Block, ConicProgram, Objective
from relaxations.algebra.rows import Cone
from relaxations.lifting.box import Box
from relaxations.lifting.space import Space
from relaxations.lifting.voltage_forms import voltage_basis
from relaxations.model import NARROWEST

NEARBY_BUSES = 400


@dataclass(frozen=True, eq=False)
class FixedMultipliers:
    """The multipliers `z` of a bound on this box and level. `checksum` identifies the bound's step in a proof."""

    box: Box
    level: Level | None
    z: Array
    checksum: int | None = None

    @cached_property
    def key(self) -> bytes:
        """A hash of the box and the multipliers, which is the same in every process."""
        return hashlib.sha256(np.concatenate([self.box.lo, self.box.hi, self.z]).tobytes()).digest()


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """A neighbourhood's `program`, with the `columns` and the `cones` of each block that it takes from the whole one.

    Its last variable is the form that stands for the rest of the network. Its last block only keeps the solver's
    variables finite: the safe bound has their ranges anyway.
    """

    program: ConicProgram
    columns: Array
    cones: list[Array]

    def translated(self, expression: Affine) -> Affine:
        """The expression in the neighbourhood's own variables. It must have no others."""
        places = np.searchsorted(self.columns, expression.columns - 1) + 1
        return Affine(places * _uses(expression), expression.values, expression.sizes)


def _uses(expression: Affine) -> Array:
    return (expression.columns > 0) & (expression.sizes > 0)


class DualisedProgram:
    """A program of the whole network that has forms, and the multipliers of a bound on its cost."""

    def __init__(self, space: Space, program: ConicProgram, z: Array) -> None:
        assert program.forms
        self.program, self._forms = program, program.forms
        # This bound allows for the rounding of the whole form. A neighbourhood allows again for the part outside it, as
        # the checker does: it reduces the whole form, and then takes the neighbourhood's part out.
        self._bound = safe_bound(program, program.cost, z)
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
        self._is_form = np.isin(np.arange(len(program.lo)), self._forms.variables)
        self._has_place = self._is_form | np.isin(np.arange(len(program.lo)), space.u.columns - 1)

    def around(self, centres: Array, objectives: Affine) -> Neighbourhood:
        """The neighbourhood of the buses nearest to the centres, with their anchors and the `objectives`' variables."""
        space, near = self._space, nearest_buses(self._around, centres, NEARBY_BUSES)
        buses = np.unique(voltage_basis(space).matrix[near].indices)
        layout = space.initial.layout
        units = space.u.columns[np.isin(buses_of(space.network, layout, np.r_[layout.u])[:, 0], buses), 0] - 1
        columns = np.concatenate([self._forms.within(buses), units, objectives.columns[_uses(objectives)] - 1])
        # A variable of a cost or of a jumper comes with any row whose other variables are here.
        touched = np.unique(self._of_columns[:, columns].indices)
        members = self._of_cones[touched]
        missing = self._has_place[members.indices] & ~np.isin(members.indices, columns)
        chosen = touched[np.add.reduceat(missing, members.indptr[:-1]) == 0]
        columns = np.union1d(columns, self._of_cones[chosen].indices)
        parts = np.split(chosen, np.searchsorted(chosen, self._first_cones[1:-1]))
        cones = [part - first for part, first in zip(parts, self._first_cones, strict=False)]
        part = _within_ranges(self._part(columns, cones), np.flatnonzero(~self._has_place[columns]))
        return Neighbourhood(self._with_forms(part, columns, buses), columns, cones)

    def _part(self, columns: Array, cones: list[Array]) -> ConicProgram:
        whole, blocks, parts, height = self.program, [], [], 0
        for block, chosen in zip(whole.blocks, cones, strict=True):
            if len(chosen):
                size = block.cone.dimension(block.order)
                parts.append((block.rows.start + chosen[:, None] * size + np.arange(size)).ravel())
                rows, height = slice(height, height + len(parts[-1])), height + len(parts[-1])
                notes = {name: block.notes[name][chosen] for name in block.notes.keys() & {"factor"}}
                blocks.append(replace(block, index=block.index[chosen], rows=rows, notes=notes))
        taken = np.concatenate(parts)
        terms, z = self._by_rows[taken], self._z[taken]
        places = np.searchsorted(columns, terms.indices)
        matrix = sparse.csr_array((terms.data, places, terms.indptr), (height, len(columns))).tocsc()
        lagrangian = Objective(whole.cost.p[columns], self._slope[columns])
        lo, hi = whole.lo[columns], whole.hi[columns]
        part = ConicProgram(lagrangian, matrix, whole.b[taken], tuple(blocks), lo, hi, whole.error[taken])
        # The whole bound has these variables at their minimum, and these rows dualised. Both are undone.
        undone = [*-least_terms(part, lagrangian.p, lagrangian.q)[~self._is_form[columns]], *(part.b * z)]
        errors = 2 * rounding_error(part, lagrangian, z) + 1e-15 * abs(self._bound)
        constant = math.fsum([self._bound, *undone]) - errors
        return replace(part, cost=Objective(lagrangian.p, lagrangian.q - part.transposed[0] @ z, constant))

    def _with_forms(self, part: ConicProgram, columns: Array, buses: Array) -> ConicProgram:
        others = self._slope.copy()
        others[columns] = 0
        matrix, shortfall = reduced_form(self._forms, others, buses)
        # The checker would refuse a longer border, as around a bus with hundreds of neighbours.
        shortfall = shortfall if np.count_nonzero(np.diff(matrix.indptr)) <= LONGEST_BORDER else math.inf
        forms = self._forms.part(columns, buses).with_variable(len(columns), matrix)
        most = 2 * forms.reach @ (abs(matrix) @ forms.reach)
        return replace(
            part,
            cost=Objective(np.append(part.cost.p, 0), np.append(part.cost.q, 1), part.cost.constant - shortfall),
            A=sparse.hstack([part.A, sparse.csc_array((len(part.b), 1))], format="csc"),
            lo=np.append(part.lo, -most),
            hi=np.append(part.hi, most),
            forms=forms,
        )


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
