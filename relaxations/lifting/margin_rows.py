"""The limits that move with a margin t. Each row is exact where the limit is at the end of its range in the box."""

import numpy as np

from cases.arrays import Array
from cases.trusted.problem.network import Margin
from relaxations.algebra.affine import Affine
from relaxations.algebra.rows import Rows, nonnegative, second_order
from relaxations.lifting.box import Box
from relaxations.lifting.space import Space


def scaled_limit_rows(space: Space, margin: Margin, flow: Affine) -> list[Rows]:
    """abs(S) <= t Smax, or abs(P) <= t Pmax. A limit on current is among the `margin_rows`."""
    ends, rated, switches = space.network.ends, np.isfinite(margin.limit), space.network.switches
    if len(switches):
        flow = flow - space.injected[switches.cancelling].summed(switches.ends, len(ends))

    def allowed(k: Array) -> Affine:
        return space.u[np.full(len(k), margin.entry)] * margin.limit[k]

    k = np.flatnonzero(rated & ends.limits_apparent)
    rows = [second_order("margin flow limit", [allowed(k), flow[k].real, flow[k].imag], k).scaled(1 / margin.limit[k])]
    k = np.flatnonzero(rated & ends.limits_active)
    return rows + [
        nonnegative(f"margin active {end}", allowed(k) - sign * flow[k].real, k).scaled(1 / margin.limit[k])
        for end, sign in (("max", 1), ("min", -1))
    ]


def margin_rows(space: Space, box: Box) -> list[Rows]:
    """The rows of the limits on current and voltage that move with a margin.

    For a current, abs(I)^2 <= Imax^2 h t, where 0 <= t <= h. For a magnitude v in [a, b], the chord and a tangent of
    the root give (w + a b) / (a + b) <= v <= (w + a^2) / (2 a). The first is at most vmax + t, and the second at least
    vmin - t.
    """
    margin = space.network.margin
    if margin and margin.of == "ratings":
        rated = np.isfinite(margin.limit) & np.isfinite(space.network.limits_while(box.lo))
        k = np.flatnonzero(rated & space.network.ends.limits_current)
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
