"""The feasible dispatch that is nearest to given set-points, as far as a local solve can tell."""

from dataclasses import replace

import numpy as np

from bounding.local.casadi_model import PolarSolver
from bounding.local.selections import nearest_selection
from bounding.stop import Stop
from cases.arrays import Array, sum_by
from cases.problem.choices import has_choices, made_network
from cases.problem.feasibility import is_feasible
from cases.problem.own_terms import moved_point
from cases.problem.point import Point
from cases.tables.set_points import SetPoints
from cases.trusted.problem.network import Costs, Network

# IPOPT's tolerance is absolute, and a squared distance is tiny. So it is minimised with this factor on it.
_WEIGHT = 1e4


def distance_from(network: Network, point: Point, given: SetPoints) -> float:
    """The Euclidean distance over the set-points that are given, in per unit. Only units in service count."""
    entry, wanted = _targets(network, given)
    return float(np.linalg.norm(np.concatenate([point.vm, point.va, point.u])[entry] - wanted))


def nearest_dispatch(network: Network, given: SetPoints, start: Point, stop: Stop) -> Point | None:
    """Look for the feasible dispatch that is nearest to the set-points.

    Discrete controls keep the choices that are nearest to the `start`. The point has no prices.
    """
    selection = nearest_selection(network, start) if has_choices(network) else None
    made = network if selection is None else made_network(network, selection)
    if has_choices(made):
        return None
    (entry, wanted), size = _targets(made, given), 2 * len(made.buses) + len(made.injections.lower)
    squares = _WEIGHT * np.array([sum_by(entry, terms, size) for terms in (0 * wanted, -2 * wanted, 1 + 0 * wanted)])
    free = Costs(np.zeros((3, len(made.injections.lower))), np.zeros(0, int), np.zeros(0), np.zeros(0))
    solver = PolarSolver(replace(made, costs=free), stop, squares)
    found = replace(solver.solve(moved_point(network, start, made)), prices=None)
    point = moved_point(made, found, network, selection)
    return point if is_feasible(network, point) else None


def _targets(network: Network, given: SetPoints) -> tuple[Array, Array]:
    """For each set-point, its place among a point's vm, va and u, and its value. A QG counts only without a VG."""
    injections, count = network.injections, len(network.problem.tables["gen"])
    pg, qg, vg = (column[injections.gen_row[:count]] for column in given)
    active = 2 * len(network.buses) + np.arange(count)
    entry = np.concatenate([active, active + len(injections), injections.bus[:count]])
    wanted = np.concatenate([pg / network.base_mva, np.where(np.isnan(vg), qg / network.base_mva, np.nan), vg])
    return entry[~np.isnan(wanted)], wanted[~np.isnan(wanted)]
