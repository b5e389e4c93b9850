"""`local`: IPOPT on one formulation."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from bnb import defaults
from bnb.api.read_case import CaseLike, open_case
from bnb.api.run import running
from bnb.options import ReadingOptions, showing_options
from bnb.results.elements import named_approximation
from bnb.results.result import Result
from bnb.search.choices.exchanges import EQUAL_COSTS
from bnb.search.outcome import Usage
from bnb.search.runner import Runner
from bnb.search.settings import chosen_formulation, make_settings, require_count
from bnb.search.workspace import Workspace
from bounding.conic.safe import safe_bound
from bounding.local.certificate import local_multipliers
from bounding.local.dispatches import selected_dispatch
from bounding.local.starts import numbered_start
from bounding.notices import notify
from cases.errors import InputError
from cases.problem.choices import discrete_controls, has_choices
from cases.problem.cost_values import total_cost
from cases.problem.feasibility import is_feasible
from cases.problem.own_terms import selection_at
from cases.problem.point import Point
from cases.trusted.problem.network import Network
from relaxations.model import Model
from relaxations.registry import RELAXATIONS

if TYPE_CHECKING:
    from bounding.formulations.common import Formulation

_RETRIES = 4


@showing_options()
def local(
    case: CaseLike,
    formulation: "str | Formulation" = defaults.FORMULATION,
    *,
    starts: int = defaults.LOCAL_STARTS,
    certify: bool = False,
    time_limit: float | None = None,
    **reading: Unpack[ReadingOptions],
) -> Result:
    """Find a locally optimal dispatch with IPOPT.

    Args:
        case: The case, as for `solve`.
        formulation: The model that IPOPT solves: a name from `list_models`.
        starts: How many starting points to try. The first is flat, and the others are seeded random points. Up to four
            more are tried while none has led to a feasible point. Discrete controls stay as near to the case as they
            can in the first, have everything in service in the second, and are drawn at random in the others.
        certify: Whether to test if the dispatch's own multipliers prove it globally optimal.
        time_limit: Stop after this many seconds.

    Returns:
        The cheapest feasible dispatch found. It has a lower bound only if `certify` proved one.
    """
    from bounding.formulations.common import Approximation, require_suitable
    from bounding.formulations.polar import Polar

    chosen, settings = chosen_formulation(formulation), make_settings(time_limit=time_limit)
    starts, approximate = (
        require_count("the number of starts", starts, 1),
        isinstance(chosen, Approximation) and chosen.approximate,
    )
    if certify and approximate:
        raise InputError(f"{chosen.name} is an approximation, so it certifies nothing")
    if approximate and reading.get("objective") == "shed":
        raise InputError(f"{chosen.name} is an approximation, and does not shed load")
    with running(*open_case(case, reading), settings.time_limit) as run:
        network, usage, workspace = run.network, Usage(), Workspace(run.network, settings, run.stop)
        discrete = has_choices(network)
        if not (discrete and type(chosen) is Polar):
            require_suitable(chosen, network)
        if discrete and certify:
            raise InputError(
                "--certify cannot take discrete controls: multipliers say nothing of other choices; `solve` can"
            )
        run.solve_as_given(settings, usage)
        # The search's own polar model is the only one that can resolve the flow through a jumper.
        own = len(network.branches.jumpers) > 0 and type(chosen) is Polar
        # A user's formulation might not reach a child process.
        runner = run.memory_safe_runner(workspace) if isinstance(formulation, str) else Runner(workspace)
        found: list[Point | None] = []
        with usage.phase("local"):
            runner.call_reporting(partial(_try_starts, None if own else chosen, approximate, starts), found.append)
        usage.solves["local"] += len(found)
        best = _cheapest(network, [point for point in (run.unchanged_dispatch(), *found) if point])
        status, lower = run.stopped_status() or ("feasible" if best else "not_found"), -math.inf
        shown = {"formulation": chosen.name, "starts": starts, "time_limit": settings.time_limit}
        if not best and len(network.branches.jumpers) and not own:
            notify(f"the case has jumpers, whose flows {chosen.name} may be unable to resolve; polar can")
        if best and approximate:
            result = run.result("local", "approximation", lower, None, 0, usage, shown)
            return replace(result, approximation=named_approximation(run.case, _active_dispatch(network, best)))
        if best and certify:
            proven, cost = runner.call(partial(_certified, best)), total_cost(network.costs, best.u)
            lower = lower if proven is None else proven
            if cost - lower <= settings.tolerance(cost):
                status = "optimal"
            else:
                notify(
                    "the dispatch is not certified: its multipliers do not prove it globally optimal, though it may "
                    "be. `bnb solve` can settle that"
                )
        return run.result("local", status, lower, best, 0, usage, shown)


def _try_starts(
    formulation: "Formulation | None",
    approximate: bool,
    starts: int,
    workspace: Workspace,
    listener: Callable[[Point | None], None],
) -> None:
    """Tell the listener the dispatch from each start, or None. With no formulation, the model is the search's own."""
    from bounding.formulations.solver import FormulationSolver

    network, stop, has_dispatch = workspace.network, workspace.stop, False
    if has_choices(network):
        solver = None
    else:
        solver = workspace.polar if formulation is None else FormulationSolver(network, formulation, stop)
    for number in range(starts + _RETRIES):
        if stop() or (has_dispatch and number >= starts):
            break
        if solver is None:
            found = selected_dispatch(network, None, number, stop)[0]
        else:
            point = solver.solve(numbered_start(network, workspace.fit, number))
            found = point if (point.prices if approximate else is_feasible(network, point)) else None
        has_dispatch |= found is not None
        listener(found)


def _cheapest(network: Network, points: list[Point]) -> Point | None:
    """Among equal costs, fewer changes are better."""
    points = sorted(points, key=lambda point: total_cost(network.costs, point.u))
    if not (points and has_choices(network)):
        return next(iter(points), None)
    least, change = total_cost(network.costs, points[0].u), discrete_controls(network).change
    equal = (point for point in points if total_cost(network.costs, point.u) <= least + EQUAL_COSTS * (abs(least) + 1))
    return min(equal, key=lambda point: change[selection_at(network, point)].sum())


def _certified(point: Point, workspace: Workspace) -> float:
    model = Model(workspace.network, RELAXATIONS["sdp"])
    program = model.program(model.space.initial)
    z = local_multipliers(model.space, program, point)
    return -math.inf if z is None else safe_bound(program, program.cost, z)


def _active_dispatch(network: Network, point: Point) -> dict[str, Any]:
    assert point.prices is not None
    rows, base = network.injections.gen_row, network.base_mva
    buses = zip(
        network.buses.id.tolist(), np.degrees(point.va).tolist(), point.prices.balance.real.tolist(), strict=True
    )
    return {
        "cost": total_cost(network.costs, point.u),
        "bus": [{"id": bus, "va": va, "lam_p": price / base} for bus, va, price in buses],
        "gen": [{"row": row + 1, "pg": float(point.u[k] * base)} for k, row in enumerate(rows.tolist())],
    }
