"""The bound that comes before any solve, so that the shortest time limit still gives one."""

from bnb.search.outcome import Outcome, Usage
from bnb.search.tasks.bounds import bound_outcome
from bnb.search.workspace import Workspace
from bounding.conic.merit_order import balance_program, uniform_multiplier_bound
from relaxations.model import Model


def merit_order_bound(workspace: Workspace) -> Outcome:
    """The Lagrangian bound with one multiplier on every bus's active power balance. It takes linear time."""
    usage, settings = Usage(), workspace.settings
    with usage.phase("relaxation"):
        # A model of its own. Using the workspace's here would number its variables differently from the workers'.
        model = Model(workspace.network, settings.relaxation)
        if (box := model.space.initial).empty:
            return Outcome(usage)
        found = uniform_multiplier_bound(program := balance_program(model.space, box))
    return bound_outcome(usage, settings.proof, model, box, program, found)
