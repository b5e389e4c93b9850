"""What all tasks on a box share: their fields, and the check of their outcome against the incumbent."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np

from bnb.search.outcome import Outcome, Usage
from bnb.search.workspace import Workspace
from bounding.backends.cores import using_cores
from bounding.conic.known_point import PROPAGATION, SAFE_BOUND, Contradiction, KnownPoint, accommodating
from bounding.conic.levels import Level
from bounding.notices import notify
from relaxations.lifting.box import Box
from relaxations.lifting.cut_pool import CutPool


@dataclass(frozen=True, eq=False)
class BoxTask(ABC):
    """Work that may exclude points of a box that cost over `cutoff`, or are infeasible, but never the `known_point`.

    With no `level`, the relaxation is the settings' own. Its conic solves may use up to `cores` threads.
    """

    box: Box
    cutoff: float
    known_point: KnownPoint | None = field(default=None, kw_only=True)
    level: Level | None = field(default=None, kw_only=True)
    cores: int = field(default=1, kw_only=True)

    # The step that a contradiction names, if the known point survives both the families' rows and propagation.
    step: ClassVar[str] = SAFE_BOUND

    def run(self, workspace: Workspace) -> Outcome:
        try:
            with using_cores(self.cores):
                outcome = self.attempt(workspace)
            if self.known_point and self._excludes(self.known_point, outcome):
                self._examine(workspace, self.known_point, outcome)
        except Contradiction as contradiction:
            return Outcome(Usage(), contradiction=contradiction)
        return replace(outcome, out_of_time=True) if workspace.stop.remaining <= 0 else outcome

    @abstractmethod
    def attempt(self, workspace: Workspace) -> Outcome:
        """The work itself."""

    def for_nearby_network(self) -> Self:
        """The same task without what belongs to the case's own network, such as separated cuts."""
        return self

    def _excludes(self, known_point: KnownPoint, outcome: Outcome) -> bool:
        narrowed = outcome.narrowing.apply(self.box) if outcome.narrowing else self.box
        return outcome.lower > known_point.ceiling or bool(known_point.outside(narrowed).any())

    def _examine(self, workspace: Workspace, known_point: KnownPoint, outcome: Outcome) -> None:
        """Raise a `Contradiction`, unless the known point was excluded only because it is not exactly feasible."""
        known_point.examine_rows(workspace.model_on(self.level), self.box)
        nearby = Workspace(accommodating(workspace.network, known_point.point), workspace.settings, workspace.stop)
        box = known_point.box_around(self.box, nearby.network)
        if known_point.outside(nearby.propagator.narrow(box)).any():
            raise Contradiction("step", PROPAGATION)
        again = replace(self.for_nearby_network(), box=box, cutoff=known_point.ceiling, known_point=None)
        if again._excludes(known_point, again.attempt(nearby)):
            raise Contradiction("step", self.step)
        initial = workspace.model.space.initial
        if outcome.lower > known_point.ceiling and np.array_equal([self.box.lo, self.box.hi], [initial.lo, initial.hi]):
            notify(
                "no point that meets the case exactly is as cheap as the dispatch, which is feasible only to the "
                "tolerance of 1e-6 per unit; the lower bound is cut to the dispatch's cost"
            )


@dataclass(frozen=True, eq=False)
class RowCheckTask(BoxTask):
    """Check a box's rows against an incumbent that was found after they were used."""

    pool: CutPool = ()

    def attempt(self, workspace: Workspace) -> Outcome:
        usage, model = Usage(), workspace.model_on(self.level)
        if self.known_point and not self.box.empty:
            with usage.phase("relaxation"):
                self.known_point.check_rows(model, self.box, model.program(self.box, pool=self.pool), self.pool)
        return Outcome(usage)
