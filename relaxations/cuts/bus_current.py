"""The identity P^2 + Q^2 = w |I|^2 for the net injection of a bus."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cases.arrays import Array, sum_by
from cases.errors import InputError
from cases.graph.cliques import neighbours
from cases.graph.passive import admittance_matrix, admittance_sizes
from cases.trusted.problem.network import Network
from relaxations.algebra.affine import Affine
from relaxations.algebra.intervals import Interval
from relaxations.algebra.rows import Cone, Rows, summed
from relaxations.lifting.box import Box, Layout
from relaxations.lifting.gram import gram_rows
from relaxations.lifting.space import Space

# Each row is relaxed by this times the bus's admittance, so that it keeps some room where the ranges are points.
_ROOM = 1e-7
# The terms of |I|^2 are of the size of the squared admittance, and cancel. With their rounding error in the row itself,
# the solver does not choose a multiplier so large that the safe bound loses more than the row gains.
_CANCELLATION = 2e-12
# With forms nothing cancels in the row, and passive buses keep theirs, where the bound loses with the room's root.
_ROOM_IN_FORMS = 1e-9
KINDS = "bus-current high", "bus-current low"


@dataclass(frozen=True)
class BusCurrentCut:
    """`flow-rlt` for the net current I = (Y V)_k of a bus, whose P and Q have the case's own ranges: a point at a load.

    |I|^2 is linear in the products of the bus's star, which is the bus and its neighbours. `sdp` puts each star in a
    clique, and `sdp-full` has a variable for |I|^2. With any other relaxation, each star is a semidefinite block.

    Attributes:
        count: At most this many buses get the cut. They are chosen where the relaxation is worst.
        buses: The buses that have it, or None for all.
    """

    name: str = "bus-current"
    count: int | None = None
    buses: tuple[int, ...] | None = None

    def configured(self, argument: str) -> Self:
        if not (argument.isascii() and argument.isdigit() and len(argument) < 10):
            raise InputError(f"bus-current:N takes a number of buses, not {argument!r}")
        return replace(self, name=f"bus-current:{int(argument)}", count=int(argument))

    def stars(self, network: Network) -> tuple[int, ...]:
        usable = can_have_cut(network)
        return tuple(bus for bus in (range(len(usable)) if self.buses is None else self.buses) if usable[bus])

    def rows(self, space: Space, box: Box) -> list[Rows]:
        if self.buses == ():
            return []
        cut = space.once(self, lambda: _Currents(space, np.array(self.stars(space.network), int)))
        return cut.cones + cut.rows(box) if len(cut.buses) else []


def can_have_cut(network: Network) -> Array:
    """Every bus that has a branch and no jumper. Across a jumper, W does not determine the current to enough digits."""
    ends, count = network.ends, len(network.buses)
    at_jumper = np.bincount(ends.bus[network.branches.jumper_ends], minlength=count) > 0
    return (np.bincount(ends.bus, minlength=count) > 0) & ~at_jumper


def net_ranges(network: Network, box: Box) -> tuple[Interval, Interval]:
    """The ranges of each bus's net P and Q: what its injections less its load, and its flows and shunt, both allow."""
    buses, at, w = network.buses, network.injections.bus, box.vm.squared()

    def total(places: Array, terms: Interval, other: Interval) -> Interval:
        lo, hi, size = (sum_by(places, part, len(buses)) for part in (terms.lo, terms.hi, terms.largest))
        roundings = np.bincount(places, minlength=len(buses)) + 8
        return (Interval(lo, hi) + other).padded(4e-15 * roundings * (size + other.largest))

    def both(injected: Interval, flows: Interval, load: Array, shunt: Array) -> Interval:
        found = total(at, injected, Interval(-load, -load)) & total(network.ends.bus, flows, w * shunt)
        return Interval(np.minimum(found.lo, found.hi), np.maximum(found.lo, found.hi))

    return (
        both(box.u[: len(at)], box.p, buses.load.real, buses.shunt.real),
        both(box.u[len(at) : 2 * len(at)], box.q, buses.load.imag, -buses.shunt.imag),
    )


def _ranges_at(network: Network, layout: Layout, buses: Array) -> tuple[Array, Array]:
    """Places in `buses`, beside the entries that hold their voltage and their net P and Q.

    Those are the flows of a bus with one branch, and the injections of any other.
    """
    at_end, at_unit = network.ends.bus, np.tile(network.injections.bus, 2)
    radial = np.bincount(at_end, minlength=len(network.buses)) == 1
    ends = np.flatnonzero(np.isin(at_end, buses) & radial[at_end])
    units = np.flatnonzero(np.isin(at_unit, buses) & ~radial[at_unit])
    entries = layout.vm.start + buses, layout.p.start + ends, layout.q.start + ends, layout.u.start + units
    return np.searchsorted(buses, np.concatenate([buses, at_end[ends], at_end[ends], at_unit[units]])), np.concatenate(
        entries
    )


