"""The quantities that rows speak of, as linear functions of variables whose ranges are known."""

from dataclasses import dataclass

import numpy as np

from ..basics import Array, require
from ..grid import Grid, cost_ranges
from ..intervals import Complex, Range, chosen, exact, joined, within
from .forms import Form

# Row n has the coefficient c[n] on the quantity q[n]. With a third part, entry n goes to that row instead.
Term = tuple[Array, Range | Array | float] | tuple[Array, Range | Array | float, Array]


@dataclass(frozen=True)
class Rows:
    """Row n is constant[n] plus its terms. It is nonnegative, or zero where `equal`.

    With an `order`, the rows list Hermitian matrices that are semidefinite: for each, the diagonal, then twice the
    real parts above it, row by row, then twice their imaginary parts.
    """

    constant: Range
    terms: list[Term]
    equal: Array | bool = False
    order: int = 0


class Variables:
    """Each attribute below lists the places of its quantities.

    The variables are w = |V|^2, the injections `u`, their `square`, their `polynomial` and `piecewise` costs, and for
    each product W = V_i conj(V_j), d = |V_i - r V_j|^2 and s = Im(conj(r) W). The other quantities are W's `real` and
    `imaginary` parts, and each end's `p`, `q` and squared `current`. The products are the pairs, whose
    r = ratio e^(j shift) may be anything, and those of the keys i n + j in `more`, whose r is 1.

    Any branches may be named as `jumpers`. Their ends' quantities are then written in three more variables: the power
    into the series impedance at the from side, and the squared current through it. `with_voltages`, the two
    parts of each V are variables, with each island turned so that the voltage of its root is real and not negative.
    Where a link has a voltage, each `vm` is a variable. The last ones are the squared `net` currents of `net_buses`.

    Each quantity of the switches `alone` has its place here in `whole`. Times their status, it has that in `closed`.
    """

    count: int
    quantities: int

    def __init__(
        self, grid: Grid, ratio: Array, shift: Array, more: Array, jumpers: Array, net_buses: Array, with_voltages: bool
    ) -> None:
        require((ratio > 1e-9) & (ratio < 1e9), "a ratio is out of range")
        require(np.diff(jumpers) > 0, "the jumpers are not in order")
        require(np.diff(net_buses) > 0, "the stars are not in order")
        self.net_buses = net_buses
        self.grid, self._ratio, self._shift, self.jumpers = grid, ratio, shift, jumpers
        pairs, ends, n = grid.network.pairs, grid.network.ends, len(grid.vm)
        self._keys = np.append(pairs.i * n + pairs.j, np.setdiff1d(more, pairs.i * n + pairs.j))
        self._i, self._j = np.divmod(self._keys, n)
        fill = len(self._keys) - len(pairs)
        self._r = Complex.turn(np.append(shift, np.zeros(fill))) * np.append(ratio, np.ones(fill))
        products, voltages = [len(self._keys)] * 2, [n * with_voltages] * 2 + [n * any(grid.network.links.entry < n)]
        switches, none = grid.network.switches, jumpers[:0]
        scales, self.alone = (ratio[switches.pair], shift[switches.pair]), None
        if switches.alone:
            self.alone = Variables(Grid(switches.alone), *scales, none, none, none, False)
        parts = [self.alone.count, self.alone.quantities - self.alone.count] if self.alone else [0, 0]
        sizes = [n, *[len(grid.u)] * 4, *products, *[len(jumpers)] * 3, *voltages, parts[0], len(net_buses)]
        self.count, sizes = sum(sizes), sizes + products + [len(ends)] * 3 + parts[1:]
        places = np.split(np.arange(sum(sizes)), np.cumsum(sizes[:-1]))
        self.w, self.u, self.square, self.polynomial, self.piecewise, self._d, self._s = places[:7]
        self.series_p, self.series_q, self.series_current, self.v_real, self.v_imaginary, self.vm = places[7:13]
        self.net, self.real, self.imaginary, self.p, self.q, self.current = places[14:20]
        of_pairs, of_ends = (self._d, self._s, self.real, self.imaginary), (self.p, self.q, self.current)
        wholes = [*(own[switches.pair] for own in of_pairs), *(own[switches.ends] for own in of_ends)]
        self.whole, self.closed = np.concatenate([self.w[switches.buses], *wholes]), np.append(places[13], places[20])
        # For each entry of a box: w for a voltage, the real part of W for an angle, and otherwise the entry itself.
        self.of_entries = np.concatenate([self.w, self.real[: len(pairs)], self.p, self.q, self.u])
        self.quantities = sum(sizes)
        self.products = self._i, self._j, self._r, self._d, self._s
        # The current into an end is alpha V_j + beta (V_i - r V_j), for its pair (i, j).
        self._beta = _chosen(ends.sign > 0, grid.y_self, grid.y_mutual)
        self._alpha = _chosen(ends.sign > 0, grid.y_mutual, grid.y_self) + self._beta * self._r[ends.pair]
        self._moduli = self._alpha.norm().root(), self._beta.norm().root()

    def plain_distances(self, i: Array, j: Array) -> Array:
        """The places of |V_i - V_j|^2, for buses of pairs whose r is 1."""
        keys, key = self._keys[: len(self._ratio)], np.minimum(i, j) * len(self.w) + np.maximum(i, j)
        require(np.isin(key, keys[(self._ratio == 1) & (self._shift == 0)]), "no plain branch leads to an anchor")
        return self._d[np.searchsorted(keys, key)]

    def product(self, c: Complex, i: Array, j: Array) -> list[Term]:
        """Re(c V_i conj(V_j))."""
        order, key = np.argsort(self._keys), np.minimum(i, j) * len(self.w) + np.maximum(i, j)
        k = np.append(order, 0)[np.searchsorted(self._keys[order], key)] * (i != j)
        require((i == j) | (np.append(self._keys, -1)[k] == key), "a row needs a product that the record lacks")
        real, imaginary = (np.where(i == j, self.w[i], np.append(part, 0)[k]) for part in (self.real, self.imaginary))
        return [(real, c.re), (imaginary, c.im * np.sign(i - j))]

    def without_products(self, slopes: Range, of: Array, cliques: list[Array], shifts: list[float | None]) -> Range:
        """Slopes of functions that are nowhere above these, which are in the rising variables `of`.

        In each row that has a shift, the products within the cliques are taken as one form. Only errors stay on them.
        """
        if all(shift is None for shift in shifts):
            return slopes
        keys = np.concatenate([(bus[:, :, None] * len(self.w) + bus[:, None]).ravel() for bus in cliques])
        bus, k = np.unique(keys // len(self.w)), np.flatnonzero(np.isin(self._keys, keys))
        turns, wanted = self._r[k], np.concatenate([self.w[bus], self._d[k], self._s[k]])
        require(np.isin(wanted, of), "a form has a variable that its rows lack")
        r, own = turns.re.middle + 1j * turns.im.middle, np.searchsorted(of, wanted)
        form = Form(np.searchsorted(bus, self._i[k]), np.searchsorted(bus, self._j[k]), r, len(bus))
        slopes = Range(slopes.lo.copy(), slopes.hi.copy())
        for row, shift in enumerate(shifts):
            if shift is not None:
                taken = slopes[row, own].middle
                on_w, on_d, on_s = np.split(taken, [len(bus), len(bus) + len(k)])
                floor = form.floor(on_w, on_d, on_s, shift, turns)
                left = slopes[row, own] - taken + joined(floor, Range(0 * taken[len(bus) :]))
                slopes.lo[row, own], slopes.hi[row, own] = left.lo, left.hi
        return slopes

    def definitions(self) -> list[Term]:
        """Each quantity, as a row in the variables."""
        grid, ends, each = self.grid, self.grid.network.ends, np.arange(len(self._keys))
        one, zero, own = np.ones(len(each)), np.zeros(len(each)), np.arange(self.count)
        terms: list[Term] = [(own, 1.0, own)]
        terms += self._expanded(Complex(one, zero), each, self.real)
        terms += self._expanded(Complex(zero, -one), each, self.imaginary)
        # S = conj(y_self) w + conj(y_mutual) V conj(V'), and Q = Re(-j S).
        for rows, part in ((self.p, Complex(1.0, 0.0)), (self.q, Complex(0.0, -1.0))):
            mutual = grid.y_mutual.conj() * part
            terms.append((self.w[ends.bus], (grid.y_self.conj() * part).re, rows))
            terms += self._expanded(Complex(mutual.re, mutual.im * ends.sign), ends.pair, rows)
        # With alpha = a + e for an exact a, |I|^2 is off by at most |e| ((2 |a|^2 + 1 + |e|) w_j + 2 |beta|^2 d).
        a, beta = Complex(self._alpha.re.middle, self._alpha.im.middle), self._beta
        e = within((Range(self._alpha.re.radius) + self._alpha.im.radius).hi)
        cross = beta * a.conj() * 2.0
        on_w = a.norm() - (cross * self._r[ends.pair]).re + e * (a.norm() * 2.0 + 1.0 + e)
        terms.append((self.w[self._j[ends.pair]], on_w, self.current))
        terms.append((self._d[ends.pair], beta.norm() * (e * 2.0 + 1.0), self.current))
        terms += self._expanded(cross, ends.pair, self.current)
        for quantity, coefficient, *row in self.alone.definitions()[1:] if self.alone else ():
            terms.append((self.closed[quantity], coefficient, self.closed[row[0]]))
        if not len(self.jumpers):
            return terms
        at = np.append(self.jumpers, self.jumpers + len(grid.network.branches))
        replaced = np.concatenate([self.p[at], self.q[at], self.current[at]])
        return [_without(term, replaced) for term in terms] + self._jumper_definitions()

    def _jumper_definitions(self) -> list[Term]:
        """An end's series impedance takes T = S at the from side, and z l - S at the other.

        With the end's shunt y and tap t, its power is T + conj(y) w, and its squared current
        (l + 2 Re(t^2 y T)) / t^2 + |y|^2 w. `Grid.shunt` is y.
        """
        grid, k = self.grid, self.jumpers
        one, nothing = np.ones(len(k)), np.zeros(len(k))
        terms: list[Term] = []
        for end, sign, z in ((k, 1.0, Complex(nothing, nothing)), (k + len(grid.p) // 2, -1.0, grid.impedance[k])):
            y, w = grid.shunt[end], self.w[grid.network.ends.bus[end]]
            p, q, current = self.p[end], self.q[end], self.current[end]
            terms += [(self.series_p, sign * one, p), (self.series_current, z.re, p), (w, y.re, p)]
            terms += [(self.series_q, sign * one, q), (self.series_current, z.im, q), (w, -y.im, q)]
            terms += [(self.series_p, y.re * (2 * sign), current), (self.series_q, y.im * (-2 * sign), current)]
            terms += [(self.series_current, grid.tap_squared[end].inverse() + (y * z).re * 2.0, current)]
            terms += [(w, y.norm(), current)]
        return terms

    def _expanded(self, c: Complex, k: Array, rows: Array) -> list[Term]:
        """Re(c W), with conj(r) W = (w_i + |r|^2 w_j - d) / 2 + j s."""
        c = c * self._r[k].conj().inverse()
        half = c.re * 0.5
        return [
            (self.w[self._i[k]], half, rows),
            (self.w[self._j[k]], half * self._r[k].norm(), rows),
            (self._d[k], -half, rows),
            (self._s[k], -c.im, rows),
        ]

    def ranges(self, box: Range) -> Range:
        """Of all the variables but the `net` currents."""
        grid, network = self.grid, self.grid.network
        ends, pairs, costs, u = network.ends, network.pairs, network.costs, box[grid.u]
        own, other, angle = box[pairs.i], box[pairs.j] * self._ratio, box[grid.angle] - self._shift
        both = own * other
        d = (own - other).squared() + both * (angle * 0.5).sin().squared() * 4.0
        power = np.minimum((box[grid.p].squared() + box[grid.q].squared()).root().hi, grid.most_power(box))
        alpha, beta = self._moduli
        farthest = d.root().hi
        np.fmin.at(farthest, ends.pair, ((Range(power) / box[ends.bus] + alpha * box[pairs.j[ends.pair]]) / beta).hi)
        d = d & within(Range(farthest).squared().hi)
        s = both * angle.sin() & within(farthest) * np.minimum(own.hi, other.hi)
        a, b = (Range(box.hi[side[len(pairs) :]]) for side in (self._i, self._j))
        costs_of_u = u.squared(), *cost_ranges(costs, u)
        products = d, Range(0 * a.hi, (a + b).squared().hi), s, within((a * b).hi)
        voltages = within(np.tile(box.hi[: len(self.v_real)], 2)), box[: len(self.vm)]
        ranges = joined(box[grid.vm].squared(), u, *costs_of_u, *products, *self._jumper_ranges(box), *voltages)
        if not self.alone:
            return ranges
        may_close = np.tile(box.hi[network.switches.status] >= 1, 4) * 1.0
        # A range is empty if the branch cannot be closed. Its two ends must not then change places.
        closed = self.alone.ranges(grid.of_switches(box, closed=True))
        return joined(ranges, Range(np.minimum(closed.lo, 0) * may_close, np.maximum(closed.hi, 0) * may_close))

    def _jumper_ranges(self, box: Range) -> tuple[Range, Range, Range]:
        grid, branches, k = self.grid, self.grid.network.branches, self.jumpers
        near, far = box[branches.source[k]] * Range(branches.tap[k]).inverse(), box[branches.target[k]]
        taken = grid.shunt[k].conj() * box[branches.source[k]].squared()
        p, q = box[grid.p[k]] - taken.re, box[grid.q[k]] - taken.im
        widest = Range(np.zeros(len(k)), ((near + far).squared() / grid.impedance[k].norm()).hi)
        return p, q, widest & (p.squared() + q.squared()) / near.squared()


def _without(term: Term, rows: Array) -> Term:
    """The term, less its entries in these rows."""
    quantity, coefficient, row = term[0], exact(term[1]), term[-1]
    assert isinstance(row, np.ndarray)
    kept = ~np.isin(row, rows)
    lo, hi = (np.broadcast_to(end, kept.shape)[kept] for end in (coefficient.lo, coefficient.hi))
    return quantity[kept], Range(lo, hi), row[kept]


def _chosen(mask: Array, a: Complex, b: Complex) -> Complex:
    return Complex(chosen(mask, a.re, b.re), chosen(mask, a.im, b.im))
