"""Interval propagation. Each rule narrows a box in place, and keeps all its feasible points."""

import numpy as np

from ..basics import Array
from ..grid import Grid, is_empty, require_closed
from ..intervals import PI, Complex, Range, chosen, joined, outward, within
from ..records import Record


class Propagation:
    """The cycles come from a record. Any closed walks will do."""

    def __init__(self, grid: Grid, record: Record) -> None:
        self._grid = grid
        network = grid.network
        ends, pairs, links, at, n = network.ends, network.pairs, network.links, network.injections.bus, len(grid.vm)
        pair = record.places("pair", len(pairs), -1)
        cycle, sign = record.places("cycle", len(pair), len(pair)), 2 * record.places("forward", 2, len(pair)) - 1
        require_closed(cycle * n + pairs.i[pair], cycle * n + pairs.j[pair], sign)
        self._cycle, self._pair = cycle, pair
        # Sums that are known: each bus's P and Q, the links, and the cycles' angles.
        self._cycles = 2 * n + len(links)
        row = np.concatenate([at, n + at, ends.bus, n + ends.bus, 2 * n + links.row, self._cycles + cycle])
        entry = np.concatenate([grid.pg, grid.qg, grid.p, grid.q, links.entry, grid.angle[pair]])
        factor = np.concatenate([np.ones(2 * len(at)), -np.ones(2 * len(ends)), links.factor, sign])
        self._row, self._entry, self._factor = (part[factor != 0] for part in (row, entry, factor))
        self._inverse = outward(1 / self._factor, 1 / self._factor)
        # For any phase: |V'| e^(j (angle - phase)) = ratio |V| + c S / |V|.
        ratio = (grid.y_self * grid.y_mutual.inverse()).conj() * -1.0
        self._phase = np.arctan2(ratio.im.middle, ratio.re.middle)
        self._ratio, self._c = (part * Complex.turn(-self._phase) for part in (ratio, grid.y_mutual.conj().inverse()))
        self._gain = self._c.norm().root()

    def round(self, box: Range) -> None:
        rules = self._flows, self._limits, self._sums, self._far_ends, self._voltages, self._products
        for rule in (self._choices, *rules, self._choices):
            if not is_empty(box):
                rule(box)

    def _flows(self, box: Range) -> None:
        """S = |V| (conj(y_self) |V| + conj(y_mutual) |V'| e^(j angle))."""
        grid, ends = self._grid, self._grid.network.ends
        own, mutual = box[ends.bus], box[ends.other] * grid.modulus
        angle = box[grid.angle[ends.pair]] * ends.sign - grid.argument
        _keep(box, grid.p, own * (own * grid.y_self.re + mutual * angle.cos()))
        _keep(box, grid.q, own * (mutual * angle.sin() - own * grid.y_self.im))

    def _limits(self, box: Range) -> None:
        most = Range(self._grid.most_power(box)).squared()
        for this, that in ((self._grid.p, self._grid.q), (self._grid.q, self._grid.p)):
            _keep(box, this, within((most - box[that].squared()).root().hi))

    def _sums(self, box: Range) -> None:
        load, shunt, links, row = self._grid.load, self._grid.bus_shunt, self._grid.network.links, self._row
        limits = self._grid.link_limits_at(box[links.entry].largest)
        terms, w = box[self._entry] * self._factor, box[self._grid.vm].squared()
        turning = np.bincount(self._cycle, ~self._grid.network.limited_while(box.lo)[self._pair]) > 0
        total = terms.sums(row, self._cycles + len(turning))
        turns = total[self._cycles :] / (PI * 2.0)
        least, most = np.ceil(turns.lo) * turning, np.floor(turns.hi) * turning
        if (least > most).any():
            box.lo[0] = np.inf
            return
        target = joined(
            w * shunt.re + load.re,
            w * -shunt.im + load.im,
            Range(np.where(links.equal, limits.lo, -np.inf), limits.hi),
            Range(least, most) * (PI * 2.0),
        )
        others = outward(total.lo[row] - terms.lo, total.hi[row] - terms.hi)
        _keep(box, self._entry, (target[row] - others) * self._inverse)

    def _far_ends(self, box: Range) -> None:
        """What enters a branch's series impedance z leaves it at the far end, less z |I|^2."""
        grid, z = self._grid, self._grid.impedance
        w, far = box[grid.network.ends.bus].squared(), np.roll(np.arange(len(grid.p)), len(grid.p) // 2)
        taken = grid.shunt.conj() * w
        p, q = box[grid.p] - taken.re, box[grid.q] - taken.im
        current = (p.squared() + q.squared()) / w * grid.tap_squared
        _keep(box, grid.p[far], current * z.re - p + taken.re[far])
        _keep(box, grid.q[far], current * z.im - q + taken.im[far])

    def _voltages(self, box: Range) -> None:
        grid, ends = self._grid, self._grid.network.ends
        own, turned = box[ends.bus], Complex(box[grid.p], box[grid.q]) * self._c
        disc = within((self._gain * grid.most_power(box)).hi)
        far = Complex(turned.re & disc, turned.im & disc) * own.inverse() + self._ratio * own
        _keep(box, ends.other, far.norm().root())
        direction, angle = far * box[ends.other].inverse(), box[grid.angle[ends.pair]]
        for turn, least in (
            (0, direction.re.lo),
            (0.5, direction.im.lo),
            (-0.5, -direction.im.hi),
            (1, -direction.re.hi),
        ):
            angle = angle.where_cos_above(ends.sign * (self._phase + turn * np.pi), least)
        _keep(box, grid.angle[ends.pair], angle)

    def _products(self, box: Range) -> None:
        if not len(products := self._grid.network.products):
            return
        k, own, w = products.result < len(self._grid.vm), box[products.result], box[products.bus].squared()
        result, found = chosen(k, own.squared(), own), box[products.factor] * w
        _keep(box, products.result, chosen(k, found.root(), found))
        _keep(box, products.factor, result / w)
        _keep(box, products.bus[k], (result[k] / box[products.factor[k]]).root())

    def _choices(self, box: Range) -> None:
        """A state is ruled out if its conditions cannot be met, and they hold once the other state is."""
        choices, conditions = self._grid.network.choices, self._grid.network.conditions
        if not len(choices):
            return
        left = box[conditions.entry] & Range(conditions.lower, conditions.upper)
        _keep(box, conditions.status[left.lo > left.hi], Range(1.0 - conditions.state[left.lo > left.hi]))
        k = (choices.upper >= box.lo[choices.entry]) & (choices.lower <= box.hi[choices.entry])
        least, most = np.full(len(box.lo), np.inf), np.full(len(box.lo), -np.inf)
        np.minimum.at(least, choices.entry[k], choices.lower[k])
        np.maximum.at(most, choices.entry[k], choices.upper[k])
        _keep(box, choices.entry, Range(least, most)[choices.entry])
        k = np.where(conditions.state, box.lo[conditions.status] > 0, box.hi[conditions.status] < 1)
        _keep(box, conditions.entry[k], Range(conditions.lower[k], conditions.upper[k]))


def _keep(box: Range, index: Array, found: Range) -> None:
    np.fmax.at(box.lo, index, found.lo)
    np.fmin.at(box.hi, index, found.hi)
