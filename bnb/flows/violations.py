"""The limits that a power flow violates, as a result lists them."""

from typing import Any

from bnb.results.elements import named
from bounding.power_flow.limits import Violated, end_flows, violated_limits
from bounding.power_flow.solution import FlowState
from cases.problem.elements import element
from cases.tables.case import Case
from cases.trusted.problem.network import Network


def describe_violations(case: Case, state: FlowState) -> list[dict[str, Any]]:
    """The largest comes first."""
    items = [
        describe_violation(state.problem.network, found, n)
        for found in violated_limits(state, end_flows(state))
        for n in range(len(found.place))
    ]
    return named(case, sorted(items, key=lambda item: -item["amount"]))


def describe_violation(network: Network, found: Violated, n: int) -> dict[str, Any]:
    """`amount` is in per unit or radians, as in `check`. The other numbers are in the `unit`."""
    value, limit, scale = float(found.value[n]), float(found.limit[n]), float(found.scale[n])
    return {
        "kind": found.kind,
        **element(network, found.part, int(found.place[n])),
        "value": value * scale,
        "limit": float(f"{limit * scale:.9g}") if abs(limit * scale) > 2e-10 else 0.0,
        "excess": abs(value - limit) * scale,
        "unit": found.unit,
        "amount": abs(value - limit),
    }
