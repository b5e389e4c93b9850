"""Every kind of row, derived from the case and a box. Each holds at every feasible point of the box."""

from collections.abc import Callable, Sized
from functools import cached_property, partial

import numpy as np

from ..basics import EPS, Array, Rejected, matches, require
from ..grid import require_closed
from ..intervals import Complex, Range, horner, within
from ..problem.network import Margin
from ..records import Record
from .net_currents import NetCurrents
from .switches import part_rows
from .variables import Rows, Term, Variables

_CELLS = 384
# The arrays that rows of these kinds need, beside their places.
_NOTES = {"curved cost": ["slope"], "tcr": ["scale"]}
# These kinds are the real part of a product, times this factor.
PASSIVE = {"passive real": Complex(1.0, 0.0), "passive imaginary": Complex(0.0, -1.0)}

_LOOPS = {
    f"jumper loop {name} {end}": turn * side
    for name, turn in (("real", Complex(1.0, 0.0)), ("imaginary", Complex(0.0, -1.0)))
    for end, side in (("min", 1.0), ("max", -1.0))
}


class Deriver:
    def __init__(self, variables: Variables, currents: Callable[[], NetCurrents], box: Range) -> None:
        self._net = currents
        self.x, self.box, self.grid, self.network = variables, box, variables.grid, variables.grid.network

    def rows(self, name: str, record: Record, kind: str = "") -> Rows:
        kind, alone = kind or name.partition(":")[0], self.x.alone
        if alone and "/" in kind:
            return part_rows(
                self.x, self.box, name, record, lambda box, own: Deriver(alone, self._net, box).rows(name, record, own)
            )
        if kind == "clique":
            return self._cliques(name, record)
        if kind in PASSIVE:
            return Rows(*self._net().passive(self.x, name, record, PASSIVE[kind]), equal=True)
        if kind in _LOOPS:
            return self._jumper_loop(name, record, _LOOPS[kind])
        require(kind in _KINDS, f"the kind of row {kind!r:.40} is unknown")
        part, derive, _ = _KINDS[kind]
        grid, network = self.grid, self.network
        counts: dict[str, Sized] = {
            "bus": grid.vm,
            "pair": grid.angle,
            "end": grid.p,
            "u": grid.u,
            "branch": network.branches,
            "link": network.links,
            "product": network.products,
            "line": network.costs.owner,
            "switch end": network.switches.ends,
            "condition": network.conditions,
        }
        k = record.places(name, len(counts[part]), -1)
        return derive(self, k, *(record.numbers(f"{name} {note}", len(k)) for note in _NOTES.get(kind, ())))

    def _balance(self, k: Array, reactive: bool) -> Rows:
        require(np.diff(k) > 0, "balance rows are not in order")
        grid, at, x = self.grid, self.network.injections.bus, self.x
        load, flow = (grid.load.im, x.q) if reactive else (grid.load.re, x.p)
        shunt = -grid.bus_shunt.im if reactive else grid.bus_shunt.re
        injected = x.u[np.arange(len(at)) + reactive * len(at)]
        terms = [(x.w[k], -shunt[k]), _at_buses(k, injected, at, 1.0), _at_buses(k, flow, self.network.ends.bus, -1.0)]
        return Rows(-load[k], terms, True)

    def _link(self, k: Array) -> Rows:
        """The factors and the limit are widened to cover their conversion."""
        require(np.diff(k) > 0, "links are not in order")
        x, links, (row, term) = self.x, self.network.links, matches(k, self.network.links.row)
        quantity = np.append(x.vm if len(x.vm) else x.w, x.of_entries[len(x.w) :])[links.entry[term]]
        factor, limit = (within(8 * EPS * abs(part)) + part for part in (links.factor[term], links.limit[k]))
        return Rows(limit, [(quantity, -factor, row)], links.equal[k])

    def _envelope(self, k: Array, upper: bool, above: bool) -> Rows:
        """For y = f w, and ends a and c of their ranges, (f - a) (w - c) = y - a w - c f + a c has a known sign."""
        products, x, sign = self.network.products, self.x, -1.0 if above else 1.0
        a = Range((self.box.hi if upper != above else self.box.lo)[products.factor[k]])
        c = Range((self.box.hi if upper else self.box.lo)[products.bus[k]]).squared()
        terms: list[Term] = [(x.of_entries[products.result[k]], sign), (x.w[products.bus[k]], a * -sign)]
        return Rows(a * c * sign, [*terms, (x.of_entries[products.factor[k]], c * -sign)])

    def _cancelled(self, k: Array, reactive: bool) -> Rows:
        """What an end of a switch carries is the closed part of its flow."""
        x, end = self.x, self.network.switches.ends[k]
        closed = x.closed[(x.alone.q if reactive else x.alone.p)[k]] if x.alone else k
        return Rows(
            Range(np.zeros(len(k))), [(closed, 1.0), *self._carried(end, reactive, -1.0, np.arange(len(k)))], True
        )

    def _carried(self, ends: Array, reactive: bool, factor: float, row: Array) -> list[Term]:
        """A multiple of the P or Q into these ends, less what is cancelled while their branches are open."""
        switches, (n, k) = self.network.switches, matches(ends, self.network.switches.ends)
        injected = self.x.u[switches.cancelling[k] + reactive * len(self.network.injections)]
        return [((self.x.q if reactive else self.x.p)[ends], factor, row), (injected, -factor, row[n])]

    def _condition(self, k: Array, upper: bool) -> Rows:
        """An entry of u has its condition's limit in one state, and that of the box in the other."""
        conditions, sign = self.network.conditions, -1.0 if upper else 1.0
        entry, own = conditions.entry[k], (conditions.upper if upper else conditions.lower)[k]
        require((entry >= self.network.first_u) & np.isfinite(own), "a condition has no such row")
        other = (self.box.hi if upper else self.box.lo)[entry]
        off, on = (Range(end) for end in np.where(conditions.state[k], [other, own], [own, other]))
        status = self.x.of_entries[conditions.status[k]]
        return Rows(off * -sign, [(self.x.of_entries[entry], sign), (status, (off - on) * sign)])

    def _ratio(self, k: Array) -> Rows:
        """With |V_i| / |V_j| in [a, b], (a + b) |W| >= w_i + a b w_j. And Re(W e^(-jf)) >= cos(d) |W|."""
        products, pairs, n = self.network.products, self.network.pairs, len(self.grid.vm)
        i, j, ratio = products.result[k], products.bus[k], self.box[products.factor[k]].root()
        require(i < n, "a product is not that of a transformer")
        pair = np.searchsorted(pairs.i * n + pairs.j, np.minimum(i, j) * n + np.maximum(i, j))
        angle, a, b = self.box[self.grid.angle[pair]], Range(ratio.lo), Range(ratio.hi)
        dip = Range(-np.maximum((angle - angle.middle).cos().lo, 0))
        terms: list[Term] = [(self.x.w[i], dip), (self.x.w[j], dip * a * b)]
        return Rows(
            self._half_turn(pair) * (a + b) * 10.0, terms + self._turned(pair, Complex.turn(angle.middle) * (a + b))
        )

    def _jumper(self, k: Array, kind: str) -> Rows:
        """Ohm's law for branches whose series power S and squared current l are variables, with A = V_from / turns.

        |A|^2 - A conj(V_to) = conj(z) S, in two parts; |A - V_to|^2 = |z|^2 l; and [[|A|^2, S], [conj(S), l]].
        """
        x, grid, branches = self.x, self.grid, self.network.branches
        require(np.array_equal(k, x.jumpers), "rows of jumpers are of all the record's jumpers, in order")
        source, target, z, nothing = branches.source[k], branches.target[k], grid.impedance[k], np.zeros(len(k))
        near, over_turns = grid.tap_squared[k].inverse(), grid.turn[k].conj() * Range(branches.tap[k]).inverse()
        if kind == "current":
            first = 4 * np.arange(len(k))
            terms: list[Term] = [(x.w[source], near, first), (x.series_current, 1.0, first + 1)]
            terms += [(x.series_p, 2.0, first + 2), (x.series_q, 2.0, first + 3)]
            return Rows(Range(np.tile(nothing, 4)), terms, order=2)
        if kind == "drop":
            terms = [(x.w[source], near), (x.series_p, -z.re), (x.series_q, -z.im)]
            terms += x.product(over_turns * -1.0, source, target)
        elif kind == "angle":
            terms = [(x.series_p, z.im), (x.series_q, -z.re)]
            terms += x.product(over_turns * Complex(0.0, 1.0), source, target)
        else:
            terms = [(x.w[source], near), (x.w[target], 1.0), (x.series_current, -z.norm())]
            terms += x.product(over_turns * -2.0, source, target)
        return Rows(Range(nothing), terms, True)

    def _jumper_loop(self, name: str, record: Record, turn: Complex) -> Rows:
        """(sum |z|) (sum |z| l) + Re(turn sum +-conj(z) S), over a closed walk of jumpers with no transformer.

        The sum of +-z I is zero there. S is V conj(I), and no two voltages differ by more than sum |z| |I|.
        """
        x, branches, n = self.x, self.network.branches, len(self.grid.vm)
        count, k = len(record.places(name, len(branches), -1)), record.places(f"{name} branch", len(branches), -1)
        require(len(k) <= len(x.jumpers) ** 2, "its loops have too many steps for this case")
        loop, sign = record.places(f"{name} loop", count, len(k)), 2 * record.places(f"{name} forward", 2, len(k)) - 1
        require_closed(loop * n + branches.source[k], loop * n + branches.target[k], sign)
        plain = np.isin(k, x.jumpers) & ~branches.is_transformer[k]
        require(plain, "a loop has a transformer, or a branch that is not among the record's jumpers")
        place, z = np.searchsorted(x.jumpers, k), self.grid.impedance[k]
        size, c = z.norm().root(), z.conj() * turn * (1.0 * sign)
        terms: list[Term] = [(x.series_p[place], c.re, loop), (x.series_q[place], -c.im, loop)]
        terms.append((x.series_current[place], size.sums(loop, count)[loop] * size, loop))
        return Rows(Range(np.zeros(count)), terms)

    def _limit(self, k: Array, kind: str, side: float = 1.0, scaled: bool = False) -> Rows:
        """The flow is at most its limit, which a margin t may have `scaled`. For a current, t^2 <= hi(t) t."""
        x, margin, first = self.x, self._margin("ratings") if scaled else None, 4 * np.arange(len(k))
        limit = (margin or self.network.ends).limit[k]
        require((self.network.ends.limit_kind[k] == kind) & np.isfinite(limit), "the case has no such flow limit")
        allowed, terms = Range(limit), self._carried(k, False, -side, np.arange(len(k)))
        if kind == "current":
            require(np.isfinite(self.network.limits_while(self.box.lo)[k]), "a row needs a branch that is closed")
            allowed, terms = allowed.squared(), [(x.current[k], -1.0)]
            allowed = allowed * self.box.hi[self.grid.u[margin.entry]] if margin else allowed
        elif kind == "apparent":
            allowed = Range(np.outer(limit, [1, 1, 0, 0]).ravel())
            terms = self._carried(k, False, 2.0, first + 2) + self._carried(k, True, 2.0, first + 3)
        if margin:
            terms.append((x.u[np.full(len(allowed.lo), margin.entry)], allowed))
        return Rows(Range(0 * allowed.lo) if margin else allowed, terms, order=2 * (kind == "apparent"))

    def _margin(self, of: str) -> Margin:
        if (margin := self.network.margin) is None or margin.of != of:
            raise Rejected(f"the problem has no margin of {of}")
        return margin

    def _widened(self, k: Array, upper: bool) -> Rows:
        """For |V| in [a, b], w + a b <= (a + b) |V| <= (a + b) (vmax + t), and w + a^2 >= 2 a |V| >= 2 a (vmin - t)."""
        t = self.x.u[np.full(len(k), (margin := self._margin("voltage")).entry)]
        a, b, limit = Range(self.box.lo[k]), Range(self.box.hi[k]), (margin.vmax if upper else margin.vmin)[k]
        require(np.isfinite(limit) & (a.lo >= 0), "the case has no such limit on a voltage")
        if upper:
            return Rows((a + b) * limit - a * b, [(t, a + b), (self.x.w[k], -1.0)])
        return Rows(a.squared() - a * limit * 2.0, [(t, a * 2.0), (self.x.w[k], 1.0)])

    def _range(self, k: Array, part: str, upper: bool) -> Rows:
        ranges = self.box[getattr(self.grid, part)[k]]
        end, quantity = Range(ranges.hi if upper else ranges.lo), getattr(self.x, part.replace("vm", "w"))[k]
        end = end.squared() if part == "vm" else end
        return Rows(end if upper else -end, [(quantity, -1.0 if upper else 1.0)])

    def _turned(self, k: Array, c: Complex) -> list[Term]:
        """Re(conj(c) W) of these pairs."""
        return [(self.x.real[k], c.re), (self.x.imaginary[k], c.im)]

    def _half_turn(self, k: Array) -> Range:
        """Requires angles 180 degrees apart at most, but for rounding, and gives the slack which that calls for."""
        angle, pairs = self.box[self.grid.angle[k]], self.network.pairs
        require(angle.hi - angle.lo <= np.pi + 1e-12, "a row needs a range of angles of at most 180 degrees")
        over = 2e-15 + np.maximum(angle.hi - angle.lo - np.pi, 0)
        return Range(over * self.box.hi[pairs.i[k]] * self.box.hi[pairs.j[k]])

    def _angle(self, k: Array, upper: bool) -> Rows:
        """Im(W e^(-j lo)) >= 0 >= Im(W e^(-j hi))."""
        c = Complex.turn((self.box.hi if upper else self.box.lo)[self.grid.angle[k]])
        return Rows(self._half_turn(k), self._turned(k, Complex(c.im, -c.re) if upper else Complex(-c.im, c.re)))

    def _wide(self, k: Array) -> Rows:
        """Re(W e^(-jf)) >= min(cos(d), 0) (w_i + w_j) / 2, for angles within d of f."""
        angle, pairs = self.box[self.grid.angle[k]], self.network.pairs
        weight = Range(np.minimum((angle - angle.middle).cos().lo, 0)) * -0.5
        terms: list[Term] = [(self.x.w[side[k]], weight) for side in (pairs.i, pairs.j)]
        return Rows(Range(np.zeros(len(k))), terms + self._turned(k, Complex.turn(angle.middle)))

    def _lifted(self, k: Array, upper: bool) -> Rows:
        """s_i s_j Re(W e^(-jf)) >= cos(d) (a_j s_j w_i + a_i s_i w_j + a_i a_j (b_i b_j - a_i a_j)).

        a and b are the two ends of a voltage's range, and s their sum. The bracket is at most s_i s_j |W|.
        """
        angle, i, j = self.box[self.grid.angle[k]], self.network.pairs.i[k], self.network.pairs.j[k]
        a, b = (Range(end) for end in (self.box.hi, self.box.lo)[:: 1 if upper else -1])
        si, sj, corner = a[i] + b[i], a[j] + b[j], a[i] * a[j]
        dip = Range(-np.maximum((angle - angle.middle).cos().lo, 0))
        terms: list[Term] = [(self.x.w[i], dip * a[j] * sj), (self.x.w[j], dip * a[i] * si)]
        constant = dip * corner * (b[i] * b[j] - corner) + self._half_turn(k) * si * sj * 10.0
        return Rows(constant, terms + self._turned(k, Complex.turn(angle.middle) * (si * sj)))

    def _current(self, k: Array) -> Rows:
        """|I|^2 <= Smax^2 / w, which is under its secant on w's range [a, b]."""
        require(self.network.ends.limits_apparent[k], "the case has no limit on apparent power")
        bus = self.network.ends.bus[k]
        a, b = Range(self.box.lo[bus]).squared(), Range(self.box.hi[bus]).squared()
        weight = a * b / Range(self.network.ends.limit[k]).squared()
        return Rows(a + b, [(self.x.w[bus], -1.0), (self.x.current[k], -weight)])

    @cached_property
    def _currents(self) -> Range:
        """|I|^2 = |S|^2 / w, for every end."""
        grid, box = self.grid, self.box
        power = (box[grid.p].squared() + box[grid.q].squared()) & Range(0.0, Range(grid.most_power(box)).squared().hi)
        return power / box[self.network.ends.bus].squared()

    def _secant(self, entries: Array, quantities: Array) -> tuple[Range, Term]:
        """x^2 <= (lo + hi) x - lo hi."""
        ranges = self.box[entries]
        return Range(-ranges.lo) * ranges.hi, (quantities, Range(ranges.lo) + ranges.hi)

    def _product(self, k: Array, upper: bool, generator: bool) -> Rows:
        """An overestimate of P^2 + Q^2 = w |I|^2 is at least McCormick's a |I|^2 + c w - a c.

        a and c are the lower ends of the ranges of w and |I|^2, or both the upper ends.
        """
        x, bus = self.x, self.network.ends.bus[k]
        a = Range((self.box.hi if upper else self.box.lo)[bus]).squared()
        c = (self._currents.hi if upper else self._currents.lo)[k]
        constant, on_q = self._secant(self.grid.q[k], x.q[k])
        terms: list[Term] = [on_q, (x.current[k], -a), (x.w[bus], -c)]
        if not generator:
            more, on_p = self._secant(self.grid.p[k], x.p[k])
            return Rows(constant + a * c + more, [*terms, on_p])
        # At a bus with one injection, one end and no conductance, P is the injection less the load.
        at, buses, entry = self.network.injections.bus, self.network.buses, np.zeros(len(x.w), int)
        once = [np.bincount(places, minlength=len(buses)) == 1 for places in (at, self.network.ends.bus)]
        require((once[0] & once[1] & (buses.shunt.real == 0))[bus], "a generator is not alone with one branch")
        entry[at], load = np.arange(len(at)), self.grid.load.re[bus]
        terms += [(x.square[entry[bus]], 1.0), (x.u[entry[bus]], load * -2.0)]
        return Rows(constant + a * c + load.squared(), terms)

    def _bus_product(self, k: Array, upper: bool) -> Rows:
        """The same for the net P, Q and current of a bus."""
        require(np.diff(k) > 0, "rows of net currents are not in order")
        x, at, load = self.x, self.network.injections.bus, self.grid.load[k]
        p, q = self._net().net_ranges(self.box)
        on_p, on_q = Range(p.lo) + p.hi, Range(q.lo) + q.hi
        current = (p[k].squared() + q[k].squared()) / self.box[k].squared()
        a, c = Range((self.box.hi if upper else self.box.lo)[k]).squared(), current.hi if upper else current.lo
        constant = a * c - (Range(p.lo) * p.hi + Range(q.lo) * q.hi)[k] - on_p[k] * load.re - on_q[k] * load.im
        chosen = np.flatnonzero(np.isin(at, k))
        row = np.searchsorted(k, at[chosen])
        terms: list[Term] = [(x.u[chosen], on_p[at[chosen]], row), (x.u[chosen + len(at)], on_q[at[chosen]], row)]
        return Rows(constant, [*terms, (x.w[k], -c), *self._net().squared(x, k, -a)])

    def _square(self, k: Array, of_voltage: bool, secant: bool) -> Rows:
        """An entry of u or a voltage, and the variable for its square."""
        own, square = (self.x.vm[k], self.x.w[k]) if of_voltage else (self.x.u[k], self.x.square[k])
        if secant:
            constant, on_own = self._secant(k if of_voltage else self.grid.u[k], own)
            return Rows(constant, [on_own, (square, -1.0)])
        # The 1 of [[square, x], [x, 1]] is the status of a unit that may stop.
        first, status = 4 * np.arange(len(k)), 0 * k - 1 if of_voltage else self.network.zero_unless[k]
        terms: list[Term] = [(square, 1.0, first), (own, 2.0, first + 2)]
        terms.append((self.x.u[status[status >= 0]], 1.0, first[status >= 0] + 1))
        return Rows(Range(np.outer(status < 0, [0.0, 1, 0, 0]).ravel()), terms, order=2)

    def _line(self, k: Array) -> Rows:
        """While a unit is stopped, each of its lines has the highest one's intercept."""
        costs, owner = self.network.costs, self.network.costs.owner[k]
        n = np.flatnonzero((status := self.network.zero_unless[owner]) >= 0)
        idle = np.where(status < 0, costs.intercept[k], costs.highest_intercepts[owner])
        terms: list[Term] = [(self.x.piecewise[owner], 1.0), (self.x.u[owner], -costs.slope[k])]
        return Rows(Range(-idle), [*terms, (self.x.u[status[n]], Range(idle[n]) - costs.intercept[k[n]], n)])

    def _curve(self, k: Array, slope: Array) -> Rows:
        """A line of any slope, through the least on a grid, less what the polynomial can sag between two points."""
        require(len(k) <= 64 * len(self.grid.u), "there are too many lines under the costs")
        u, coefficients = self.box[self.grid.u[k]], self.network.costs.coefficients[:, k]
        grid, degree = np.linspace(u.lo, u.hi, _CELLS + 1), np.arange(2, len(coefficients))[:, None]
        least = (horner(coefficients, Range(grid)) - Range(grid) * slope).lo.min(axis=0)
        bend = horner((Range(abs(coefficients[2:])) * (degree * (degree - 1.0))).hi, Range(u.largest))
        sag = bend * Range((Range(grid[1:]) - grid[:-1]).largest.max(axis=0)).squared() * 0.125
        return Rows(Range(sag.hi) - least, [(self.x.polynomial[k], 1.0), (self.x.u[k], -slope)])

    def _reference(self, k: Array, secant: bool) -> Rows:
        """The voltage of an island's root is real. Within [a, b], (a + b) V >= w + a b."""
        require(np.isin(k, self.network.buses.roots), "a bus is not the first reference of its island")
        if not secant:
            return Rows(Range(np.zeros(len(k))), [(self.x.v_imaginary[k], 1.0)], True)
        constant, on_v = self._secant(k, self.x.v_real[k])
        return Rows(constant, [on_v, (self.x.w[k], -1.0)])

    def _voltage_cone(self, k: Array, scale: Array) -> Rows:
        """x x* is semidefinite, where x = (scale (V_i - r V_j), V_j, 1)."""
        x, first, (i, j, r, d, _) = self.x, 9 * np.arange(len(k)), self.x.products
        i, j, r, twice = i[k], j[k], r[k], Complex(2 * scale, 0 * scale)
        terms: list[Term] = [(d[k], Range(scale).squared(), first), (x.w[j], 1.0, first + 1)]
        for row, part in ((first + 3, Complex(1.0, 0.0)), (first + 6, Complex(0.0, -1.0))):
            own, other = twice * part, twice * part * r * -1.0
            terms += [(*term[:2], row) for term in x.product(own, i, j)] + [(x.w[j], other.re, row)]
            for bus, c, at in ((i, own, row + 1), (j, other, row + 1), (j, part * 2.0, row + 2)):
                terms += [(x.v_real[bus], c.re, at), (x.v_imaginary[bus], -c.im, at)]
        return Rows(Range(np.tile(np.eye(9)[2], len(k))), terms, order=3)

    def _cliques(self, name: str, record: Record) -> Rows:
        """x x* is semidefinite, where x_a = scale_a (V_bus - turn_a V_parent). A parent is a place in the clique."""
        bus = record.places(name, len(self.x.w), -1, -1)
        count, order = bus.shape
        parent = np.take_along_axis(bus, record.places(f"{name} parent", order, count, order), 1)
        scale, *turn = (record.numbers(f"{name} {part}", count, order) for part in ("scale", "real", "imaginary"))
        sides = (bus, Complex(scale, 0 * scale)), (parent, Complex(*turn) * -scale)
        row, column = (np.concatenate([np.arange(order), part, part]) for part in np.triu_indices(order, 1))
        above = (order * order - order) // 2
        weight = Complex(np.repeat([1.0, 2, 0], [order, above, above]), np.repeat([0.0, 0, -2], [order, above, above]))
        terms = []
        for i, a in sides:
            for j, b in sides:
                c = a[:, row] * b[:, column].conj() * weight
                flat = Complex(*(Range(part.lo.ravel(), part.hi.ravel()) for part in (c.re, c.im)))
                terms += self.x.product(flat, i[:, row].ravel(), j[:, column].ravel())
        return Rows(Range(np.zeros(count * order * order)), terms, order=order)


