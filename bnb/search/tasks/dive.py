"""The task that looks for a dispatch by deciding a box's discrete controls, half of them between two bounds."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bnb.search.outcome import Outcome, Usage
from bnb.search.tasks.local import LocalTask
from bnb.search.workspace import Workspace
from bounding.conic.levels import Level
from bounding.conic.lower_bound import lower_bound
from bounding.conic.relaxed_point import Relaxed, read_relaxed
from bounding.narrowing.propagation import ROUNDS
from cases.problem.choices import choices_within, discrete_controls
from relaxations.lifting.box import Box


@dataclass(frozen=True, eq=False)
class DiveTask:
    """Solve the relaxation, fix half of the undecided controls, and repeat. This proves no bound.

    A local solve starts from the last relaxed point, with any controls that are still undecided rounded.
    """

    box: Box
    level: Level
    cutoff: float
    most_iterations: float = math.inf

    def run(self, workspace: Workspace) -> Outcome:
        usage, model, stop = Usage(), workspace.model_on(self.level), workspace.stop
        box: Box | None = self.box
        relaxed = None
        with usage.phase("local"):
            while box and not stop() and not (box := workspace.propagator.narrow(box, ROUNDS)).empty:
                found = lower_bound(model.program(box), workspace.settings.solver, stop, self.cutoff, math.inf)
                usage.work += found.work
                if found.x is None or found.lower >= self.cutoff:
                    break
                relaxed = read_relaxed(model, workspace.fit, box, found.x)
                box = _half_decided(workspace, box, relaxed)
        if relaxed is None:
            return Outcome(usage)
        outcome = LocalTask(relaxed.point, None, self.most_iterations).run(workspace)
        usage.add(outcome.usage)
        return replace(outcome, usage=usage)


def _half_decided(workspace: Workspace, box: Box, relaxed: Relaxed) -> Box | None:
    """The box with half of its undecided controls fixed: those nearest to a choice. None if all are decided."""
    network, discrete = workspace.network, discrete_controls(workspace.network)
    remaining = choices_within(network, box.lo, box.hi)
    distances = np.where(remaining, discrete.distances(relaxed.values), np.inf)
    nearest = discrete.least(distances)[np.bincount(discrete.owner, remaining, len(discrete)) > 1]
    chosen = np.searchsorted(network.choices.row, nearest[np.argsort(distances[nearest])[: (len(nearest) + 1) // 2]])
    choices = network.choices
    return box.narrowed(choices.entry[chosen], choices.lower[chosen], choices.upper[chosen]) if len(chosen) else None
