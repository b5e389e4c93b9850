"""One relaxation of one network, with its cuts: a program for each box."""

import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cases.arrays import Array
from cases.problem.point import Point
from cases.trusted.basics import is_fixed
from cases.trusted.problem.network import Network
from relaxations.algebra.affine import Affine
from relaxations.algebra.program import ConicProgram, assemble
from relaxations.algebra.rows import Rows, nonnegative
from relaxations.choices.conditions import condition_rows
from relaxations.choices.switches import switch_rows
from relaxations.cuts.flow_rlt import FlowProductCut
from relaxations.families.users_rows import rows_of
from relaxations.lifting.box import Box
from relaxations.lifting.cut_pool import CutPool
from relaxations.lifting.family import Family, HoldsStars, NeedsStars, OwnFlows, OwnNetworkRows, UsesForms
from relaxations.lifting.link_rows import link_rows, linked_voltage_rows, product_rows
from relaxations.lifting.objective import cost_rows, objective
from relaxations.lifting.shared_rows import network_rows, range_rows
from relaxations.lifting.space import Space
from relaxations.lifting.voltage_forms import voltage_forms

# Interior-point methods need room between the two rows of a range.
NARROWEST = 1e-4


@dataclass
class Tally:
    """What a cut family did: its most `rows` in one program, its separated `cuts`, and their `gain` in the bound."""

    rows: int = 0
    cuts: int = 0
    seconds: float = 0.0
    gain: float = 0.0

    def add(self, other: "Tally") -> None:
        self.rows, self.cuts = max(self.rows, other.rows), self.cuts + other.cuts
        self.seconds, self.gain = self.seconds + other.seconds, self.gain + other.gain


def has_flow_products(cuts: Sequence[Family]) -> bool:
    """Whether narrow ranges of P and Q tighten the relaxation. Only then do they pay to tighten or to branch on."""
    return any(isinstance(cut, FlowProductCut) for cut in cuts)


def stars_in_cliques(network: Network, relaxation: Family, cuts: Sequence[Family]) -> tuple[int, ...]:
    """The buses that the cuts need in one clique with their neighbours, if the relaxation can provide that."""
    wanted = {bus for cut in cuts if isinstance(cut, NeedsStars) for bus in cut.stars(network)}
    return tuple(sorted(wanted)) if wanted and isinstance(relaxation, HoldsStars) else ()


class Model:
    """The relaxation of a network with its cuts, which builds a conic program for each box.

    Attributes:
        network: The `Network`.
        space: The `Space` of its variables. `model.space.flow.at(relaxed.x)` gives the relaxed flows.
    """

    def __init__(self, network: Network, relaxation: Family, cuts: Sequence[Family] = ()) -> None:
        self.network = network
        self.relaxation = relaxation
        own = relaxation.own_cuts if isinstance(relaxation, UsesForms) else ()
        self.cuts = (*own, *(cut for cut in cuts if type(cut) not in map(type, own)))
        self.space = Space(network, stars_in_cliques(network, relaxation, cuts), isinstance(relaxation, UsesForms))
        self.has_flow_products = has_flow_products(cuts)
        self._network_rows = relaxation.network_rows if isinstance(relaxation, OwnNetworkRows) else network_rows
        self.tally: defaultdict[str, Tally] = defaultdict(Tally)

    @property
    def flow(self) -> Affine:
        """The complex power into each branch end, as the relaxation writes it."""
        return self.relaxation.flow(self.space) if isinstance(self.relaxation, OwnFlows) else self.space.flow

    def take_tally(self) -> dict[str, Tally]:
        """What each cut family has done since the last call."""
        taken, self.tally = dict(self.tally), defaultdict(Tally)
        return taken

    def widened(self, box: Box) -> Box:
        """The box from which the rows are built: this one, with each range widened to at least `NARROWEST`."""
        wide, network = box.widened(NARROWEST, self.space.initial), self.network
        if not len(network.choices):
            return wide
        # A choice, and what it has fixed, must stay exact: across a strong branch a little room is much power.
        exact, conditional = np.zeros(len(box.lo), bool), network.conditions.entry
        exact[conditional], exact[network.choices.entry] = is_fixed(box.lo, box.hi)[conditional], True
        return replace(box, lo=np.where(exact, box.lo, wide.lo), hi=np.where(exact, box.hi, wide.hi))

    def rows(self, box: Box) -> list[Rows]:
        space = self.space
        box = self.widened(box)
        rows = self._network_rows(space, box) + space.once("links", lambda: link_rows(space, self.flow))
        rows += range_rows(space, box)
        # Families may share rows, and a repeated equation would make the solvers' systems singular.
        return list({id(block): block for block in rows + self.relaxing_rows(box)}.values())

    def relaxing_rows(self, box: Box) -> list[Rows]:
        """The rows that relax what is not convex, those of each family included, on a box that has been `widened`."""
        space = self.space
        rows = cost_rows(space, box) + linked_voltage_rows(space, box) + product_rows(space, box)
        rows += switch_rows(space, box) + condition_rows(space, box) if len(self.network.choices) else []
        rows += rows_of(self.relaxation, space, box)
        for family in self.cuts:
            started, tally = time.perf_counter(), self.tally[family.name]
            own = rows_of(family, space, box)
            tally.add(Tally(rows=sum(block.count for block in own), seconds=time.perf_counter() - started))
            rows += own
        return rows

    def program(self, box: Box, known: Box | None = None, pool: CutPool = ()) -> ConicProgram:
        """The relaxation over a box that is not empty.

        `known` holds the same feasible points in narrower ranges. It changes no row, and sharpens the bound.
        """
        return self.assembled(self.rows(box), box, known, pool)

    def assembled(self, rows: list[Rows], box: Box, known: Box | None = None, pool: CutPool = ()) -> ConicProgram:
        """The program of these rows of the box, with the cuts of the pool that hold in it."""
        rows = rows + [nonnegative(cuts.family, cuts.expression) for cuts in pool if cuts.hold_in(box)]
        program = assemble(objective(self.space), rows, self.space.ranges(known or box))
        if self.space.as_forms:
            return replace(program, forms=voltage_forms(self.space, known or box, program.hi))
        return program

    def lift(self, point: Point, box: Box) -> Array:
        """The variables of the box's program at an operating point."""
        return self.space.lift(point, self.widened(box))

    def coordinates(self, x: Array, box: Box) -> Array:
        """The entries of a box at the variables x. Each angle is the one nearest to the middle of its range."""
        space, middle = self.space, box.angle.middle
        angle, flow = middle + np.angle(space.W.at(x) * np.exp(-1j * middle)), space.flow.at(x)
        return np.concatenate([np.sqrt(np.maximum(space.w.at(x), 0)), angle, flow.real, flow.imag, space.u.at(x)])
