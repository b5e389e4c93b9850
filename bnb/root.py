"""One relaxation's bound at the root, in a fixed number of steps, so that results compare."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from bnb.floor import floor
from bnb.tasks import ROOT_ROUNDS, BoundTask, LocalTask, Outcome, TightenTask, Usage, Workspace
from bounding.conic import lower_bound
from bounding.relaxed import Relaxed, read_relaxed
from bounding.safe import box_bound
from bounding.selection import ranked_batches
from bounding.separation import Loop
from bounding.tightening import Guide
from cases.point import Point
from relaxations.separated import CutPool

# The share of the pairs that each round of tightening takes.
SHARES = (0.1, 0.2, 0.4)
_FEWEST_PAIRS = 8
_MORE_STARTS = 4
# With more buses, a local solve takes longer than most bounds, so a second is made only if the first fails.
_QUICK_LOCAL_BUSES = 1000


@dataclass
class RootBound:
    workspace: Workspace
    lower: float = -math.inf
    upper: float = math.inf
    incumbent: Point | None = None
    relaxed: Relaxed | None = None
    pool: CutPool = ()
    usage: Usage = field(default_factory=Usage)

    def run(self, report: Callable[["RootBound"], None]) -> None:
        def improve(lower: float) -> None:
            self.lower = max(self.lower, lower)
            report(self)

        least = floor(self.workspace).lower
        self.workspace.listener = improve
        self._do(LocalTask(0).run)
        report(self)
        outcome = self._do(partial(_textbook, self.upper))
        self.relaxed, self.pool = (relaxed := outcome.relaxed), outcome.pool
        if self.workspace.stop() or outcome.failed:
            # Otherwise the bound is the relaxation's own, even if that is weaker.
            self.lower = max(self.lower, least)
        starts: list[Point | int] = [relaxed.point] if relaxed and self._open() else []
        quick = len(self.workspace.network.buses) <= _QUICK_LOCAL_BUSES
        for start in [*starts, *range(1, _MORE_STARTS + 1)]:
            if self._open() and ((quick and isinstance(start, Point)) or not self.incumbent):
                self._do(LocalTask(start).run)
        report(self)
        if self.workspace.settings.tightening != "off":
            self._tighten(relaxed, report)

    def _open(self) -> bool:
        return self.lower < self.upper - 1e-6 * min(abs(self.upper), 1e300) and not self.workspace.stop()

    def _do(self, run: Callable[[Workspace], Outcome]) -> Outcome:
        outcome = self.workspace.outcome(run)
        self.usage.add(outcome.usage)
        self.lower = max(self.lower, outcome.lower)
        if outcome.point and (cost := self.workspace.network.costs.total(outcome.point.u)) < self.upper:
            self.incumbent, self.upper = outcome.point, cost
        return outcome

    def _tighten(self, relaxed: Relaxed | None, report: Callable[["RootBound"], None]) -> None:
        network, box = self.workspace.network, self.workspace.model.space.initial
        for share in SHARES:
            if relaxed is None:
                return
            guide = Guide(relaxed.values, self.lower, self.pool)
            count = max(math.ceil(share * len(network.pairs)), _FEWEST_PAIRS)
            for batch in ranked_batches(network, box.layout, relaxed, relaxed.shrinkage + relaxed.twist, count):
                if self._open() and (step := self._do(TightenTask(box, self.upper, batch, guide).run).narrowing):
                    box = step.apply(box)
            if not self._open():
                return
            outcome = self._do(BoundTask(box, self.upper, 0, pool=self.pool).run)
            box, relaxed = outcome.narrowing.apply(box) if outcome.narrowing else box, outcome.relaxed
            self.relaxed, self.pool = relaxed or self.relaxed, outcome.pool
            report(self)


def _textbook(cutoff: float, workspace: Workspace) -> Outcome:
    """Rows from the case's own ranges. Propagated ranges serve only to make the multipliers safe."""
    usage, costs, backend = Usage(), workspace.network.costs, workspace.settings.solver
    with usage.phase("relaxation"):
        model, box = workspace.model, workspace.model.space.initial
        if box.empty:
            return Outcome(usage, math.inf)
        known = workspace.propagator.narrow(box, rounds=3)
        # On a quadratic term, a narrower range would lift the bound over the relaxation's own value.
        plain = np.isin(np.arange(len(box.lo)) - box.layout.u.start, np.flatnonzero(costs.coefficients[2] > 0))
        plain |= known.empty
        known = replace(box, lo=np.where(plain, box.lo, known.lo), hi=np.where(plain, box.hi, known.hi))
        program = model.program(box, known)
        found, own = lower_bound(program, backend, workspace.stop, cutoff), model.space.ranges(box)
        workspace.listener(first := max(found.lower, box_bound(replace(program, lo=own.lo, hi=own.hi))))
        loop = Loop(model, backend, workspace.stop, cutoff, ROOT_ROUNDS, report=workspace.listener)
        found, pool = loop.run(box, known, (), found)
        usage.solves["relaxation"], usage.families = found.solves, model.take_tally()
        relaxed = None if found.x is None else read_relaxed(model, workspace.fit, box, found.x)
    return Outcome(usage, max(first, found.lower), relaxed=relaxed, pool=pool)
