"""How far each margin needs to be sought. `plain` is the network of the case itself, at a margin that changes nothing.

A margin moves loads, ratings or voltage limits. So an argument here may use only those parts of `plain` that its own
margin leaves alone, and each says which.
"""

from typing import NamedTuple

import numpy as np

from ..basics import Array, require, sum_by
from .injection_ranges import follow_links, is_coupled, other_ranges
from .jumper_ranges import jumper_reach
from .loops import components
from .network import Network

# The voltage margin is sought up to this widening, in per unit. No argument bounds it.
WIDEST_VOLTAGE = 1.0
# Where no load can be too large, a feasible factor is sought at least up to the first, and at most up to the second.
ENDLESS_LOAD_FACTORS = 1e3, 1e6
# In per unit. Beyond this, the balance of a bus could no longer be checked to the tolerance.
_LARGEST_LOAD = 1e7
_PAD = 1e-9


class Highest(NamedTuple):
    """The highest margin to seek. If it is a `cap`, nothing is known of higher ones.

    Otherwise a higher one is infeasible, or is feasible only if this one is too.
    """

    value: float
    cap: bool


def is_unbounded(plain: Network, objective: str) -> bool:
    """Whether a margin that is feasible at all has no end: no flow is limited, or each load has a source of its own.

    Such a source has no limit on the load's side and is in no link, so it can follow its load alone.
    """
    if objective == "ratings":
        return not np.isfinite(plain.ratings).any()
    if objective != "load":
        return False
    at, demand, most, _ = _towards_loads(plain)
    endless = (most == np.inf) & ~is_coupled(plain)[: len(at)]
    return bool((sum_by(at, 1.0 * endless, len(demand)) > 0)[demand != 0].all())


def highest_load_factor(plain: Network) -> Highest:
    """This uses the limits of injections, voltages and ratings, and no range that was derived from the loads."""
    if not is_unbounded(plain, "load"):
        return Highest(_most_load_factor(plain), False)
    needed, (least, most) = _ample_load_factor(plain), ENDLESS_LOAD_FACTORS
    most = max(least, min(most, _LARGEST_LOAD / abs(plain.buses.demand).max(initial=1)))
    return Highest(float(np.clip(needed, least, most)), needed > most)


def highest_rating_factor(plain: Network) -> Highest:
    """A factor at which no rating can bind. This uses the loads and the limits of voltage, and no rating."""
    ends, vmax = plain.ends, plain.buses.vmax
    most = np.where(np.tile(plain.branches.is_tie, 2), jumper_reach(plain), ends.reach(vmax) * (1 + _PAD))
    return Highest(
        float((most / np.where(ends.limits_current, vmax[ends.bus], 1) / plain.ratings).max(initial=1)), False
    )


def _towards_loads(plain: Network) -> tuple[Array, Array, Array, Array]:
    """Each entry of u's place among every bus's P and then Q; the loads there; and the entry's most and least.

    Those two limits are counted in the direction of the load: where that is negative, they are mirrored.
    """
    buses, injections = plain.buses, plain.injections
    at, demand = np.append(injections.bus, injections.bus + len(buses)), np.append(buses.demand.real, buses.demand.imag)
    lower, upper = _linked_limits(plain)
    limits = np.where(demand[at] >= 0, [upper, lower], [-lower, -upper])
    return at, demand, limits[0], limits[1]


def _linked_limits(plain: Network) -> tuple[Array, Array]:
    """The injections' own limits, with what the links imply for those that are infinite. No load enters them."""
    lower, upper = map(np.append, other_ranges(plain), (plain.injections.lower, plain.injections.upper))
    follow_links(lower, upper, plain.links, np.inf)
    powers = plain.first_u + np.arange(2 * len(plain.injections))
    return lower[powers], upper[powers]


def _most_flows(plain: Network) -> Array:
    """The most apparent power at each end, at any load. Only its rating limits a tie."""
    ends = plain.ends
    reach = np.where(np.tile(plain.branches.is_tie, 2), np.inf, ends.reach(plain.buses.vmax) * (1 + _PAD))
    of_current = ends.limit * plain.buses.vmax[ends.bus] * (1 + _PAD)
    return np.minimum(reach, np.select([ends.limits_apparent, ends.limits_current], [ends.limit, of_current], np.inf))


def _exchange(plain: Network, flows: Array) -> Array:
    """The most that its fixed generation, its shunt and these `flows` can give or take at each bus, in P and then Q."""
    buses = plain.buses
    own = abs(buses.load - buses.demand) + abs(buses.shunt) * buses.vmax**2
    return np.tile(sum_by(plain.ends.bus, flows, len(buses)) + own, 2)


def _most_load_factor(plain: Network) -> float:
    """No bus can take more than its injections and its exchange can give.

    Across a jumper that says little. But a group of buses that jumpers join cannot take more P than reaches it either,
    if none of the jumpers has a negative resistance, nor more Q, if none has a negative reactance.
    """
    branches, count, flows = plain.branches, len(plain.buses), _most_flows(plain)
    at, demand, most, _ = _towards_loads(plain)
    given = sum_by(at, np.maximum(most, 0), 2 * count) + _exchange(plain, flows)
    factors = [given[demand != 0] / abs(demand[demand != 0])]

    k, ends, group = branches.jumpers, branches.jumper_ends, components(branches, branches.jumpers, count)
    group, tap = np.append(group, group + count), np.append(branches.tap[k], np.ones(len(k)))
    flows[ends] = abs(branches.shunt[ends]) * (plain.buses.vmax[plain.ends.bus[ends]] / tap) ** 2
    given = sum_by(at, np.maximum(_linked_limits(plain)[1], 0), 2 * count) + _exchange(plain, flows)
    taken = sum_by(group, demand, 2 * count) - _PAD * sum_by(group, abs(demand), 2 * count)
    z, source = branches.impedance[k], branches.source[k]
    taken[group[np.append(source[z.real < 0], count + source[z.imag < 0])]] = 0
    factors.append(sum_by(group, given, 2 * count)[taken > 0] / taken[taken > 0])

    least = np.concatenate(factors).min() * (1 + _PAD)
    limited = "DC lines, and on generators that have capability curves, are in constraints, or are tied to a load"
    require(np.isfinite(least), f"the load margin needs finite limits on {limited}")
    return float(least)


def _ample_load_factor(plain: Network) -> float:
    """Where each load has a source of its own: a factor that is feasible if any higher one is. It may be infinite.

    Keep the voltages and the linked injections of a feasible point. From this factor on, what is left for the other
    injections at each bus is at least the sum of their least outputs, so they can give it.
    """
    at, demand, most, least = _towards_loads(plain)
    linked = is_coupled(plain)[: len(at)]
    floor = sum_by(at[~linked], least[~linked], len(demand))
    others = sum_by(at[linked], most[linked], len(demand)) + _exchange(plain, _most_flows(plain))
    held = (demand != 0) & (floor > -np.inf)
    return float(((floor[held] + others[held]) / abs(demand[held])).max(initial=0) * (1 + _PAD))
