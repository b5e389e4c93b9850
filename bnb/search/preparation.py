"""What a relaxation needs before its first program: a choice of buses, and enough memory."""

import math
from dataclasses import replace

from bnb.search.settings import Settings
from bnb.search.workspace import Workspace
from bounding.backends.low_rank.layout import supports
from bounding.conic.cut_buses import worst_buses
from bounding.conic.exactness import buses_by_mismatch
from bounding.conic.levels import CutBuses, Level, has_levels
from bounding.conic.lower_bound import lower_bound
from bounding.conic.memory import require_memory
from bounding.conic.relaxed_point import read_relaxed
from cases.errors import InputError
from relaxations.families.moments.hierarchies import Moment
from relaxations.lifting.angle_fit import AngleFit
from relaxations.lifting.family import UsesForms
from relaxations.model import Model
from relaxations.registry import RELAXATIONS


def prepared(workspace: Workspace, solving: bool = True) -> Settings:
    """The settings, completed for this network. The buses of moment:N and bus-current:N are chosen by solves."""
    network, settings, stop = workspace.network, workspace.settings, workspace.stop
    relaxation = settings.relaxation
    if isinstance(relaxation, UsesForms):
        if not solving or settings.solver.name != "native":
            where = f"solved by {settings.solver.name}" if solving else "exported"
            raise InputError(f"the relaxation {relaxation.name} cannot be {where}; sdp with bus-current has its bound")
        if not supports(workspace.model.rows(workspace.model.space.initial)):
            raise InputError(f"the relaxation {relaxation.name} cannot take cuts with matrices or large cones")
    if isinstance(relaxation, Moment) and relaxation.count is not None:
        require_memory(network, RELAXATIONS["sdp"], settings.solver.name)
        model, centres = Model(network, RELAXATIONS["sdp"], settings.cuts), []
        box = model.space.initial
        if not box.empty and (x := lower_bound(model.program(box), settings.solver, stop).x) is not None:
            centres = buses_by_mismatch(model, read_relaxed(model, AngleFit(network), box, x)).tolist()
        settings = replace(settings, relaxation=replace(relaxation, centres=tuple(centres[: relaxation.count])))
    if (cut := settings.bus_current) and cut.count is not None and cut.buses is None:
        settings = _with_chosen_cut_buses(Workspace(network, settings.with_cut_buses(()), stop), cut.count)
    # An exported model needs memory for its rows but for no Newton system, just as under the first-order solver SCS.
    require_memory(network, settings.relaxation, settings.solver.name if solving else "scs", settings.cuts)
    return settings


def _with_chosen_cut_buses(workspace: Workspace, count: int) -> Settings:
    """Choose `count` buses for the bus-current cut, in three rounds: a cut at one bus moves the errors to others."""
    network, settings, stop = workspace.network, workspace.settings, workspace.stop
    cut_buses: CutBuses = ()
    for share in (0.25, 0.5, 1):
        require_memory(network, settings.relaxation, settings.solver.name, settings.with_cut_buses(cut_buses).cuts)
        model = workspace.model_on(Level(cut_buses=cut_buses))
        if (box := model.space.initial).empty or (
            x := lower_bound(model.program(box), settings.solver, stop).x
        ) is None:
            break
        worst = worst_buses(network, read_relaxed(model, workspace.fit, box, x), cut_buses).tolist()
        cut_buses = tuple(sorted([*cut_buses, *worst[: math.ceil(share * count) - len(cut_buses)]]))
    return settings.with_cut_buses(cut_buses)


def prepared_for_search(workspace: Workspace) -> Settings:
    """As `prepared`, but leave the default relaxation alone: the search itself chooses levels of it that fit."""
    return workspace.settings if has_levels(workspace.settings.relaxation) else prepared(workspace)
