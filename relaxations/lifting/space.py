"""The variables of a relaxation, and the network's quantities as expressions in them."""

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from cases.arrays import Array
from cases.errors import InputError
from cases.graph.passive import is_passive
from cases.problem.point import Point, jumper_currents
from cases.trusted.problem.network import Network
from relaxations.algebra.affine import Affine
from relaxations.algebra.intervals import Interval, joined, symmetric
from relaxations.lifting.box import Box, initial_box, largest_power

T = TypeVar("T")


class Space:
    """A relaxation's variables, and the network's quantities as `Affine` expressions in them, in per unit.

    Attributes:
        network: The `Network`.
        w: abs(V)^2 at each bus.
        W: The complex product V_i conj(V_j) for each of `network.pairs`.
        u: Every injection's P, then every Q, and then the variables of controls and constraints.
    """

    # The variables are w, u, and two for each product W_ij. A strong branch keeps V_i close to r V_j, r being its turns
    # ratio, so W_ij itself would carry the flow in its last digits. The two are d = k |V_i - r V_j|^2 and
    # s = k Im(conj(r) W_ij) instead, where k = max(the pair's admittance, 1). Across a jumper even w_i - w_j is lost to
    # rounding, so its flow has `jumper_variables`.
    #
    # Each bus of `stars` shares a clique of the relaxation with all its neighbours, as the bus-current cut needs. The
    # passive ones are `substituted`: see `relaxations.lifting.stars`. A relaxation that keeps W semidefinite `as_forms`
    # needs no cliques: see `relaxations.lifting.voltage_forms`.

    def __init__(self, network: Network, stars: tuple[int, ...] = (), as_forms: bool = False) -> None:
        self.network, self.stars, self.as_forms = network, stars, as_forms
        self.substituted = np.zeros(len(network.buses), bool)
        if stars:
            self.substituted[list(stars)] = is_passive(network)[list(stars)]
        self.initial = initial_box(network)
        self.size = 0
        self._groups: list[tuple[Callable[[Box], Interval], Callable[[Point, Box], Array]]] = []
        # `local` lists the columns of `box_variables`, and `grams` the groups of buses on which W is semidefinite.
        self.local: list[Array] = []
        self.grams: list[Sequence[int]] = []
        # The columns of variables that are squared net currents, and their buses.
        self.net_currents: list[tuple[Array, Array]] = []
        self._cache: dict[Hashable, Any] = {}
        self.names: dict[str, Affine] = {}
        self.w = self.variables("w", lambda box: box.vm.squared(), lambda point: point.vm**2)
        self.u = self.variables("u", lambda box: box.u, lambda point: point.u)
        pairs = network.pairs
        self.turns = pairs.ratio * np.exp(1j * pairs.shift)
        self.strength = np.maximum(pairs.admittance, 1)
        # Each product so far: its key, r, k, and the columns of d and s.
        self._products = [np.zeros(0, kind) for kind in (int, complex, float, int, int)]
        self._add_products(pairs.i, pairs.j, self.turns, self.strength, self._pair_ranges)
        self.W = self.product(pairs.i, pairs.j)
        self.jumper_variables = self._add_jumpers()

    def variables(self, name: str, ranges: Callable[[Box], Interval], value: Callable[[Point], Array]) -> Affine:
        """New real variables, which are made on the first call with this name. Call it in `rows`.

        Args:
            name: A name of your own, such as that of your family.
            ranges: A function from a `Box` to a finite `Interval`, with one range for each variable. It must contain
                their values at every feasible point of the box.
            value: A function from a `Point` to the variables' values there.
        """
        if name not in self.names:
            self._add(name, ranges, lambda point, box: value(point))
        return self.names[name]

    def box_variables(self, name: str, count: int, value: Callable[[Point, Box], Array]) -> Affine:
        """Variables in [-1, 1] whose meaning depends on the box. A cut that outlives its box cannot use them."""
        return self.local_variables(name, lambda box: symmetric(np.ones(count)), value)

    def local_variables(
        self, name: str, ranges: Callable[[Box], Interval], value: Callable[[Point, Box], Array]
    ) -> Affine:
        """As `box_variables`, with other `ranges`. They must contain the values, whatever the box makes those mean."""
        if name not in self.names:
            self._add(name, ranges, value)
            self.local.append(self.names[name].columns[:, 0])
        return self.names[name]

    def _add(self, name: str, ranges: Callable[[Box], Interval], value: Callable[[Point, Box], Array]) -> None:
        count = len(ranges(self.initial).lo)
        self._groups.append((ranges, value))
        self.names[name] = Affine.of(np.arange(count) + self.size + 1)
        self.size += count

    def once(self, key: Hashable, build: Callable[[], T]) -> T:
        """The value of `build()`, computed on the first call with this key. It may depend only on the network."""
        if key not in self._cache:
            self._cache[key] = build()
        return self._cache[key]

    def ranges(self, box: Box) -> Interval:
        ranges = joined(*(ranges(box) for ranges, _ in self._groups))
        return ranges.padded(1e-12 * ranges.largest)

    def lift(self, point: Point, box: Box) -> Array:
        """The variables at an operating point, in the rows of this box."""
        return np.concatenate([value(point, box) for _, value in self._groups])

    def product(self, i: Array, j: Array) -> Affine:
        """V_i conj(V_j), for two arrays of buses of one length. Call it in `rows` for buses that are no pair.

        Those get new variables, which the relaxation may leave unconstrained.
        """
        i, j = np.atleast_1d(i), np.atleast_1d(j)
        count = len(self.network.buses)
        if i.shape != j.shape or i.ndim != 1:
            raise InputError(f"a product needs two arrays of buses of one length, and got {i.shape} and {j.shape}")
        low, high = np.minimum(i, j), np.maximum(i, j)
        if len(i) and (low.dtype.kind not in "iu" or low.min() < 0 or high.max() >= count):
            raise InputError(f"a product needs positions of buses, which are the integers from 0 to {count - 1}")
        key, same = low * count + high, i == j
        if same.all():
            return self.w[i] * (1 + 0j)
        found = np.searchsorted(self._products[0], key)
        if len(new := key[~same & (np.append(self._products[0], -1)[found] != key)]):
            a, b = np.divmod(np.unique(new), count)
            self._add_products(a, b, np.ones(len(a)), np.ones(len(a)), lambda box: _any_angle(box, a, b))
            found = np.searchsorted(self._products[0], key)
        found = np.minimum(found, len(self._products[0]) - 1)
        r, k, d, s = (column[found] for column in self._products[1:])
        r, apart = np.where(same, 1, r), ~same / k
        turned = (
            (self.w[low] + abs(r) ** 2 * self.w[high]) / 2 + Affine.of(d) * (-apart / 2) + Affine.of(s) * (1j * apart)
        )
        return (turned / r.conj()).conj(i > j)

    @property
    def product_columns(self) -> Array:
        """The columns of every d and s so far."""
        return np.concatenate(self._products[3:])

    @property
    def products(self) -> list[Array]:
        """For each product so far: i, j, r, k, and the columns of d and s."""
        return [*np.divmod(self._products[0], len(self.network.buses)), *self._products[1:]]

    def products_within(self, cliques: list[Array]) -> list[Array]:
        """The buses of these cliques. Then for each two that share one: i, j, r, k, and the columns of d and s."""
        count, nothing = len(self.network.buses), np.zeros(0, int)
        keys = np.concatenate([nothing, *((bus[:, :, None] * count + bus[:, None]).ravel() for bus in cliques)])
        within = np.isin(self._products[0], keys)
        key, *others = (column[within] for column in self._products)
        return [np.unique(keys // count), *np.divmod(key, count), *others]

    @cached_property
    def injected(self) -> Affine:
        """The complex power P + jQ of each of `network.injections`."""
        p, q = self.network.injections.powers(self.u)
        return p + 1j * q

    @cached_property
    def flow(self) -> Affine:
        """The complex power P + jQ into the branch at each of `network.ends`."""
        ends = self.network.ends
        flow = ends.y_self.conj() * self.w[ends.bus] + ends.y_mutual.conj() * self.W[ends.pair].conj(ends.sign < 0)
        if not len(self.network.branches.jumpers):
            return flow
        series, shunt, w, _ = self._jumper_ends
        return self._with_jumpers(flow, series + shunt.conj() * w)

    @cached_property
    def current(self) -> Affine:
        """abs(I)^2 at each of `network.ends`."""
        # It is expanded so that terms in |y|^2 need not cancel.
        ends, pairs = self.network.ends, self.network.pairs
        alpha, beta = self._current_terms
        w, r = self.w[pairs.j[ends.pair]], self.turns[ends.pair]
        cross = self.W[ends.pair] - r * w
        squared = abs(alpha) ** 2 * w + abs(beta) ** 2 * self.distance[ends.pair]
        # alpha is a difference of admittances, so its error is of their size.
        size = abs(ends.y_self) + abs(ends.y_mutual)
        blur = ((squared + w) * size).as_error()
        current = squared + (2 * beta * alpha.conj() * cross).real + blur
        if not len(self.network.branches.jumpers):
            return current
        series, shunt, w, tap = self._jumper_ends
        through = Affine.stacked([self.jumper_variables[1]] * 2)
        return self._with_jumpers(current, (through + abs(shunt) ** 2 * w + (2 * shunt * series).real) / tap**2)

    @cached_property
    def _jumper_ends(self) -> tuple[Affine, Array, Affine, Array]:
        """For each end of a jumper: the power into its series impedance, its shunt, w behind its tap, and that tap."""
        branches, (power, current) = self.network.branches, self.jumper_variables
        k, at = branches.jumpers, branches.jumper_ends
        tap = np.append(branches.tap[k], np.ones(len(k)))
        series = Affine.stacked([power, branches.impedance[k] * current - power])
        return series, branches.shunt[at], self.w[self.network.ends.bus[at]] / tap**2, tap

    def _with_jumpers(self, of_ends: Affine, of_jumper_ends: Affine) -> Affine:
        place = np.arange(len(of_ends))
        place[self.network.branches.jumper_ends] = len(of_ends) + np.arange(len(of_jumper_ends))
        return Affine.stacked([of_ends, of_jumper_ends])[place]

    def _add_jumpers(self) -> tuple[Affine, Affine]:
        """The power into each jumper's series impedance at its from side, and the squared current through it."""
        network, branches, k = self.network, self.network.branches, self.network.branches.jumpers
        source, tap, z = branches.source[k], branches.tap[k], abs(branches.impedance[k])

        def ranges(box: Box) -> Interval:
            w, shunt = box.vm.squared()[source] * (1 / tap**2), branches.shunt[k]
            error = 1e-12 * (box.p[k].largest + box.q[k].largest + w.hi * abs(shunt))
            p, q = (box.p[k] - w * shunt.real).padded(error), (box.q[k] + w * shunt.imag).padded(error)
            widest = ((box.vm.hi[source] / tap + box.vm.hi[branches.target[k]]) / z) ** 2
            return joined(p, q, Interval(0 * z, np.minimum((p.squared() + q.squared()).over(w).hi, widest)))

        def value(point: Point) -> Array:
            current = jumper_currents(network, point)
            power = point.voltage[source] / branches.turns[k] * current.conj()
            return np.concatenate([power.real, power.imag, abs(current) ** 2])

        parts = self.variables("jumper", ranges, value) if len(k) else Affine.of(k)
        return parts[: len(k)] + 1j * parts[len(k) : 2 * len(k)], parts[2 * len(k) :]

    @cached_property
    def distance(self) -> Affine:
        """|V_i - r V_j|^2 for each pair."""
        return self.names["products 0"][: len(self.strength)] / self.strength

    def farthest(self, box: Box) -> Array:
        """The most that |V_i - r V_j| can be, for each pair."""
        return np.sqrt(self._pair_ranges(box).hi[: len(self.strength)] / self.strength) * (1 + 1e-9)

    @cached_property
    def _current_terms(self) -> tuple[Array, Array]:
        """The current into an end is alpha V_j + beta (V_i - r V_j), for its pair (i, j)."""
        ends = self.network.ends
        beta = np.where(ends.sign > 0, ends.y_self, ends.y_mutual)
        return np.where(ends.sign > 0, ends.y_mutual, ends.y_self) + beta * self.turns[ends.pair], beta

    def _add_products(self, i: Array, j: Array, r: Array, k: Array, ranges: Callable[[Box], Interval]) -> None:
        def value(point: Point) -> Array:
            own, other = point.voltage[i], r * point.voltage[j]
            return np.concatenate([k * abs(own - other) ** 2, k * (own * other.conj()).imag])

        d, s = self.variables(f"products {len(self._products[0])}", ranges, value).columns.reshape(2, -1)
        new = i * len(self.network.buses) + j, r, k, d, s
        merged = [np.concatenate(both) for both in zip(self._products, new, strict=True)]
        order = np.argsort(merged[0])
        self._products = [column[order] for column in merged]

    def _pair_ranges(self, box: Box) -> Interval:
        ends, pairs = self.network.ends, self.network.pairs
        own, other, angle = box.vm[pairs.i], box.vm[pairs.j] * pairs.ratio, box.angle - pairs.shift
        both = own * other
        squared = (own - other).squared() + 4 * both * (angle * 0.5).sin().squared()
        # The current through a branch bounds the distance far better than the voltage ranges do.
        alpha, beta = self._current_terms
        power = np.minimum(np.hypot(box.p.largest, box.q.largest), largest_power(self.network, box.vm.hi, box.lo))
        current = symmetric(power).over(box.vm[ends.bus]).hi + abs(alpha) * box.vm.hi[pairs.j[ends.pair]]
        farthest = np.sqrt(squared.hi)
        np.minimum.at(farthest, ends.pair, current / np.maximum(abs(beta), 1e-100) + 1e-12)
        sine = both * angle.sin() & symmetric(farthest * np.minimum(own.hi, other.hi))
        ranges = joined(Interval(np.minimum(squared.lo, farthest**2), farthest**2), sine).padded(1e-12)
        return Interval(np.minimum(ranges.lo, ranges.hi), ranges.hi) * np.tile(self.strength, 2)


def _any_angle(box: Box, i: Array, j: Array) -> Interval:
    a, b = box.vm.hi[i], box.vm.hi[j]
    return joined(Interval(np.zeros(len(i)), (a + b) ** 2), symmetric(a * b))
