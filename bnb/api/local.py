"""`local`: IPOPT on one formulation."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from bnb import defaults
from bnb.api.read_case import CaseLike, ReadingOptions, open_case
from bnb.api.run import running
from bnb.results.elements import named_approximation
from bnb.results.result import Result
from bnb.search.outcome import Usage
from bnb.search.settings import chosen_formulation, make_settings, require_count
from bounding.conic.local_certificate import local_multipliers
from bounding.conic.relaxed_point import AngleFit
from bounding.conic.safe import safe_bound
from bounding.local.casadi_model import PolarSolver
from bounding.local.starts import numbered_start
from bounding.machine.exhaustion import surviving_exhaustion
from bounding.notices import notify
from cases.errors import InputError
from cases.problem.feasibility import is_feasible
from cases.problem.network import Network
from cases.problem.point import Point
from relaxations.model import Model
from relaxations.registry import RELAXATIONS

if TYPE_CHECKING:
    from bounding.formulations.common import Formulation

_RETRIES = 4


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
            more are tried while none has led to a feasible point.
        certify: Whether to test if the dispatch's own multipliers prove it globally optimal.
        time_limit: Stop after this many seconds.
        **reading: How to read the case: see `ReadingOptions`.

    Returns:
        The cheapest feasible dispatch found. It has a lower bound only if `certify` proved one.
    """
    from bounding.formulations.common import Approximation
    from bounding.formulations.polar import Polar
    from bounding.formulations.solver import FormulationSolver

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
        network, usage, best = run.network, Usage(), None
        # The search's own polar model is the only one that can resolve the flow through a jumper.
        own = len(network.branches.jumpers) > 0 and type(chosen) is Polar
        with usage.phase("local"), surviving_exhaustion("the local solves stopped"):
            solver = PolarSolver(network, run.stop) if own else FormulationSolver(network, chosen, run.stop)
            fit = AngleFit(network)
            for number in range(starts + _RETRIES):
                if run.stop() or (best and number >= starts):
                    break
                point = solver.solve(numbered_start(network, fit, number))
                usage.solves["local"] += 1
                if point.prices if approximate else is_feasible(network, point):
                    best = min(best or point, point, key=lambda found: network.costs.total(found.u))
        status, lower = run.stopped_status() or ("feasible" if best else "not_found"), -math.inf
        shown = {"formulation": chosen.name, "starts": starts, "time_limit": settings.time_limit}
        if not best and len(network.branches.jumpers) and not own:
            notify(f"the case has jumpers, whose flows {chosen.name} may be unable to resolve; polar can")
        if best and approximate:
            result = run.result("local", "approximation", lower, None, 0, usage, shown)
            return replace(result, approximation=named_approximation(run.case, _active_dispatch(network, best)))
        if best and certify:
            lower, cost = _certified(network, best), network.costs.total(best.u)
            if cost - lower <= settings.tolerance(cost):
                status = "optimal"
            else:
                notify(
                    "the dispatch is not certified: its multipliers do not prove it globally optimal, though it may "
                    "be. `bnb solve` can settle that"
                )
        return run.result("local", status, lower, best, 0, usage, shown)


def _certified(network: Network, point: Point) -> float:
    with surviving_exhaustion("the dispatch's multipliers were not tested"):
        model = Model(network, RELAXATIONS["sdp"])
        program = model.program(model.space.initial)
        if (z := local_multipliers(model.space, program, point)) is not None:
            return safe_bound(program, program.cost, z)
    return -math.inf


def _active_dispatch(network: Network, point: Point) -> dict[str, Any]:
    assert point.prices is not None
    rows, base = network.injections.gen_row, network.base_mva
    buses = zip(
        network.buses.id.tolist(), np.degrees(point.va).tolist(), point.prices.balance.real.tolist(), strict=True
    )
    return {
        "cost": network.costs.total(point.u),
        "bus": [{"id": bus, "va": va, "lam_p": price / base} for bus, va, price in buses],
        "gen": [{"row": row + 1, "pg": float(point.u[k] * base)} for k, row in enumerate(rows.tolist())],
    }