def _current_terms(space: Space, buses: Array) -> tuple[Array, Affine]:
    """The terms of each |I|^2 in the products of its star, beside their places in `buses`."""
    matrix = admittance_matrix(space.network)[buses]
    # Every ordered pair of entries in one row of Y.
    sizes, owner = np.diff(matrix.indptr), matrix.tocoo().row
    first = np.repeat(np.arange(matrix.nnz), sizes[owner])
    second = matrix.indptr[owner[first]] + np.arange(len(first)) - np.searchsorted(first, first)
    products = space.product(matrix.indices[first], matrix.indices[second])
    return owner[first], (products * (matrix.data[first] * matrix.data[second].conj())).real


def _current_variables(space: Space, buses: Array) -> Affine:
    """Each |I|^2 as a variable of its own, which the space's forms tie to the voltages."""
    network, matrix = space.network, admittance_matrix(space.network)[buses]

    def ranges(box: Box) -> Interval:
        p, q = (ranges[buses] for ranges in net_ranges(network, box))
        by_power = (p.squared() + q.squared()).over(box.vm.squared()[buses])
        return Interval(0 * p.lo, np.minimum(by_power.hi, (abs(matrix) @ box.vm.hi) ** 2 * (1 + 1e-9)))

    name = f"net currents {len(space.net_currents)}"
    squares = space.variables(name, ranges, lambda point: abs(matrix @ point.voltage) ** 2)
    space.net_currents.append((squares.columns[:, 0], buses))
    return squares


class _Currents:
    """The squared net currents of those `buses` that the relaxation has not substituted out."""

    def __init__(self, space: Space, buses: Array) -> None:
        network, self._space = space.network, space
        self.buses = buses = buses[~space.substituted[buses]]
        self.cones: list[Rows] = []
        if not len(buses):
            return
        if space.as_forms:
            self._owner, self._terms = np.arange(len(buses)), _current_variables(space, buses)
            self._scale, self._room = np.ones(len(buses)), np.full(len(buses), _ROOM_IN_FORMS)
        else:
            if alone := np.setdiff1d(buses, space.stars).tolist():
                around = neighbours(network)
                self.cones = gram_rows(space, "star", [[bus, *sorted(around[bus])] for bus in alone])
            self._owner, self._terms = _current_terms(space, buses)
            admittance = np.maximum(admittance_sizes(network).sum(axis=1)[buses] / 2, 1)
            self._scale, self._room = 1 / admittance, (_ROOM + _CANCELLATION * admittance) * admittance
        self._units = np.flatnonzero(np.isin(network.injections.bus, buses))
        self._place = np.searchsorted(buses, network.injections.bus[self._units])
        self._cone, self._entry = _ranges_at(network, space.initial.layout, buses)

    def rows(self, box: Box) -> list[Rows]:
        """The secants of P^2 and Q^2 sum to at least a |I|^2 + c w - a c, for like ends a and c of w and |I|^2."""
        space, k, each = self._space, self.buses, np.arange(len(self.buses))
        load, units, place = space.network.buses.load[k], self._units, self._place
        p, q = (ranges[k] for ranges in net_ranges(space.network, box))
        w = box.vm.squared()[k]
        current, on_p, on_q = (p.squared() + q.squared()).over(w), p.lo + p.hi, q.lo + q.hi
        injected = space.u[units] * on_p[place] + space.u[units + len(space.network.injections)] * on_q[place]
        secants = Affine.constant(-p.lo * p.hi, len(k)) - q.lo * q.hi - on_p * load.real - on_q * load.imag
        room = self._room * np.maximum(w.hi, 1) ** 2
        # At a load both rows are the secant of |S|^2 / w, so one is enough.
        usable = np.isfinite(current.hi)
        rows = []
        for kind, a, c, wanted in (
            (KINDS[0], w.hi, current.hi * (1 + 1e-14), usable),
            (KINDS[1], w.lo, current.lo * (1 - 1e-14), usable & np.isin(each, place)),
        ):
            c = np.where(usable, c, 0)
            plain = secants - c * space.w[k] + a * c + room
            parts = [(each, plain), (place, injected), (self._owner, self._terms * -a[self._owner])]
            block = summed(kind, Cone.NONNEGATIVE, 1, k, parts)
            block = block.depending_on(self._entry, cones=self._cone)
            rows.append(replace(block.scaled(self._scale).where(wanted), within_cliques=True))
        return rows
