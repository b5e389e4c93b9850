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
    """Where each quantity lies among a box's entries, as slices. The angle of pair k is entry `angle.start + k`.

    Attributes:
        vm: The voltage magnitude of each bus.
        angle: The angle of V_i conj(V_j), for each of `network.pairs`.
        p: The active power into the branch at each of `network.ends`.
        q: The reactive power at each of those.
        u: Every injection's P, then every Q, and then the variables of controls and constraints.
    """

    vm: slice
    angle: slice
    p: slice
    q: slice
    u: slice

    def locate(self, index: int) -> tuple[str, int]:
        """The name of an entry's part, and its place there, such as ('angle', 2)."""
        part = next(part for part in PARTS if index < getattr(self, part).stop)
        return part, index - getattr(self, part).start


@dataclass(frozen=True, eq=False)
class Box(Frozen):
    """A node's finite ranges, in per unit and radians. An *entry* is a position in `lo` and `hi`.

    Attributes:
        layout: The `Layout`, which says what each entry is.
        lo: The lower end of each entry's range.
        hi: The upper end of each entry's range.
    """

    layout: Layout
    lo: Array
    hi: Array

    @cached_property
    def ranges(self) -> Interval:
        """The ranges of all entries, as an `Interval`."""
        return Interval(self.lo, self.hi)

    @property
    def vm(self) -> Interval:
        """The ranges of the buses' voltage magnitudes."""
        return self.ranges[self.layout.vm]

    @property
    def angle(self) -> Interval:
        """The ranges of the pairs' angles."""
        return self.ranges[self.layout.angle]

    @property
    def p(self) -> Interval:
        """The ranges of the ends' active power."""
        return self.ranges[self.layout.p]

    @property
    def q(self) -> Interval:
        """The ranges of the ends' reactive power."""
        return self.ranges[self.layout.q]

    @property
    def u(self) -> Interval:
        """The ranges of the injections and the other variables of `Layout.u`."""
        return self.ranges[self.layout.u]

    @property
    def empty(self) -> bool:
        """Whether some lo exceeds its hi."""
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
