"""The check that every upper bound passes: the case's own equations and limits at a point."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cases.arrays import Array, sum_by
from cases.problem.elements import element
from cases.problem.links import first_terms, link_terms, product_results, sum_entries
from cases.problem.point import Point, closed_ends, currents, flows, injected, injected_power
from cases.tables.defaults import TOLERANCE
from cases.trusted.basics import EPS, is_fixed
from cases.trusted.problem.network import Network


@dataclass(frozen=True, eq=False)
class Residual:
    """How far each constraint of one `kind` is broken, in per unit or radians; not above zero where it holds.

    Entry n belongs to element `index[n]` of the network's `part`: 'bus', 'branch', 'injection' or 'sum'.
    """

    kind: str
    part: str
    index: Array
    amount: Array


def power_mismatch(network: Network, point: Point, flow: Array) -> Array:
    """What each bus injects beyond its load, its shunt and the `flow` into its branch ends."""
    buses = network.buses
    leaving = sum_by(network.ends.bus, flow, len(buses))
    return injected_power(network, point) - leaving - buses.load - buses.shunt.conj() * point.vm**2


def limited_flows(network: Network, point: Point, current: Array | None = None) -> tuple[Array, Array]:
    """For each branch end, what its `limit` applies to, and the larger of abs(P) and abs(Q).

    `current` is that of each end, if it is known.
    """
    current = currents(network, point) * closed_ends(network, point) if current is None else current
    flow = point.voltage[network.ends.bus] * current.conj()
    loading = np.select([network.ends.limits_current, network.ends.limits_active], [current, flow.real], flow)
    return abs(loading), np.maximum(abs(flow.real), abs(flow.imag))


def limits_at(network: Network, point: Point) -> tuple[Array, Array, Array]:
    """Each end's flow limit, and each bus's least and most voltage, at the point's own margin if there is one."""
    limit, vmin, vmax, margin = network.ratings, network.buses.vmin, network.buses.vmax, network.margin
    if margin and margin.of == "ratings":
        limit = np.minimum(limit, margin.limit * max(point.u[margin.entry], 1e-300))
    if margin and margin.of == "voltage":
        vmin, vmax = (
            np.maximum(vmin, margin.vmin - point.u[margin.entry]),
            np.minimum(vmax, margin.vmax + point.u[margin.entry]),
        )
    return limit, vmin, vmax


def _balance_error(network: Network, point: Point, flow: Array) -> Array:
    """The most that rounding can hide of each bus's mismatch. Two huge terms that cancel could hide a whole load."""
    buses, ends = network.buses, network.ends
    own, other = abs(point.vm[ends.bus]), abs(point.vm[ends.other])
    terms = own * (abs(ends.y_self) * own + abs(ends.y_mutual) * other)
    # A jumper's flow is not computed as a difference of two large terms.
    terms[network.branches.jumper_ends] = 0
    size = abs(injected_power(network, point)) + sum_by(ends.bus, abs(flow), len(buses))
    size += abs(buses.load) + abs(buses.shunt) * point.vm**2
    count = np.bincount(ends.bus, minlength=len(buses)) + 3
    return EPS * (count * size + 4 * sum_by(ends.bus, terms, len(buses)))


def residuals(network: Network, point: Point) -> list[Residual]:
    """How far the point breaks each constraint. The residual of a sum includes a bound on its rounding error."""
    buses, branches, injections = network.buses, network.branches, network.injections
    flow = flows(network, point)
    mismatch, hidden = power_mismatch(network, point, flow), _balance_error(network, point, flow)
    loading, larger_part = limited_flows(network, point)
    limit, vmin, vmax = limits_at(network, point)
    overload = np.maximum(loading - limit, larger_part - np.tile(branches.pq_limit, 2)).reshape(2, -1)
    angle = _outside(point.va[branches.source] - point.va[branches.target], branches.angle_min, branches.angle_max)
    angle[~closed_ends(network, point)[: len(branches)]] = 0
    output = injections.powers(_outside(point.u, injections.lower, injections.upper))
    bus, branch, injection = (np.arange(len(part)) for part in (buses, branches, injections))
    return [
        Residual("active balance", "bus", bus, abs(mismatch.real) + hidden),
        Residual("reactive balance", "bus", bus, abs(mismatch.imag) + hidden),
        *_star_currents(network, point),
        Residual("voltage limit", "bus", bus, _outside(point.vm, vmin, vmax)),
        Residual("reference angle", "bus", bus, abs(point.va - buses.angle) * buses.reference),
        Residual("flow limit at the from end", "branch", branch, overload[0]),
        Residual("flow limit at the to end", "branch", branch, overload[1]),
        Residual("angle limit", "branch", branch, angle),
        Residual("active limit", "injection", injection, output[0]),
        Residual("reactive limit", "injection", injection, output[1]),
        *_of_links(network, point, flow),
        *_of_controls(network, point),
        *_of_choices(network, point, flow),
    ]


