"""Each objective as a cost. For shedding and margins, added generators stand for what may change.

Shed load is a generator at the load's bus. A margin t is the output, in per unit, of a generator on a bus of its own,
where a second one takes it up. It could be a variable, but stored proofs and checkpoints number it so.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..basics import Array, require
from .changed import Changed, paired_links
from .links import sum_units
from .margin_ranges import WIDEST_VOLTAGE, Highest, highest_load_factor, highest_rating_factor, is_unbounded
from .network import Margin, Network
from .tables import MAXIMA, OF_A_SUM, Problem

# Limits that are moved to t's highest value are moved this much further, for their rounding.
_ROUNDING = 1e-12


def with_objective(problem: Problem, changed: Changed, converted: Callable[[Changed], Network]) -> Changed:
    """A margin's range is derived from the network with no margin, which `converted` gives."""
    if problem.objective in OF_A_SUM:
        first, unit = len(changed.variables) - len(problem.tables["sum"]), float(sum_units(problem)[1][0])
        return replace(
            changed, prices=(("variable", np.array([first])), -unit if problem.objective in MAXIMA else unit)
        )
    loss = replace(changed, prices=(("pg", np.arange(len(problem.tables["gen"]))), problem.base_mva))
    change = {"shed": _shedding, "load": _load_factor, "ratings": _rating_factor, "voltage": _widening}
    if problem.objective in change:
        return change[problem.objective](changed, converted(loss))
    return loss if problem.objective == "loss" else changed


def original_bounds(objective: str, ceiling: float | None, lower: float, upper: float) -> tuple[float, float]:
    """The bounds on what was asked for, from those on the changed problem's cost.

    A margin beyond its ceiling was not looked at, so no bound passes that.
    """
    if ceiling is not None or (objective == "voltage" and lower < np.inf):
        lower = min(lower, WIDEST_VOLTAGE if ceiling is None else ceiling)
    if objective in ("shed", "ratings") and lower > -np.inf:
        lower = max(lower, min(upper, 0.0))
    return (-upper, -lower) if objective in MAXIMA else (lower, upper)


def _shedding(changed: Changed, plain: Network) -> Changed:
    at = np.flatnonzero(plain.buses.demand.real > 0)
    p, q = changed.tables["bus"]["PD"][at], changed.tables["bus"]["QD"][at]
    changed, units = changed.with_generators(at, 0, p, np.minimum(q, 0), np.maximum(q, 0))
    k = np.flatnonzero(q)
    links = paired_links("changed load", ("pg", units[k]), ("qg", units[k]), q[k], -p[k], 0, True)
    return replace(changed.with_links(links), prices=(("pg", units), plain.base_mva))


def _with_margin(changed: Changed, plain: Network, lowest: float, highest: Highest, **limits: Array) -> Changed:
    """The margin's bus comes last. The range of Q keeps that bus's balance row regular."""
    of, (changed, bus) = changed.problem.objective, changed.with_buses(1, True, 1, 1)
    giver, taker = [lowest, highest.value, -1, 1], [-(highest.value + 1), 1 - lowest, 0, 0]
    changed, units = changed.with_generators(np.tile(bus, 2), *np.transpose([giver, taker]) * plain.base_mva)
    limit, vmin, vmax = (limits.get(name, np.zeros(0)) for name in ("limit", "vmin", "vmax"))
    cap, endless = highest.value if highest.cap else None, is_unbounded(plain, of)
    price = (0.0 if endless else -1.0) if of == "load" else 1.0
    margin = Margin(of, int(units[0]), limit, vmin, vmax, cap, endless)
    return replace(changed, prices=(("pg", units[:1]), price), margin=margin)


def _load_factor(changed: Changed, plain: Network) -> Changed:
    """Each loaded bus keeps its load, and gets a generator that gives (1 - t) times it."""
    at, limits, entry = np.flatnonzero(plain.buses.demand), [], len(changed.tables["gen"])
    for given in (changed.tables["bus"]["PD"][at], changed.tables["bus"]["QD"][at]):
        limits += [np.where(given > 0, -np.inf, given), np.where(given < 0, np.inf, given)]
    changed, units = _with_margin(changed, plain, 0, highest_load_factor(plain)).with_generators(at, *limits)
    for part, loads in (("pg", plain.buses.demand[at].real), ("qg", plain.buses.demand[at].imag)):
        own, t, loads = (part, units[loads != 0]), ("pg", np.full(np.count_nonzero(loads), entry)), loads[loads != 0]
        changed = changed.with_links(paired_links("changed load", own, t, 1, loads, loads, True))
    return changed


def _rating_factor(changed: Changed, plain: Network) -> Changed:
    """With no ceiling, the highest factor is one at which no limit can bind."""
    require(np.isinf(plain.branches.pq_limit), "the margin of ratings does not support limits on P and Q apart")
    ceiling, branch = changed.problem.ceiling, changed.tables["branch"].copy()
    highest = highest_rating_factor(plain) if ceiling is None else Highest(ceiling, True)
    require(highest.value > 0, f"the ceiling of the margin is {highest.value:g}, and must be positive")
    branch["RATE_A"][np.isfinite(plain.branches.limit)] *= highest.value * (1 + _ROUNDING)
    return _with_margin(changed.with_tables(branch=branch), plain, 0, highest, limit=plain.ratings)


def _widening(changed: Changed, plain: Network) -> Changed:
    bus, ceiling = changed.tables["bus"].copy(), changed.problem.ceiling
    vmin, vmax, highest = bus["VMIN"].copy(), bus["VMAX"].copy(), WIDEST_VOLTAGE if ceiling is None else ceiling
    # Below this, some range is empty.
    lowest = -min((vmax - vmin).min() / 2, vmax.min()) - _ROUNDING
    bus["VMIN"], bus["VMAX"] = vmin - highest - _ROUNDING, vmax + highest + _ROUNDING
    vmin, vmax = np.append(vmin, -np.inf), np.append(vmax, np.inf)
    return _with_margin(changed.with_tables(bus=bus), plain, lowest, Highest(highest, True), vmin=vmin, vmax=vmax)
