"""The ranges of the quantities that the search narrows."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from cases.arrays import Array, Frozen
from cases.problem.point import Point, flows, pair_angles
from cases.trusted.problem.jumper_ranges import jumper_reach
from cases.trusted.problem.network import Network
from relaxations.algebra.intervals import Interval, joined

PARTS = ("vm", "angle", "p", "q", "u")


@dataclass(frozen=True)
class Layout:
    """Where each part lies in a box: voltage magnitudes, pairs' angles, ends' P and Q, and u.

    That has every injection's P, every Q, and then the variables of controls and sums.
    """

    vm: slice
    angle: slice
    p: slice
    q: slice
    u: slice

    def locate(self, index: int) -> tuple[str, int]:
        """The part that holds an entry, and the entry's place in it."""
        part = next(part for part in PARTS if index < getattr(self, part).stop)
        return part, index - getattr(self, part).start


@dataclass(frozen=True, eq=False)
class Box(Frozen):
    """Finite ranges [lo, hi], in per unit and radians. The box is empty if any lo exceeds its hi."""

    layout: Layout
    lo: Array
    hi: Array

    @cached_property
    def ranges(self) -> Interval:
        return Interval(self.lo, self.hi)

    @property
    def vm(self) -> Interval:
        return self.ranges[self.layout.vm]

    @property
    def angle(self) -> Interval:
        return self.ranges[self.layout.angle]

    @property
    def p(self) -> Interval:
        return self.ranges[self.layout.p]

    @property
    def q(self) -> Interval:
        return self.ranges[self.layout.q]

    @property
    def u(self) -> Interval:
        return self.ranges[self.layout.u]

    @property
    def empty(self) -> bool:
        return bool((self.lo > self.hi).any())

    def narrowed(self, index: Array | int, lo: Array | float, hi: Array | float) -> "Box":
        """This box, with the entries at `index` also kept within [lo, hi]."""
        new_lo, new_hi = self.lo.copy(), self.hi.copy()
        np.fmax.at(new_lo, index, lo)
        np.fmin.at(new_hi, index, hi)
        return replace(self, lo=new_lo, hi=new_hi)

    def widened(self, width: float, within: "Box") -> "Box":
        """A box around this one whose ranges are at least `width` wide, as far as `within` allows."""
        wide = self.ranges.padded(np.maximum(width - self.ranges.width, 0) / 2) & within.ranges
        return replace(self, lo=np.minimum(wide.lo, self.lo), hi=np.maximum(wide.hi, self.hi))


def initial_box(network: Network) -> Box:
    """The case's own ranges. Flows have what the voltage and flow limits allow at any angle."""
    buses, ends, pairs, injections = network.buses, network.ends, network.pairs, network.injections
    reach = ends.reach(buses.vmax) * (1 + 1e-9)
    reactive = np.min([reach, jumper_reach(network), ends.pq_limit, largest_power(network, buses.vmax)], axis=0)
    active = np.where(ends.limits_active, np.minimum(reactive, ends.limit * (1 + 1e-9)), reactive)
    parts = [
        Interval(buses.vmin, buses.vmax),
        Interval(pairs.lower, pairs.upper),
        Interval(-active, active),
        Interval(-reactive, reactive),
        Interval(injections.finite_lower, injections.finite_upper),
    ]
    edges = accumulate((len(part.lo) for part in parts), initial=0)
    ranges = joined(*parts)
    return Box(Layout(*(slice(*edge) for edge in pairwise(edges))), ranges.lo, ranges.hi)


def largest_power(network: Network, vmax: Array, least: Array | None = None) -> Array:
    """The bound that each end's limit puts on its apparent power. A switch has one if a box's `least` ends close it."""
    ends, limit = network.ends, network.ends.limit if least is None else network.limits_while(least)
    factor = np.where(ends.limits_current, np.maximum(vmax[ends.bus], 1e-12), np.where(ends.limits_active, np.inf, 1.0))
    return limit * factor * (1 + 1e-15)


def coordinates(network: Network, point: Point) -> Array:
    """The point's value of each entry of a box."""
    flow = flows(network, point)
    return np.concatenate([point.vm, pair_angles(network, point), flow.real, flow.imag, point.u])
