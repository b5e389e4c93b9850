"""The results of a changed problem, in the terms of the case."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from bnb.results.controls import describe_controls
from bnb.results.elements import named_shed
from bnb.results.result import Result, finite, margin_kind, relative_gap
from cases.problem.build import build_network
from cases.problem.edited import at_margin, shed_loads, with_loads_shed, with_settings
from cases.problem.own_terms import moved_point
from cases.problem.point import Point
from cases.tables.case import Case
from cases.tables.reading import Reading
from cases.trusted.problem.network import Network
from cases.trusted.problem.objectives import original_bounds
from cases.trusted.problem.tables import MARGINS, MAXIMA


def shown_bounds(reading: Reading, lower: float, upper: float) -> tuple[float, float, float | None]:
    """The bounds on what the user asked for, and their gap, from those on the cost that the search minimises."""
    lower, upper = original_bounds(reading.objective, reading.ceiling, lower, upper)
    return lower, upper, shown_gap(reading.objective, lower, upper)


def cap_warning(cap: float) -> str:
    return f"the margin was sought only up to {cap:,.10g}: a higher one may make the case feasible"


def shown_gap(objective: str, lower: float, upper: float) -> float | None:
    """The gap between bounds as they are shown, as a share of the dispatch's value. A margin's counts as at least 1."""
    if objective not in MARGINS:
        return relative_gap(-upper, -lower) if objective in MAXIMA else relative_gap(lower, upper)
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
    return build_network(case, reading.of_the_case_alone())


def dispatch_of(case: Case, reading: Reading, network: Network, point: Point) -> Dispatch:
    if reading.objective in ("cost", "loss") and not (reading.constraints or reading.controls):
        return Dispatch(case, network, point, {})
    edits: dict[str, Any] = {"controls": describe_controls(case, reading, network, point)} if reading.controls else {}
    if network.margin:
        edits["margin"] = float(point.u[network.margin.entry])
    elif reading.objective == "shed":
        edits["shed"] = named_shed(case, shed_loads(network, point))
    own = own_network(edited := _edited(case, reading.objective, reading.at, **edits), reading)
    return Dispatch(edited, own, moved_point(network, point, own), edits)


def case_as_solved(case: Case, result: Result) -> Case:
    """The case that a result's dispatch meets: with its settings, and its loads shed or at its margin."""
    objective, at = margin_kind(result), result.settings.get("at", ())
    return _edited(case, objective, at, result.controls, result.margin, result.shed)


def _edited(
    case: Case,
    objective: str,
    at: Sequence[int],
    controls: list[dict[str, Any]] | None = None,
    margin: float | None = None,
    shed: list[dict[str, Any]] | None = None,
) -> Case:
    case = with_settings(case, controls or [])
    if margin is not None:
        return at_margin(case, objective, margin, at)
    return with_loads_shed(case, shed) if shed else case
