"""From a problem's tables to its network, in per unit and radians. Limits are rounded outward."""

from dataclasses import replace

import numpy as np

from ..basics import CONVERSION, Array, Rejected, require, rounded_outward, rounded_up, sum_by
from .changed import Changed, Condition
from .choices import choices_of, with_costs_of_running
from .controls import limit_devices, with_controls, with_inner_ranges
from .injection_ranges import finite_ranges
from .links import links_of, with_sums
from .loops import components
from .network import (
    TIE_IMPEDANCE,
    Branches,
    Buses,
    Costs,
    Couplings,
    Ends,
    Injections,
    Network,
    Pairs,
    Products,
    Switches,
)
from .objectives import with_objective
from .star_ranges import with_star_ranges
from .tables import NO_RATING, RATE_KINDS, Problem, table

# The admittance that stands for a jumper's where variables are scaled and pairs are ranked.
_JUMPER_WEIGHT = 1e3
_NO_COUPLINGS = Couplings(*(np.zeros(0, kind) for kind in (int, int, float, float, float, float, int)))


def network_of(problem: Problem) -> Network:
    ratings = np.append(problem.tables["branch"]["RATE_A"], problem.tables["branch"]["PQ_LIMIT"])
    require((ratings < NO_RATING) | np.isinf(ratings), "a rating is too large")
    try:
        with np.errstate(over="raise", divide="raise"):
            changed = with_controls(Changed(problem)) if len(problem.tables["control"]) else Changed(problem)
            changed = with_sums(changed) if len(problem.tables["sum"]) else changed
            return _converted(problem, with_objective(problem, changed, lambda plain: _converted(problem, plain)))
    except FloatingPointError:
        raise Rejected("a value is too large or too small to compute with") from None


def _converted(problem: Problem, changed: Changed) -> Network:
    gen, dcline, base = changed.tables["gen"], changed.tables["dcline"], problem.base_mva
    branches, at = _branches(changed.tables["branch"], base), np.concatenate([gen["AT"], dcline["FROM"], dcline["TO"]])
    angles, status = (branches.angle_min, branches.angle_max), changed.status_of("BR_STATUS")
    own = Couplings(branches.source, branches.target, *angles, branches.tap, 1 / abs(branches.impedance), status)
    couplings = _joined(_NO_COUPLINGS, *changed.couplings)
    buses = with_inner_ranges(_buses(changed.tables["bus"], base, _joined(own, couplings), gen["AT"]), changed)
    pairs, joins, pair = _pairs(buses, branches, own, couplings)
    ends = _ends(branches, pair[: len(branches)], changed.unrated, status >= 0)
    buses, (least, most, near) = with_star_ranges(buses, ends, at), changed.variables.T
    lower, upper = map(np.append, _injection_limits(gen, dcline, base), (least, most))
    limit_devices(lower, upper, at, buses, ends, changed)

    # The first entry of each part of a box. No link or product has an angle.
    sizes = [0, len(buses), len(pairs), len(ends), len(ends), len(at), len(at)]
    starts = dict(zip(("vm", "angle", "p", "q", "pg", "qg", "variable"), np.cumsum(sizes).tolist(), strict=True))
    links, costs = links_of(changed, starts), _costs(problem, changed, starts, len(lower))
    listed = [[starts[part] + k, starts["variable"] + factor, bus] for (part, k), factor, bus in changed.products]
    products = Products(*np.hstack([np.zeros((3, 0), int), *listed]))
    injections = Injections(at, gen["ROW"] - 1, dcline["ROW"] - 1, lower, upper, lower, upper, near.astype(int))
    switches = _switches(changed, buses, pairs, pair, starts["variable"])
    changed, sign = changed.with_conditions(*_limits_of_closed(joins, pair, switches)), joins.target - joins.source
    choices = choices_of(changed, starts, *(part[len(joins) - len(couplings) :] for part in (pair, np.sign(sign))))
    parts = buses, branches, ends, pairs, injections, links, costs, changed.margin, products, couplings
    network = Network(base, *parts, *choices, switches, problem)
    least, most = finite_ranges(network)
    return replace(network, injections=replace(injections, finite_lower=least, finite_upper=most))


def _switches(changed: Changed, buses: Buses, pairs: Pairs, pair: Array, first_variable: int) -> Switches:
    (k, status), alone = changed.statuses("BR_STATUS"), None
    own, ends, pair = changed.tables["branch"][k], np.append(k, k + len(changed.tables["branch"])), pair[k]
    at = np.append(pairs.i[pair], pairs.j[pair])
    if len(k):
        each, upward = np.arange(len(k)), own["FROM"] < own["TO"]
        own["FROM"], own["TO"] = each + len(k) * ~upward, each + len(k) * upward
        bus = table("bus", 1, np.arange(len(at)), *[0] * 8, buses.vmin[at], buses.vmax[at])
        tables = {name: rows[:0] for name, rows in changed.tables.items()} | {"bus": bus, "branch": own}
        problem = Problem("loss", None, changed.problem.base_mva, tables)
        alone = _converted(problem, Changed(problem, unrated=np.flatnonzero(np.isin(ends, changed.unrated))))
        scales = {name: getattr(pairs, name)[pair] for name in ("ratio", "shift", "admittance")}
        alone = replace(alone, pairs=replace(alone.pairs, **scales))
    return Switches(k, ends, first_variable + status, changed.cancelling, at, pair, alone)


