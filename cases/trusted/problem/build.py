"""From a problem's tables to its network, in per unit and radians. Limits are rounded outward."""

import numpy as np

from ..basics import CONVERSION, Array, Rejected, rounded_outward, rounded_up, sum_by
from .injection_ranges import finite_ranges
from .links import links_of
from .loops import components
from .network import TIE_IMPEDANCE, Branches, Buses, Costs, Ends, Injections, Network, Pairs
from .stand_ins import Changed, changed_problem
from .star_ranges import with_star_ranges
from .tables import NO_RATING, RATE_KINDS, Problem

# The admittance that stands for a jumper's where variables are scaled and pairs are ranked.
_JUMPER_WEIGHT = 1e3


def network_of(problem: Problem) -> Network:
    try:
        with np.errstate(over="raise", divide="raise"):
            if problem.objective == "cost":
                return _converted(Changed(problem))
            generation = np.arange(len(problem.tables["gen"])), problem.base_mva
            plain = _converted(Changed(problem, generation))
            return plain if problem.objective == "loss" else _converted(changed_problem(problem, plain))
    except FloatingPointError:
        raise Rejected("a value is too large or too small to compute with") from None


def _converted(changed: Changed) -> Network:
    problem = changed.problem
    gen, dcline, base = problem.tables["gen"], problem.tables["dcline"], problem.base_mva
    branches, at = _branches(problem.tables["branch"], base), np.concatenate([gen["AT"], dcline["FROM"], dcline["TO"]])
    buses = _buses(problem.tables["bus"], base, branches, gen["AT"])
    pairs, pair_of_branch = _pairs(buses, branches)
    ends = _ends(branches, pair_of_branch)
    buses, limits = with_star_ranges(buses, ends, at), _injection_limits(gen, dcline, base)
    links, size = links_of(problem, *changed.links), 2 * len(at)
    costs = _linear_costs(*changed.prices, size) if changed.prices else costs_of(problem.tables, base, size)
    finite = finite_ranges(buses, ends, at, limits, links, costs, changed.margin)
    injections = Injections(at, gen["ROW"] - 1, dcline["ROW"] - 1, *limits, *finite)
    return Network(base, buses, branches, ends, pairs, injections, links, costs, changed.margin, changed.stand_ins)


def _buses(bus: Array, base: float, branches: Branches, gen_bus: Array) -> Buses:
    """An island with no reference bus gets one: that of its first generator, or else its first bus."""
    island, reference = components(branches, np.arange(len(branches)), len(bus)), bus["REF"] == 1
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


def _ends(branches: Branches, pair: Array) -> Ends:
    source, target, series, ratio = branches.source, branches.target, 1 / branches.impedance, branches.turns
    near, far = series + branches.shunt.reshape(2, -1)
    y_self, y_mutual = np.append(near / branches.tap**2, far), np.append(-series / ratio.conj(), -series / ratio)
    bus, other = np.append(source, target), np.append(target, source)
    limit, pq_limit, kind = (np.tile(part, 2) for part in (branches.limit, branches.pq_limit, branches.limit_kind))
    sign, kinds = np.where(bus < other, 1, -1), (kind == name for name in RATE_KINDS)
    return Ends(bus, other, y_self, y_mutual, limit, pq_limit, np.tile(pair, 2), sign, kind, *kinds)


def _pairs(buses: Buses, branches: Branches) -> tuple[Pairs, Array]:
    """The pairs, and the pair of each branch. Further references of an island are tied to its first."""
    tied = np.setdiff1d(np.flatnonzero(buses.reference), buses.roots)
    root = buses.roots[buses.island[tied]]
    fixed = buses.angle[root] - buses.angle[tied]
    source, target = np.append(branches.source, root), np.append(branches.target, tied)
    error = CONVERSION * (abs(buses.angle[root]) + abs(buses.angle[tied]))
    lo, hi = np.append(branches.angle_min, fixed - error), np.append(branches.angle_max, fixed + error)
    tap, shift = np.append(branches.tap, np.ones(len(tied))), np.append(branches.shift, fixed)
    strength = np.append(1 / abs(branches.impedance), np.zeros(len(tied)))

    forward = source < target
    keys, pair = np.unique(np.minimum(source, target) * len(buses) + np.maximum(source, target), return_inverse=True)
    lower, upper = np.full(len(keys), -np.inf), np.full(len(keys), np.inf)
    np.maximum.at(lower, pair, np.where(forward, lo, -hi))
    np.minimum.at(upper, pair, np.where(forward, hi, -lo))
    by_strength = np.argsort(-strength, kind="stable")
    strongest = by_strength[np.unique(pair[by_strength], return_index=True)[1]]
    ratio, centre = np.where(forward, tap, 1 / tap)[strongest], np.where(forward, shift, -shift)[strongest]
    limited = np.isfinite(lower)
    lower, upper = np.where(limited, lower, centre - np.pi), np.where(limited, upper, centre + np.pi + 1e-14)
    strength[branches.jumpers] = _JUMPER_WEIGHT
    i, j = np.divmod(keys, len(buses))
    return Pairs(i, j, lower, upper, limited, ratio, centre, sum_by(pair, strength, len(keys))), pair[: len(branches)]


def _injection_limits(gen: Array, dcline: Array, base: float) -> tuple[Array, Array]:
    """As in MATPOWER, a DC line's negative limit applies at its to end, which is then the one that sends."""
    least, most = dcline["PMIN"], dcline["PMAX"]
    lower = gen["PMIN"], np.where(most >= 0, -most, -np.inf), np.where(least < 0, least, -np.inf)
    upper = gen["PMAX"], np.where(least >= 0, -least, np.inf), np.where(most < 0, most, np.inf)
    return rounded_outward(
        np.concatenate([*lower, gen["QMIN"], dcline["QMINF"], dcline["QMINT"]]) / base,
        np.concatenate([*upper, gen["QMAX"], dcline["QMAXF"], dcline["QMAXT"]]) / base,
    )


def costs_of(tables: dict[str, Array], base: float, size: int) -> Costs:
    terms, lines = tables["polynomial"], tables["segment"]
    coefficients = np.zeros((1 + terms["DEGREE"].max(initial=2), size))
    np.add.at(coefficients, (terms["DEGREE"], terms["ENTRY"]), terms["COEFFICIENT"] * base ** terms["DEGREE"])
    slope = (lines["Y2"] - lines["Y1"]) / (lines["X2"] / base - lines["X1"] / base)
    return Costs(coefficients, lines["ENTRY"].copy(), slope, lines["Y1"] - slope * (lines["X1"] / base))


def _linear_costs(entries: Array, price: float, size: int) -> Costs:
    coefficients = np.zeros((3, size))
    coefficients[1, entries] = price
    return Costs(coefficients, np.zeros(0, int), np.zeros(0), np.zeros(0))
