"""`check`: the violations of the operating point that a solved case or a result holds."""

from dataclasses import dataclass, field, replace
from typing import Any, Unpack, cast

import numpy as np

from bnb.api.read_case import CaseLike, ReadingOptions, open_case
from bnb.results.elements import named
from bnb.results.margins import case_as_solved
from bnb.results.result import (
    CaseIdentity,
    Record,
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
from cases.problem.feasibility import violations
from cases.problem.stored_point import solution_point, stored_point
from cases.tables.case import Case
from cases.tables.defaults import TOLERANCE
from cases.tables.reading import Reading


@dataclass(frozen=True, kw_only=True)
class Check(Record):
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


def check(
    case: CaseLike | Result,
    result: Result | StrPath | None = None,
    *,
    tolerance: float = TOLERANCE,
    **reading: Unpack[ReadingOptions],
) -> Check:
    """Test an operating point against a case's equations and limits.

    Args:
        case: A solved case, in any form that `solve` takes. A result, or its file, stands for its case and dispatch.
        result: A result, or its file, whose dispatch to test in the place of the case's own. It may be of a changed
            copy of the case.
        tolerance: The violation to allow, in per unit or radians.
        **reading: How to read the case: see `ReadingOptions`. By default, as the result's run did.
    """
    tolerance = require_amount("the tolerance", tolerance)
    alone = given_result(case)
    found = alone if result is None else result if isinstance(result, Result) else load_result(result)
    if found:
        stated: Any = {name: found.settings[name] for name in Reading().stored() if name in found.settings}
        stated["objective"] = "loss" if stated.get("objective") == "loss" else "cost"
        reading = stated | {name: value for name, value in reading.items() if value is not None}
    tables, choices = open_case(_case_of(alone, reading) if alone else cast(CaseLike, case), reading)
    tables = case_as_solved(tables, alone) if alone else tables
    choices = replace(choices, objective="cost") if choices.objective == "shed" else choices
    priced = len(tables.gencost) > 0 or choices.objective == "loss"
    network = build_network(tables, choices if priced else replace(choices, objective="loss"))
    point = solution_point(network, tables, require_dispatch(found)) if found else stored_point(network, tables, tables)
    broken = violations(network, point, 0.0)
    worst = broken[0]["amount"] if broken else 0.0
    misread = why_misread(found, tables) if found else None
    with np.errstate(all="ignore"):
        cost = finite(total_cost(network.costs, point.u)) if priced else None
    return Check(
        case=identify(tables),
        status="feasible" if worst <= tolerance else "violated",
        feasible=worst <= tolerance,
        cost=cost,
        violation=worst,
        tolerance=tolerance,
        violations=named(tables, [item for item in broken if item["amount"] > tolerance]),
        warnings=[*network.warnings, *filter(None, [misread])],
        settings=choices.stored(),
    )


def _case_of(result: Result, reading: ReadingOptions) -> Case:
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
