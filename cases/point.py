"""An operating point of a network, and the flows that follow from it."""

from dataclasses import dataclass

import numpy as np

from cases.arrays import Array, Frozen
from cases.network import Network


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
    """Voltage magnitudes, unwrapped angles in radians, and the injections u = (every P, every Q)."""

    vm: Array
    va: Array
    u: Array
    prices: Prices | None = None

    @property
    def voltage(self) -> Array:
        return self.vm * np.exp(1j * self.va)

    @property
    def power(self) -> Array:
        half = len(self.u) // 2
        return self.u[:half] + 1j * self.u[half:]


def currents(network: Network, point: Point) -> Array:
    """The current into each branch end."""
    ends, voltage = network.ends, point.voltage
    return ends.y_self * voltage[ends.bus] + ends.y_mutual * voltage[ends.other]


def flows(network: Network, point: Point) -> Array:
    """The complex power into each branch end."""
    return point.voltage[network.ends.bus] * currents(network, point).conj()


def pair_angles(network: Network, point: Point) -> Array:
    """The angle of each pair, as `Pairs` defines it."""
    pairs = network.pairs
    angle = point.va[pairs.i] - point.va[pairs.j]
    return np.where(pairs.limited, angle, pairs.lower + (angle - pairs.lower) % (2 * np.pi))
