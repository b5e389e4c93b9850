"""The bound that comes before any solve, so that the shortest time limit still gives one."""

from bnb.search.outcome import Outcome, Usage
from bnb.search.tasks.bounds import bound_outcome
from bnb.search.workspace import Workspace
from bounding.conic.one_price import balance_program, price_bound
from relaxations.model import Model


def merit_order_bound(workspace: Workspace) -> Outcome:
    """The Lagrangian bound with one price at all buses. Its time is linear in the network's size."""
    usage, settings = Usage(), workspace.settings
    with usage.phase("relaxation"):
        # A model of its own. Using the workspace's here would number its variables differently from the workers'.
        model = Model(workspace.network, settings.relaxation)
        if (box := model.space.initial).empty:
            return Outcome(usage)
        found = price_bound(program := balance_program(model.space, box))
    return bound_outcome(usage, settings.proof, model, box, program, found)
