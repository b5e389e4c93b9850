"""The limits that move with a margin t. Each row is exact where the limit is at the end of its range in the box."""

import numpy as np

from relaxations.algebra.affine import Affine
from relaxations.algebra.rows import Rows, nonnegative, second_order
from relaxations.lifting.box import Box
from relaxations.lifting.space import Space


def scaled_limit_rows(space: Space, flow: Affine) -> list[Rows]:
    """abs(S) <= t Smax, or abs(P) <= t Pmax. A limit on current is among the `margin_rows`."""
    margin, kind = space.network.margin, space.network.flow_limit
    if margin is None or margin.of != "ratings" or kind == "current":
        return []
    k = np.flatnonzero(np.isfinite(margin.limit))
    allowed, flow, scale = space.u[np.full(len(k), margin.entry)] * margin.limit[k], flow[k], 1 / margin.limit[k]
    if kind == "apparent":
        return [second_order("margin flow limit", [allowed, flow.real, flow.imag], k).scaled(scale)]
    sides = ("max", 1), ("min", -1)
    return [nonnegative(f"margin active {end}", allowed - sign * flow.real, k).scaled(scale) for end, sign in sides]


def margin_rows(space: Space, box: Box) -> list[Rows]:
    """For a current, abs(I)^2 <= Imax^2 h t, where 0 <= t <= h.

    For a magnitude v in [a, b], the chord and a tangent of the root give (w + a b) / (a + b) <= v <= (w + a^2) / (2 a).
    The first is at most vmax + t, and the second at least vmin - t.
    """
    margin = space.network.margin
    if margin and margin.of == "ratings" and space.network.flow_limit == "current":
        k = np.flatnonzero(np.isfinite(margin.limit))
        allowed = space.u[np.full(len(k), margin.entry)] * (margin.limit[k] ** 2 * box.u.hi[margin.entry])
        return [nonnegative("margin current", allowed - space.current[k], k).scaled(margin.limit[k] ** -2)]
    if margin is None or margin.of != "voltage":
        return []
    k = np.flatnonzero(np.isfinite(margin.vmax))
    a, b, t = box.vm.lo[k], box.vm.hi[k], space.u[np.full(len(k), margin.entry)]
    highest = nonnegative("margin voltage max", (t + margin.vmax[k]) * (a + b) - space.w[k] - a * b, k)
    k = np.flatnonzero(np.isfinite(margin.vmin) & (box.vm.lo > 0))
    a, t = box.vm.lo[k], space.u[np.full(len(k), margin.entry)]
    return [highest, nonnegative("margin voltage min", space.w[k] + a**2 + (t - margin.vmin[k]) * (2 * a), k)]
