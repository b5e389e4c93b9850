"""The case's own equations and limits, exactly, on a box of operating points."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..basics import CONVERSION, Array, is_fixed
from ..grid import Grid
from ..intervals import Range, converted, joined
from ..problem.loops import closed_loops
from .slopes import Sloped, stacked

# A coupler is a branch with no transformer and less impedance than this, in per unit. Around a loop of them, the rows
# of Ohm's law are too nearly dependent for Krawczyk's test.
_COUPLER_IMPEDANCE = 2e-4


class Constraints(NamedTuple):
    """At a feasible point the `equations` are zero, and no `excess` over a limit is positive."""

    equations: Sloped
    excess: Sloped


class PowerFlow:
    """The variables are `vm`, `va`, the injections `u`, and the `real` and `imaginary` parts of each series current.

    Those attributes list their places. A current flows towards its branch's to bus, and its angle is taken from that
    bus's. With the currents as variables no row holds an admittance, so only loops of couplers need rows of their own.

    The case gives a `fixed` variable a value that lies in its range of `limits`. The range of any other lies within
    the case's.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid, network = grid, grid.network
        buses, injections, currents = network.buses, network.injections, len(network.branches)
        sizes = [len(buses), len(buses), len(injections.lower), currents, currents]
        self.size = sum(sizes)
        self.vm, self.va, self.u, self.real, self.imaginary = np.split(np.arange(self.size), np.cumsum(sizes[:-1]))
        angle, free = converted(buses.angle), np.full(2 * currents, np.inf)
        held = is_fixed(injections.lower, injections.upper)
        self.fixed = np.concatenate([buses.vmin == buses.vmax, buses.reference, held, np.zeros(len(free), bool)])
        self.limits = joined(
            Range(buses.vmin, buses.vmax),
            Range(np.where(buses.reference, angle.lo, -np.inf), np.where(buses.reference, angle.hi, np.inf)),
            Range(
                np.where(held, injections.lower, -_inward(-injections.lower)),
                np.where(held, injections.upper, _inward(injections.upper)),
            ),
            Range(-free, free),
        )
        branches = network.branches
        self._couplers = np.flatnonzero((abs(branches.impedance) < _COUPLER_IMPEDANCE) & ~branches.is_transformer)
        self._loops = closed_loops(network, self._couplers)
        self._with_own_rows = ~np.isin(np.arange(currents), self._couplers[self._loops.chord])
        # Outward rounding could never show that the balance of a bus with nothing at it is exactly zero.
        at = np.append(injections.bus, injections.bus + len(buses))
        self._balanced = np.tile(np.isin(np.arange(len(buses)), network.ends.bus), 2)
        self._balanced[at[((injections.lower != 0) | (injections.upper != 0))[: len(at)]]] = True
        for given in (buses.load, buses.shunt):
            self._balanced |= np.append(given.real, given.imag) != 0

    def on(self, box: Range, with_slopes: bool = True) -> Constraints:
        grid, network = self.grid, self.grid.network
        branches, links, at, count = network.branches, network.links, network.injections.bus, len(self.vm)

        def own(columns: Array) -> Sloped:
            return Sloped.variables(box, columns, with_slopes)

        tap = Range(branches.tap).inverse()
        near, far = own(self.vm[branches.source]) * tap, own(self.vm[branches.target])
        across = own(self.va[branches.source]) - own(self.va[branches.target])
        angle, real, imaginary = across - converted(branches.shift), own(self.real), own(self.imaginary)
        r, x, squared = branches.impedance.real, branches.impedance.imag, real.squared() + imaginary.squared()
        drop = real * r - imaginary * x, real * x + imaginary * r
        ohm = [
            part.where(self._with_own_rows)
            for part in (near * angle.cos() - far - drop[0], near * angle.sin() - drop[1])
        ]
        ohm += self._around_loops(own)

        # The to end gives its bus V conj(I). The from end takes that, and the loss z |I|^2.
        active, reactive, w = far * real, -(far * imaginary), stacked(near, far).squared()
        p = stacked(active + squared * r, -active) + w * branches.shunt.real
        q = stacked(reactive + squared * x, -reactive) - w * branches.shunt.imag
        ends, square = network.ends, own(self.vm).squared()
        made_p, made_q = (own(half).sums(at, count) for half in network.injections.powers(self.u))
        balance = stacked(
            made_p - p.sums(ends.bus, count) - square * grid.bus_shunt.re - grid.load.re,
            made_q - q.sums(ends.bus, count) + square * grid.bus_shunt.im - grid.load.im,
        )
        # No link or product has an angle.
        others, products = (Sloped(Range(np.zeros(len(network.pairs))), []), p, q, own(self.u)), network.products
        terms, squared = stacked(own(self.vm), *others).taken(links.entry), stacked(square, *others)
        linked = (terms * links.factor).sums(links.row, len(links)) - grid.link_limits_at(terms.value.largest)
        multiplied = squared.taken(products.result) - squared.taken(products.factor) * square.taken(products.bus)

        limit = _inward(ends.limit)
        flows = self._over_ratings(own, p, q, np.isfinite(limit), lambda rated: Sloped(Range(limit[rated]), []))
        flows += [_over(part, _inward(ends.pq_limit)) for part in (p, -p, q, -q)]
        flows += self._over_margin(own, p, q)
        angles = [_over(across, _inward(branches.angle_max)), _over(-across, _inward(-branches.angle_min))]
        couplings = network.couplings
        coupled = own(self.va[couplings.source]) - own(self.va[couplings.target])
        held, least, most = couplings.angle_min == couplings.angle_max, couplings.angle_min, couplings.angle_max
        angles += [_over(coupled, _inward(most)).where(~held), _over(-coupled, _inward(-least)).where(~held)]
        return Constraints(
            stacked(
                balance.where(self._balanced),
                *ohm,
                linked.where(links.equal),
                multiplied,
                (coupled - least).where(held),
            ),
            stacked(*flows, *angles, linked.where(~links.equal)),
        )

    def _around_loops(self, own: Callable[[Array], Sloped]) -> list[Sloped]:
        """The sum of +-z I around each loop of couplers, over the size of its chord's z.

        It stands for the chord's own rows of Ohm's law, which all but repeat those of the loop's other couplers. With
        no transformer on the way, the voltages cancel exactly in the sum of those rows, so the solutions are the same.
        """
        branches, loops = self.grid.network.branches, self._loops
        if not len(loops.chord):
            return []
        k, chord = self._couplers[loops.place], self._couplers[loops.chord][loops.loop]
        z = self.grid.impedance[k] * (loops.sign / abs(branches.impedance[chord]))
        real, imaginary = own(self.real[k]), own(self.imaginary[k])
        along, across = real * z.re - imaginary * z.im, real * z.im + imaginary * z.re
        angle = own(self.va[branches.target[k]]) - own(self.va[branches.target[chord]])
        parts = along * angle.cos() - across * angle.sin(), along * angle.sin() + across * angle.cos()
        return [part.sums(loops.loop, len(loops.chord)) for part in parts]

    def _over_margin(self, own: Callable[[Array], Sloped], p: Sloped, q: Sloped) -> list[Sloped]:
        """The excess over the limits that move with a margin t. A factor on ratings is not negative, by its range."""
        network = self.grid.network
        if (margin := network.margin) is None or margin.of == "load":
            return []

        def t(chosen: Array) -> Sloped:
            return own(self.u[np.full(chosen.sum(), margin.entry)])

        if margin.of == "voltage":
            high, low = np.isfinite(margin.vmax), np.isfinite(margin.vmin)
            return [own(self.vm[high]) - t(high) - margin.vmax[high], -own(self.vm[low]) - t(low) + margin.vmin[low]]
        limit = _inward(margin.limit)
        return self._over_ratings(own, p, q, np.isfinite(limit), lambda rated: t(rated) * limit[rated])

    def _over_ratings(
        self, own: Callable[[Array], Sloped], p: Sloped, q: Sloped, rated: Array, limit: Callable[[Array], Sloped]
    ) -> list[Sloped]:
        """The excess of the `rated` ends over their limits. That on a current is |S| <= Imax |V|, with |V| > 0."""
        ends = self.grid.network.ends
        active, apparent, current = rated & np.array([ends.limits_active, ends.limits_apparent, ends.limits_current])
        voltage, power = own(self.vm[ends.bus[current]]), p.where(rated).squared() + q.where(rated).squared()
        return [
            p.where(active) - limit(active),
            -p.where(active) - limit(active),
            power.where(apparent[rated]) - limit(apparent).squared(),
            power.where(current[rated]) - (limit(current) * voltage).squared(),
            -voltage + 1e-100,
        ]


def _over(quantity: Sloped, limit: Array) -> Sloped:
    return quantity.where(np.isfinite(limit)) - limit[np.isfinite(limit)]


def _inward(limit: Array) -> Array:
    """The reader has raised each upper limit to cover its conversion. This one is no higher than the file's."""
    return limit * (1 - 3 * CONVERSION * np.sign(limit))
