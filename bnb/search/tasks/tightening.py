"""The task that narrows ranges by conic solves."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from bnb.search.outcome import Outcome, Usage
from bnb.search.tasks.box_task import BoxTask
from bnb.search.tree import Narrowing
from bnb.search.workspace import Workspace
from bounding.conic.known_point import TIGHTENING
from bounding.conic.lower_bound import lower_bound
from bounding.conic.recording.steps import Step
from bounding.narrowing.neighbourhood import DualisedProgram, FixedMultipliers
from bounding.narrowing.selection import End
from bounding.narrowing.tightening import Guide, tighten


@dataclass(frozen=True, eq=False)
class TightenTask(BoxTask):
    """Tighten these `ends` of a box's ranges. With `fixed_multipliers`, the solves cover their neighbourhood alone.

    The task stops `reserve` seconds before the time limit, since narrower ranges help only if a bound follows them.
    """

    ends: list[End]
    guide: Guide
    fixed_multipliers: FixedMultipliers | None = None
    reserve: float = 0.0

    step: ClassVar[str] = TIGHTENING

    def for_nearby_network(self) -> Self:
        return replace(
            self,
            guide=replace(self.guide, pool=()),
            fixed_multipliers=self.fixed_multipliers and replace(self.fixed_multipliers, z=np.zeros(0)),
        )

    def attempt(self, workspace: Workspace) -> Outcome:
        usage, settings, model = Usage(), workspace.settings, workspace.model_on(self.level)
        box, stop = self.box, workspace.stop.sooner(self.reserve)
        steps: list[Step] = []
        reach = None
        if not box.empty and not stop():
            with usage.phase("tightening"):
                dualised = self._dualised_program(workspace, self.fixed_multipliers) if self.fixed_multipliers else None
                kept = steps if settings.proof else None
                box, reach, usage.solves["tightening"], usage.work = tighten(
                    model, box, self.ends, self.cutoff, self.guide, settings.solver, stop, kept, dualised
                )
                usage.families = model.take_tally()
        if self.fixed_multipliers:
            steps = [replace(step, dualised_by=self.fixed_multipliers.checksum) for step in steps]
        # A neighbourhood's rows are those of the last bound's box, so propagation would gain nothing before the next
        # bound.
        if (usage.solves["tightening"] and not self.fixed_multipliers) or box.empty:
            with usage.phase("propagation"):
                box, more = workspace.propagated(box, 2)
                steps += more
        if box.empty:
            return Outcome(usage, math.inf, steps=steps)
        return Outcome(usage, narrowing=Narrowing.between(self.box, box), steps=steps, reach=reach)

    def _dualised_program(self, workspace: Workspace, fixed_multipliers: FixedMultipliers) -> DualisedProgram:
        """The program from which neighbourhoods are cut.

        On a nearby network the multipliers are empty, so the box is bounded again to get some.
        """
        if len(fixed_multipliers.z):
            return workspace.dualised_program(fixed_multipliers)
        model = workspace.model_on(fixed_multipliers.level)
        program = model.program(self.box)
        z = lower_bound(program, workspace.settings.solver, workspace.stop).z
        return DualisedProgram(model.space, program, 0 * program.b if z is None else z)
