"""The convex hull of a branch that may open.

Each variable of its pair is the sum of a closed part, which is its value times the status z, and an open part. The rows
of the closed branch hold for the first, with their constants times z. The cone and the voltages' ranges hold for the
second, with 1 - z. The injections at its ends are the flows of the open part.

The branch itself stays in the network, so cliques and cuts hold whatever its status. Once it must be closed, the
injections are zero, the parts are idle, and its limits hold for the whole variables.
"""

from dataclasses import replace

import numpy as np

from cases.arrays import Array
from cases.problem.choices import is_undecided
from cases.problem.point import Point
from cases.trusted.problem.network import Network
from relaxations.algebra.intervals import Interval
from relaxations.algebra.rows import Rows, nonnegative, zero
from relaxations.cuts.current import CurrentCut
from relaxations.cuts.lifted import LiftedCut
from relaxations.lifting.box import Box
from relaxations.lifting.gram import gram_rows
from relaxations.lifting.shared_rows import angle_rows, limit_rows, pq_limit_rows
from relaxations.lifting.space import Space

# These rows only hold unused variables at zero for the solver, so a proof leaves them out.
IDLE = "idle"
# A fixed voltage would leave no room between the two rows of a part.
_ROOM = 1e-9


def switch_rows(space: Space, box: Box) -> list[Rows]:
    return space.once("switches", lambda: _Hull(space)).rows(box) if len(space.network.switches) else []


def joined_pairs(network: Network, closed: Array) -> Array:
    """Whether anything joins each pair, if the switches whose entries of a box are `closed` do, and no others."""
    switches, pairs = network.switches, network.pairs
    opened = np.bincount(switches.pair, ~closed[switches.status], len(pairs))
    return (opened == 0) | (2 * opened < np.bincount(network.ends.pair, minlength=len(pairs))) | pairs.limited


def open_pairs(network: Network, box: Box) -> Array:
    """Whether nothing but open branches joins each pair. Its angle then follows from the others, or is free."""
    return ~joined_pairs(network, box.hi >= 1)


class _Hull:
    """Rows are built on the switches `alone`, where switch n has the buses and ends n and `count` + n, and pair n."""

    def __init__(self, space: Space) -> None:
        self._space, self._switches = space, (switches := space.network.switches)
        assert switches.alone
        self._alone, self._count = Space(switches.alone), len(switches)
        layout, each = space.initial.layout, np.arange(len(switches))
        parts = switches.pair + layout.angle.start, switches.ends + layout.p.start, switches.ends + layout.q.start
        self._entries = np.concatenate([switches.buses, *parts])
        of_pairs = space.names["products 0"].columns.reshape(2, -1)[:, switches.pair]
        self._whole = np.concatenate([[0], space.w.columns[switches.buses, 0], of_pairs.ravel()])
        initial, free = self._alone.initial, np.zeros(len(self._entries), bool)
        free[initial.layout.angle] = ~switches.alone.pairs.limited
        self._closed_ranges = Interval(np.where(free, -np.inf, initial.lo), np.where(free, np.inf, initial.hi))
        self._parts = space.local_variables("closed parts", self._ranges, self._values)
        self._closed = np.append(0, self._parts.columns[:, 0])
        self._status = space.u.columns[switches.status - layout.u.start, 0]
        [cones] = gram_rows(self._alone, "clique", np.column_stack([each, each + len(each)]).tolist())
        notes = dict(cones.notes)
        self._cones = replace(cones, index=notes.pop("bus"), notes=notes)
        self._limits = limit_rows(self._alone, self._alone.flow)
        carried = replace(self._alone.flow, columns=self._closed[self._alone.flow.columns])
        left = space.injected[switches.cancelling] - space.flow[switches.ends] + carried
        self._cancelled = zero("active cancelled", left.real), zero("reactive cancelled", left.imag)

    def rows(self, box: Box) -> list[Rows]:
        status, alone = self._switches.status, self._alone
        undecided, closed = is_undecided(box.lo, box.hi, status), box.lo[status] > 0
        idle = np.flatnonzero(np.tile(~undecided, 4))
        rows = [zero(IDLE, self._parts[idle]), *(block.where(np.tile(~closed, 2)) for block in self._cancelled)]
        while_closed = self._closed_box(box)
        limits = self._limits + pq_limit_rows(alone, while_closed, alone.flow) + CurrentCut().rows(alone, while_closed)
        rows += self._of_part("whole", limits, closed)
        if undecided.any():
            squared = box.vm.squared()[self._switches.buses]
            least, most = alone.w - squared.lo + _ROOM, squared.hi - alone.w + _ROOM
            either = [self._cones, nonnegative("voltage min", least), nonnegative("voltage max", most)]
            limits += angle_rows(alone, while_closed.angle, alone.W, np.arange(self._count))
            rows += self._of_part("closed", either + limits + LiftedCut().rows(alone, while_closed), undecided)
            rows += self._of_part("open", either, undecided)
        return rows

    def _of_part(self, part: str, blocks: list[Rows], chosen: Array) -> list[Rows]:
        """The rows of the `chosen` switches, on the "closed" or "open" part of their variables, or on the "whole"."""
        found = []
        for block in (block for block in blocks if block.count and chosen.any()):
            switch = block.index.reshape(block.count, -1)[:, 0] % self._count
            block = block.where(chosen[switch])
            status = self._status[switch[chosen[switch]][block.row // block.cone.dimension(block.order)]]
            whole = self._whole[block.column], block.value
            closed = np.where(block.column, self._closed[block.column], status), block.value
            terms = {"whole": [whole], "closed": [closed], "open": [whole, (closed[0], -block.value)]}[part]
            column, value = map(np.concatenate, zip(*terms, strict=True))
            row, size = np.tile(block.row, len(terms)), np.tile(block.size, len(terms))
            ranges = block.ranges and (block.ranges[0], self._entries[block.ranges[1]])
            kind = f"{part}/{block.kind}"
            found.append(replace(block, kind=kind, row=row, column=column, value=value, size=size, ranges=ranges))
        return found

    def _closed_box(self, box: Box) -> Box:
        """The box of the switches alone, while they are closed. Where one cannot be closed, any range serves."""
        own = box.ranges[self._entries] & self._closed_ranges
        return replace(self._alone.initial, lo=np.minimum(own.lo, own.hi), hi=np.maximum(own.lo, own.hi))

    def _ranges(self, box: Box) -> Interval:
        ranges = self._alone.ranges(self._closed_box(box))
        return Interval(np.minimum(ranges.lo, 0), np.maximum(ranges.hi, 0)) * np.tile(
            box.hi[self._switches.status] >= 1, 4
        )

    def _values(self, point: Point, box: Box) -> Array:
        status, buses = self._switches.status, self._switches.buses
        share = point.u[status - box.layout.u.start] * is_undecided(box.lo, box.hi, status)
        return self._alone.lift(Point(point.vm[buses], point.va[buses], np.zeros(0)), box) * np.tile(share, 4)
