"""Ranges for the flows in jumpers, which are branches of almost no impedance, from Kirchhoff's laws."""

from functools import lru_cache

import numpy as np

from ..basics import Array, sum_by
from .loops import closed_loops, components
from .network import TIE_IMPEDANCE, Network


@lru_cache(maxsize=4)
def jumper_reach(network: Network) -> Array:
    """For each branch end, a bound on its apparent power that holds because it is a jumper's; else infinity.

    It rests on this network's own loads and ranges of voltage, so it says nothing of a case in which those may move.
    """
    buses, branches, ends = network.buses, network.branches, network.ends
    k, at, reach = branches.jumpers, branches.jumper_ends, np.full(len(ends), np.inf)
    if not len(k):
        return reach
    current = ends.reach(buses.vmax) / buses.vmax[ends.bus]
    # The second pass bounds the ties alone, far better, by taking the other jumpers for ordinary branches.
    for chosen in (k, k[abs(branches.impedance[k]) <= abs(TIE_IMPEDANCE)]):
        own = np.append(chosen, chosen + len(branches))
        current[own] = np.minimum(current[own], _most_currents(network, chosen, current))
    reach[at] = current[at] * buses.vmax[ends.bus[at]] * (1 + 1e-9) + 1e-9
    return reach


def _most_currents(network: Network, k: Array, current: Array) -> Array:
    """Bounds on the currents into the from ends, then the to ends, of the jumpers k. Infinite where none is known.

    `current` bounds every end's current. Take a group of buses that these jumpers join. What enters one of them from
    elsewhere is fixed by what enters the others, so leave out the bus with the largest bound, and let J be the sum of
    the others' bounds. If no loop has a transformer, a jumper on no loop carries at most J, times the taps on the way.

    That does not bound what circles in a mesh, which is a set of loops that touch. But if all its jumpers have
    r, x >= 0, their losses, sum z |I|^2, are at most J sum |z| |I| in size, and at least sum |z| |I|^2 / sqrt(2). By
    Cauchy and Schwarz, each |I| is then at most J sqrt(2 sum |z| / |z|).
    """
    buses, branches, ends, n = network.buses, network.branches, network.ends, len(network.buses)
    at, tap, z = np.append(k, k + len(branches)), branches.tap[k], branches.impedance[k]
    charging = abs(branches.shunt[at]) * buses.vmax[ends.bus[at]] / np.append(tap**2, np.ones(len(k)))
    current = current.copy()
    current[at] = charging
    entering = sum_by(ends.bus, current, n) + abs(buses.shunt) * buses.vmax + _injected_currents(network)

    looped = k[(loops := closed_loops(network, k)).place]
    group, mesh = components(branches, k, n), components(branches, looped, n)
    by_size = np.argsort(-entering)
    entering[by_size[np.unique(group[by_size], return_index=True)[1]]] = 0
    own = group[branches.source[k]]
    # Each tap may scale a current once on its way, and once more at its own from end.
    series = sum_by(group, entering, n)[own] * np.exp(2 * sum_by(own, abs(np.log(tap)), n))[own]
    series[np.isin(own, group[branches.source[looped[~loops.plain[loops.loop]]]])] = np.inf

    circling = np.isin(k, looped)
    own, z = mesh[branches.source[k[circling]]], z[circling]
    series[circling] *= np.sqrt(2 * sum_by(own, abs(z), n)[own] / abs(z))
    series[np.flatnonzero(circling)[np.isin(own, own[(z.real < 0) | (z.imag < 0)])]] = np.inf
    return np.tile(series, 2) + charging


def _injected_currents(network: Network) -> Array:
    """The most current that each bus's load and injections can exchange with it.

    A bus whose voltage may be zero balances its power with any current, even if it has neither. A star point has none.
    """
    buses, injections = network.buses, network.injections
    output = np.maximum(-injections.finite_lower, injections.finite_upper)[: 2 * len(injections)]
    power = abs(buses.load) + sum_by(np.tile(injections.bus, 2), output, len(buses))
    return np.divide(power, buses.vmin, out=np.where(buses.star_point, 0, np.inf), where=buses.vmin > 0)