def _at_buses(k: Array, quantities: Array, bus: Array, sign: float) -> Term:
    """The quantities whose `bus` is among the rising `k`, each in that bus's row."""
    chosen = np.isin(bus, k)
    return quantities[chosen], sign, np.searchsorted(k, bus[chosen])


# For each kind: what its index counts, its rows, and whether they depend on the box.
_KINDS: dict[str, tuple[str, Callable[..., Rows], bool]] = {
    "active balance": ("bus", partial(Deriver._balance, reactive=False), False),
    "reactive balance": ("bus", partial(Deriver._balance, reactive=True), False),
    "link": ("link", Deriver._link, False),
    "active cancelled": ("switch end", partial(Deriver._cancelled, reactive=False), True),
    "reactive cancelled": ("switch end", partial(Deriver._cancelled, reactive=True), True),
    "flow limit": ("end", partial(Deriver._limit, kind="apparent"), False),
    "current limit": ("end", partial(Deriver._limit, kind="current"), False),
    "active limit max": ("end", partial(Deriver._limit, kind="active"), False),
    "active limit min": ("end", partial(Deriver._limit, kind="active", side=-1.0), False),
    "margin flow limit": ("end", partial(Deriver._limit, kind="apparent", scaled=True), False),
    "margin current": ("end", partial(Deriver._limit, kind="current", scaled=True), True),
    "margin active max": ("end", partial(Deriver._limit, kind="active", scaled=True), False),
    "margin active min": ("end", partial(Deriver._limit, kind="active", side=-1.0, scaled=True), False),
    "piecewise cost": ("line", Deriver._line, False),
    "output squared": ("u", partial(Deriver._square, of_voltage=False, secant=False), False),
    "output secant": ("u", partial(Deriver._square, of_voltage=False, secant=True), True),
    "linked voltage squared": ("bus", partial(Deriver._square, of_voltage=True, secant=False), False),
    "linked voltage secant": ("bus", partial(Deriver._square, of_voltage=True, secant=True), True),
    "turns ratio": ("product", Deriver._ratio, True),
    "curved cost": ("u", Deriver._curve, True),
    "angle wide": ("pair", Deriver._wide, True),
    "current": ("end", Deriver._current, True),
    "tcr": ("pair", Deriver._voltage_cone, False),
    "reference angle": ("bus", partial(Deriver._reference, secant=False), False),
    "reference secant": ("bus", partial(Deriver._reference, secant=True), True),
}
for _kind in ("drop", "angle", "distance", "current"):
    _KINDS[f"jumper {_kind}"] = "branch", partial(Deriver._jumper, kind=_kind), False
