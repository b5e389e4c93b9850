"""Load shedding and margins as problems of the usual kind, in which added generators stand for what may change.

Shed load is a generator at the load's bus. A margin t is the output, in per unit, of a generator on a bus of its own,
where a second one takes it up. So t has a range in every box, and a cost, like any injection.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..basics import Array, require
from .links import scaled_links
from .margin_ranges import WIDEST_VOLTAGE, Highest, highest_load_factor, highest_rating_factor, is_unbounded
from .network import Links, Margin, Network
from .tables import Problem, table

# Limits that are moved to t's highest value are moved this much further, for their rounding.
_ROUNDING = 1e-12


class Changed(NamedTuple):
    """`prices` replace the costs: some entries of u, and what one unit of each costs. `links` join the tables' own."""

    problem: Problem
    prices: tuple[Array, float] | None = None
    links: tuple[Links, ...] = ()
    margin: Margin | None = None
    stand_ins: int = 0


def changed_problem(problem: Problem, plain: Network) -> Changed:
    """`plain` is the network of the tables as they are."""
    change = {"shed": _shedding, "load": _load_factor, "ratings": _rating_factor, "voltage": _widening}
    return change[problem.objective](problem, plain)


def original_bounds(objective: str, ceiling: float | None, lower: float, upper: float) -> tuple[float, float]:
    """The bounds on what was asked for, from those on the changed problem's cost.

    A margin beyond its ceiling was not looked at, so no bound passes that. The largest load factor is minus a cost.
    """
    if ceiling is not None or (objective == "voltage" and lower < np.inf):
        lower = min(lower, WIDEST_VOLTAGE if ceiling is None else ceiling)
    if objective in ("shed", "ratings") and lower > -np.inf:
        lower = max(lower, min(upper, 0.0))
    return (-upper, -lower) if objective == "load" else (lower, upper)


def _with_generators(problem: Problem, at: Array, *limits: Any) -> tuple[Problem, Array, Array]:
    """The problem with generators of these PMIN, PMAX, QMIN and QMAX, and the entries of u of their P and their Q."""
    gen, each = problem.tables["gen"], np.arange(len(at))
    longer = np.append(gen, table("gen", gen["ROW"].max(initial=0) + 1 + each, at, *limits))
    reactive = len(gen) + each + len(longer) + 2 * len(problem.tables["dcline"])
    return replace(problem, tables=problem.tables | {"gen": longer}), len(gen) + each, reactive


def _shedding(problem: Problem, plain: Network) -> Changed:
    at = np.flatnonzero(plain.buses.demand.real > 0)
    p, q = problem.tables["bus"]["PD"][at], problem.tables["bus"]["QD"][at]
    changed, active, reactive = _with_generators(problem, at, 0, p, np.minimum(q, 0), np.maximum(q, 0))
    k = np.flatnonzero(q)
    links = scaled_links("changed load", active[k], reactive[k], q[k], -p[k], np.zeros(len(k)), True)
    return Changed(changed, (active, problem.base_mva), (links,), None, len(at))


def _with_margin(problem: Problem, plain: Network, lowest: float, highest: Highest, **limits: Array) -> Changed:
    """The margin's bus comes last. The range of Q keeps that bus's balance row regular."""
    bus, base, entry = problem.tables["bus"], problem.base_mva, len(problem.tables["gen"])
    own = table("bus", bus["ROW"].max() + 1, bus["BUS_I"].max() + 1, 1, *[0] * 7, 1, 1)
    changed = replace(problem, tables=problem.tables | {"bus": np.append(bus, own)})
    giver, taker = [lowest, highest.value, -1, 1], [-(highest.value + 1), 1 - lowest, 0, 0]
    changed = _with_generators(changed, np.full(2, len(bus)), *np.transpose([giver, taker]) * base)[0]
    limit, vmin, vmax = (limits.get(name, np.zeros(0)) for name in ("limit", "vmin", "vmax"))
    cap, endless = highest.value if highest.cap else None, is_unbounded(plain, problem.objective)
    price = (0.0 if endless else -1.0) if problem.objective == "load" else 1.0
    margin = Margin(problem.objective, entry, limit, vmin, vmax, cap, endless)
    return Changed(changed, (np.array([entry]), price), (), margin, 2)


def _load_factor(problem: Problem, plain: Network) -> Changed:
    """Each loaded bus keeps its load, and gets a generator that gives (1 - t) times it."""
    at, limits = np.flatnonzero(plain.buses.demand), []
    for given in (problem.tables["bus"]["PD"][at], problem.tables["bus"]["QD"][at]):
        limits += [np.where(given > 0, -np.inf, given), np.where(given < 0, np.inf, given)]
    scaled = _with_margin(problem, plain, 0, highest_load_factor(plain))
    changed, active, reactive = _with_generators(scaled.problem, at, *limits)
    loads = np.append(plain.buses.demand[at].real, plain.buses.demand[at].imag)
    entries, loads = np.append(active, reactive)[loads != 0], loads[loads != 0]
    t = np.full(len(loads), len(problem.tables["gen"]))
    links = scaled_links("changed load", entries, t, np.ones(len(loads)), loads, loads, True)
    return scaled._replace(problem=changed, links=(links,), stand_ins=2 + len(at))


def _rating_factor(problem: Problem, plain: Network) -> Changed:
    """With no ceiling, the highest factor is one at which no limit can bind."""
    require(np.isinf(plain.ends.pq_limit), "the margin of ratings does not support limits on P and Q apart")
    highest = highest_rating_factor(plain) if problem.ceiling is None else Highest(problem.ceiling, True)
    require(highest.value > 0, f"the ceiling of the margin is {highest.value:g}, and must be positive")
    branch = problem.tables["branch"].copy()
    branch["RATE_A"][np.isfinite(plain.branches.limit)] *= highest.value * (1 + _ROUNDING)
    changed = replace(problem, tables=problem.tables | {"branch": branch})
    return _with_margin(changed, plain, 0, highest, limit=plain.ends.limit)


def _widening(problem: Problem, plain: Network) -> Changed:
    bus, highest = problem.tables["bus"].copy(), WIDEST_VOLTAGE if problem.ceiling is None else problem.ceiling
    vmin, vmax = bus["VMIN"].copy(), bus["VMAX"].copy()
    # Below this, some range is empty.
    lowest = -min((vmax - vmin).min() / 2, vmax.min()) - _ROUNDING
    bus["VMIN"], bus["VMAX"] = vmin - highest - _ROUNDING, vmax + highest + _ROUNDING
    changed = replace(problem, tables=problem.tables | {"bus": bus})
    vmin, vmax = np.append(vmin, -np.inf), np.append(vmax, np.inf)
    return _with_margin(changed, plain, lowest, Highest(highest, True), vmin=vmin, vmax=vmax)
