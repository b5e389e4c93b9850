"""The net current I = (Y V)_k of a bus, in the products of its own and its neighbours' voltages."""

import numpy as np

from ..basics import Array, matches, require
from ..grid import Grid
from ..intervals import Complex, Range, joined, within
from ..records import Record
from .variables import Term, Variables


class NetCurrents:
    """The entries of Y, row by row. No request may expand to more than `most` terms."""

    def __init__(self, grid: Grid, most: int) -> None:
        ends, n = grid.network.ends, len(grid.vm)
        self._grid, self._most = grid, most
        parts = grid.y_self, grid.y_mutual, grid.bus_shunt
        values = Complex(joined(*(part.re for part in parts)), joined(*(part.im for part in parts)))
        keys = np.concatenate([ends.bus * (n + 1), ends.bus * n + ends.other, grid.vm * (n + 1)])
        keys, self._values = _summed(keys, values)
        self._row, self._column = np.divmod(keys, n)

    def _entry_pairs(self, buses: Array) -> tuple[Array, Array, Array]:
        """Every two entries in one of these rows of Y, with that row's place in `buses`."""
        which, entry = matches(buses, self._row, self._most)
        first, second = matches(self._row[entry], self._row, self._most)
        return which[first], entry[first], second

    def star_products(self, buses: Array) -> tuple[Array, Array]:
        _, first, second = self._entry_pairs(buses)
        return self._column[first], self._column[second]

    def squared(self, x: Variables, buses: Array, factor: Range) -> list[Term]:
        """factor |I|^2, for each of these buses."""
        if len(x.net_buses):
            require(np.isin(buses, x.net_buses), "a row needs a net current that the record lacks")
            return [(x.net[np.searchsorted(x.net_buses, buses)], factor)]
        which, first, second = self._entry_pairs(buses)
        weight = self._values[first] * self._values[second].conj() * factor[which]
        return [(*term[:2], which) for term in x.product(weight, self._column[first], self._column[second])]

    def rows_of(self, buses: Array) -> tuple[Array, Array, Complex]:
        """The entries in these rows of Y: each one's place in `buses`, its column and its value."""
        which, entry = matches(buses, self._row, self._most)
        return which, self._column[entry], self._values[entry]

    def squared_ranges(self, box: Range, buses: Array) -> Range:
        """|I|^2 is |S|^2 / w, and at most what the largest voltages could drive."""
        (which, column, values), (p, q) = self.rows_of(buses), self.net_ranges(box)
        driven = (values.norm().root() * box[column]).sums(which, len(buses)).squared()
        return Range(0 * driven.hi, driven.hi) & (p[buses].squared() + q[buses].squared()) / box[buses].squared()

    def net_ranges(self, box: Range) -> tuple[Range, Range]:
        """A bus's net P is its injections less its load, and is also its flows and its shunt. So is its net Q."""
        grid, at, n = self._grid, self._grid.network.injections.bus, len(self._grid.vm)
        w, ranges = box[grid.vm].squared(), []
        for u, load, flow, shunt in (
            (grid.pg, grid.load.re, grid.p, grid.bus_shunt.re),
            (grid.qg, grid.load.im, grid.q, -grid.bus_shunt.im),
        ):
            both = (box[u].sums(at, n) - load) & (box[flow].sums(grid.network.ends.bus, n) + w * shunt)
            # Where the two do not meet, the box has no feasible point, and any range serves.
            ranges.append(Range(np.minimum(both.lo, both.hi), np.maximum(both.lo, both.hi)))
        return ranges[0], ranges[1]

    def _kept_terms(self, name: str, record: Record) -> tuple[Array, Array, Array, Array]:
        """Each relation's kept buses, as keys. Then for each term of a row: that row, its key's place, and its bus."""
        n, holder = len(self._grid.vm), record.places(f"{name} holder", self._most, -1)
        member = record.places(f"{name} member", n, len(holder))
        require(np.diff(keys := holder * n + member) > 0, "the kept buses of a relation are not in order")
        rows = len(record.places(name, n, -1))
        which, kept = matches(record.places(f"{name} relation", self._most, rows), holder, self._most)
        return keys, which, kept, member[kept]

    def passive_products(self, name: str, record: Record) -> tuple[Array, Array]:
        _, which, _, member = self._kept_terms(name, record)
        return member, record.arrays[name][which]

    def passive(self, x: Variables, name: str, record: Record, turn: Complex) -> tuple[Range, list[Term]]:
        """Re(turn f conj(V_j)), which is zero if f is a weighted sum of net currents at passive buses.

        The record names the voltages of f to keep. The others are bounded by their limits, and go to the constant.
        """
        network, n = self._grid.network, len(self._grid.vm)
        buses, owner = network.buses, record.places(f"{name} owner", self._most, -1)
        source = record.places(f"{name} source", n, len(owner))
        powerless = (buses.load == 0) & ~np.isin(self._grid.vm, network.injections.bus)
        require((powerless & ((buses.vmin > 0) | buses.star_point))[source], "a bus is not passive")
        weight = Complex(*(record.numbers(f"{name} {part}", len(owner)) for part in ("real", "imaginary")))
        which, entry = matches(source, self._row, self._most)
        keys, form = _summed(owner[which] * n + self._column[entry], weight[which] * self._values[entry])
        kept_keys, row, kept, member = self._kept_terms(name, record)
        require(np.isin(kept_keys, keys), "a relation keeps a bus that is not in it")
        rest, relation, partner = ~np.isin(keys, kept_keys), record.arrays[f"{name} relation"], record.arrays[name]
        sizes = form[rest].norm().root() * buses.vmax[keys[rest] % n]
        dropped = sizes.sums(keys[rest] // n, 1 + max(owner.max(initial=0), relation.max(initial=0)))
        terms = x.product(form[np.searchsorted(keys, kept_keys)[kept]] * turn, member, partner[row])
        return within((dropped[relation] * buses.vmax[partner]).hi), [(*term[:2], row) for term in terms]


def _summed(keys: Array, values: Complex) -> tuple[Array, Complex]:
    keys, group = np.unique(keys, return_inverse=True)
    return keys, Complex(values.re.sums(group, len(keys)), values.im.sums(group, len(keys)))
