"""The task that looks for a dispatch."""

import math
from collections import Counter
from dataclasses import dataclass

from bnb.search.outcome import Outcome, Usage
from bnb.search.scheduling.local_solves import TYPICAL_ITERATIONS
from bnb.search.tasks.bounds import BoundTask, CheapBoundTask
from bnb.search.workspace import Workspace
from bounding.local.casadi_model import LARGE_BUSES
from bounding.local.dispatches import dispatch, selected_dispatch
from bounding.local.ipopt import GiveUp
from cases.arrays import Array
from cases.problem.choices import has_choices
from cases.problem.point import Point
from relaxations.lifting.box import Box

# A first local solve that is still infeasible pauses for `soc` after TYPICAL_ITERATIONS, and for the chosen relaxation
# after twice as many. On a large network both are multiplied by this, since even a feasible one takes longer.
_LATER_IF_LARGE = 4


@dataclass(frozen=True, eq=False)
class LocalTask:
    """Look for a feasible point, from near a given point or from a numbered start.

    IPOPT can take a hundred times as long to give up on an infeasible case as a relaxation takes to prove it so. Given
    the `root` box, a solve that stays infeasible pauses to try for that proof, and ends if there is one.

    With no `selection`, discrete controls take the choices nearest to the point, or those of the start's number.
    """

    start: Point | int
    root: Box | None = None
    most_iterations: float = math.inf
    selection: Array | None = None

    def run(self, workspace: Workspace) -> Outcome:
        usage, network = Usage(solves=Counter(local=1)), workspace.network
        tries: list[Outcome] = []
        pause = TYPICAL_ITERATIONS * (_LATER_IF_LARGE if len(network.buses) >= LARGE_BUSES else 1)

        def proven_infeasible() -> bool:
            assert self.root is not None
            if not tries:
                tries.append(CheapBoundTask(self.root, math.inf).attempt(workspace))
            elif not workspace.large_matrices and not workspace.settings.users_families:
                tries.append(BoundTask(self.root, math.inf, 0).attempt(workspace))
            return tries[-1].lower == math.inf

        give_up = GiveUp((pause, 2 * pause), proven_infeasible) if self.root else None
        with usage.phase("local"):
            if has_choices(network):
                point, iterations = selected_dispatch(
                    network, self.selection, self.start, workspace.stop, give_up, self.most_iterations
                )
            else:
                point = dispatch(network, workspace.polar, workspace.fit, self.start, give_up, self.most_iterations)
                iterations = workspace.polar.last_iterations
        for tried in tries:
            usage.seconds["local"] -= sum(tried.usage.seconds.values())
            usage.add(tried.usage)
        if point is None and tries and tries[-1].lower == math.inf:
            return Outcome(usage, math.inf, steps=tries[-1].steps)
        return Outcome(usage, point=point, iterations=iterations)
