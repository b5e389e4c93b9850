"""Between a changed problem and the case's own terms: its points without what was added, and back again."""

from dataclasses import replace

import numpy as np

from cases.arrays import Array, sum_by
from cases.problem.links import with_variables
from cases.problem.point import Point, Prices, flows, turned_angles
from cases.trusted.problem.network import Network


def added_injections(network: Network) -> Array:
    """The places of the generators that stand for controls, shed load or a margin."""
    return np.arange(len(network.problem.tables["gen"]), len(network.injections.gen_row))


def is_changed(network: Network) -> bool:
    """Whether it has more generators or variables than the case."""
    return bool(len(added_injections(network)) or len(network.injections.variable_bus))


def _own_entries(network: Network) -> Array:
    """The entries of u that the case has too."""
    count, added = len(network.injections), added_injections(network)
    return np.delete(np.arange(2 * count), np.append(added, count + added))


def _own_buses(network: Network) -> Array:
    """For each bus, the case's bus that it is or hangs on. A margin's has none, and gets the first."""
    own = network.problem.tables
    outer, source = np.arange(len(network.buses)), network.branches.source[: len(own["branch"])]
    outer[len(own["bus"]) :] = 0
    outer[source] = own["branch"]["FROM"]
    meters = slice(len(own["branch"]), None)
    outer[network.branches.target[meters]] = network.branches.source[meters]
    return outer


def _metered_branches(network: Network) -> Array:
    """The branches whose rating at the from end has gone to an added tie, in the order of those."""
    products, own = network.products, network.problem.tables
    behind_ties = products.bus[(products.result >= len(own["bus"])) & (products.result < len(network.buses))]
    return np.flatnonzero(np.isin(network.branches.source[: len(own["branch"])], behind_ties))


def own_point(network: Network, own: Network, point: Point) -> Point:
    """The point on the case's `own` network, with its prices. That case has the point's settings, loads and limits.

    An island with no reference bus is given one at its first generator, which may have been an added one.
    """
    kept, buses, prices = _own_entries(network), slice(len(own.buses)), point.prices
    if prices:
        flow, meters = np.split(prices.flow.reshape(2, -1).copy(), [len(own.branches)], axis=1)
        flow[0, _metered_branches(network)] += meters[0]
        angle = _own_pairs(network, own, prices.angle, signed=True)
        prices = Prices(prices.balance[buses], prices.voltage[buses], prices.injection[kept], flow.ravel(), angle)
    return Point(point.vm[buses], turned_angles(own.buses, point.va[buses]), point.u[kept], prices)


def by_own_pairs(network: Network, own: Network, values: Array) -> Array:
    """For each of the case's pairs, the sum of the values of the pairs that lie between its buses."""
    return _own_pairs(network, own, values, signed=False)


def _own_pairs(network: Network, own: Network, values: Array, signed: bool) -> Array:
    outer, count = _own_buses(network), len(own.buses)
    i, j = outer[network.pairs.i], outer[network.pairs.j]
    keys, own_keys = np.minimum(i, j) * count + np.maximum(i, j), own.pairs.i * count + own.pairs.j
    found = np.isin(keys, own_keys)
    values = values * np.sign(j - i) if signed else values
    return sum_by(np.searchsorted(own_keys, keys[found]), values[found], len(own_keys))


def changed_point(network: Network, own: Network, point: Point) -> Point:
    """A point of the case's `own` network, as one of the changed problem with those settings, and no load shed."""
    if not is_changed(network):
        return point
    outer, count, products, at = _own_buses(network), len(network.injections), network.products, network.injections.bus
    vm, va, u = point.vm[outer], point.va[outer], np.zeros(len(network.injections.lower))
    u[_own_entries(network)] = point.u
    moved = np.flatnonzero(network.branches.source[: len(own.branches)] != own.branches.source)
    inner = network.branches.source[moved]
    vm[inner] *= network.branches.tap[moved] / own.branches.tap[moved]
    va[inner] += network.branches.shift[moved] - own.branches.shift[moved]
    # The ideal transformers' terminals are the first added generators: all that take, and then all that give.
    terminals, through = added_injections(network)[: 2 * len(moved)], flows(own, point)[moved]
    u[terminals], u[count + terminals] = (np.append(-part, part) for part in (through.real, through.imag))
    shunts = products.result[len(moved) :] - network.first_u
    susceptance = own.buses.shunt.imag[at[shunts - count]]
    u[shunts] = susceptance * vm[at[shunts - count]] ** 2
    # At a voltage of zero, nothing else would tell a setting.
    ratio = own.branches.tap[moved] / network.branches.tap[moved]
    u[products.factor - network.first_u] = np.append(ratio**2, susceptance)
    if network.margin:
        vm[-1] = 1
    return with_variables(network, Point(vm, turned_angles(network.buses, va), u))


def settings_at(network: Network, point: Point) -> Array:
    """The setting of each row of the problem's table of controls, in the case's units."""
    own, products, branches = network.problem.tables, network.products, network.branches
    control, settings = own["control"], own["control"]["MIN"].copy()
    factor = np.zeros(len(network.buses))
    factor[products.bus] = point.u[products.factor - network.first_u]
    taps, shifts, shunts = ((control["SETTING"] == n) & (control["MIN"] < control["MAX"]) for n in range(3))
    settings[taps] = np.sqrt(factor[branches.source[control["PLACE"][taps]]])
    k = control["PLACE"][shifts]
    settings[shifts] = np.degrees(point.va[own["branch"]["FROM"][k]] - point.va[branches.source[k]])
    settings[shunts] = factor[control["PLACE"][shunts]] * network.base_mva
    return settings


def at_the_cases_own_values(network: Network, point: Point) -> Point:
    """The point with no load shed or scaled, and with its limits as wide as they can be: a place to start from."""
    if not is_changed(network):
        return point
    u, added = point.u.copy(), added_injections(network)
    u[added] = u[len(network.injections) + added] = 0
    if margin := network.margin:
        highest = network.injections.upper[margin.entry]
        u[margin.entry] = min(highest, {"load": 1.0, "ratings": 2.0, "voltage": 0.05}[margin.of])
        u[margin.entry + 1] = -u[margin.entry]
    return with_variables(network, replace(point, u=u))
