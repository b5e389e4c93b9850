"""The rows that relaxations share: power balance, the case's limits, and the ranges of a box."""

import numpy as np

from cases.arrays import Array
from cases.trusted.basics import is_fixed
from relaxations.algebra.affine import Affine
from relaxations.algebra.intervals import TURN, Interval
from relaxations.algebra.rows import Cone, Rows, between, nonnegative, second_order, summed, zero
from relaxations.lifting.box import Box
from relaxations.lifting.jumper_rows import jumper_rows
from relaxations.lifting.margin_rows import margin_rows, scaled_limit_rows
from relaxations.lifting.space import Space

_SIDES = ("max", 1), ("min", -1)


def network_rows(space: Space, box: Box) -> list[Rows]:
    """Balance, flow limits and angle ranges, in W. A relaxation with other flows has its own `network_rows`."""
    fixed = space.once(
        "network", lambda: balance_rows(space, space.flow) + limit_rows(space, space.flow) + jumper_rows(space)
    )
    return (
        fixed + pq_limit_rows(space, box, space.flow) + angle_rows(space, box.angle, space.W, np.arange(len(space.W)))
    )


def balance_rows(space: Space, flow: Affine) -> list[Rows]:
    """What is injected at a bus feeds its load, its shunt and the `flow` into its branch ends.

    At a substituted bus that follows from other equations, and to repeat it would make the solvers' systems singular.
    """
    network, buses = space.network, space.network.buses
    each = np.arange(len(buses))
    parts = [
        (network.injections.bus, space.injected),
        (each, -buses.shunt.conj() * space.w - buses.load),
        (network.ends.bus, -flow),
    ]
    rows = [
        summed("active balance", Cone.ZERO, 1, each, [(row, part.real) for row, part in parts]),
        summed("reactive balance", Cone.ZERO, 1, each, [(row, part.imag) for row, part in parts]),
    ]
    return [block.where(~space.substituted) for block in rows] if space.stars else rows


def limit_rows(space: Space, flow: Affine) -> list[Rows]:
    """Each end's rating. With a margin of ratings, those on power move with it."""
    ends, margin, rows = space.network.ends, space.network.margin, []
    limit, rated = ends.limit, np.isfinite(ends.limit)
    if len(k := np.flatnonzero(rated & ends.limits_current)):
        rows.append(nonnegative("current limit", limit[k] ** 2 - space.current[k], k).scaled(limit[k] ** -2))
    if margin and margin.of == "ratings":
        return rows + scaled_limit_rows(space, margin, flow)
    if len(k := np.flatnonzero(rated & ends.limits_active)):
        rows += [
            nonnegative(f"active limit {end}", limit[k] - sign * flow[k].real, k).scaled(1 / limit[k])
            for end, sign in _SIDES
        ]
    if len(k := np.flatnonzero(rated & ends.limits_apparent)):
        entries = [Affine.constant(limit[k], len(k)), flow[k].real, flow[k].imag]
        rows.append(second_order("flow limit", entries, k).scaled(1 / limit[k]))
    return rows


def pq_limit_rows(space: Space, box: Box, flow: Affine) -> list[Rows]:
    """The box's ranges of P and Q, at the ends where the case limits each on its own."""
    limited = np.flatnonzero(np.isfinite(space.network.ends.pq_limit))
    return flow_range_rows(box, flow[limited], limited) if len(limited) else []


def flow_range_rows(box: Box, flow: Affine, ends: Array) -> list[Rows]:
    """The `flow` into these ends lies within the box's ranges."""
    rows = []
    for kind, part, ranges in (("active flow", flow.real, box.p[ends]), ("reactive flow", flow.imag, box.q[ends])):
        rows += [nonnegative(f"{kind} min", part - ranges.lo, ends), nonnegative(f"{kind} max", ranges.hi - part, ends)]
    return rows


def range_rows(space: Space, box: Box) -> list[Rows]:
    squared = box.vm.squared()
    return [
        *between("voltage", space.w, squared.lo, squared.hi),
        *between("injection", space.u, box.u.lo, box.u.hi),
        *margin_rows(space, box),
    ]


def angle_rows(space: Space, angle: Interval, product: Affine, pair: Array) -> list[Rows]:
    """Im(W e^(-j lo)) >= 0 >= Im(W e^(-j hi)) for a range up to 180 degrees wide, W being the `product` of a `pair`.

    A wider range [f - d, f + d] gives only Re(W e^(-jf)) >= cos(d) (w_i + w_j) / 2.
    """
    pairs, width = space.network.pairs, angle.width
    narrow = np.flatnonzero(~is_fixed(angle.lo, angle.hi) & (width <= np.pi))
    inside, scale = product[narrow], np.sqrt(space.strength[pair[narrow]])
    rows = [
        nonnegative("angle min", (inside * np.exp(-1j * angle.lo[narrow])).imag, pair[narrow]).scaled(scale),
        nonnegative("angle max", -(inside * np.exp(-1j * angle.hi[narrow])).imag, pair[narrow]).scaled(scale),
    ]
    if len(fixed := np.flatnonzero(is_fixed(angle.lo, angle.hi))):
        vmax, k = space.network.buses.vmax, pair[fixed]
        sideways = 2 * width[fixed] * vmax[pairs.i[k]] * vmax[pairs.j[k]]
        turned = (product[fixed] * np.exp(-1j * angle.lo[fixed])).allowing(sideways)
        rows += [zero("angle fixed", turned.imag, pair[fixed]), nonnegative("angle side", turned.real, pair[fixed])]
    if len(wide := np.flatnonzero((width > np.pi) & (width < TURN - 1e-3))):
        mean = (space.w[pairs.i[pair[wide]]] + space.w[pairs.j[pair[wide]]]) / 2
        turned = product[wide] * np.exp(-1j * angle.middle[wide])
        row = turned.real - np.cos(width[wide] / 2) * mean + mean.as_error()
        rows.append(nonnegative("angle wide", row, pair[wide]))
    return rows
