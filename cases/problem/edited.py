"""From a point of a problem with stand-ins back to the case: the edited tables, and the dispatch that meets them."""

from dataclasses import replace
from typing import Any

import numpy as np

from cases.arrays import Array
from cases.problem.point import Point, Prices, turned_angles
from cases.tables.case import Case
from cases.tables.columns import Branch, Bus
from cases.trusted.problem.network import Network

# IPOPT leaves about this much, in per unit, of an output that belongs on its limit of 0.
_NO_SHEDDING = 1e-7
# A rating of 0 would mean no limit.
_LEAST_RATING_FACTOR = 1e-12


def _stand_ins(network: Network) -> Array:
    """For each injection, whether it is one."""
    places, generators = np.arange(len(network.injections)), len(network.injections.gen_row)
    return (places >= generators - network.stand_ins) & (places < generators)


def without_traces_of_shedding(network: Network, point: Point) -> Point:
    """A dispatch that sheds next to nothing sheds nothing. It must still pass the check of feasibility."""
    if not network.stand_ins or network.margin:
        return point
    added = np.tile(_stand_ins(network), 2)
    return replace(point, u=np.where(added, 0.0, point.u)) if (abs(point.u[added]) < _NO_SHEDDING).all() else point


def at_the_cases_own_values(network: Network, point: Point) -> Point:
    """The point with no load shed or scaled, and with its limits as wide as they can be: a place to start from."""
    if not network.stand_ins:
        return point
    u = np.where(np.tile(_stand_ins(network), 2), 0.0, point.u)
    if margin := network.margin:
        highest = network.injections.upper[margin.entry]
        u[margin.entry] = min(highest, {"load": 1.0, "ratings": 2.0, "voltage": 0.05}[margin.of])
        u[margin.entry + 1] = -u[margin.entry]
    return replace(point, u=u)


def shed_loads(network: Network, point: Point) -> list[dict[str, Any]]:
    """What is shed at each bus that sheds, the most first."""
    added = _stand_ins(network)
    power, ids = point.power[added], network.buses.id[network.injections.bus[added]]
    return [
        {
            "bus": int(ids[k]),
            "mw": float(power[k].real * network.base_mva),
            "mvar": float(power[k].imag * network.base_mva),
        }
        for k in np.argsort(-power.real)
        if abs(power[k]) >= _NO_SHEDDING
    ]


def with_loads_shed(case: Case, shed: list[dict[str, Any]]) -> Case:
    bus, row_of = case.bus.copy(), {number: row for row, number in enumerate(case.bus[:, Bus.BUS_I].tolist())}
    for entry in shed:
        bus[row_of[entry["bus"]], [Bus.PD, Bus.QD]] -= entry["mw"], entry["mvar"]
    return replace(case, bus=bus, earlier_readings=())


def at_margin(case: Case, of: str, value: float) -> Case:
    bus, branch = case.bus.copy(), case.branch.copy()
    if of == "load":
        bus[:, [Bus.PD, Bus.QD]] *= value
    elif of == "ratings":
        branch[branch[:, Branch.RATE_A] < 1e10, Branch.RATE_A] *= max(value, _LEAST_RATING_FACTOR)
    else:
        # A range that narrows to a point must not turn over by its rounding.
        bus[:, Bus.VMAX] += value
        bus[:, Bus.VMIN] = np.minimum(bus[:, Bus.VMIN] - value, bus[:, Bus.VMAX])
    return replace(case, bus=bus, branch=branch, earlier_readings=())


def own_point(network: Network, own: Network, point: Point) -> Point:
    """The point on the case's `own` network: without the stand-ins and the margin's bus, and with its prices.

    An island with no reference bus is given one at its first generator, which may have been a stand-in.
    """
    kept, buses = np.tile(~_stand_ins(network), 2), slice(-1 if network.margin else None)
    prices = point.prices and Prices(
        point.prices.balance[buses],
        point.prices.voltage[buses],
        point.prices.injection[kept],
        point.prices.flow,
        point.prices.angle,
    )
    return Point(point.vm[buses], turned_angles(own.buses, point.va[buses]), point.u[kept], prices)


def with_stand_ins(network: Network, point: Point) -> Point:
    """A point of the case itself, as one of a problem of shedding that sheds nothing."""
    u = np.zeros(2 * len(network.injections))
    u[np.tile(~_stand_ins(network), 2)] = point.u
    return Point(point.vm, point.va, u)
