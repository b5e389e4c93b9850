"""Optimisation-based bound tightening: push one quantity as far as the relaxation and the cost cutoff allow."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from bounding.backends.protocol import Backend, Effort
from bounding.conic import cost_scale, guarded
from bounding.safe import safe_bound
from bounding.stop import Stop
from cases.arrays import Array
from relaxations.affine import Affine
from relaxations.box import Box
from relaxations.intervals import Interval
from relaxations.model import NARROWEST, Model
from relaxations.program import Block, ConicProgram, Objective
from relaxations.rows import Cone

_PAD = 1e-9
# A side is not worth a solve if a point of the relaxation lies within this share of the range from it.
_TOUCHING = 0.1


@dataclass(frozen=True, eq=False)
class Guide:
    """What steers tightening, without bearing on its validity: the box's entries at the relaxed point, and its cost."""

    values: Array
    lower: float


def tighten(
    model: Model, box: Box, entries: Sequence[int], cutoff: float, guide: Guide, backend: Backend, stop: Stop
) -> tuple[Box, int]:
    """Narrow these entries of the box, keeping each AC-feasible point that costs at most `cutoff`.

    Returns the box, which is `empty` if there is no such point, and the number of solves.
    """
    pusher = _Pusher(model, box, cutoff, guide, backend, stop)
    index = np.array(entries, int)
    seen = Interval(guide.values[index].copy(), guide.values[index].copy())
    solves = 0
    for n, entry in enumerate(entries):
        for side in (1, -1):
            width = box.hi[entry] - box.lo[entry]
            room = box.hi[entry] - seen.hi[n] if side > 0 else seen.lo[n] - box.lo[entry]
            if width <= 2 * NARROWEST or room <= _TOUCHING * width or stop():
                continue
            box, x = pusher.push(box, entry, side, guide.values[entry])
            solves += 1
            if box.empty:
                return box, solves
            if x is not None:
                reached = model.coordinates(x, box)[index]
                seen = Interval(np.minimum(seen.lo, reached), np.maximum(seen.hi, reached))
    return box, solves


