"""`check`: the violations of the operating point that a solved case or a result holds."""

from dataclasses import dataclass, field, replace
from typing import Any, Unpack, cast

import numpy as np

from bnb.api.read_case import CaseLike, open_case
from bnb.options import ReadingOptions, showing_options
from bnb.results.controls import changes_over_limit, settings_not_allowed
from bnb.results.elements import named
from bnb.results.own_terms import case_as_solved, own_network
from bnb.results.result import (
    CaseIdentity,
    JsonRecord,
    Result,
    finite,
    given_result,
    identify,
    load_result,
    refuse_misread,
    require_dispatch,
    why_misread,
)
from bnb.search.settings import require_amount
from cases.errors import InputError
from cases.files import StrPath
from cases.problem.build import build_network
from cases.problem.cost_values import total_cost
from cases.problem.edited import with_settings
from cases.problem.feasibility import violations
from cases.problem.own_terms import is_changed, moved_point
from cases.problem.stating.controls import placed_controls, with_candidates
from cases.problem.stored_point import solution_point, stored_point
from cases.tables.case import Case
from cases.tables.defaults import TOLERANCE
from cases.tables.reading import Reading
from cases.trusted.problem.tables import MAXIMA, OF_A_SUM

_UNCOUNTED = "the limit on changes is not tested, since a solved case does not say what changed; give the result"


@dataclass(frozen=True, kw_only=True)
class Check(JsonRecord):
    """The outcome of `check`. `violation` is the largest, and `violations` has those over `tolerance`, worst first."""

    case: dict[str, Any]
    status: str
    feasible: bool
    cost: float | None
    violation: float
    tolerance: float
    violations: list[dict[str, Any]]
    warnings: list[str]
    settings: dict[str, Any] = field(default_factory=dict, repr=False)


@showing_options()
def check(
    case: CaseLike | Result,
    result: Result | StrPath | None = None,
    *,
    tolerance: float = TOLERANCE,
    **reading: Unpack[ReadingOptions],
) -> Check:
    """Test an operating point against a case's equations and limits.

    By default, the case is read as the result's run read it.

    Args:
        case: A solved case, in any form that `solve` takes. A result, or its file, stands for its case and dispatch.
        result: A result, or its file, whose dispatch to test in the place of the case's own. It may be of a changed
            copy of the case.
        tolerance: The violation to allow, in per unit or radians.
    """
    tolerance = require_amount("the tolerance", tolerance)
    alone = given_result(case)
    found = alone if result is None else result if isinstance(result, Result) else load_result(result)
    given = {name: value for name, value in reading.items() if value is not None}
    reading = cast(ReadingOptions, (options_of_result(found, given) if found else {}) | given)
    before, choices = open_case(case_of_result(alone, reading) if alone else cast(CaseLike, case), reading)
    tables = case_as_solved(before, alone) if alone else with_settings(before, (found and found.controls) or [])
    choices = replace(choices, objective="cost") if choices.objective == "shed" else choices
    priced = len(tables.gencost) > 0 or choices.objective != "cost"
    # The settings are the case's own by now.
    settled = replace(choices, controls=(), max_changes=None, objective=choices.objective if priced else "loss")
    network = build_network(tables, settled)
    own = own_network(tables, choices) if is_changed(network) else network
    point = solution_point(own, tables, require_dispatch(found)) if found else stored_point(own, tables, tables)
    point = moved_point(own, point, network)
    broken = [*violations(network, point, 0.0), *_of_controls(tables, before, choices)]
    broken.sort(key=lambda item: -item["amount"])
    worst = broken[0]["amount"] if broken else 0.0
    misread = why_misread(found, tables) if found else None
    uncounted = [_UNCOUNTED] * (choices.max_changes is not None and not found)
    with np.errstate(all="ignore"):
        cost = (
            finite(total_cost(network.costs, point.u) * (-1 if choices.objective in MAXIMA else 1)) if priced else None
        )
    return Check(
        case=identify(tables),
        status="feasible" if worst <= tolerance else "violated",
        feasible=worst <= tolerance,
        cost=cost,
        violation=worst,
        tolerance=tolerance,
        violations=named(tables, [item for item in broken if item["amount"] > tolerance]),
        warnings=[*network.warnings, *filter(None, [misread]), *uncounted],
        settings=choices.stored(),
    )


def _of_controls(solved: Case, before: Case, reading: Reading) -> list[dict[str, Any]]:
    """The violations of the controls. `before` is the case without the dispatch's settings."""
    if not reading.controls:
        return []
    # A row with no id covers a branch that has been opened, and also one that has been given a tap.
    found = {
        (own.control.column, own.row): own
        for case in ([solved] if solved is before else [solved, before])
        for own in placed_controls(
            case, reading.controls, own_network(with_candidates(case, reading.controls), reading).problem.tables
        )
    }
    placed, most = list(found.values()), reading.max_changes
    return settings_not_allowed(solved, placed) + (
        [] if most is None else changes_over_limit(solved, before, placed, most)
    )


def options_of_result(result: Result, given: dict[str, Any]) -> dict[str, Any]:
    """How the result's run read its case. Its objective counts only if none is `given`, and it is no margin.

    Its limit on changes belongs to its own controls.
    """
    names = ["convention", "flow_limit", "dclines", "constraints", "controls"]
    names += ["max_changes"] * ("controls" not in given)
    options = {name: result.settings[name] for name in names if name in result.settings}
    objective = None if given.keys() & {"objective", *OF_A_SUM} else result.settings.get("objective")
    if objective in OF_A_SUM:
        return options | {objective: result.settings["sum"]}
    return options | ({"objective": objective} if objective == "loss" else {})


def case_of_result(result: Result, reading: ReadingOptions) -> Case:
    """A result that was read from a file names its case, and the digest shows whether that is still the same."""
    if isinstance(result.case, CaseIdentity) and result.case.tables:
        return result.case.tables
    remedy = "give the case, and then the result"
    try:
        tables = open_case(result.case["source"], reading)[0]
    except InputError as error:
        raise InputError(f"the result's case cannot be read ({error}); {remedy}") from None
    refuse_misread(result, tables)
    if not tables.is_named_by(result.case):
        raise InputError(f"{tables.source} does not have the tables that the result is of; {remedy}")
    return tables
