"""The limits that bind at a dispatch, with their values and prices."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bnb.results.dispatch import angle_prices, as_typed
from cases.arrays import Array
from cases.problem.elements import element
from cases.problem.feasibility import limited_flows
from cases.problem.links import first_terms, link_excess
from cases.problem.point import Point, flows
from cases.tables.defaults import NEAR_LIMIT
from cases.trusted.problem.network import Network

FLOW_UNITS = {"apparent": "MVA", "active": "MW", "current": "MVA at 1 pu"}


@dataclass(frozen=True, eq=False)
class _Range:
    """A quantity of each element of the network's `part`, in per unit or radians. `scale` turns it into `unit`.

    `price` is positive at the upper limit, and None where the local solve gives none.
    """

    kinds: tuple[str, str]
    part: str
    value: Array
    lower: Array
    upper: Array
    price: Array | None
    unit: str
    scale: float


def binding_limits(network: Network, point: Point) -> list[dict[str, Any]]:
    """Flows first, then angles, voltages and outputs, each with the dearest first. A fixed quantity is not listed."""
    found = []
    for limited in _ranges(network, point):
        free = limited.upper - limited.lower > 2 * NEAR_LIMIT
        own: list[dict[str, Any]] = []
        for kind, limit, sign in zip(limited.kinds, (limited.lower, limited.upper), (-1, 1), strict=True):
            typed = as_typed(limit * limited.scale)
            for k in np.flatnonzero(free & (sign * (limit - limited.value) < NEAR_LIMIT)).tolist():
                price = None if limited.price is None else max(sign * float(limited.price[k]), 0.0) / limited.scale
                amounts = {"value": float(limited.value[k] * limited.scale), "limit": float(typed[k])}
                own.append(
                    {"kind": kind, **element(network, limited.part, k), **amounts, "unit": limited.unit, "price": price}
                )
        found += sorted(own, key=lambda item: -(item["price"] or 0))
    return found + _on_capability_curves(network, point)


def _ranges(network: Network, point: Point) -> Iterator[_Range]:
    buses, branches, injections, base = network.buses, network.branches, network.injections, network.base_mva
    prices, no_floor = point.prices, np.full(len(branches), -np.inf)
    loading, larger_part = (values.reshape(2, -1).max(axis=0) for values in limited_flows(network, point))
    price = prices.flow.reshape(2, -1).sum(axis=0) if prices else None
    for kind, unit in FLOW_UNITS.items():
        limit = np.where(branches.limit_kind == kind, branches.limit, np.inf)
        yield _Range(("", "flow limit"), "branch", loading, no_floor, limit, price, unit, base)
    yield _Range(("", "P or Q limit"), "branch", larger_part, no_floor, branches.pq_limit, None, "MW or MVAr", base)

    angle, degrees = point.va[branches.source] - point.va[branches.target], 180 / np.pi
    price = angle_prices(network, point) * degrees if prices else None
    yield _Range(
        ("angle min", "angle max"), "branch", angle, branches.angle_min, branches.angle_max, price, "deg", degrees
    )
    price = prices.voltage if prices else None
    yield _Range(("voltage min", "voltage max"), "bus", point.vm, buses.vmin, buses.vmax, price, "pu", 1)

    count = len(injections)
    for name, unit, half in (("active", "MW", slice(count)), ("reactive", "MVAr", slice(count, None))):
        limits, price = (injections.lower[half], injections.upper[half]), prices.injection[half] if prices else None
        yield _Range((f"{name} min", f"{name} max"), "injection", point.u[half], *limits, price, unit, base)


def _on_capability_curves(network: Network, point: Point) -> list[dict[str, Any]]:
    """The limit is that on Q, at the generator's P."""
    links, base, excess = network.links, network.base_mva, link_excess(network, point, flows(network, point))
    first, found = first_terms(links), np.flatnonzero((links.kind == "capability curve") & (excess > -NEAR_LIMIT))
    (p, q), slope = links.entry[[first[found], first[found] + 1]] - network.first_u, links.factor[first[found] + 1]
    return [
        {
            "kind": "capability curve",
            **element(network, "injection", unit),
            "value": float(value * base),
            "limit": float((value - room) * base),
            "unit": "MVAr",
            "price": None,
        }
        for unit, value, room in zip(p, point.u[q], excess[found] / slope, strict=True)
    ]
