"""An operating point of a network, and the flows that follow from it."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from cases.arrays import Array, Frozen, sum_by
from cases.problem.jumpers import jumper_forest, jumper_loops, loop_mismatches
from cases.trusted.basics import EPS
from cases.trusted.problem.network import Buses, Network


@dataclass(frozen=True, eq=False)
class Prices(Frozen):
    """Multipliers of a local optimum, in cost per unit. That of a range is positive at its upper end.

    `balance` is the price of P + j that of Q at each bus; `flow` belongs to ends, and `angle` to pairs.
    """

    balance: Array
    voltage: Array
    injection: Array
    flow: Array
    angle: Array


@dataclass(frozen=True, eq=False)
class Point(Frozen):
    """Voltage magnitudes, unwrapped angles in radians, and u: every injection's P, every Q, and the variables."""

    vm: Array
    va: Array
    u: Array
    prices: Prices | None = None

    @property
    def voltage(self) -> Array:
        return self.vm * np.exp(1j * self.va)


def injected(network: Network, point: Point) -> Array:
    """The complex power of each injection."""
    p, q = network.injections.powers(point.u)
    return p + 1j * q


def injected_power(network: Network, point: Point) -> Array:
    """The sum of each bus's injections. Large ones are summed exactly, so that two cannot swallow a third."""
    at, power = network.injections.bus, injected(network, point)
    total = sum_by(at, power, len(network.buses))
    for bus in np.unique(at[abs(power) > 1e3]) if (abs(power) < 1e290).all() else ():
        own = power[at == bus]
        total[bus] = complex(math.fsum(own.real.tolist()), math.fsum(own.imag.tolist()))
    return total


def currents(network: Network, point: Point) -> Array:
    """The current into each branch end."""
    ends, voltage = network.ends, point.voltage
    current = ends.y_self * voltage[ends.bus] + ends.y_mutual * voltage[ends.other]
    if len(network.branches.jumpers):
        current[network.branches.jumper_ends] = _jumper_end_currents(network, voltage, jumper_currents(network, point))
    return current


def jumper_currents(network: Network, point: Point) -> Array:
    """The current through each jumper's series impedance, from its from side.

    Voltages in double precision fix that current only to their last digits, divided by the impedance: 1e-6 per
    unit at an impedance of 1e-10. Within that uncertainty, each jumper of the forest has the current that balances the
    buses. The others have what the drops around their loops leave them. So these are the currents of voltages that
    differ from the point's only in those last digits.
    """
    buses, branches, ends, voltage = network.buses, network.branches, network.ends, point.voltage
    k, laws = branches.jumpers, _circuit_laws(network)
    source, target = branches.source[k], branches.target[k]
    measured = (voltage[source] / branches.turns[k] - voltage[target]) / branches.impedance[k]
    last_digits = 8 * EPS * abs(point.vm[target]) * (1 + np.minimum(abs(point.va[target]), 4 * np.pi))
    uncertainty = last_digits / abs(branches.impedance[k])

    current = ends.y_self * voltage[ends.bus] + ends.y_mutual * voltage[ends.other]
    current[branches.jumper_ends] = _jumper_end_currents(network, voltage, np.zeros(len(k)))
    injected = injected_power(network, point) - buses.load
    spare = (injected / np.where(voltage == 0, 1, voltage)).conj() - buses.shunt * voltage
    spare -= sum_by(ends.bus, current, len(buses))
    driven = laws.drive * voltage[source[laws.chord]]
    series = laws.factors.solve(np.append(spare[laws.children], driven))

    change = series - measured
    beyond = abs(change) > uncertainty
    series[beyond] = measured[beyond] + change[beyond] / abs(change[beyond]) * uncertainty[beyond]
    series[laws.chord] = 0
    series[laws.chord] = driven - laws.loops @ series
    return series


class _CircuitLaws(NamedTuple):
    """Kirchhoff's laws for the jumpers' series currents I.

    Around each loop, `loops` I is `drive` times the voltage at its `chord`'s from bus. The chord's factor is 1.
    `factors` are those of the currents that leave the forest's `children`, with those rows under them.
    """

    children: Array
    chord: Array
    loops: sparse.csr_array
    drive: Array
    factors: SuperLU


@lru_cache(maxsize=4)
def _circuit_laws(network: Network) -> _CircuitLaws:
    branches, loops, k = network.branches, jumper_loops(network), network.branches.jumpers
    z, turns, each, count = branches.impedance[k], branches.turns[k], np.arange(len(k)), len(loops.chord)
    # `ratio` refers a step's drop to the start of its loop. It is the product of the turns ratios passed so far.
    ratio, drops = np.ones(count, complex), []
    for n, place, sign in zip(loops.loop, loops.place, loops.sign, strict=True):
        ratio[n] *= turns[place] if sign > 0 else 1
        drops.append(sign * z[place] * ratio[n])
        ratio[n] /= turns[place] if sign < 0 else 1
    scale = z[loops.chord] * turns[loops.chord]
    rows = sparse.csr_array((np.array(drops) / scale[loops.loop], (loops.loop, loops.place)), (count, len(k)))

    children = np.array([jumper.child for jumper in jumper_forest(network)])
    places = np.append(branches.source[k], branches.target[k]), np.tile(each, 2)
    leaving = sparse.csr_array((np.append(1 / turns.conj(), -np.ones(len(k))), places), (len(network.buses), len(k)))
    # The impedances of a loop may cancel. This keeps the system regular, and `jumper_currents` cuts back
    # any current that the voltages rule out.
    nudge = sparse.csr_array((np.full(count, 1e-14 + 1e-14j), (np.arange(count), loops.chord)), rows.shape)
    factors = splu(sparse.vstack([leaving[children], rows + nudge], format="csc"))
    return _CircuitLaws(children, loops.chord, rows, loop_mismatches(network) / scale, factors)


def _jumper_end_currents(network: Network, voltage: Array, series: Array) -> Array:
    branches, k = network.branches, network.branches.jumpers
    (near, far), turns = branches.shunt[branches.jumper_ends].reshape(2, -1), branches.turns[k]
    sent = (series + near * voltage[branches.source[k]] / turns) / turns.conj()
    return np.append(sent, far * voltage[branches.target[k]] - series)


def flows(network: Network, point: Point) -> Array:
    """The complex power into each branch end."""
    return point.voltage[network.ends.bus] * currents(network, point).conj()


def turned_angles(buses: Buses, va: Array) -> Array:
    """These angles, with each island turned so that its root is at its own angle. That changes nothing in it."""
    return va + (buses.angle - va)[buses.roots[buses.island]]


def pair_angles(network: Network, point: Point) -> Array:
    """The angle of each pair, as `Pairs` defines it."""
    pairs = network.pairs
    angle = point.va[pairs.i] - point.va[pairs.j]
    as_it_is = pairs.limited | (pairs.lower <= angle) & (angle <= pairs.upper) & bool(len(network.switches))
    return np.where(as_it_is, angle, pairs.lower + (angle - pairs.lower) % (2 * np.pi))


def closed_ends(network: Network, point: Point) -> Array:
    """Whether the branch of each end is closed."""
    closed, switches = np.ones(len(network.ends), bool), network.switches
    closed[switches.ends] = np.tile(point.u[switches.status - network.first_u] > 0.5, 2)
    return closed
