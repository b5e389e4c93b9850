"""One relaxation of one network, with its cuts: a program for each box."""

import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cases.arrays import Array
from cases.network import Network
from cases.point import Point
from relaxations.box import Box
from relaxations.common import link_rows, network_rows, range_rows
from relaxations.objective import cost_rows, objective
from relaxations.program import ConicProgram, assemble
from relaxations.registry import Family
from relaxations.rows import Rows, nonnegative
from relaxations.separated import CutPool
from relaxations.space import Space

# Interior-point methods need room between the two rows of a range.
NARROWEST = 1e-4


@dataclass
class Tally:
    """A cut family's most fixed `rows` in a program, its separated `cuts`, and the rise in bounds that those gave."""

    rows: int = 0
    cuts: int = 0
    seconds: float = 0.0
    gain: float = 0.0

    def add(self, other: "Tally") -> None:
        self.rows, self.cuts = max(self.rows, other.rows), self.cuts + other.cuts
        self.seconds, self.gain = self.seconds + other.seconds, self.gain + other.gain


class Model:
    """Keeps what depends on the network alone, so that a program for a new box is quick to build."""

    def __init__(self, network: Network, relaxation: Family, cuts: Sequence[Family] = ()) -> None:
        self.network = network
        self.relaxation = relaxation
        self.cuts = tuple(cuts)
        self.space = Space(network)
        self.tally: defaultdict[str, Tally] = defaultdict(Tally)

    def take_tally(self) -> dict[str, Tally]:
        """What each cut family has done since the last call."""
        taken, self.tally = dict(self.tally), defaultdict(Tally)
        return taken

    def widened(self, box: Box) -> Box:
        """The box whose rows stand for this one's."""
        return box.widened(NARROWEST, self.space.initial)

    def rows(self, box: Box) -> list[Rows]:
        space = self.space
        box = self.widened(box)
        rows = getattr(self.relaxation, "network_rows", network_rows)(space, box)
        rows = rows + space.once("links", lambda: link_rows(space)) + range_rows(space, box) + cost_rows(space, box)
        rows += self.relaxation.rows(space, box)
        for family in self.cuts:
            started, tally = time.perf_counter(), self.tally[family.name]
            own = family.rows(space, box)
            tally.add(Tally(rows=sum(block.count for block in own), seconds=time.perf_counter() - started))
            rows += own
        # Families may share rows, and a repeated equation would make the solvers' systems singular.
        return list({id(block): block for block in rows}.values())

    def program(self, box: Box, known: Box | None = None, pool: CutPool = ()) -> ConicProgram:
        """The relaxation over a box that is not empty.

        `known` holds the same feasible points in narrower ranges. It changes no row, and sharpens the bound.
        """
        return self.assembled(self.rows(box), box, known, pool)

    def assembled(self, rows: list[Rows], box: Box, known: Box | None = None, pool: CutPool = ()) -> ConicProgram:
        """The program of these rows of the box, with the cuts of the pool that hold in it."""
        rows = rows + [nonnegative(cuts.family, cuts.expression) for cuts in pool if cuts.hold_in(box)]
        return assemble(objective(self.space), rows, self.space.ranges(known or box))

    def lift(self, point: Point, box: Box) -> Array:
        """The variables of the box's program at an operating point."""
        return self.space.lift(point, self.widened(box))

    def coordinates(self, x: Array, box: Box) -> Array:
        """The entries of a box at the variables x. Each angle is the one nearest to the middle of its range."""
        space, middle = self.space, box.angle.middle
        angle, flow = middle + np.angle(space.W.at(x) * np.exp(-1j * middle)), space.flow.at(x)
        return np.concatenate([np.sqrt(np.maximum(space.w.at(x), 0)), angle, flow.real, flow.imag, space.u.at(x)])
