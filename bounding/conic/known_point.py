"""Checking the lower bound against the incumbent: no row, narrowing or bound may exclude a feasible point.

The incumbent is feasible only to a tolerance, so a valid step can exclude it by a little, or through large
multipliers by a lot. An exclusion is therefore only a suspicion. It becomes a `Contradiction` if it happens again on
the nearby network that the point meets exactly, where the tolerance can explain nothing.
"""

from dataclasses import dataclass, replace

import numpy as np

from bounding.backends.cones import distances_outside
from bounding.notices import cause_of, notify
from cases.arrays import Array, Frozen
from cases.graph.passive import is_passive
from cases.problem.cost_values import total_cost
from cases.problem.feasibility import limited_flows, power_mismatch, residuals
from cases.problem.links import link_excess
from cases.problem.point import Point, flows, pair_angles
from cases.trusted.basics import rounded_outward
from cases.trusted.problem.network import Ends, Network
from relaxations.algebra.affine import Affine
from relaxations.algebra.program import ConicProgram
from relaxations.lifting.box import Box, coordinates, initial_box
from relaxations.lifting.cut_pool import CutPool
from relaxations.model import Model

# As a share of a row's largest coefficient: what the rounding of the point's own variables can break it by.
_ROW_NOISE = 1e-9


class Contradiction(Exception):
    """Something that the lower bound rests on excludes a feasible point.

    `kind` is 'cut family', 'relaxation' or 'step'. `name` is that of the family, or one of the steps below.
    """

    def __init__(self, kind: str, name: str) -> None:
        super().__init__(kind, name)
        self.kind, self.name = kind, name


ROOT_BOX, PROPAGATION, TIGHTENING, SAFE_BOUND = "root box", "propagation", "tightening", "safe bound"
# The point was found after it had been excluded, so the culprit is not known yet.
EARLIER_STEP = "earlier step"


@dataclass(frozen=True, eq=False)
class KnownPoint(Frozen):
    """A point that passed the feasibility check. `values` are its entries of a box.

    `violation` is in per-unit power: that of a voltage or an angle counts as what it could drive through a branch.
    """

    point: Point
    cost: float
    violation: float
    values: Array

    @staticmethod
    def of(network: Network, point: Point) -> "KnownPoint":
        bare = replace(point, prices=None)
        strongest = abs(network.ends.y_mutual).max(initial=1)
        violation = max(
            found.amount.max(initial=0) * (strongest if "voltage" in found.kind or "angle" in found.kind else 1)
            for found in residuals(network, point)
        )
        return KnownPoint(bare, total_cost(network.costs, point.u), float(violation), coordinates(network, point))

    @property
    def ceiling(self) -> float:
        """The point's cost with room for rounding. A lower bound above this excludes the point."""
        return self.cost + 1e-6 * abs(self.cost) + 1e-7

    def outside(self, box: Box, slack: float = 1e-6) -> Array:
        """Which of the point's entries lie outside the box by more than slack * (1 + abs(entry))."""
        room = slack * (1 + abs(self.values))
        return (self.values < box.lo - room) | (self.values > box.hi + room)

    def if_in(self, box: Box) -> "KnownPoint | None":
        return None if self.outside(box).any() else self

    def far_outside(self, box: Box) -> Array:
        """Which entries lie further outside the box than the point's violation can explain.

        Near a flow limit, an entry can move by the square root of the violation.
        """
        return self.outside(box, 1e-5 + 10 * self.violation**0.5)

    def lifted(self, model: Model, box: Box) -> Array | None:
        """The point in the model's variables, or None if a family cannot give its own."""
        try:
            return model.lift(self.point, box).reshape(model.space.size)
        except Exception as error:
            notify(
                f"the rows were not tested against the dispatch, as a family's variables fail there: {cause_of(error)}"
            )
            return None

    def breaks(self, program: ConicProgram, x: Array) -> bool:
        """Whether the point, whose variables are x, breaks a row or a range by much more than its own violation."""
        slack, largest = program.b - program.A @ x, np.zeros(len(program.b))
        np.maximum.at(largest, program.A.indices, abs(program.A.data))
        allowed = 10 * (self.violation * np.maximum(largest, 1) + program.error) + _ROW_NOISE * largest
        for block in program.blocks:
            if (distances_outside(block, slack) > allowed[block.rows].reshape(len(block.index), -1).sum(axis=1)).any():
                return True
        room = (_ROW_NOISE + 10 * self.violation) * (1 + abs(x))
        return bool(((x < program.lo - room) | (x > program.hi + room)).any())

    def require_kept_by(self, family: str, cuts: Affine, x: Array) -> None:
        """Raise a `Contradiction` if these separated cuts exclude the point, whose variables are x.

        They cannot be made again on a nearby network, so they get a wide allowance instead.
        """
        if (cuts.at(x) < -1e-6 - 1e3 * self.violation).any():
            raise Contradiction("cut family", family)

    def examine_rows(self, model: Model, box: Box, pool: CutPool = ()) -> None:
        """Raise for the first family whose rows in this box exclude the point, on the network that it meets exactly."""
        if pool and (x := self.lifted(model, box)) is not None:
            for cuts in (cuts for cuts in pool if cuts.hold_in(box)):
                self.require_kept_by(cuts.family, cuts.expression, x)
        network = accommodating(model.network, self.point)
        exact, box = replace(self, violation=0.0), self.box_around(box, network)
        for cut in (None, *model.cuts):
            alone = Model(network, model.relaxation, [cut] if cut else [])
            program = alone.program(box)
            if (x := self.lifted(alone, box)) is not None and exact.breaks(program, x):
                raise Contradiction("cut family" if cut else "relaxation", (cut or model.relaxation).name)

    def check_rows(self, model: Model, box: Box, program: ConicProgram, pool: CutPool = ()) -> None:
        """Raise a `Contradiction` if the program's rows exclude the point. The box must contain the point."""
        if (x := self.lifted(model, box)) is not None and self.breaks(program, x):
            self.examine_rows(model, box, pool)

    def box_around(self, box: Box, network: Network) -> Box:
        """The box, stretched to hold the point, within the ranges of the `accommodating` network."""
        widest, room = initial_box(network), 1e-9 * (1 + abs(self.values))
        lo, hi = np.minimum(box.lo, self.values - room), np.maximum(box.hi, self.values + room)
        return widest.narrowed(np.arange(len(lo)), lo, hi)


