"""The problem with no control moved, beside which the saving of discrete controls is measured."""

import math
from dataclasses import dataclass, replace
from typing import Any

from bnb.results.result import finite
from bnb.search.outcome import Outcome, Usage
from bnb.search.scheduling.local_solves import RANDOM_STARTS, TYPICAL_ITERATIONS
from bnb.search.tasks import LocalTask
from bnb.search.workspace import Workspace
from cases.problem.cost_values import total_cost
from cases.problem.point import Point
from cases.trusted.problem.network import Network
from cases.trusted.problem.tables import MAXIMA
from relaxations.lifting.box import initial_box

# The case as given may well be infeasible, so later starts get few iterations, and this share of the time.
_LATER_ITERATIONS, _SHARE_OF_TIME = 4 * TYPICAL_ITERATIONS, 0.1


@dataclass(frozen=True)
class AsGiven:
    """The network with no controls, and the best `point` that was found on it."""

    network: Network
    point: Point | None

    def beside(self, cost: float) -> dict[str, Any]:
        """A result's field, given the cost that the search minimises at its dispatch."""
        own = total_cost(self.network.costs, self.point.u) if self.point else math.inf
        value = -own if self.network.problem.objective in MAXIMA else own
        return {"value": finite(value + 0.0), "saving": finite(own - cost)}


def first_dispatch(network: Network, workspace: Workspace) -> Outcome:
    """Local solves on this network, until one finds a dispatch or a relaxation shows that there is none."""
    stop, usage = workspace.stop, Usage()
    own = Workspace(network, replace(workspace.settings, proof=False), stop)
    enough = stop.sooner((1 - _SHARE_OF_TIME) * stop.remaining if stop.deadline < math.inf else 0)
    later = (LocalTask(number, None, _LATER_ITERATIONS) for number in range(1, RANDOM_STARTS + 1))
    for task in (LocalTask(0, initial_box(network)), *later):
        usage.add((outcome := task.run(own)).usage)
        if outcome.point or outcome.lower == math.inf or enough():
            break
    # The search's choices go by the work of its own tasks.
    return Outcome(replace(usage, work=0.0), point=outcome.point)
