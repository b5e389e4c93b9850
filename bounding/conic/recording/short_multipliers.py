"""Few and short multipliers, that prove what a tightening solve's own multipliers prove.

The cliques have most of the multipliers, and all the digits of each are needed. But all that they show is that what the
other rows leave of the voltages is a semidefinite form, V* M V. The checker can see that for itself, by factoring M.
The other multipliers are then rounded as far as that form allows.
"""

from typing import Any

import numpy as np

from bounding.checker.definite import shortfall
from bounding.checker.forms import Form
from bounding.checker.ranges import Complex
from bounding.conic.recording.steps import Push, row_factors
from bounding.conic.safe import least_terms, rounding_error
from cases.arrays import Array
from relaxations.algebra.program import Block, ConicProgram, Objective
from relaxations.algebra.rows import Cone
from relaxations.lifting.space import Space

# Rounding one multiplier moves its row's terms by at most this share of the range. That is halved, and halved again,
# for each further try, until one serves.
_COARSEST, _FINEST = 1e-3, 1e-9
# The checker's form differs from ours in its last digits. So ours must hold with this share of each row's terms to
# spare, and with this share of the range. On four PGLib cases, the differences took at most a fifth of that.
_MARGIN = 8e-15
_SPARE = 1e-5


class Shortener:
    """For the solves of one program, which has these `columns` of the space.

    In a neighbourhood, the cost is what is left of terms of the sizes `held`.
    """

    def __init__(self, space: Space, program: ConicProgram, columns: Array, held: Array | float) -> None:
        self._held = held
        self._program, self._factors, self._first_share = program, row_factors(program), _COARSEST
        cliques = [block for block in program.blocks if "bus" in block.notes]
        # A neighbourhood's rows of ranges serve its solver alone. No record has them, so the form cannot rest on them.
        self._recorded = ~_rows_of(program, [block for block in program.blocks if block.kind == "range"])
        self._kept = self._recorded & ~_rows_of(program, cliques)
        self._bus, i, j, r, self._strength, d, s = space.products_within([block.notes["bus"] for block in cliques])
        self._w, self._d, self._s = (np.searchsorted(columns, own) for own in (self._bus, d - 1, s - 1))
        self._form = Form(np.searchsorted(self._bus, i), np.searchsorted(self._bus, j), r, len(self._bus))
        self._turns = Complex.turn(np.angle(r)) * abs(r)
        self._sizes = np.maximum(program.transposed[1].T @ np.ones(len(columns)) / self._factors, 1e-12)
        self._cones = [
            block for block in program.blocks if block.cone == Cone.SECOND_ORDER and "bus" not in block.notes
        ]
        for block in self._cones:
            sizes = self._sizes[block.rows].reshape(len(block.index), -1)
            sizes[:] = sizes.max(axis=1, keepdims=True)

    def push(
        self, fields: dict[str, Any], objective: Objective, z: Array, least: float, width: float, scale: float
    ) -> Push:
        """Multipliers that bound the `objective` by `least`, as z does. They are z itself if no shorter ones are found.

        The solver's objective is `scale` times the record's, and has a range of this `width`.
        """
        if len(self._bus) and 0 < width < np.inf:
            wanted = self._with_voltage_limits(objective, z * self._recorded) * self._factors / scale
            held = fields["price"] * scale * self._held
            sizes = abs(objective.q) + held + self._program.transposed[1] @ abs(z * self._kept)
            k = self._strength
            sizes = self._form.row_sizes(sizes[self._w], k * sizes[self._d], k * sizes[self._s])
            share = self._first_share
            while share >= _FINEST:
                short = self._rounded(wanted * self._kept, share * width / scale)
                shift = self._shift(objective, short * scale / self._factors, least, sizes, _SPARE * width)
                if shift is not None:
                    self._first_share = min(share * 2**2, _COARSEST)
                    return Push(fields | {"shift": shift / scale}, short)
                share /= 2**2
        return Push.in_full(fields, self._program, z, scale)

    def _with_voltage_limits(self, objective: Objective, z: Array) -> Array:
        """What z leaves of each w goes to the rows of its limits, since the form knows nothing of those."""
        slopes = np.zeros(self._bus.max() + 1)
        slopes[self._bus] = (objective.q + self._program.transposed[0] @ z)[self._w]
        for block in self._program.blocks:
            if block.kind.startswith("voltage "):
                left = np.append(slopes, 0)[np.minimum(block.index, len(slopes))] / self._factors[block.rows]
                sides = {"voltage min": np.maximum(left, 0), "voltage max": np.maximum(-left, 0)}
                z[block.rows] += sides.get(block.kind, left)
        return z

    def _rounded(self, z: Array, allowed: float) -> Array:
        """Each multiplier as a multiple of a power of two, and still in its cone."""
        steps = np.exp2(np.floor(np.log2(allowed / self._sizes)))
        counts = np.round(z / steps) + 0.0  # A negative zero would take room.
        for block in self._program.blocks:
            if block.cone == Cone.NONNEGATIVE:
                counts[block.rows] = np.maximum(counts[block.rows], 0)
        for block in self._cones:
            cones = counts[block.rows].reshape(len(block.index), -1)
            cones[:, 0] = np.maximum(cones[:, 0], np.ceil(np.linalg.norm(cones[:, 1:], axis=1) * (1 + 1e-12)))
        return counts * steps

    def _shift(self, objective: Objective, z: Array, least: float, sizes: Array, spare: float) -> float | None:
        """A number such that M less it on the diagonal is semidefinite, and which then gives the bound, if any."""
        program, form, k, w, d, s = self._program, self._form, self._strength, self._w, self._d, self._s
        slopes = objective.q + program.transposed[0] @ z
        terms = least_terms(program, objective.p, slopes)
        terms[w] = terms[d] = terms[s] = 0
        rest = terms.sum() - program.b @ z + objective.constant - rounding_error(program, objective, z)
        # The checker knows a shifter's turn only to the accuracy of its sine, which a short branch magnifies.
        known_errors = 2 * form.roundings(sizes) + 2 * form.turn_errors(k * slopes[d], k * slopes[s], self._turns)
        # The checker's factor will have other errors than ours. A second try allows for more of them.
        for_errors = spare
        for _ in range(2):
            needed = least - rest + known_errors @ program.hi[w] + for_errors
            total = (program.lo if needed > 0 else program.hi)[w].sum()
            if not total > 0:
                break
            diagonal = slopes[w] - (needed + spare) / total - _MARGIN * sizes
            if (errors := shortfall(form.matrix(diagonal, k * slopes[d], k * slopes[s]))) is None:
                break
            if (loss := form.per_bus(errors) @ program.hi[w]) <= for_errors / 3:
                return needed / total
            for_errors = 4 * loss
        return None


def _rows_of(program: ConicProgram, blocks: list[Block]) -> Array:
    chosen = np.zeros(len(program.b), bool)
    for block in blocks:
        chosen[block.rows] = True
    return chosen
