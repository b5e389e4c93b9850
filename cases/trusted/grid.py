"""The branch equations, derived from impedances, taps and shifts, and the box that the case's limits give."""

from functools import cached_property

import numpy as np

from .basics import EPS, Array, require
from .intervals import PI, TRIG, Complex, Range, converted, horner, joined, within
from .problem.jumper_ranges import jumper_reach
from .problem.network import Costs, Network


class Grid:
    """The current into a branch end is y_self V + y_mutual V'. Ends are every from end, then every to end.

    A box is one `Range`. `vm`, `angle`, `p`, `q` and `u` are the places of its parts, and `pg` and `qg` lie in `u`.
    """

    def __init__(self, network: Network) -> None:
        self.network, branches, sizes = network, network.branches, network.box_sizes
        self.size = sum(sizes)
        self.vm, self.angle, self.p, self.q, self.u = np.split(np.arange(self.size), np.cumsum(sizes[:-1]))
        self.pg, self.qg = network.injections.powers(self.u)

        z, taps = np.tile(branches.impedance, 2), np.tile(branches.tap, 2)
        shift = np.append(branches.shift, -branches.shift)
        self.impedance = Complex(z.real, z.imag)
        series = self.impedance.inverse()
        # The tap is on the from side.
        self.tap_squared = Range(np.append(branches.tap, np.ones(len(branches)))).squared()
        self.shunt = Complex(branches.shunt.real, branches.shunt.imag) * self.tap_squared.inverse()
        self.y_self = series * self.tap_squared.inverse() + self.shunt
        # Shifts, loads and bus shunts are equations' data, so the reader cannot round them outward.
        blur, turn = within(2 * EPS * abs(shift)), Complex.turn(shift)
        self.turn = Complex(turn.re + blur, turn.im + blur)
        buses = network.buses
        self.load, self.bus_shunt = (Complex(converted(a.real), converted(a.imag)) for a in (buses.load, buses.shunt))
        self.y_mutual = series * self.turn * -Range(taps).inverse()
        self.modulus = series.norm().root() / Range(taps)
        self.argument = PI + shift - np.angle(z) + within(TRIG) + blur

    def most_power(self, box: Range) -> Array:
        """What each end's limit leaves of |S|."""
        ends, limit = self.network.ends, self.network.limits_while(box.lo)
        of_current = (Range(limit) * np.maximum(box.hi[ends.bus], 1e-12)).hi
        return np.select([ends.limits_current, ends.limits_apparent], [of_current, limit], np.inf)

    def of_switches(self, box: Range, closed: bool) -> Range:
        """The box of the switches alone, which holds its points at which they are `closed`, or else all."""
        switches = self.network.switches
        own = box[
            np.concatenate([switches.buses, self.angle[switches.pair], self.p[switches.ends], self.q[switches.ends]])
        ]
        own = own & self._closed_box if closed else own
        # Where the two do not meet, the branch is open, and any range serves.
        return Range(np.minimum(own.lo, own.hi), np.maximum(own.lo, own.hi))

    @cached_property
    def _closed_box(self) -> Range:
        alone = self.network.switches.alone
        assert alone
        box, free = Grid(alone).root_box(), len(alone.buses) + np.flatnonzero(~alone.pairs.limited)
        box.lo[free], box.hi[free] = -np.inf, np.inf
        return box

    def link_limits_at(self, largest: Array) -> Range:
        """Each link's limit, widened by what rounding its factors can amount to, if its entries are this large."""
        links = self.network.links
        size = np.bincount(links.row, abs(links.factor) * largest, len(links)) + abs(links.limit)
        return within(8 * EPS * size) + links.limit

    def root_box(self) -> Range:
        network = self.network
        vm, ends, injections = Range(network.buses.vmin, network.buses.vmax), network.ends, network.injections
        own, other = vm.hi[ends.bus], vm.hi[ends.other]
        rated = self.most_power(joined(vm, within(np.ones(self.size - len(self.vm)))))
        reactive = np.minimum(((self.y_self.norm().root() * own + self.modulus * other) * own).hi, rated)
        reactive = np.min([reactive, ends.pq_limit, jumper_reach(network)], axis=0)
        active = np.where(ends.limits_active, np.minimum(reactive, ends.limit), reactive)
        angle = Range(network.pairs.lower, network.pairs.upper)
        u = Range(injections.finite_lower, injections.finite_upper)
        return joined(vm, angle, within(active), within(reactive), u)


def cost_ranges(costs: Costs, u: Range) -> tuple[Range, Range]:
    """Those of each entry's polynomial, and of the largest of its lines, which is 0 if it has none."""
    lines, top = u[costs.owner] * costs.slope + costs.intercept, Range(*np.zeros((2, len(u.lo))))
    for end, of_lines in ((top.lo, lines.lo), (top.hi, lines.hi)):
        end[costs.owner] = -np.inf
        np.maximum.at(end, costs.owner, of_lines)
    return horner(costs.coefficients, u), top


def costs_nothing(costs: Costs, u: Range) -> bool:
    """Whether every term of the cost is zero on these ranges. Outward rounding could never show a bound of just 0."""
    varies = u.largest > 0
    terms = costs.coefficients[0], costs.coefficients[1:, varies], costs.intercept, costs.slope[varies[costs.owner]]
    return not any(term.any() for term in terms)


def require_closed(start: Array, end: Array, sign: Array) -> None:
    """These steps, each taken from its `start` if its `sign` is 1, must leave every place as often as they reach it."""
    place = np.unique(np.append(start, end), return_inverse=True)[1]
    require(np.bincount(place, np.append(sign, -sign)) == 0, "a cycle is not closed")


def is_empty(box: Range) -> bool:
    return bool(np.any(box.lo > box.hi))
