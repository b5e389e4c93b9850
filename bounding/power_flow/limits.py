"""The limits that a solved power flow violates."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bounding.power_flow.solution import FlowState
from cases.arrays import Array
from cases.problem.links import first_terms, link_excess, sum_entries
from cases.tables.defaults import TOLERANCE
from cases.trusted.problem.links import sum_units


class Violated(NamedTuple):
    """The elements of the network's `part` that are past a limit of one `kind`, in per unit or radians.

    `scale` turns those into `unit`. Where the limit is a line in P and Q, `value` is the distance from it.
    """

    kind: str
    part: str
    place: Array
    value: Array
    limit: Array
    unit: str
    scale: Array

    @property
    def amount(self) -> Array:
        return abs(self.value - self.limit)


def end_flows(state: FlowState) -> Array:
    return state.point.voltage[state.problem.network.ends.bus] * state.current.conj()


def branch_loads(state: FlowState, flow: Array) -> Array:
    """What each branch's rating limits, at its heavier end."""
    ends = state.problem.network.ends
    limited = np.where(ends.limits_current, state.current, np.where(ends.limits_active, flow.real, flow))
    return abs(limited).reshape(2, -1).max(axis=0)


def violated_limits(state: FlowState, flow: Array) -> Iterator[Violated]:
    """Those of the elements that are in service and supplied. `flow` is that of `end_flows`."""
    problem, point, network = state.problem, state.point, state.problem.network
    buses, branches, injections, base = network.buses, network.branches, network.injections, network.base_mva
    supplied, running = problem.island >= 0, problem.running
    closed, load = problem.circuit.closed & supplied[branches.source], branch_loads(state, flow)
    for ends, unit in (("limits_apparent", "MVA"), ("limits_current", "MVA at 1 pu"), ("limits_active", "MW")):
        counts = getattr(network.ends, ends)[: len(branches)]
        yield from _past("flow limit", "branch", counts, load, branches.limit, 1, unit, base)
    larger_part = np.maximum(abs(flow.real), abs(flow.imag)).reshape(2, -1).max(axis=0)
    yield from _past("P or Q limit", "branch", closed, larger_part, branches.pq_limit, 1, "MW or MVAr", base)

    angle, (p, q) = point.va[branches.source] - point.va[branches.target], injections.powers(point.u)
    (least_p, least_q), (most_p, most_q) = injections.powers(injections.lower), injections.powers(injections.upper)
    sums, excess = sum_entries(network), link_excess(network, point, flow)
    of_sums = network.links.kind == "constraint"
    own_units = sum_units(network.problem)[1] if len(sums) else 1.0
    for name, part, counts, value, least, most, unit, scale in (
        ("angle", "branch", closed, angle, branches.angle_min, branches.angle_max, "deg", 180 / np.pi),
        ("voltage", "bus", supplied & ~buses.star_point, point.vm, buses.vmin, buses.vmax, "pu", 1.0),
        ("active", "injection", running, p, least_p, most_p, "MW", base),
        ("reactive", "injection", running, q, least_q, most_q, "MVAr", base),
        ("constraint", "sum", True, excess[of_sums], injections.lower[sums], injections.upper[sums], "", own_units),
    ):
        yield from _past(f"{name} min", part, counts, value, least, -1, unit, scale)
        yield from _past(f"{name} max", part, counts, value, most, 1, unit, scale)

    links = network.links
    excess = np.where(links.equal, abs(excess), excess)
    own = np.flatnonzero(~of_sums & (excess > TOLERANCE))
    units = (links.entry[first_terms(links)[own]] - network.first_u) % len(injections)
    for kind in np.unique(links.kind[own]).tolist():
        if (chosen := (links.kind[own] == kind) & running[units]).any():
            distance = excess[own[chosen]]
            yield Violated(kind, "injection", units[chosen], distance, 0 * distance, "MVA", np.full(chosen.sum(), base))


def _past(
    kind: str, part: str, counts: Array | bool, value: Array, limit: Array, side: int, unit: str, scale: Array | float
) -> Iterator[Violated]:
    """`side` is 1 for an upper limit, and -1 for a lower one."""
    if len(k := np.flatnonzero(counts & (side * (value - limit) > TOLERANCE))):
        yield Violated(kind, part, k, value[k], limit[k], unit, np.broadcast_to(scale, value.shape)[k])
