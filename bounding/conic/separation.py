"""The separation loop: solve, add the cuts that the relaxed point breaks, and solve again until gains tail off."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bounding.backends.cones import into_dual
from bounding.backends.protocol import Backend, Effort, Goal
from bounding.conic.known_point import KnownPoint
from bounding.conic.lower_bound import ConicBound, cost_scale, guarded, lower_bound
from bounding.conic.safe import box_bound
from bounding.stop import Stop
from cases.arrays import Array
from cases.errors import InputError
from relaxations.algebra.affine import Affine
from relaxations.families.users_rows import naming_faults
from relaxations.lifting.box import Box
from relaxations.lifting.cut_pool import CutPool, Cuts, Separator, Subproblem
from relaxations.lifting.family import Family
from relaxations.model import Model

# The least violation at which a new cut is added, once it is scaled to a largest coefficient of 1.
_VIOLATED = 1e-7
# The loop stops once the last TAILING_ROUNDS rounds together close less than the share _LEAST_GAIN of the gap.
TAILING_ROUNDS, _LEAST_GAIN, MOST_ROUNDS = 3, 0.01, 50
# A cut leaves the pool once its slack has been over this for TAILING_ROUNDS rounds in a row.
_SLACK = 1e-5


@dataclass(frozen=True)
class SeparationLoop:
    """The cutting-plane loop of one box. `report` is called with each better bound.

    `upper` and `patience` are passed to `lower_bound`. Each new cut is tested against the `known_point`, an
    incumbent that lies in the box.
    """

    model: Model
    backend: Backend
    stop: Stop
    upper: float
    rounds: int
    patience: float = 0.0
    report: Callable[[float], None] = lambda lower: None
    known_point: KnownPoint | None = None

    def run(self, box: Box, known: Box | None, pool: CutPool, found: ConicBound) -> tuple[ConicBound, CutPool]:
        """Improve on what was `found` for the box with this pool."""
        model, bounds = self.model, [found.lower]
        families = [family for family in model.cuts if isinstance(family, Separator)]
        for _ in range(self.rounds if families else 0):
            if found.x is None or found.lower >= self.upper or self.stop():
                break
            pool = _aged(pool, box, found.x)
            new = [cuts for family in families if (cuts := self._separate(family, box, found.x))]
            if not new:
                break
            pool += tuple(new)
            program = model.program(box, known, pool)
            better = lower_bound(program, self.backend, self.stop, self.upper, self.patience)
            lower, scale = max(found.lower, better.lower), cost_scale(program, self.upper)
            self._credit(new, found.x, min(lower, self.upper) - max(found.lower, box_bound(program)))
            x = found.x if better.x is None else better.x
            found = ConicBound(lower, x, found.solves + better.solves, work=found.work + better.work)
            bounds.append(lower)
            self.report(lower)
            enough = max(_LEAST_GAIN * min(self.upper - lower, scale / 10), 1e-6 * scale)
            if better.x is None or (len(bounds) > TAILING_ROUNDS and lower - bounds[-1 - TAILING_ROUNDS] < enough):
                break
        return found, pool

    def _separate(self, family: Family, box: Box, x: Array) -> Cuts | None:
        assert isinstance(family, Separator)
        space, tally, started = self.model.space, self.model.tally[family.name], time.perf_counter()
        with naming_faults(family):
            found = family.separate(space, box, x)
        if isinstance(found, Subproblem):
            program = found.program
            z = guarded(self.backend, program, Effort(), self.stop)(program.cost.q, Goal()).z
            with naming_faults(family):
                found = found.cuts(into_dual(program.blocks, z)) if np.isfinite(z).all() else None
        tally.seconds += time.perf_counter() - started
        if found is None:
            return None
        _require_usable(family.name, found, space.size == len(x), space.local)
        if not len(found):
            return None
        found = found / np.maximum(np.where(found.columns > 0, abs(found.values), 0).max(axis=1), 1e-9)
        found = found[np.flatnonzero(found.at(x) < -_VIOLATED)]
        if self.known_point and len(found) and (feasible := self.known_point.lifted(self.model, box)) is not None:
            self.known_point.require_kept_by(family.name, found, feasible)
        tally.cuts += len(found)
        return Cuts(family.name, found, box, np.zeros(len(found), int)) if len(found) else None

    def _credit(self, new: list[Cuts], x: Array, gain: float) -> None:
        """Share a round's gain among the families, in proportion to the violation of their cuts."""
        broken = np.array([cuts.expression.at(x).sum() for cuts in new])
        for cuts, share in zip(new, broken / broken.sum(), strict=True):
            self.model.tally[cuts.family].gain += float(share * gain) if 0 < gain < np.inf else 0.0


def _require_usable(name: str, cuts: Affine, same_variables: bool, local: list[Array]) -> None:
    """Refuse cuts that cannot be sent to other workers and boxes, where their variables must mean the same."""
    if not isinstance(cuts, Affine) or np.iscomplexobj(cuts.values) or not np.isfinite(cuts.values).all():
        raise InputError(f"the cut family {name} must separate real, finite expressions")
    if not same_variables:
        raise InputError(f"the cut family {name} made variables in `separate`; make them in `rows`")
    if any(np.isin(cuts.columns, columns).any() for columns in local):
        raise InputError(f"the cut family {name} separates on variables whose meaning depends on the box")


def _aged(pool: CutPool, box: Box, x: Array) -> CutPool:
    kept = []
    for cuts in pool:
        age = (cuts.age + 1) * (cuts.expression.at(x) > _SLACK)
        if cuts.hold_in(box) and len(young := np.flatnonzero(age < TAILING_ROUNDS)):
            kept.append(replace(cuts, expression=cuts.expression[young], age=age[young]))
    return tuple(kept)