def _of_links(network: Network, point: Point, flow: Array) -> list[Residual]:
    """The residuals of the links.

    A constraint counts in the unit of its sum, in which its largest factor on a value in per unit is about 1.
    """
    links, injections, first = network.links, network.injections, first_terms(network.links)
    terms = link_terms(network, point, flow)
    excess, sizes = sum_by(links.row, terms, len(links)) - links.limit, abs(terms)
    excess = np.where(links.equal, abs(excess), excess)
    excess += EPS * np.bincount(links.row, minlength=len(links)) * sum_by(links.row, sizes, len(links))
    if network.margin and network.margin.of == "load":
        # A link to the margin is held to the power that it misses, which is far more than its excess at a large load.
        excess /= np.where(links.kind == "changed load", links.factor[first], 1)
    of_sums, values = links.kind == "constraint", sum_entries(network)
    beyond = np.maximum(_outside(point.u, injections.lower, injections.upper)[values], 0) + excess[of_sums]
    unit = (links.entry[first] - network.first_u) % max(len(injections), 1)
    return [
        *[Residual("constraint", "sum", np.arange(len(values)), beyond)] * bool(len(values)),
        *(
            Residual(str(kind), "injection", unit[links.kind == kind], excess[links.kind == kind])
            for kind in np.unique(links.kind[~of_sums])
        ),
    ]


def _of_controls(network: Network, point: Point) -> list[Residual]:
    """The residuals of the controls.

    What an ideal transformer cannot move must be right to the last digits, if a jumper lies behind it. So an error
    there counts as the power that it could drive through that branch.
    """
    products, couplings, injections, ends = network.products, network.couplings, network.injections, network.ends
    if not len(products):
        return []
    strength = np.maximum(sum_by(ends.bus, abs(ends.y_mutual), len(network.buses)), 1)
    factor, va = products.factor - network.first_u, point.va[couplings.source]
    missed = abs(product_results(network, point) - point.u[factor] * point.vm[products.bus] ** 2)
    missed += np.maximum(_outside(point.u, injections.lower, injections.upper)[factor], 0)
    driven = (missed - 4 * EPS) * strength[products.bus] * is_fixed(injections.lower, injections.upper)[factor]
    angle = _outside(va - point.va[couplings.target], couplings.angle_min, couplings.angle_max)
    # The limit of a branch that may open is among the conditions.
    angle[couplings.status >= 0] = 0
    turned = (
        (angle - 2 * EPS * (1 + abs(va))) * strength[couplings.target] * (couplings.angle_min == couplings.angle_max)
    )
    return [
        Residual("control", "bus", products.bus, np.maximum(missed, driven)),
        Residual("control", "bus", couplings.source, np.maximum(angle, turned)),
    ]


def _of_choices(network: Network, point: Point, flow: Array) -> list[Residual]:
    """The residuals of the discrete controls.

    A setting that misses its choice counts as the power that this could drive through the strongest branch.
    """
    choices, conditions, switches, pairs = network.choices, network.conditions, network.switches, network.pairs
    if not len(choices):
        return []
    values = np.concatenate([point.vm, point.va[pairs.i] - point.va[pairs.j], flow.real, flow.imag, point.u])
    missed = np.full(len(values), np.inf)
    np.minimum.at(missed, choices.entry, _outside(values[choices.entry], choices.lower, choices.upper))
    missed = (missed[choices.entry] - 8 * EPS * (1 + abs(point.va).max())) * abs(network.ends.y_mutual).max(initial=1)
    holds = (values[conditions.status] > 0.5) == conditions.state
    broken = _outside(values[conditions.entry], conditions.lower, conditions.upper)[holds]
    left = abs(injected(network, point)[switches.cancelling] - (flow * ~closed_ends(network, point))[switches.ends])
    near = np.append(np.zeros(network.first_u + 2 * len(network.injections), int), network.injections.variable_bus)
    return [
        Residual("choice", "bus", near[choices.entry], missed),
        Residual("choice", "bus", near[conditions.status[holds]], broken),
        Residual("flow in an open branch", "branch", np.tile(switches.branch, 2), left),
    ]


def _star_currents(network: Network, point: Point) -> list[Residual]:
    """The current that is lost at each star point. At a voltage of zero, its power would balance all the same."""
    star = network.buses.star_point
    if not star.any():
        return []
    leaving = sum_by(network.ends.bus, currents(network, point), len(star)) + network.buses.shunt * point.voltage
    return [Residual("current balance", "bus", np.flatnonzero(star), abs(leaving[star]))]


def largest_violation(network: Network, point: Point) -> float:
    """The worst residual, which is infinite for a point that is not finite."""
    with np.errstate(all="ignore"):
        worst = np.concatenate([residual.amount for residual in residuals(network, point)]).max(initial=0)
    return np.inf if np.isnan(worst) else float(worst)


def is_feasible(network: Network, point: Point) -> bool:
    return largest_violation(network, point) <= TOLERANCE


def _outside(value: Array, lower: Array, upper: Array) -> Array:
    return np.maximum(lower - value, value - upper)


def violations(network: Network, point: Point, tolerance: float) -> list[dict[str, Any]]:
    """Each one's `kind`, its `amount` in per unit or radians, and the element that it belongs to."""
    found = [
        {
            "kind": residual.kind,
            **element(network, residual.part, residual.index[k]),
            "amount": float(residual.amount[k]),
        }
        for residual in residuals(network, point)
        for k in np.flatnonzero(residual.amount > tolerance)
    ]
    return sorted(found, key=lambda item: -item["amount"])