class _Pusher:
    """One program, with the cutoff, solved for one objective after another."""

    def __init__(self, model: Model, box: Box, cutoff: float, guide: Guide, backend: Backend, stop: Stop) -> None:
        self._model, self._cutoff = model, cutoff
        self._program = program = model.program(box)
        nothing = np.zeros(len(program.lo))
        extended = replace(program, cost=Objective(nothing, nothing))
        self._weights = np.zeros(0)
        if np.isfinite(cutoff):
            centre = nothing.copy()
            centre[model.space.u.columns[:, 0] - 1] = guide.values[box.layout.u]
            extended, self._weights = _with_cutoff(program, cutoff, centre, cutoff - guide.lower)
        self._solve = guarded(backend, extended, Effort(rough=True), stop)

    def push(self, box: Box, entry: int, side: int, inside: float) -> tuple[Box, Array | None]:
        """The box with a new upper (side 1) or lower (side -1) end for the entry, and the solver's point."""
        space = self._model.space
        part, k = box.layout.locate(entry)
        if part == "angle":
            return self._push_angle(box, k, side, inside)
        expression = {"vm": space.w, "p": space.flow.real, "q": space.flow.imag, "u": space.u}[part][k : k + 1]
        least, x = self._least(-side * expression)
        if least == np.inf:
            return _emptied(box), None
        end = -side * least
        if part == "vm":
            end = np.sign(end) * np.sqrt(abs(end))
        end += side * _PAD * (1 + abs(end))
        return box.narrowed(entry, *((-np.inf, end) if side > 0 else (end, np.inf))), x

    def _push_angle(self, box: Box, k: int, side: int, inside: float) -> tuple[Box, Array | None]:
        """Bound Re(W e^(-j centre)) = |V_i| |V_j| cos(angle - centre) from below.

        The magnitudes' ranges matter least where that cosine is zero, so the centre lies a quarter turn from
        where the new end is expected.
        """
        space, angle = self._model.space, box.angle[k : k + 1]
        pairs, scale = space.network.pairs, np.sqrt(space.strength[k])
        reach = abs((angle.hi if side > 0 else angle.lo) - inside)
        centre = inside + side * (np.minimum(reach / 2, 0.3) - np.pi / 2)
        if angle.width[0] > 1.5 * np.pi and side > 0:
            centre = np.array([inside])
        least, x = self._least((space.W[k : k + 1] * (scale * np.exp(-1j * centre))).real)
        if least == np.inf:
            return _emptied(box), None
        both = box.vm[pairs.i[k : k + 1]] * box.vm[pairs.j[k : k + 1]]
        found = np.array([least / scale])
        kept = angle.where_cos_above(centre, Interval(found, found).over(both).lo).padded(_PAD)
        return box.narrowed(np.array([box.layout.angle.start + k]), kept.lo, kept.hi), x

    def _least(self, expression: Affine) -> tuple[float, Array | None]:
        """A safe lower bound on one expression, which is infinite if no point is under the cutoff."""
        program, cost = self._program, self._program.cost
        q, constant = program.linear(expression)
        answer = self._solve(q)
        z, height = answer.z, len(program.b)
        # Any price >= 0 on cost <= cutoff is valid, so the cone that stood for the cutoff needs no trust.
        price = max(float(z[height:] @ self._weights), 0.0)
        if np.isnan(price):
            return -np.inf, None
        excess = (
            price * (cost.constant - self._cutoff) - 1e-15 * price * (abs(cost.constant) + abs(self._cutoff))
            if price
            else 0.0
        )
        priced = Objective(price * cost.p, price * cost.q, excess)
        blur = 1e-15 * float(abs(priced.q) @ np.maximum(-program.lo, program.hi))
        least = safe_bound(program, Objective(priced.p, priced.q + q, excess + constant - blur), z[:height])
        usable = not answer.infeasible and bool(np.isfinite(answer.x).all())
        if not (usable and abs(q @ answer.x + constant - least) < 1e-3) and safe_bound(program, priced, z[:height]) > 0:
            return np.inf, None
        return least, answer.x if usable else None


def _emptied(box: Box) -> Box:
    return box.narrowed(0, box.hi[0] + 1, box.hi[0])


def _with_cutoff(program: ConicProgram, cutoff: float, centre: Array, gap: float) -> tuple[ConicProgram, Array]:
    """The program with cost <= cutoff and no objective, and how the new rows' multipliers price the cost.

    The room t that the tangent at `centre` leaves under the cutoff must hold the quadratic part |y|^2:
    (t + g) / 2 >= |((t - g) / 2, sqrt(g) y)|, where g is the size that t is expected to have.
    """
    cost, scale = program.cost, cost_scale(program, cutoff)
    gap = float(np.clip(gap, 1e-5 * scale, scale))
    unit = np.sqrt(gap * scale)
    slope = sparse.csr_array((cost.q + cost.p * centre)[None, :] / unit)
    room = (cutoff - cost.constant + cost.p @ centre**2 / 2) / unit
    curved, g = np.flatnonzero(cost.p), gap / unit
    rows, b, weights, cone = [slope], np.array([room]), np.array([1 / unit]), Cone.NONNEGATIVE
    if len(curved):
        root = np.sqrt(g * cost.p[curved] / 2 / unit)
        spread = sparse.csr_array((root, (np.arange(len(curved)), curved)), (len(curved), len(centre)))
        rows, b = [slope / 2, slope / 2, spread], np.r_[(room + g) / 2, (room - g) / 2, root * centre[curved]]
        weights, cone = np.r_[0.5 / unit, 0.5 / unit, np.zeros(len(curved))], Cone.SECOND_ORDER
    block = Block("cutoff", cone, len(b), np.zeros(1, int), slice(len(program.b), len(program.b) + len(b)))
    nothing = np.zeros(len(centre))
    return replace(
        program,
        cost=Objective(nothing, nothing),
        A=sparse.vstack([program.A, *rows], format="csc"),
        b=np.concatenate([program.b, b]),
        blocks=(*program.blocks, block),
    ), weights