def _limits_of_closed(joins: Couplings, pair: Array, switches: Switches) -> list[Condition]:
    """Those on angles, and on P and Q each on its own. Other ratings come from `Network.limits_while`."""
    if not switches.alone:
        return []
    k, ends = np.flatnonzero((joins.status >= 0) & np.isfinite(joins.angle_min)), switches.alone.ends
    found = [Condition(joins.status[k], 1, ("angle", pair[k]), *(side[k] for side in _pair_limits(joins)))]
    status, active = np.tile(joins.status[switches.branch], 2), np.where(ends.limits_active, ends.limit, np.inf)
    for part, limit in (("p", np.minimum(ends.pq_limit, active)), ("q", ends.pq_limit)):
        k = np.flatnonzero(np.isfinite(limit))
        found.append(Condition(status[k], 1, (part, switches.ends[k]), -limit[k], limit[k]))
    return found


def _joined(*parts: Couplings) -> Couplings:
    return Couplings(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


def _buses(bus: Array, base: float, joins: Couplings, gen_bus: Array) -> Buses:
    """An island with no reference bus gets one: that of its first generator, or else its first bus."""
    island, reference = components(joins, np.arange(len(joins)), len(bus)), bus["REF"] == 1
    angle, candidates = np.radians(bus["VA"] * reference), np.append(gen_bus, np.arange(len(bus)))
    first = candidates[np.unique(island[candidates], return_index=True)[1]]
    reference[first[~np.isin(island[first], island[reference])]] = True
    load = (bus["PD"] - bus["PG_FIXED"] + 1j * (bus["QD"] - bus["QG_FIXED"])) / base
    demand, shunt = (bus["PD"] + 1j * bus["QD"]) / base, (bus["GS"] + 1j * bus["BS"]) / base
    vmin, vmax, star_point = np.maximum(bus["VMIN"], 0), bus["VMAX"].copy(), bus["VMAX"] == np.inf
    return Buses(bus["ROW"] - 1, bus["BUS_I"], load, shunt, vmin, vmax, island, reference, angle, demand, star_point)


def _branches(branch: Array, base: float) -> Branches:
    source, target, tap = (branch[name].copy() for name in ("FROM", "TO", "TAP"))
    impedance, shift = branch["BR_R"] + 1j * branch["BR_X"], np.radians(branch["SHIFT"])
    impedance[impedance == 0] = TIE_IMPEDANCE
    at_ends = [0.5j * branch["BR_B"] + (branch[f"G_{end}"] + 1j * branch[f"B_{end}"]) for end in ("FROM", "TO")]
    ratings = np.array([branch["RATE_A"], branch["PQ_LIMIT"]])
    limit, pq_limit = np.where(ratings < NO_RATING, rounded_up(ratings / base), np.inf)
    angles = rounded_outward(np.radians(branch["ANGMIN"]), np.radians(branch["ANGMAX"]))
    row, shunt, kind = branch["ROW"] - 1, np.concatenate(at_ends), np.array(RATE_KINDS)[branch["RATE_KIND"]]
    return Branches(row, source, target, impedance, shunt, tap, shift, limit, pq_limit, *angles, kind)


def _ends(branches: Branches, pair: Array, unrated: Array, switched: Array) -> Ends:
    source, target, series, ratio = branches.source, branches.target, 1 / branches.impedance, branches.turns
    near, far = series + branches.shunt.reshape(2, -1)
    y_self, y_mutual = np.append(near / branches.tap**2, far), np.append(-series / ratio.conj(), -series / ratio)
    bus, other = np.append(source, target), np.append(target, source)
    limit, pq_limit, kind = (np.append(own, own) for own in (branches.limit, branches.pq_limit, branches.limit_kind))
    limit[unrated] = limit[np.tile(switched, 2)] = pq_limit[np.tile(switched, 2)] = np.inf
    sign, kinds = np.where(bus < other, 1, -1), (kind == name for name in RATE_KINDS)
    return Ends(bus, other, y_self, y_mutual, limit, pq_limit, np.tile(pair, 2), sign, kind, *kinds)


def _pair_limits(joins: Couplings) -> tuple[Array, Array]:
    """The limits of each, on the angle from its lower bus to its higher."""
    forward = joins.source < joins.target
    return np.where(forward, joins.angle_min, -joins.angle_max), np.where(forward, joins.angle_max, -joins.angle_min)


def _pairs(buses: Buses, branches: Branches, own: Couplings, couplings: Couplings) -> tuple[Pairs, Couplings, Array]:
    """The pairs, all that joins buses, and the pair of each of those. Further references are tied to an island's first.

    The branches come first, as their `own` couplings, and the other `couplings` come last.
    """
    tied = np.setdiff1d(np.flatnonzero(buses.reference), buses.roots)
    root = buses.roots[buses.island[tied]]
    fixed = buses.angle[root] - buses.angle[tied]
    error = CONVERSION * (abs(buses.angle[root]) + abs(buses.angle[tied]))
    references = Couplings(root, tied, fixed - error, fixed + error, 1 + 0 * fixed, 0 * fixed, 0 * tied - 1)
    joins = _joined(own, references, couplings)
    source, target, tap, strength = joins.source, joins.target, joins.ratio, joins.admittance.copy()
    shift = np.concatenate([branches.shift, fixed, (couplings.angle_min + couplings.angle_max) / 2])

    forward, (lo, hi), always = source < target, _pair_limits(joins), joins.status < 0
    keys, pair = np.unique(np.minimum(source, target) * len(buses) + np.maximum(source, target), return_inverse=True)
    lower, upper = np.full(len(keys), -np.inf), np.full(len(keys), np.inf)
    np.maximum.at(lower, pair[always], lo[always])
    np.minimum.at(upper, pair[always], hi[always])
    by_strength = np.argsort(-strength, kind="stable")
    strongest = by_strength[np.unique(pair[by_strength], return_index=True)[1]]
    ratio, centre = np.where(forward, tap, 1 / tap)[strongest], np.where(forward, shift, -shift)[strongest]
    limited = np.isfinite(lower)
    lower, upper = np.where(limited, lower, centre - np.pi), np.where(limited, upper, centre + np.pi + 1e-14)
    # A range of one turn is widened to hold the limits of branches that may close.
    k = np.flatnonzero(~limited[pair] & np.isfinite(lo))
    np.minimum.at(lower, pair[k], lo[k])
    np.maximum.at(upper, pair[k], hi[k])
    strength[branches.jumpers] = _JUMPER_WEIGHT
    i, j = np.divmod(keys, len(buses))
    return Pairs(i, j, lower, upper, limited, ratio, centre, sum_by(pair, strength, len(keys))), joins, pair


def _injection_limits(gen: Array, dcline: Array, base: float) -> tuple[Array, Array]:
    """As in MATPOWER, a DC line's negative limit applies at its to end, which is then the one that sends."""
    least, most = dcline["PMIN"], dcline["PMAX"]
    lower = gen["PMIN"], np.where(most >= 0, -most, -np.inf), np.where(least < 0, least, -np.inf)
    upper = gen["PMAX"], np.where(least >= 0, -least, np.inf), np.where(most < 0, most, np.inf)
    return rounded_outward(
        np.concatenate([*lower, gen["QMIN"], dcline["QMINF"], dcline["QMINT"]]) / base,
        np.concatenate([*upper, gen["QMAX"], dcline["QMAXF"], dcline["QMAXT"]]) / base,
    )


def _costs(problem: Problem, changed: Changed, starts: dict[str, int], size: int) -> Costs:
    if changed.prices:
        coefficients, ((part, k), price) = np.zeros((3, size)), changed.prices
        coefficients[1, starts[part] - starts["pg"] + k] = price
        return Costs(coefficients, np.zeros(0, int), np.zeros(0), np.zeros(0))
    # The tables number u as it is with no generator added.
    count, added = starts["qg"] - starts["pg"], np.arange(len(problem.tables["gen"]), len(changed.tables["gen"]))
    own = np.delete(np.arange(2 * count), np.append(added, count + added))
    unit, status = changed.statuses("GEN_STATUS")
    costs = costs_of(problem.tables, problem.base_mva, own, size)
    return with_costs_of_running(costs, np.append(unit, count + unit), np.tile(2 * count + status, 2))


def costs_of(tables: dict[str, Array], base: float, own: Array, size: int) -> Costs:
    """`own` has the place, in a u of this size, of each entry that the tables name."""
    terms, lines = tables["polynomial"], tables["segment"]
    coefficients = np.zeros((1 + terms["DEGREE"].max(initial=2), size))
    np.add.at(coefficients, (terms["DEGREE"], own[terms["ENTRY"]]), terms["COEFFICIENT"] * base ** terms["DEGREE"])
    slope = (lines["Y2"] - lines["Y1"]) / (lines["X2"] / base - lines["X1"] / base)
    return Costs(coefficients, own[lines["ENTRY"]], slope, lines["Y1"] - slope * (lines["X1"] / base))
