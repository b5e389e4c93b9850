"""Points on the different networks of one case: its own, that of a changed problem, and one that a selection makes.

They have the case's buses in common. A generator or a branch is known by its row in the case, and may be missing.
"""

from dataclasses import replace

import numpy as np

from cases.arrays import Array, sum_by
from cases.problem.choices import change_counters, discrete_controls
from cases.problem.links import sum_entries, with_variables
from cases.problem.point import Point, Prices, flows, pair_angles, turned_angles
from cases.trusted.problem.network import Network
from cases.trusted.problem.tables import SETTINGS, STATUSES, TABLE_OF


def added_injections(network: Network) -> Array:
    """The places of the generators that stand for controls, and then for shed load or a margin."""
    return np.arange(len(network.problem.tables["gen"]), len(network.injections.gen_row))


def is_changed(network: Network) -> bool:
    """Whether it has more generators or variables than the case."""
    return bool(len(added_injections(network)) or len(network.injections.variable_bus))


def selection_at(network: Network, point: Point) -> Array:
    """The choices that are nearest to a point."""
    discrete = discrete_controls(network)
    return discrete.least(discrete.distances(entries_but_flows(network, point)))


def entries_but_flows(network: Network, point: Point) -> Array:
    return np.concatenate([point.vm, pair_angles(network, point), np.zeros(2 * len(network.ends)), point.u])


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
    return _with_selection(network, settings, selection_at(network, point))


def moved_point(source: Network, point: Point, target: Network, selection: Array | None = None) -> Point:
    """A point of one network as one of another, with its prices, and with its settings but for the `selection`.

    What the source lacks is idle. An island with no reference bus is given one at its first generator, so it may turn.
    """
    if target is source and selection is None:
        return point
    own, discrete = target.problem.tables, discrete_controls(target)
    places = {name: _places(source.problem.tables[name]["ROW"], own[name]["ROW"]) for name in ("bus", "gen", "branch")}
    settings = _settings_from(source, point, target, places)
    if selection is None:
        settings = _with_twins_in_order(target, settings, places)
    else:
        settings = _with_selection(target, settings, selection)
    outer, entries = _own_buses(target), _shared_entries(source, target, places["gen"])
    vm, va, u = point.vm[outer], point.va[outer], np.append(point.u, 0)[entries]
    if target.margin:
        vm[-1] = 1
    through = np.append(_carried(source, point)[: len(source.branches)], 0)[places["branch"]]
    moved = _with_devices(target, Point(vm, va, u), settings, through)
    if len(counters := change_counters(target)):
        u = moved.u.copy()
        u[counters] = discrete.change[selection_at(target, moved)]
        moved = replace(moved, u=u)
    if not (prices := point.prices):
        return moved
    flow = np.zeros((2, len(target.branches)))
    flow[:, : len(own["branch"])] = _own_flow_prices(source, prices)[:, places["branch"]]
    real = np.arange(len(outer)) < len(own["bus"])
    on_u, angle = np.append(prices.injection, 0)[entries], _on_pairs(source, target, prices.angle, signed=True)
    return replace(moved, prices=Prices(prices.balance[outer], prices.voltage[outer] * real, on_u, flow.ravel(), angle))


def by_own_pairs(network: Network, own: Network, values: Array) -> Array:
    """For each of the case's pairs, the sum of the values of the pairs that lie between its buses."""
    return _on_pairs(network, own, values, signed=False)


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


def _places(rising: Array, wanted: Array) -> Array:
    """Where each wanted number is, or -1."""
    return np.where(np.isin(wanted, rising), np.searchsorted(rising, wanted), -1)


def _with_selection(network: Network, settings: Array, selection: Array) -> Array:
    chosen = network.problem.tables["choice"][selection]
    settings[chosen["CONTROL"]] = chosen["VALUE"]
    return settings


def _settings_from(source: Network, point: Point, target: Network, places: dict[str, Array]) -> Array:
    """What the source's point has for each of the target's controls."""
    given, control = source.problem.tables, target.problem.tables["control"]
    found, settings = settings_at(source, point), control["MIN"].copy()
    for number, name in enumerate(SETTINGS):
        rows = given[TABLE_OF[name]]
        cells, own = (
            np.ones(len(rows)) if name in STATUSES else rows[name].copy(),
            given["control"]["SETTING"] == number,
        )
        cells[given["control"]["PLACE"][own]] = found[own]
        k = np.flatnonzero(control["SETTING"] == number)
        place = places[TABLE_OF[name]][control["PLACE"][k]]
        settings[k] = np.where(place < 0, 0 if name in STATUSES else settings[k], np.append(cells, 0)[place])
    return settings


def _with_twins_in_order(target: Network, settings: Array, places: dict[str, Array]) -> Array:
    """Twins that are on in the wrong order take each other's settings, and in `places` each other's elements."""
    discrete, tables = discrete_controls(target), target.problem.tables
    nearest = discrete.least(abs(tables["choice"]["VALUE"] - settings[tables["choice"]["CONTROL"]]))
    before, after = discrete.control, discrete.control[discrete.twin_order(nearest)]
    for name in STATUSES:
        k, own = tables["control"]["SETTING"][before] == SETTINGS.index(name), places[TABLE_OF[name]]
        own[tables["control"]["PLACE"][before[k]]] = own[tables["control"]["PLACE"][after[k]]]
    settings[before] = settings[after]
    return settings


