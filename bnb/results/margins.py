"""The results of margins and of shedding, in the terms of the case and not of the changed problem."""

import math
from dataclasses import dataclass, replace
from typing import Any

from bnb.results.elements import named_shed
from bnb.results.result import Result, finite, relative_gap
from cases.problem.build import build_network
from cases.problem.edited import at_margin, own_point, shed_loads, with_loads_shed
from cases.problem.point import Point
from cases.tables.case import Case
from cases.tables.reading import Reading
from cases.trusted.problem.network import Network
from cases.trusted.problem.stand_ins import original_bounds
from cases.trusted.problem.tables import MARGINS


def shown_bounds(reading: Reading, lower: float, upper: float) -> tuple[float, float, float | None]:
    """The bounds on what the user asked for, and their gap, from those on the cost that the search minimises."""
    lower, upper = original_bounds(reading.objective, reading.ceiling, lower, upper)
    return lower, upper, shown_gap(reading.objective, lower, upper)


def cap_warning(cap: float) -> str:
    return f"the margin was sought only up to {cap:,.10g}: a higher one may make the case feasible"


def shown_gap(objective: str, lower: float, upper: float) -> float | None:
    """The gap between bounds as they are shown. A margin's is a share of the larger of 1 and its feasible end."""
    if objective not in MARGINS:
        return relative_gap(lower, upper)
    attained = lower if objective == "load" else upper
    return finite((upper - lower) / max(1, abs(attained))) if math.isfinite(attained) else None


@dataclass(frozen=True)
class Dispatch:
    """A point with the case that it meets. `edits` are the result's fields that say how that case was changed."""

    case: Case
    network: Network
    point: Point
    edits: dict[str, Any]


def own_network(case: Case, reading: Reading) -> Network:
    """That of the case itself, which need not have costs."""
    return build_network(case, replace(reading, objective="loss", ceiling=None))


def dispatch_of(case: Case, reading: Reading, network: Network, point: Point) -> Dispatch:
    if reading.objective in ("cost", "loss"):
        return Dispatch(case, network, point, {})
    if network.margin:
        edits: dict[str, Any] = {"margin": float(point.u[network.margin.entry])}
        edited = at_margin(case, reading.objective, edits["margin"])
    else:
        edits = {"shed": named_shed(case, shed_loads(network, point))}
        edited = with_loads_shed(case, edits["shed"])
    own = own_network(edited, reading)
    return Dispatch(edited, own, own_point(network, own, point), edits)


def case_as_solved(case: Case, result: Result) -> Case:
    """The case that a result's dispatch meets: with its loads shed, or at its margin."""
    if result.margin is not None:
        return at_margin(case, result.settings["objective"], result.margin)
    return with_loads_shed(case, result.shed) if result.shed else case
