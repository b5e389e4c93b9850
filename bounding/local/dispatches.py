"""A local solve that gives a checked dispatch. With discrete controls, it is on the network that they really make."""

import numpy as np

from bounding.local.casadi_model import PolarSolver
from bounding.local.ipopt import GiveUp
from bounding.local.selections import nearest_selection, numbered_selection
from bounding.local.starts import numbered_start
from bounding.notices import notify
from bounding.stop import Stop
from cases.arrays import Array
from cases.problem.choices import made_network
from cases.problem.feasibility import is_feasible
from cases.problem.own_terms import moved_point
from cases.problem.point import Point
from cases.trusted.basics import Rejected
from cases.trusted.problem.network import Network
from relaxations.lifting.angle_fit import AngleFit


def dispatch(
    network: Network,
    solver: PolarSolver,
    fit: AngleFit,
    start: Point | int,
    give_up: GiveUp | None,
    most_iterations: float,
) -> Point | None:
    """A feasible point from near a given one, or from a numbered start."""
    first = start if isinstance(start, Point) else numbered_start(network, fit, start)
    candidates = solver.solve(first, first is start, give_up, most_iterations), first
    return next((point for point in candidates if is_feasible(network, point)), None)


def selected_dispatch(
    network: Network,
    selection: Array | None,
    start: Point | int,
    stop: Stop,
    give_up: GiveUp | None = None,
    most_iterations: float = np.inf,
) -> tuple[Point | None, int]:
    """Look for a dispatch with this selection, or else with the start's own. Returns IPOPT's iterations too."""
    if selection is None:
        selection = (
            nearest_selection(network, start) if isinstance(start, Point) else numbered_selection(network, start)
        )
    try:
        made = None if selection is None else made_network(network, selection)
    except Rejected as error:
        notify(f"a selection of the discrete controls was not tried: {error}")
        return None, 0
    if made is None or _has_starved_island(made):
        return None, 0
    solver, start = PolarSolver(made, stop), moved_point(network, start, made) if isinstance(start, Point) else start
    point = dispatch(made, solver, AngleFit(made), start, give_up, most_iterations)
    point = point and moved_point(made, point, network, selection)
    return point if point and is_feasible(network, point) else None, solver.last_iterations


def _has_starved_island(network: Network) -> bool:
    """Whether some island has more load than its injections can give. IPOPT would take long to give up on it."""
    buses, branches, injections = network.buses, network.branches, network.injections
    most = np.bincount(buses.island[injections.bus], injections.powers(injections.finite_upper)[0], len(buses.roots))
    needed = np.bincount(buses.island, buses.load.real + np.minimum(buses.shunt.real, 0) * buses.vmax**2)
    gains = (branches.impedance.real < 0) | (branches.shunt.real < 0).reshape(2, -1).any(axis=0)
    needed[buses.island[branches.source[gains]]] = -np.inf
    return bool((needed > most + 1e-5 * len(buses)).any())
