"""Optimisation-based bound tightening (OBBT): minimise or maximise one quantity over the relaxation, under a cutoff."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from bounding.backends.protocol import Backend, Effort, Goal
from bounding.backends.work import solving_work
from bounding.conic.lower_bound import guarded
from bounding.conic.recording.short_multipliers import CliqueShortener, FormShortener
from bounding.conic.recording.steps import RecordedSolve, Step, nearby_step, tightening_step
from bounding.conic.safe import safe_bound
from bounding.narrowing.cutoff import with_cutoff
from bounding.narrowing.neighbourhood import DualisedProgram
from bounding.narrowing.propagation import PAD
from bounding.narrowing.selection import End, buses_of
from bounding.notices import notify
from bounding.stop import Stop
from cases.arrays import Array
from relaxations.algebra.affine import Affine
from relaxations.algebra.intervals import Interval
from relaxations.algebra.program import Objective
from relaxations.lifting.box import Box, Layout
from relaxations.lifting.cut_pool import CutPool
from relaxations.lifting.space import Space
from relaxations.model import NARROWEST, Model
from relaxations.thinning import needed_rows

# A range end cannot move past a point of the relaxation. So its solve is skipped if a known one lies within
# _LEAST_ROOM_TO_GAIN * width of it.
_LEAST_ROOM_TO_GAIN = 0.1
# A solve stops once its new range end is within ACCURACY * width of the best possible one.
ACCURACY = 0.02
# A status is decided as soon as one end of its range moves at all. Its solve aims at a move of this size.
_DECIDES = 5e-3


@dataclass(frozen=True, eq=False)
class Guide:
    """The box's entries at the relaxed point, and its cost. They steer tightening, and its validity needs neither.

    `pool` has the cuts that were found on the way to that point.
    """

    values: Array
    lower: float
    pool: CutPool = ()


class Tightened(NamedTuple):
    """The box, which is `empty` if no point is under the cutoff. `reach` is the hull of the solves' own points."""

    box: Box
    reach: Interval
    solves: int
    work: float


def tighten(
    model: Model,
    box: Box,
    ends: Sequence[End],
    cutoff: float,
    guide: Guide,
    backend: Backend,
    stop: Stop,
    steps: list[Step] | None = None,
    dualised: DualisedProgram | None = None,
) -> Tightened:
    """Move these ends of the box's ranges inward, keeping each AC-feasible point that costs at most `cutoff`.

    A proof's `steps` are added to the list, if one is given. With `dualised`, the program of a bound on a box that
    holds this one, the solves cover the ranges' neighbourhood alone.
    """
    range_solver, first, solves = None, box, 0
    entries, inside = np.unique([entry for entry, _ in ends]), np.clip(guide.values, box.lo, box.hi)
    reach = Interval(inside, inside)
    for entry, side in ends:
        width = box.hi[entry] - box.lo[entry]
        room = box.hi[entry] - reach.hi[entry] if side > 0 else reach.lo[entry] - box.lo[entry]
        if width <= 2 * NARROWEST or room <= _LEAST_ROOM_TO_GAIN * width or stop() or box.empty:
            continue
        range_solver = range_solver or _RangeSolver(model, box, entries, cutoff, guide, backend, stop, dualised)
        if range_solver.program.cost.constant == -np.inf:
            notify("a neighbourhood was not tightened: the rest of the network could not be reduced to its border")
            break
        box, x = range_solver.tighten_end(box, entry, side, inside[entry])
        solves += 1
        if x is not None:
            reach = reach.holding(range_solver.values_at(x, box, inside))
    if steps is not None and range_solver and (recorded := range_solver.recorded_solves()):
        if dualised and range_solver.near:
            steps.append(
                nearby_step(dualised.program, range_solver.program, range_solver.near.cones, recorded, box.empty)
            )
        else:
            steps.append(tightening_step(model, first, range_solver.program, recorded, box.empty))
    return Tightened(
        box,
        reach,
        solves,
        solving_work(range_solver.program, solves, range_solver.solver_steps) if range_solver else 0.0,
    )


