"""Few and short multipliers, that prove what a tightening solve's own multipliers prove.

The cliques have most of the multipliers, and all the digits of each are needed. But all that they show is that what the
other rows leave of the voltages is a semidefinite form, V* M V. The checker can see that for itself, by factoring M.
The other multipliers are then rounded as far as that form allows.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from bounding.conic.recording.steps import RecordedSolve, row_factors
from bounding.conic.safe import least_terms, rounding_error, safe_bound
from bounding.conic.safe_forms import form_shortfall
from cases.arrays import Array
from cases.trusted.definite import shortfall
from cases.trusted.intervals import Complex
from cases.trusted.lower_bound.forms import Form
from relaxations.algebra.program import Block, ConicProgram, Objective
from relaxations.algebra.rows import Cone
from relaxations.lifting.space import Space

# Rounding one multiplier may move its row's terms by a share of the range. That share starts at _COARSEST, and is
# divided by _FINER at each failed try, down to _FINEST.
_COARSEST, _FINEST, _FINER = 1e-3, 1e-9, 4
# The checker's form differs from ours in its last digits. So ours must hold with this share of each row's terms to
# spare, and with this share of the range. On four PGLib cases, the differences took at most a fifth of that.
_MARGIN = 8e-15
_SPARE = 1e-5


class Shortener(ABC):
    """For the solves of one program."""

    def __init__(self, program: ConicProgram) -> None:
        self._program, self._factors, self._first_share = program, row_factors(program), _COARSEST
        self._cliques = [block for block in program.blocks if "bus" in block.notes]
        # A neighbourhood's rows of ranges serve its solver alone. No record has them, so the form cannot rest on them.
        self._recorded = ~_rows_of(program, [block for block in program.blocks if block.kind == "range"])
        self._kept = self._recorded & ~_rows_of(program, self._cliques)
        self._sizes = np.maximum(program.transposed[1].T @ np.ones(len(program.lo)) / self._factors, 1e-12)
        linear = Cone.ZERO, Cone.NONNEGATIVE
        self._cones = [block for block in program.blocks if block.cone not in linear and "bus" not in block.notes]
        for block in self._cones:
            sizes = self._sizes[block.rows].reshape(len(block.index), -1)
            sizes[:] = sizes.max(axis=1, keepdims=True)

    def shorten(
        self, fields: dict[str, Any], objective: Objective, z: Array, least: float, width: float, scale: float
    ) -> RecordedSolve:
        """Multipliers that bound the `objective` by `least`, as z does. They are z itself if no shorter ones are found.

        The solver's objective is `scale` times the record's, and has a range of this `width`.
        """
        if (self._cliques or self._program.forms) and 0 < width < np.inf:
            wanted = self._to_round(objective, z * self._recorded) * self._kept * self._factors / scale
            share = self._first_share
            while share >= _FINEST:
                short = self._rounded(wanted, share * width / scale)
                shift = self._shift(objective, short * scale / self._factors, least, _SPARE * width)
                if shift is not None:
                    self._first_share = min(share * _FINER, _COARSEST)
                    return RecordedSolve(fields | {"shift": shift / scale}, short)
                share /= _FINER
        return RecordedSolve.in_full(fields, self._program, z, scale)

    def _to_round(self, objective: Objective, z: Array) -> Array:
        return z

    @abstractmethod
    def _shift(self, objective: Objective, z: Array, least: float, spare: float) -> float | None:
        """A number such that M less it on each w is semidefinite, and which then gives the bound, if there is one."""

    def _rounded(self, z: Array, allowed: float) -> Array:
        """Each multiplier as a multiple of a power of two, and still in its cone."""
        steps = np.exp2(np.floor(np.log2(allowed / self._sizes)))
        counts = np.round(z / steps) + 0.0  # A negative zero would take room.
        for block in self._program.blocks:
            if block.cone == Cone.NONNEGATIVE:
                counts[block.rows] = np.maximum(counts[block.rows], 0)
        for block in self._cones:
            cones = counts[block.rows].reshape(len(block.index), -1)
            if block.cone == Cone.SECOND_ORDER:
                cones[:, 0] = np.maximum(cones[:, 0], np.ceil(np.linalg.norm(cones[:, 1:], axis=1) * (1 + 1e-12)))
            else:
                # Rounding has lowered an eigenvalue by at most half the order.
                cones[cones.any(axis=1), : block.order] += block.order
        return counts * steps


class FormShortener(Shortener):
    """For a program with forms, whose own safe bound can judge the rounded multipliers."""

    def __init__(self, program: ConicProgram, w: Array) -> None:
        """`w` lists the program's columns of squared voltages."""
        super().__init__(program)
        self._w = w

    def _shift(self, objective: Objective, z: Array, least: float, spare: float) -> float | None:
        program, w = self._program, self._w
        assert program.forms
        needed = least + 2 * spare - safe_bound(program, objective, z, with_forms=False)
        if not (total := (program.lo if needed > 0 else program.hi)[w].sum()) > 0 or needed == np.inf:
            return None
        slopes = objective.q + program.transposed[0] @ z
        slopes[w] -= needed / total
        return needed / total if form_shortfall(program.forms, slopes, spare=spare / 2) <= spare else None


class CliqueShortener(Shortener):
    """For a program with cliques, which tries the rounded multipliers on the checker's form."""

    def __init__(self, space: Space, program: ConicProgram) -> None:
        super().__init__(program)
        self._bus, i, j, r, self._strength, d, s = space.products_within([b.notes["bus"] for b in self._cliques])
        self._w, self._d, self._s = self._bus, d - 1, s - 1
        self._form = Form(np.searchsorted(self._bus, i), np.searchsorted(self._bus, j), r, len(self._bus))
        self._turns = Complex.turn(np.angle(r)) * abs(r)

    def _to_round(self, objective: Objective, z: Array) -> Array:
        """What z leaves of each w goes to the rows of its limits, since the form knows nothing of those."""
        slopes = np.zeros(self._bus.max() + 1)
        slopes[self._bus] = (objective.q + self._program.transposed[0] @ z)[self._w]
        for block in self._program.blocks:
            if block.kind.startswith("voltage "):
                left = np.append(slopes, 0)[np.minimum(block.index, len(slopes))] / self._factors[block.rows]
                sides = {"voltage min": np.maximum(left, 0), "voltage max": np.maximum(-left, 0)}
                z[block.rows] += sides.get(block.kind, left)
        return z

    def _shift(self, objective: Objective, z: Array, least: float, spare: float) -> float | None:
        program, form, k, w, d, s = self._program, self._form, self._strength, self._w, self._d, self._s
        sizes = abs(objective.q) + program.transposed[1] @ abs(z)
        sizes, slopes = form.row_sizes(sizes[w], k * sizes[d], k * sizes[s]), objective.q + program.transposed[0] @ z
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
