"""Interval propagation: narrowing a box by the network's equations, with no solve."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cases.arrays import Array, sum_by
from cases.graph.cycles import Cycles
from cases.trusted.problem.network import Network
from relaxations.algebra.intervals import TURN, Interval, joined, symmetric
from relaxations.lifting.box import Box, Layout, largest_power

# Each new range is padded by PAD, and by _ROUNDING times the size of the terms that gave it.
PAD = 1e-9
_ROUNDING = 1e-13
_WORTH_KEEPING = 1e-3
_WORTH_REPEATING = 0.03
ROUNDS = 12


class Propagator:
    """Every AC-feasible point of a box stays in the box that `narrow` returns."""

    def __init__(self, network: Network, layout: Layout, cycles: Cycles) -> None:
        self.network = network
        ends, branches = network.ends, network.branches
        self._layout, self.cycles = layout, cycles
        self._linear = _LinearRules(network, layout, cycles)
        self._own, self._other = layout.vm.start + ends.bus, layout.vm.start + ends.other
        self._angle = layout.angle.start + ends.pair
        self._p, self._q = (np.arange(part.start, part.stop) for part in (layout.p, layout.q))
        self._admittance = abs(ends.y_self) + abs(ends.y_mutual)
        # With r >= 0: V_own conj(V_other) e^(-j phase) = r |V_own|^2 + c S.
        ratio = -(ends.y_self / ends.y_mutual).conj()
        self._r, self._phase = abs(ratio), np.angle(ratio)
        self._c = np.exp(-1j * self._phase) / ends.y_mutual.conj()
        # The shunt at an end takes `_shunt` |V|^2, and the series impedance sees V / `_tap`.
        self._tap = np.concatenate([branches.tap, np.ones(len(branches))])
        self._shunt = branches.shunt.conj() / self._tap**2
        self._impedance = np.tile(branches.impedance, 2)
        self._opposite = np.roll(np.arange(len(ends)), len(branches))

    def narrow(self, box: Box, rounds: int = ROUNDS) -> Box:
        """The narrowed box, which is `empty` if it holds no feasible point."""
        ranges = Interval(box.lo.copy(), box.hi.copy())
        rules: tuple[Callable[[Interval], None], ...]
        rules = self._flows, self._limits, self._linear.apply, self._far_ends, self._voltages, self._products
        rules = (self._choices, *rules, self._choices) if len(self.network.choices) else rules
        for _ in range(rounds):
            before = ranges.width
            for rule in rules:
                if (ranges.lo > ranges.hi).any():
                    return replace(box, lo=ranges.lo, hi=ranges.hi)
                rule(ranges)
            if (before - ranges.width <= _WORTH_REPEATING * before + 1e-6).all():
                break
        if (ranges.lo > ranges.hi).any():
            return replace(box, lo=ranges.lo, hi=ranges.hi)
        least = _WORTH_KEEPING * box.ranges.width
        least[self.network.choices.entry] = 0
        lo, hi = (
            np.where(ranges.lo - box.lo > least, ranges.lo, box.lo),
            np.where(box.hi - ranges.hi > least, ranges.hi, box.hi),
        )
        return replace(box, lo=lo, hi=hi)

    def _flows(self, ranges: Interval) -> None:
        """S = v (conj(y_self) v + conj(y_mutual) v' e^(j angle))."""
        ends = self.network.ends
        own, mutual = ranges[self._own], ranges[self._other] * abs(ends.y_mutual)
        angle = ranges[self._angle] * ends.sign - np.angle(ends.y_mutual)
        size = own.hi * (own.hi * self._admittance + mutual.hi)
        _keep(ranges, self._p, own * (own * ends.y_self.real + mutual * angle.cos()), size)
        _keep(ranges, self._q, own * (mutual * angle.sin() - own * ends.y_self.imag), size)

    def _limits(self, ranges: Interval) -> None:
        """P^2 + Q^2 <= Smax^2."""
        largest = largest_power(self.network, ranges[self._layout.vm].hi, ranges.lo) ** 2
        for this, that in ((self._p, self._q), (self._q, self._p)):
            _keep(ranges, this, symmetric(np.sqrt(np.maximum(largest - ranges[that].squared().lo, 0))), 0.0)

    def _far_ends(self, ranges: Interval) -> None:
        """What enters a branch's series impedance z leaves it at the far end, less z |I|^2."""
        w = ranges[self._own].squared()
        active, reactive, shunt = w * self._shunt.real, w * self._shunt.imag, w.hi * abs(self._shunt)
        p, q = (
            (ranges[self._p] - active).padded(_ROUNDING * shunt),
            (ranges[self._q] - reactive).padded(_ROUNDING * shunt),
        )
        current = (p.squared() + q.squared()).over(w) * self._tap**2
        k = np.flatnonzero(np.isfinite(current.hi))
        z, far, current = self._impedance[k], self._opposite[k], current[k]
        size = abs(z) * current.hi + p.largest[k] + q.largest[k] + shunt[far]
        _keep(ranges, self._p[far], current * z.real - p[k] + active[far], size)
        _keep(ranges, self._q[far], current * z.imag - q[k] + reactive[far], size)

    def _voltages(self, ranges: Interval) -> None:
        """The far voltage and the angle follow from v' e^(j (angle - phase)) = r v + c S / v."""
        ends, c = self.network.ends, self._c
        own, p, q = ranges[self._own], ranges[self._p], ranges[self._q]
        k = np.flatnonzero(own.lo > 1e-6)
        disc = symmetric(abs(c) * largest_power(self.network, ranges[self._layout.vm].hi, ranges.lo))
        blur = _ROUNDING * (abs(c) * (p.largest + q.largest) + self._r * own.hi**2)
        along = ((p * c.real - q * c.imag) & disc).padded(blur)[k].over(own[k]) + own[k] * self._r[k]
        across = ((p * c.imag + q * c.real) & disc).padded(blur)[k].over(own[k])
        far = (along.squared() + across.squared()).root()
        _keep(ranges, self._other[k], far, far.hi)
        other, sign, phase = ranges[self._other[k]], ends.sign[k], self._phase[k]
        cos, sin = along.over(other), across.over(other)
        angle = ranges[self._angle[k]]
        for turn, least in ((0, cos.lo), (0.5, sin.lo), (-0.5, -sin.hi), (1, -cos.hi)):
            angle = angle.where_cos_above(sign * (phase + turn * np.pi), least)
        _keep(ranges, self._angle[k], angle, 0.0)

    def _products(self, ranges: Interval) -> None:
        """A shunt's Q, or the squared voltage before an ideal transformer, is a factor times a squared voltage."""
        if not len(products := self.network.products):
            return
        k, w, own = products.result < self._layout.vm.stop, ranges[products.bus].squared(), ranges[products.result]
        found, squared = ranges[products.factor] * w, own.squared()
        result = Interval(np.where(k, squared.lo, own.lo), np.where(k, squared.hi, own.hi))
        for index, implied in (
            (products.result[k], found[k].root()),
            (products.result[~k], found[~k]),
            (products.factor, result.over(w)),
            (products.bus[k], result[k].over(ranges[products.factor[k]]).root()),
        ):
            _keep(ranges, index, implied, implied.largest)

    def _choices(self, ranges: Interval) -> None:
        """A state is ruled out if one of its conditions cannot be met. Ranges shrink to the choices that they hold.

        The conditions of a decided status then hold. Nothing is computed here, so nothing is padded.
        """
        choices, conditions = self.network.choices, self.network.conditions
        own, status, state = ranges[conditions.entry], conditions.status, conditions.state
        unmet = (own.lo > conditions.upper) | (own.hi < conditions.lower)
        _keep_exactly(ranges, status[unmet], 1 - state[unmet], 1 - state[unmet])
        own = ranges[choices.entry]
        held = (own.lo <= choices.upper) & (choices.lower <= own.hi)
        # With no choice left, the range turns over.
        least, most = ranges.hi + 1, ranges.lo - 1
        np.minimum.at(least, choices.entry[held], choices.lower[held])
        np.maximum.at(most, choices.entry[held], choices.upper[held])
        _keep_exactly(ranges, choices.entry, least[choices.entry], most[choices.entry])
        k = np.where(state, ranges.lo[status] > 0, ranges.hi[status] < 1)
        _keep_exactly(ranges, conditions.entry[k], conditions.lower[k], conditions.upper[k])


class _LinearRules:
    """Sums of a box's entries that are known: power balance, links, and cycles."""

    def __init__(self, network: Network, layout: Layout, cycles: Cycles | None) -> None:
        self._network, self._vm, self._cycles = network, layout.vm, cycles
        buses, ends, injections, links = network.buses, network.ends, network.injections, network.links
        n, each_end = len(buses), np.arange(len(ends))
        self._first_cycle = 2 * n + len(links)
        terms: list[tuple[Array, Array, Array | int]] = [
            (np.concatenate([injections.bus, n + injections.bus]), layout.u.start + np.arange(2 * len(injections)), 1),
            (ends.bus, layout.p.start + each_end, -1),
            (n + ends.bus, layout.q.start + each_end, -1),
            (2 * n + links.row, links.entry, links.factor),
        ]
        if cycles is not None:
            terms.append((self._first_cycle + cycles.cycle, layout.angle.start + cycles.pair, cycles.sign))
        row, entry, factor = map(np.concatenate, zip(*(np.broadcast_arrays(*term) for term in terms), strict=True))
        used = factor != 0
        self._row, self._entry, self._factor = row[used], entry[used], factor[used].astype(float)
        self._rows = self._first_cycle + (len(cycles) if cycles is not None else 0)
        self._terms = np.bincount(self._row, minlength=self._rows) + 1

    def apply(self, ranges: Interval) -> None:
        buses, links, row = self._network.buses, self._network.links, self._row
        terms = ranges[self._entry] * self._factor
        total = Interval(sum_by(row, terms.lo, self._rows), sum_by(row, terms.hi, self._rows))
        w = ranges[self._vm].squared()
        parts = [
            w * buses.shunt.real + buses.load.real,
            w * -buses.shunt.imag + buses.load.imag,
            Interval(np.where(links.equal, links.limit, -np.inf), links.limit),
        ]
        if self._cycles is not None:
            turns = total[self._first_cycle :].padded(1e-6) * (1 / TURN)
            loose, cycles = ~self._cycles.exact, self._cycles
            if len(self._network.switches):
                loose = sum_by(cycles.cycle, ~self._network.limited_while(ranges.lo)[cycles.pair], len(cycles)) > 0
            # With no whole turn in reach, the nearest one serves to empty the box.
            least = np.minimum(np.ceil(turns.lo), np.floor(turns.hi))
            parts.append(Interval(least * TURN * loose, np.floor(turns.hi) * TURN * loose))
        target = joined(*parts)
        size = (sum_by(row, terms.largest, self._rows) + abs(target.hi)) * self._terms
        size[: 2 * len(buses)] += np.tile(abs(buses.load) + abs(buses.shunt) * w.hi, 2)
        others = Interval(total.lo[row] - terms.lo, total.hi[row] - terms.hi)
        _keep(ranges, self._entry, (target[row] - others) * (1 / self._factor), size[row] / abs(self._factor))


def _keep(ranges: Interval, index: Array, found: Interval, size: Array | float) -> None:
    pad = PAD + _ROUNDING * size
    _keep_exactly(ranges, index, found.lo - pad, found.hi + pad)


def _keep_exactly(ranges: Interval, index: Array, lo: Array, hi: Array) -> None:
    np.fmax.at(ranges.lo, index, lo)
    np.fmin.at(ranges.hi, index, hi)