@dataclass(frozen=True, eq=False)
class _Solve:
    """A solve's fields in a proof, and its multipliers. They show the box empty, or bound `objective` by `least`.

    That objective is `scale` times the proof's, and had a range of this `width`.
    """

    fields: dict[str, Any]
    z: Array
    objective: Objective | None = None
    least: float = 0.0
    width: float = 0.0
    scale: float = 1.0


class _RangeSolver:
    """One program, with the cutoff, solved for one objective after another."""

    def __init__(
        self,
        model: Model,
        box: Box,
        entries: Array,
        cutoff: float,
        guide: Guide,
        backend: Backend,
        stop: Stop,
        dualised: DualisedProgram | None,
    ) -> None:
        self._model, self._entries, self._cutoff = model, entries, cutoff
        self._claims: list[_Solve] = []
        self.solver_steps = 0
        self._last = _Solve({}, np.zeros(0))
        self._quantities = _quantities(model.space, box.layout, entries)
        self.near = near = dualised and dualised.around(buses_of(model.network, box.layout, entries), self._quantities)
        program = near.program if near else model.assembled(needed_rows(model, box), box, pool=guide.pool)
        self.program, centre = program, np.zeros(model.space.size)
        centre[model.space.u.columns[:, 0] - 1] = guide.values[box.layout.u]
        centre = np.pad(centre[near.columns], (0, len(program.lo) - len(near.columns))) if near else centre
        extended, self._unit = with_cutoff(program, cutoff, centre, cutoff - guide.lower)
        self._padding = np.zeros(len(extended.lo) - len(program.lo))
        self._solve = guarded(backend, extended, Effort(rough=True), stop)

    def values_at(self, x: Array, box: Box, inside: Array) -> Array:
        """The box's entries at a solver's point. A neighbourhood gives those that it tightens, and leaves the rest."""
        if not self.near:
            return self._model.coordinates(x, box)
        entries, layout, values = self._entries, box.layout, inside.copy()
        own, middle = self.near.translated(self._quantities).at(x), box.ranges[entries].middle
        others = np.where(entries < layout.angle.stop, middle + np.angle(own * np.exp(-1j * middle)), own.real)
        values[entries] = np.where(entries < layout.vm.stop, np.sqrt(np.maximum(own.real, 0)), others)
        return values

    def recorded_solves(self) -> list[RecordedSolve]:
        """The solves that narrowed the box, as a proof keeps them."""
        if not self._claims:
            return []
        space, program = self._model.space, self.program
        w = np.flatnonzero((self.near.columns if self.near else np.arange(space.size)) < len(space.w))
        shortener = FormShortener(program, w) if program.forms else CliqueShortener(space, program)
        return [
            shortener.shorten(solve.fields, solve.objective, solve.z, solve.least, solve.width, solve.scale)
            if solve.objective
            else RecordedSolve.in_full(solve.fields, self.program, solve.z)
            for solve in self._claims
        ]

    def _own(self, expression: Affine) -> Affine:
        return self.near.translated(expression) if self.near else expression

    def tighten_end(self, box: Box, entry: int, side: int, inside: float) -> tuple[Box, Array | None]:
        """The box with a new upper (side 1) or lower (side -1) end for the entry, and the solver's point."""
        new, x = self._narrowed(box, entry, side, inside)
        if new.empty or (new.lo[entry], new.hi[entry]) != (box.lo[entry], box.hi[entry]):
            claim = {"entry": entry, "side": side, "lo": float(new.lo[entry]), "hi": float(new.hi[entry])}
            self._claims.append(replace(self._last, fields=claim | self._last.fields))
        return new, x

    def _narrowed(self, box: Box, entry: int, side: int, inside: float) -> tuple[Box, Array | None]:
        space = self._model.space
        part, k = box.layout.locate(entry)
        if part == "angle":
            return self._narrowed_angle(box, k, side, inside)
        ranges = box.ranges[entry : entry + 1]
        if part in ("p", "q"):
            expression = space.flow[k : k + 1].real if part == "p" else space.flow[k : k + 1].imag
        else:
            expression, ranges = (
                (space.w[k : k + 1], ranges.squared()) if part == "vm" else (space.u[k : k + 1], ranges)
            )
        is_status = entry in self._model.network.conditions.status
        least, x = self._least(-side * expression, ranges * -side, is_status)
        if abs(least) == np.inf:
            return _emptied(box) if least > 0 else box, None
        end = -side * least
        if part == "vm":
            end = np.sign(end) * np.sqrt(abs(end))
        end += side * PAD * (1 + abs(end))
        return box.narrowed(entry, *((-np.inf, end) if side > 0 else (end, np.inf))), x

    def _narrowed_angle(self, box: Box, k: int, side: int, inside: float) -> tuple[Box, Array | None]:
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
        both = box.vm[pairs.i[k : k + 1]] * box.vm[pairs.j[k : k + 1]]
        expression = (space.W[k : k + 1] * (scale * np.exp(-1j * centre))).real
        least, x = self._least(expression, both * (angle - centre).cos() * scale)
        if abs(least) == np.inf:
            return _emptied(box) if least > 0 else box, None
        fields = {**self._last.fields, "centre": float(centre[0]), "price": self._last.fields["price"] / scale}
        self._last, found = replace(self._last, fields=fields, scale=scale), np.array([least / scale])
        kept = angle.where_cos_above(centre, Interval(found, found).over(both).lo).padded(PAD)
        return box.narrowed(np.array([box.layout.angle.start + k]), kept.lo, kept.hi), x

    def _least(self, expression: Affine, known: Interval, is_status: bool = False) -> tuple[float, Array | None]:
        """A safe lower bound on one expression, which is infinite if no point is under the cutoff."""
        program = self.program
        q, constant = program.linear(self._own(expression))
        lo, hi = float(known.lo[0]) - constant, float(known.hi[0]) - constant
        goal = Goal(ACCURACY * (hi - lo), enough=hi + (hi - lo), futile=lo + _LEAST_ROOM_TO_GAIN * (hi - lo) / 2)
        if is_status:
            goal = Goal(_DECIDES, enough=lo + _DECIDES, futile=lo + _DECIDES)
        answer = self._solve(np.append(q, self._padding), goal)
        self.solver_steps += answer.steps
        if np.isnan(answer.z).any():
            return -np.inf, None
        z, x = answer.z[: len(program.b)], answer.x[: len(q)]
        multiplier = max(float(answer.z[len(z)]) / self._unit, 0.0) if np.isfinite(self._cutoff) else 0.0
        penalty, self._last = (
            self._cutoff_term(multiplier),
            _Solve({"price": multiplier, "cutoff": self._cutoff if multiplier else None}, z),
        )
        if answer.infeasible and safe_bound(program, penalty, z) > 0:
            self._last.fields["entry"] = None
            return np.inf, None
        objective = Objective(penalty.p, penalty.q + q, penalty.constant + constant)
        least = safe_bound(program, objective, z)
        self._last = replace(self._last, objective=objective, least=least, width=hi - lo)
        return least, x if not answer.infeasible and np.isfinite(x).all() else None

    def _cutoff_term(self, multiplier: float) -> Objective:
        """An expression that is at most multiplier * (cost - cutoff), and so is not positive at any point to be kept.

        That holds for any multiplier >= 0, which a proof stores as "price". So the new range rests on the cost itself,
        and not on the rows that expressed the cutoff to the solver.
        """
        program, cost = self.program, self.program.cost
        if not multiplier > 0:
            return Objective(0 * cost.p, 0 * cost.q)
        size = abs(cost.constant) + abs(self._cutoff) + abs(cost.q) @ np.maximum(-program.lo, program.hi)
        return Objective(
            multiplier * cost.p, multiplier * cost.q, multiplier * (cost.constant - self._cutoff - 1e-14 * size)
        )


def _quantities(space: Space, layout: Layout, entries: Array) -> Affine:
    """For each entry: w for a voltage, W for an angle, and otherwise the entry itself."""
    sources = {"vm": space.w, "angle": space.W, "p": space.flow, "q": space.flow, "u": space.u}
    places = map(layout.locate, entries.tolist())
    return Affine.stacked([sources[part][k : k + 1] * (-1j if part == "q" else 1 + 0j) for part, k in places])


def _emptied(box: Box) -> Box:
    return box.narrowed(0, box.hi[0] + 1, box.hi[0])
