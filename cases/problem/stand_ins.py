"""Load shedding and margins as problems of the usual kind, in which added generators stand for what may change.

Shed load is a generator at the load's bus. A margin t is the output, in per unit, of a generator on a bus of its own,
where a second one takes it up. So t has a range in every box, and a cost, like any injection.
"""

from dataclasses import dataclass, replace

import numpy as np

from cases.arrays import Array
from cases.errors import CaseError
from cases.problem.costs import Costs
from cases.problem.links import Links, equalities
from cases.problem.network import Margin, Network
from cases.problem.ranges.margins import (
    WIDEST_VOLTAGE,
    Highest,
    highest_load_factor,
    highest_rating_factor,
    is_unbounded,
)
from cases.tables.case import Case
from cases.tables.columns import Branch, Bus, BusType, Gen

# Limits that are moved to t's highest value are moved this much further, for their rounding.
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class StandIns:
    """`case` has the added generators.

    `linked` is (first, second, a, b, limit), for the links a u[first] + b u[second] = limit. `priced` is (entries, cost
    of each per unit). In both, entry k is the P of added generator k, and entry `count` + k its Q.
    """

    case: Case
    count: int
    linked: tuple[Array, Array, Array, Array, Array]
    priced: tuple[Array, float]
    margin: Margin | None = None

    def placed(self, entries: Array, generators: int, injections: int) -> Array:
        """The entries of u, in a network that has these many `generators` and `injections`."""
        return generators - self.count + entries % max(self.count, 1) + injections * (entries >= self.count)

    def links(self, generators: int, injections: int) -> Links:
        first, second, *numbers = self.linked
        places = (self.placed(entries, generators, injections) for entries in (first, second))
        return equalities("changed load", *places, *numbers)

    def costs(self, generators: int, injections: int) -> Costs:
        coefficients = np.zeros((3, 2 * injections))
        coefficients[1, self.placed(self.priced[0], generators, injections)] = self.priced[1]
        return Costs(coefficients, np.zeros(0, int), np.zeros(0), np.zeros(0))


def stand_ins(case: Case, plain: Network, objective: str, ceiling: float | None) -> StandIns:
    """`plain` is the network of the case itself."""
    if objective == "shed":
        return _shedding(case, plain)
    if objective == "load":
        return _load_factor(case, plain)
    return _rating_factor(case, plain, ceiling) if objective == "ratings" else _widening(case, plain, ceiling)


def _generators(bus: Array, *limits: Array | float) -> Array:
    """Rows with these PMIN, PMAX, QMIN and QMAX."""
    rows = np.zeros((len(bus), Gen.MU_PMAX))
    rows[:, Gen.GEN_BUS], rows[:, Gen.GEN_STATUS] = bus, 1
    for column, limit in zip((Gen.PMIN, Gen.PMAX, Gen.QMIN, Gen.QMAX), limits, strict=True):
        rows[:, column] = limit
    return rows


def _shedding(case: Case, plain: Network) -> StandIns:
    loads = case.bus[plain.buses.row][plain.buses.demand.real > 0]
    p, q, count = loads[:, Bus.PD], loads[:, Bus.QD], len(loads)
    added = _generators(loads[:, Bus.BUS_I], 0, p, np.minimum(q, 0), np.maximum(q, 0))
    k = np.flatnonzero(q)
    changed = replace(case, gen=np.vstack([case.gen[:, : Gen.MU_PMAX], added]))
    return StandIns(changed, count, (k, count + k, q[k], -p[k], np.zeros(len(k))), (np.arange(count), case.base_mva))


