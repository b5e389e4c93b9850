"""The user's own dispatch: read, completed by a power flow if it is only set-points, repaired, and judged."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from bnb.api.read_case import read_case
from bnb.api.run import Run
from bnb.results.controls import solution_statuses, stored_settings
from bnb.results.dispatch import describe_point
from bnb.results.own_terms import dispatch_of
from bnb.results.result import Result, finite, given_result, relative_gap, require_dispatch
from bnb.search.loop import Search
from bnb.search.outcome import Usage
from bnb.search.settings import Settings
from bnb.search.workspace import Workspace
from bounding.local.nearest import distance_from, nearest_dispatch
from bounding.local.starts import numbered_start
from bounding.notices import notify
from bounding.power_flow.newton import NotConverged
from bounding.power_flow.set_points import completed_point
from cases.errors import CaseError
from cases.formats.row_tables.set_points import is_set_points, read_set_points
from cases.problem.cost_values import total_cost
from cases.problem.feasibility import is_feasible, largest_violation
from cases.problem.point import Point
from cases.problem.stored_point import solution_point, stored_point
from cases.tables.case import Case
from cases.tables.set_points import SetPoints
from cases.trusted.problem.tables import MAXIMA

GivenDispatch = Result | Case | SetPoints


@dataclass(frozen=True)
class Start:
    """`point` is None if no power flow was found. Where that is not feasible, `repaired` is the nearest that is."""

    set_points: SetPoints
    point: Point | None
    repaired: Point | None = None


def read_dispatch(given: Any, case: Case, ignore: Any, warnings: list[str]) -> GivenDispatch:
    """A result, a solved case or a table of set-points, in any form that they may be given in."""
    if result := given_result(given):
        return result
    return read_set_points(given, case, warnings) if is_set_points(given) else read_case(given, ignore=ignore)


def prepared_start(run: Run, settings: Settings, given: GivenDispatch, usage: Usage) -> Start:
    """The dispatch as a point of the run's problem, with the nearest feasible one if it is not feasible itself."""
    start = _completed(run, given) if isinstance(given, SetPoints) else _as_stored(run, given)
    if start.point and is_feasible(run.network, start.point):
        return start
    run.announce("local")
    return _repaired(run, settings, start, start.point, usage)


def judged_start(run: Run, settings: Settings, start: Start, search: Search, usage: Usage) -> dict[str, Any]:
    """A result's `start`. The dispatch is at most `gap` of its cost from the best, and at least `excess`."""
    network, lower, upper, incumbent = run.network, search.lower, search.upper, search.incumbent
    sign = -1 if network.problem.objective in MAXIMA else 1

    def judged(point: Point | None) -> dict[str, Any]:
        with np.errstate(all="ignore"):
            cost = total_cost(network.costs, point.u) if point else np.nan
        return {
            "cost": finite(sign * cost),
            "violation": finite(largest_violation(network, point)) if point else None,
            "gap": relative_gap(min(lower, upper), cost),
            "excess": finite(cost - upper),
        }

    feasible = start.point is not None and is_feasible(network, start.point)
    if not (feasible or start.repaired) and incumbent:
        start = _repaired(run, settings, start, incumbent, usage)
        if not start.repaired:
            notify("no feasible dispatch nearer to the start was found, so its repair is the best dispatch itself")
    if feasible or (repaired := start.repaired or incumbent) is None:
        return judged(start.point) | {"feasible": feasible, "repaired": None}
    own = dispatch_of(run.case, run.reading, network, replace(repaired, prices=None))
    nearest = judged(repaired) | {"distance": distance_from(network, repaired, start.set_points)}
    nearest |= {"solution": describe_point(own.case, own.network, own.point), **own.edits}
    return judged(start.point) | {"feasible": False, "repaired": nearest}


def _completed(run: Run, given: SetPoints) -> Start:
    rows = run.own_network.injections.gen_row
    if len(missing := rows[np.isnan(given.pg[rows])]):
        others = f" and {len(missing) - 1} more" * (len(missing) > 1)
        notify(f"the start has no PG for gen {missing[0] + 1}{others}, so the case's own is taken")
    try:
        return Start(given, run.point_from(partial(completed_point, run.case, given=given), None))
    except (NotConverged, CaseError) as error:
        notify(f"no power flow was found at the start's set-points, so it has no cost: {error}")
        return Start(given, None)


def _as_stored(run: Run, given: Result | Case) -> Start:
    if isinstance(given, Result):
        solution = require_dispatch(given)
        controls = [*(given.controls or []), *solution_statuses(solution, run.case, run.reading, run.network)]
        point = run.point_from(partial(solution_point, case=run.case, solution=solution), controls)
    else:
        controls = stored_settings(given, run.case, run.reading, run.network)
        point = run.point_from(partial(stored_point, case=run.case, solved=given), controls)
    units, (pg, qg, vg) = run.network.problem.tables["gen"], np.full((3, len(run.case.gen)), np.nan)
    pg[units["ROW"] - 1], vg[units["ROW"] - 1] = point.u[: len(units)] * run.network.base_mva, point.vm[units["AT"]]
    return Start(SetPoints(pg, qg, vg), point)


def _repaired(run: Run, settings: Settings, start: Start, near: Point | None, usage: Usage) -> Start:
    if run.stop():
        return start
    with usage.phase("local"):
        found = run.runner(settings).call(partial(_nearest, start.set_points, near))
    usage.solves["local"] += 1
    return replace(start, repaired=found)


def _nearest(given: SetPoints, near: Point | None, workspace: Workspace) -> Point | None:
    network = workspace.network
    return nearest_dispatch(network, given, near or numbered_start(network, workspace.fit, 0), workspace.stop)
