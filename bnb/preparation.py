"""What a relaxation needs before its first program: a choice of buses, and enough memory."""

from dataclasses import replace

from bnb.settings import Settings
from bounding.conic import lower_bound
from bounding.exactness import buses_by_mismatch
from bounding.memory import require_memory
from bounding.relaxed import AngleFit, read_relaxed
from bounding.stop import Stop
from cases.network import Network
from relaxations.model import Model
from relaxations.moments.hierarchies import Moment
from relaxations.registry import RELAXATIONS


def prepared(network: Network, settings: Settings, stop: Stop, solving: bool = True) -> Settings:
    """The settings, with the buses of moment:N chosen by a solve of `sdp`."""
    relaxation = settings.relaxation
    if isinstance(relaxation, Moment) and relaxation.count is not None:
        require_memory(network, RELAXATIONS["sdp"], settings.solver.name)
        model, centres = Model(network, RELAXATIONS["sdp"], settings.cuts), []
        box = model.space.initial
        if not box.empty and (x := lower_bound(model.program(box), settings.solver, stop).x) is not None:
            centres = buses_by_mismatch(model, read_relaxed(model, AngleFit(network), box, x)).tolist()
        settings = replace(settings, relaxation=replace(relaxation, centres=tuple(centres[: relaxation.count])))
    # A model that is only built needs what SCS would: its rows, and no Newton system.
    require_memory(network, settings.relaxation, settings.solver.name if solving else "scs")
    return settings