def _with_margin(
    case: Case, of: str, lowest: float, top: Highest, others: Array | None = None, **limits: Array
) -> StandIns:
    """The margin's two generators come first among the added ones, and its bus last."""
    own, highest = np.zeros((1, Bus.LAM_P)), top.value
    number, base = case.bus[:, Bus.BUS_I].max() + 1, case.base_mva
    own[0, [Bus.BUS_I, Bus.BUS_TYPE, Bus.VM, Bus.VMAX, Bus.VMIN]] = number, BusType.REF, 1, 1, 1
    # A generator with PMAX = 0 could be read as a dispatchable load. The range of Q keeps that balance row regular.
    giver = _generators(np.array([number]), lowest * base, highest * base or _ROUNDING, -base, base)
    taker = _generators(np.array([number]), -(highest + 1) * base, (1 - lowest) * base, 0, 0)
    added = np.vstack([giver, taker, *([] if others is None else [others])])
    changed = replace(
        case,
        bus=np.vstack([case.bus[:, : Bus.LAM_P], own]),
        gen=np.vstack([case.gen[:, : Gen.MU_PMAX], added]),
        bus_fixed_generation=np.vstack([case.extension("bus_fixed_generation"), np.zeros(2)]),
    )
    none, nothing = np.zeros(0, int), np.zeros(0)
    limit, vmin, vmax = (limits.get(name, nothing) for name in ("limit", "vmin", "vmax"))
    margin = Margin(of, 0, limit, vmin, vmax, highest if top.cap else None)
    return StandIns(changed, len(added), (none, none, nothing, nothing, nothing), (np.zeros(1, int), 1.0), margin)


def _load_factor(case: Case, plain: Network) -> StandIns:
    """Each loaded bus keeps its load, and gets a generator that gives (1 - t) times it."""
    loaded = plain.buses.demand != 0
    rows, load = case.bus[plain.buses.row][loaded], plain.buses.demand[loaded]
    limits = []
    for given in (rows[:, Bus.PD], rows[:, Bus.QD]):
        limits += [np.where(given > 0, -np.inf, given), np.where(given < 0, np.inf, given)]
    found = _with_margin(case, "load", 0, highest_load_factor(plain), _generators(rows[:, Bus.BUS_I], *limits))
    own = 2 + np.arange(len(rows))
    entries, amounts = np.append(own, own + found.count), np.append(load.real, load.imag)
    entries, amounts = entries[amounts != 0], amounts[amounts != 0]
    linked = entries, 0 * entries, np.ones(len(entries)), amounts, amounts
    return replace(found, linked=linked, priced=(found.priced[0], 0.0 if is_unbounded(plain, "load") else -1.0))


def _rating_factor(case: Case, plain: Network, ceiling: float | None) -> StandIns:
    """With no ceiling, the highest factor is one at which no limit can bind."""
    if np.isfinite(plain.ends.pq_limit).any():
        raise CaseError("the margin of ratings does not support limits on P and Q apart")
    highest = highest_rating_factor(plain) if ceiling is None else Highest(ceiling, True)
    if not highest.value > 0:
        raise CaseError(f"the ceiling of the margin is {highest.value:g}, and must be positive")
    branch, rated = case.branch.copy(), plain.branches.row[np.isfinite(plain.branches.limit)]
    branch[rated, Branch.RATE_A] *= highest.value * (1 + _ROUNDING)
    return _with_margin(replace(case, branch=branch), "ratings", 0, highest, limit=plain.ends.limit)


def _widening(case: Case, plain: Network, ceiling: float | None) -> StandIns:
    bus, rows, highest = case.bus.copy(), plain.buses.row, WIDEST_VOLTAGE if ceiling is None else ceiling
    vmin, vmax = bus[rows, Bus.VMIN], bus[rows, Bus.VMAX]
    # Below this, some range is empty.
    lowest = -min((vmax - vmin).min() / 2, vmax.min()) - _ROUNDING
    bus[rows, Bus.VMIN], bus[rows, Bus.VMAX] = vmin - highest - _ROUNDING, vmax + highest + _ROUNDING
    limits = {"vmin": np.append(vmin, -np.inf), "vmax": np.append(vmax, np.inf)}
    return _with_margin(replace(case, bus=bus), "voltage", lowest, Highest(highest, True), **limits)
