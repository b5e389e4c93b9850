"""The linear relaxations of Coffrin, Hijazi and Van Hentenryck (2016a)."""

import numpy as np

from cases.arrays import Array
from cases.problem.point import Point, flows
from relaxations.algebra.affine import Affine
from relaxations.algebra.intervals import joined
from relaxations.algebra.rows import Cone, Rows, between, nonnegative, summed
from relaxations.lifting.box import Box, largest_power
from relaxations.lifting.shared_rows import angle_rows, balance_rows, pq_limit_rows
from relaxations.lifting.space import Space


class CopperPlate:
    """Each island generates at least its load and what its shunts take.

    That needs r, x >= 0. A branch with a negative one counts with the most power that it can create.
    """

    name = "cp"
    converges = False

    def network_rows(self, space: Space, box: Box) -> list[Rows]:
        network, buses, island = space.network, space.network.buses, space.network.buses.island
        parts = [
            (island[network.injections.bus], space.injected),
            (island, -buses.shunt.conj() * space.w - buses.load),
            (island[network.branches.source], -_charging(space) - _least_loss(space)),
        ]
        each = np.arange(len(buses.roots))
        return [
            summed("active supply", Cone.NONNEGATIVE, 1, each, [(row, part.real) for row, part in parts]),
            summed("reactive supply", Cone.NONNEGATIVE, 1, each, [(row, part.imag) for row, part in parts]),
        ]

    def rows(self, space: Space, box: Box) -> list[Rows]:
        return []


class NetworkFlow:
    """Free flows that balance at each bus, with losses of the sign of r and x.

    The angle ranges apply to the W that each from end's flow implies, and the flow limits to P and Q apart.
    """

    name = "nf"
    converges = False

    def network_rows(self, space: Space, box: Box) -> list[Rows]:
        return _flow_rows(space, box, self.flow(space))

    def rows(self, space: Space, box: Box) -> list[Rows]:
        flow, z = self.flow(space), space.network.branches.impedance
        loss, least = flow[: len(z)] + flow[len(z) :] - _charging(space), _least_loss(space)
        rows = []
        for kind, part, sign, floor in (
            ("active", loss.real, z.real, least.real),
            ("reactive", loss.imag, z.imag, least.imag),
        ):
            negative = np.flatnonzero(sign < 0)
            rows += [nonnegative(f"{kind} loss", part - floor), nonnegative(f"{kind} gain", -part[negative], negative)]
        return rows

    def flow(self, space: Space) -> Affine:
        count = len(space.network.branches)
        return Affine.stacked([_sent(space), _free_flows(space, "received", count + np.arange(count))])


class TaylorHover:
    """The flows at both ends of a branch follow from one unconstrained W (Taylor and Hover, 2011).

    This is `nf` with two equations in the place of its loss rows, so a branch can create power.
    """

    name = "th"
    converges = False

    def network_rows(self, space: Space, box: Box) -> list[Rows]:
        return _flow_rows(space, box, self.flow(space))

    def flow(self, space: Space) -> Affine:
        ends, to = space.network.ends, slice(len(space.network.branches), None)
        sent = _sent(space)
        received = ends.y_self[to].conj() * space.w[ends.bus[to]] + (ends.y_mutual[to] * _implied(space, sent)).conj()
        return Affine.stacked([sent, received])

    def rows(self, space: Space, box: Box) -> list[Rows]:
        return []


def _flow_rows(space: Space, box: Box, flow: Affine) -> list[Rows]:
    network, count = space.network, len(space.network.branches)
    pair, backward, widest = network.ends.pair[:count], network.ends.sign[:count] < 0, space.initial
    rows = balance_rows(space, flow) + pq_limit_rows(space, box, flow)
    rows += angle_rows(space, box.angle[pair], _implied(space, flow[:count]).conj(backward), pair)
    limited = np.flatnonzero(np.isfinite(network.ends.limit))
    rows += between("active flow", flow[limited].real, widest.p.lo[limited], widest.p.hi[limited])
    limited = limited[~network.ends.limits_active[limited]]
    return rows + between("reactive flow", flow[limited].imag, widest.q.lo[limited], widest.q.hi[limited])


def _sent(space: Space) -> Affine:
    """The flow into each from end. That of a pair's first branch is written in the pair's W, so that cuts reach it."""
    count = len(space.network.branches)
    first = np.unique(space.network.ends.pair[:count], return_index=True)[1]
    parallel = np.setdiff1d(np.arange(count), first)
    both = Affine.stacked([space.flow[first], _free_flows(space, "sent", parallel)])
    return both[np.argsort(np.concatenate([first, parallel]))]


def _free_flows(space: Space, name: str, ends: Array) -> Affine:
    def value(point: Point) -> Array:
        flow = flows(space.network, point)[ends]
        return np.concatenate([flow.real, flow.imag])

    parts = space.variables(name, lambda box: joined(box.p[ends], box.q[ends]), value)
    return parts[: len(ends)] + 1j * parts[len(ends) :]


def _implied(space: Space, sent: Affine) -> Affine:
    """V_from conj(V_to) of each branch."""
    ends, source = space.network.ends, slice(len(sent))
    return (sent - ends.y_self[source].conj() * space.w[ends.bus[source]]) / ends.y_mutual[source].conj()


def _charging(space: Space) -> Affine:
    """The power that the shunts at both ends of each branch take."""
    branches = space.network.branches
    near, far = branches.shunt.conj().reshape(2, -1)
    return near / branches.tap**2 * space.w[branches.source] + far * space.w[branches.target]


def _least_loss(space: Space) -> Array:
    """Zero, or for a negative r or x, that times the largest squared current through the series impedance."""
    network = space.network
    buses, branches, ends = network.buses, network.branches, network.ends
    z, tap = branches.impedance, np.concatenate([branches.tap, np.ones(len(branches))])
    most = buses.vmax[ends.bus] / tap
    with np.errstate(divide="ignore"):
        rated = largest_power(network, buses.vmax) * tap / buses.vmin[ends.bus] + abs(branches.shunt) * most
    current = np.minimum(rated.reshape(2, -1).min(axis=0), most.reshape(2, -1).sum(axis=0) / abs(z))
    return (np.minimum(z.real, 0) + 1j * np.minimum(z.imag, 0)) * current**2 * (1 + 1e-9)
