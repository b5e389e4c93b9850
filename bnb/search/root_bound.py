"""The work of `bound`. Its steps do not depend on the clock or the gap, so that two relaxations can be compared."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bnb.search.contradictions import contradiction_on_arrival
from bnb.search.merit_order import merit_order_bound
from bnb.search.outcome import Outcome, Usage
from bnb.search.runner import BoundListener, Runner, ignore_bound
from bnb.search.scheduling.local_solves import RANDOM_STARTS
from bnb.search.tasks import BoundTask, BoxTask, LocalTask, RowCheckTask, Task, TightenTask
from bnb.search.workspace import Workspace
from bounding.conic.known_point import KnownPoint
from bounding.conic.lower_bound import lower_bound
from bounding.conic.relaxed_point import Relaxed, read_relaxed
from bounding.conic.safe import box_bound
from bounding.conic.separation import MOST_ROUNDS, SeparationLoop
from bounding.local.casadi_model import LARGE_BUSES
from bounding.narrowing.propagation import Propagator
from bounding.narrowing.selection import violated_batches
from bounding.narrowing.tightening import Guide
from cases.graph.cycles import cycle_terms
from cases.problem.cost_values import total_cost
from cases.problem.point import Point
from relaxations.lifting.box import Box, initial_box
from relaxations.lifting.cut_pool import CutPool

# Round k of tightening, from 0, covers max(_FIRST_SHARE * 2^k * pairs, _FEWEST_PAIRS) bus pairs.
_FIRST_SHARE, _FEWEST_PAIRS, _ROUNDS = 0.1, 8, 3


class RootBound:
    """Finds an incumbent and the root's bound. If `cut_short`, a solve was lost, and `lower` is a weaker bound."""

    def __init__(self, runner: Runner, usage: Usage, incumbent: Point | None, cores: int) -> None:
        self.runner, self.usage, self.incumbent, self._cores = runner, usage, incumbent, cores
        self.workspace = workspace = runner.workspace
        self.lower, self.cut_short = -math.inf, False
        self.relaxed: Relaxed | None = None
        self._pool: CutPool = ()
        self._initial = initial_box(workspace.network)
        self._known_point = KnownPoint.of(workspace.network, incumbent) if incumbent else None

    @property
    def upper(self) -> float:
        return self._known_point.cost if self._known_point else math.inf

    def run(self, report: Callable[["RootBound"], None], announce: Callable[[str], None] = lambda phase: None) -> None:
        def improve(lower: float) -> None:
            self.lower = max(self.lower, lower)
            report(self)

        box, timed = self._initial, self.workspace.stop.deadline < math.inf
        # After the time limit there would be no time left for this bound, so a timed run takes it first.
        least = merit_order_bound(self.workspace).lower if timed else None
        announce("local")
        # Another relaxation's proof of infeasibility ends the local solves, but is not this relaxation's bound.
        hopeless = not self.incumbent and self._do(LocalTask(0, box)).lower == math.inf
        report(self)
        announce("relaxation")
        checked = self._known_point
        textbook = TextbookTask(box, self.upper, known_point=self._known_point_in(box), cores=self._cores)
        outcome = self.runner.call_reporting(textbook.run_reporting, improve) or self.runner.lost_outcome()
        self._absorb(textbook, outcome)
        self.relaxed, self._pool = (relaxed := outcome.relaxed), outcome.pool
        if self.workspace.stop() or outcome.failed:
            # A run that finishes reports the relaxation's own bound, even where the merit order's is higher.
            self.lower = max(self.lower, merit_order_bound(self.workspace).lower if least is None else least)
        starts: list[Point | int] = [relaxed.point] if relaxed and self._open() else []
        # On a large network a local solve takes longer than most bounds, so a second is made only if the first fails.
        quick = len(self.workspace.network.buses) < LARGE_BUSES
        for start in [] if hopeless else [*starts, *range(1, RANDOM_STARTS + 1)]:
            if self._open() and ((quick and isinstance(start, Point)) or not self.incumbent):
                self._do(LocalTask(start))
        if self._known_point and (checked is None or self._known_point.ceiling < checked.cost):
            self._do(RowCheckTask(box, self.upper, self._pool, known_point=self._known_point_in(box)))
        report(self)
        if self.workspace.settings.tightening != "off":
            announce("tightening")
            self._tighten(relaxed, report)

    def _open(self) -> bool:
        return self.lower < self.upper - 1e-6 * min(abs(self.upper), 1e300) and not self.workspace.stop()

    def _known_point_in(self, box: Box) -> KnownPoint | None:
        return self._known_point and self._known_point.if_in(box)

    def _do(self, task: Task) -> Outcome:
        if isinstance(task, BoxTask):
            task = replace(task, cores=self._cores)
        self._absorb(task, outcome := self.runner.run(task))
        return outcome

    def _absorb(self, task: Task, outcome: Outcome) -> None:
        network = self.workspace.network
        self.usage.add(outcome.usage)
        if outcome.out_of_time:
            self.workspace.stop.expire()
        found = outcome.contradiction
        if not isinstance(task, LocalTask):
            self.lower, self.cut_short = max(self.lower, outcome.lower), self.cut_short or outcome.failed
        if outcome.point and total_cost(network.costs, outcome.point.u) < self.upper:
            known_point, root = KnownPoint.of(network, outcome.point), [(self.lower, self._initial)]
            found = contradiction_on_arrival(network, known_point, self._initial, self.upper, root)
            self.incumbent, self._known_point = outcome.point, known_point
        if found:
            raise found

    def _tighten(self, relaxed: Relaxed | None, report: Callable[["RootBound"], None]) -> None:
        network, box = self.workspace.network, self._initial
        for share in _FIRST_SHARE * 2 ** np.arange(_ROUNDS):
            if relaxed is None:
                return
            guide = Guide(relaxed.values, self.lower, self._pool)
            count = max(math.ceil(share * len(network.pairs)), _FEWEST_PAIRS)
            for batch in violated_batches(network, box.layout, relaxed, count):
                task = TightenTask(box, self.upper, batch, guide, known_point=self._known_point_in(box))
                if self._open() and not self.cut_short and (step := self._do(task).narrowing):
                    box = step.apply(box)
            if not self._open():
                return
            outcome = self._do(BoundTask(box, self.upper, 0, pool=self._pool, known_point=self._known_point_in(box)))
            box, relaxed = outcome.narrowing.apply(box) if outcome.narrowing else box, outcome.relaxed
            self.relaxed, self._pool = relaxed or self.relaxed, outcome.pool
            report(self)