def accommodating(network: Network, point: Point) -> Network:
    """The network, with its loads moved and its limits widened by just enough that the point is exactly feasible."""
    buses, pairs, injections, links = network.buses, network.pairs, network.injections, network.links
    flow = flows(network, point)
    excess = link_excess(network, point, flow)

    def holding(lower: Array, upper: Array, value: Array) -> tuple[Array, Array]:
        return rounded_outward(np.minimum(lower, value), np.maximum(upper, value))

    def rating(limit: Array, loading: Array) -> Array:
        return np.maximum(limit, loading.reshape(2, -1).max(axis=0) * (1 + 1e-12))

    vmin, vmax = holding(buses.vmin, buses.vmax, point.vm)
    least_angle, most_angle = holding(pairs.lower, pairs.upper, pair_angles(network, point))
    least, most = holding(injections.finite_lower, injections.finite_upper, point.u)
    loading, larger_part = limited_flows(network, point)
    limit, pq_limit = rating(network.branches.limit, loading), rating(network.branches.pq_limit, larger_part)
    # A passive bus takes its mismatch in its shunt, so that it stays passive, and its own rows are tested too.
    mismatch, passive = power_mismatch(network, point, flow), is_passive(network)
    shunt = buses.shunt + np.divide(mismatch.conj(), point.vm**2, out=0 * mismatch, where=passive)
    if (margin := network.margin) and margin.of == "ratings":
        margin = replace(
            margin, limit=np.maximum(margin.limit, loading * (1 + 1e-12) / max(point.u[margin.entry], 1e-12))
        )
    elif margin and margin.of == "voltage":
        room = point.u[margin.entry] - 1e-15
        margin = replace(
            margin, vmin=np.minimum(margin.vmin, point.vm + room), vmax=np.maximum(margin.vmax, point.vm - room)
        )
    conditions, switches, values = network.conditions, network.switches, coordinates(network, point)
    holds, held = values[conditions.status] == conditions.state, values[conditions.entry]
    least_held = np.where(holds, np.minimum(conditions.lower, held), conditions.lower)
    most_held = np.where(holds, np.maximum(conditions.upper, held), conditions.upper)
    if alone := switches.alone:
        angle = np.where(values[switches.status] == 1, pair_angles(network, point)[switches.pair], alone.pairs.lower)
        lower, upper = holding(alone.pairs.lower, alone.pairs.upper, angle)
        alone = replace(
            alone,
            buses=replace(alone.buses, vmin=vmin[switches.buses], vmax=vmax[switches.buses]),
            ends=_rated(alone.ends, limit[switches.branch], pq_limit[switches.branch]),
            pairs=replace(alone.pairs, lower=lower, upper=upper),
        )
        switches = replace(switches, alone=alone)
    return replace(
        network,
        margin=margin,
        buses=replace(buses, load=buses.load + mismatch * ~passive, shunt=shunt, vmin=vmin, vmax=vmax),
        branches=replace(network.branches, limit=limit, pq_limit=pq_limit),
        ends=_rated(network.ends, limit, pq_limit),
        conditions=replace(conditions, lower=least_held, upper=most_held),
        switches=switches,
        pairs=replace(pairs, lower=least_angle, upper=most_angle),
        injections=replace(injections, finite_lower=least, finite_upper=most),
        links=replace(links, limit=links.limit + np.where(links.equal, excess, np.maximum(excess, 0))),
    )


def _rated(ends: Ends, limit: Array, pq_limit: Array) -> Ends:
    """The ends, with at least these limits of their branches."""
    return replace(
        ends, limit=np.maximum(ends.limit, np.tile(limit, 2)), pq_limit=np.maximum(ends.pq_limit, np.tile(pq_limit, 2))
    )