for _upper, _end, _side in ((False, "min", "low"), (True, "max", "high")):
    _KINDS |= {
        f"voltage {_end}": ("bus", partial(Deriver._range, part="vm", upper=_upper), True),
        f"margin voltage {_end}": ("bus", partial(Deriver._widened, upper=_upper), True),
        f"injection {_end}": ("u", partial(Deriver._range, part="u", upper=_upper), True),
        f"active flow {_end}": ("end", partial(Deriver._range, part="p", upper=_upper), True),
        f"reactive flow {_end}": ("end", partial(Deriver._range, part="q", upper=_upper), True),
        f"condition {_end}": ("condition", partial(Deriver._condition, upper=_upper), True),
        f"angle {_end}": ("pair", partial(Deriver._angle, upper=_upper), True),
        f"product {_side} min": ("product", partial(Deriver._envelope, upper=_upper, above=False), True),
        f"product {_side} max": ("product", partial(Deriver._envelope, upper=_upper, above=True), True),
        f"lifted {_side}": ("pair", partial(Deriver._lifted, upper=_upper), True),
        f"flow-rlt {_side}": ("end", partial(Deriver._product, upper=_upper, generator=False), True),
        f"generation {_side}": ("end", partial(Deriver._product, upper=_upper, generator=True), True),
        f"bus-current {_side}": ("bus", partial(Deriver._bus_product, upper=_upper), True),
    }


def depends_on_box(name: str) -> bool:
    return "/" in name or _KINDS.get(name.partition(":")[0], ("", None, False))[2]