@dataclass(frozen=True, eq=False)
class TextbookTask(BoxTask):
    """Bound the root by the relaxation as published, with rows built from the case's own ranges.

    Propagated ranges are used only in the safe bound. That propagation leaves out cycles, which take long to find.
    """

    report: BoundListener = ignore_bound

    def run_reporting(self, workspace: Workspace, listener: BoundListener) -> Outcome:
        return replace(self, report=listener).run(workspace)

    def for_nearby_network(self) -> Self:
        return replace(self, report=ignore_bound)

    def attempt(self, workspace: Workspace) -> Outcome:
        usage, costs, backend = Usage(), workspace.network.costs, workspace.settings.solver
        with usage.phase("relaxation"):
            model, box, stop = workspace.model, self.box, workspace.stop
            if box.empty:
                return Outcome(usage, math.inf)
            known = Propagator(workspace.network, box.layout, cycle_terms(workspace.network, [])).narrow(box, rounds=3)
            # The safe bound minimises a quadratic cost over the injection's range. A propagated range there would give
            # more than the published relaxation does.
            plain = np.isin(np.arange(len(box.lo)) - box.layout.u.start, np.flatnonzero(costs.coefficients[2] > 0))
            plain |= known.empty
            known = replace(box, lo=np.where(plain, box.lo, known.lo), hi=np.where(plain, box.hi, known.hi))
            program = model.program(box, known)
            if self.known_point:
                self.known_point.check_rows(model, box, program)
            found, own = lower_bound(program, backend, stop, self.cutoff), model.space.ranges(box)
            self.report(first := max(found.lower, box_bound(replace(program, lo=own.lo, hi=own.hi))))
            loop = SeparationLoop(
                model, backend, stop, self.cutoff, MOST_ROUNDS, report=self.report, known_point=self.known_point
            )
            found, pool = loop.run(box, known, (), found)
            usage.solves["relaxation"], usage.families = found.solves, model.take_tally()
            relaxed = None if found.x is None else read_relaxed(model, workspace.fit, box, found.x)
        return Outcome(usage, max(first, found.lower), relaxed=relaxed, pool=pool)