def _transformed(network: Network) -> Array:
    """The branches that start behind an ideal transformer."""
    own = network.problem.tables["branch"]["FROM"]
    return np.flatnonzero(network.branches.source[: len(own)] != own)


def _of_objective(network: Network) -> Array:
    """The generators that stand for shed load or a margin."""
    devices = len(_transformed(network)) + len(network.products) + len(network.switches.cancelling)
    return added_injections(network)[devices:]


def _shared_entries(source: Network, target: Network, gens: Array) -> Array:
    """For each entry of the target's u, the source's that means the same, or -1."""
    found, first = np.full(len(target.injections), -1), len(source.injections.gen_row)
    found[: len(gens)], found[len(target.injections.gen_row) :] = gens, np.arange(first, len(source.injections))
    if source.problem.objective == target.problem.objective:
        found[_of_objective(target)] = _of_objective(source)
    reactive = np.where(found < 0, -1, found + len(source.injections))
    entries = np.concatenate([found, reactive, np.full(len(target.injections.variable_bus), -1)])
    if len(sum_entries(source)) == len(sum_entries(target)):
        entries[sum_entries(target)] = sum_entries(source)
    return entries


def _carried(network: Network, point: Point) -> Array:
    """The flows, which are zero in an open branch."""
    flow, switches = flows(network, point), network.switches
    flow[switches.ends] *= np.tile(point.u[switches.status - network.first_u], 2)
    return flow


def _with_devices(network: Network, point: Point, settings: Array, through: Array) -> Point:
    """The point with the inner voltages, injections and variables that these settings and from-end flows call for."""
    own, count, products, switches = network.problem.tables, len(network.injections), network.products, network.switches
    control, vm, va, u = own["control"], point.vm.copy(), point.va.copy(), point.u.copy()
    ratio, shift, susceptance = np.ones(len(own["branch"])), np.zeros(len(own["branch"])), np.zeros(len(vm))
    for number, cells in enumerate((ratio, shift, susceptance)):
        free = (control["SETTING"] == number) & (control["MIN"] < control["MAX"])
        cells[control["PLACE"][free]] = settings[free]
    k = _transformed(network)
    vm[network.branches.source[k]] /= ratio[k]
    va[network.branches.source[k]] -= np.radians(shift[k])
    # The ideal transformers' terminals are the first added generators: all that take, and then all that give.
    terminals = added_injections(network)[: 2 * len(k)]
    u[terminals], u[count + terminals] = (np.append(-part, part) for part in (through[k].real, through[k].imag))
    at = products.bus[len(k) :]
    u[products.result[len(k) :] - network.first_u] = susceptance[at] / network.base_mva * vm[at] ** 2
    # At a voltage of zero, nothing else would tell a setting.
    u[products.factor - network.first_u] = np.append(ratio[k] ** 2, susceptance[at] / network.base_mva)
    discrete = discrete_controls(network)
    statuses = (control["SETTING"][discrete.control] >= SETTINGS.index(STATUSES[0])) & (discrete.entry >= 0)
    u[discrete.entry[statuses] - network.first_u] = settings[discrete.control[statuses]]
    va = turned_angles(network.buses, va)
    if len(switches):
        opened = np.tile(1 - u[switches.status - network.first_u], 2)
        cancelled = flows(network, Point(vm, va, u.copy()))[switches.ends] * opened
        u[switches.cancelling], u[count + switches.cancelling] = cancelled.real, cancelled.imag
    return with_variables(network, Point(vm, va, u))


def _own_buses(network: Network) -> Array:
    """For each bus, the case's bus that it is or hangs on. A margin's has none, and gets the first."""
    own = network.problem.tables
    outer, source = np.arange(len(network.buses)), network.branches.source[: len(own["branch"])]
    outer[len(own["bus"]) :] = 0
    outer[source] = own["branch"]["FROM"]
    meters = slice(len(own["branch"]), None)
    outer[network.branches.target[meters]] = network.branches.source[meters]
    return outer


def _own_flow_prices(network: Network, prices: Prices) -> Array:
    """The prices of the flow limits of the case's branches: a row for from ends and one for to ends.

    A last column of zeros is added.
    """
    products, own = network.products, network.problem.tables
    flow, meters = np.split(prices.flow.reshape(2, -1).copy(), [len(own["branch"])], axis=1)
    # A rating at the from end may have gone to an added tie.
    behind_ties = products.bus[(products.result >= len(own["bus"])) & (products.result < len(network.buses))]
    flow[0, np.isin(network.branches.source[: len(own["branch"])], behind_ties)] += meters[0]
    return np.pad(flow, ((0, 0), (0, 1)))


def _on_pairs(source: Network, target: Network, values: Array, signed: bool) -> Array:
    """The values of the pairs that lie between two of the case's buses go to the target's first such pair."""
    count, sides = len(source.problem.tables["bus"]), []
    for network in (source, target):
        i, j = _own_buses(network)[[network.pairs.i, network.pairs.j]]
        sides.append((np.minimum(i, j) * count + np.maximum(i, j), np.sign(j - i) if signed else np.ones(len(i))))
    (keys, sign), (target_keys, target_sign) = sides
    known, first = np.unique(target_keys, return_index=True)
    place = _places(known, keys)
    return sum_by(first[place[place >= 0]], (values * sign)[place >= 0], len(target_keys)) * target_sign
