"""Products of the ranges of a branch end's flows."""

import numpy as np

from cases.arrays import Array
from relaxations.algebra.affine import Affine
from relaxations.algebra.intervals import Interval
from relaxations.algebra.rows import Rows, nonnegative
from relaxations.lifting.box import Box, largest_power
from relaxations.lifting.shared_rows import flow_range_rows
from relaxations.lifting.space import Space


class FlowProductCut:
    """P^2 + Q^2 = w |I|^2 at a branch end, relaxed in the direction that the cones leave open.

    The secants of P^2 and Q^2 on their ranges sum to at least each McCormick underestimate of w |I|^2
    (Sherali and Alameddine, 1992). The ranges of P and Q are rows too.
    """

    name = "flow-rlt"

    def rows(self, space: Space, box: Box) -> list[Rows]:
        # Near the widest ranges, these rows only repeat the cones and the flow limit.
        chosen = np.flatnonzero(np.minimum(box.p.width, box.q.width) < 0.9 * space.initial.q.width)
        flow, p, q = space.flow[chosen], box.p[chosen], box.q[chosen]
        secants = (flow * (p.lo + p.hi - 1j * (q.lo + q.hi))).real - p.lo * p.hi - q.lo * q.hi
        return flow_range_rows(box, flow, chosen) + product_rows(space, box, self.name, chosen, secants)


def product_rows(space: Space, box: Box, kind: str, ends: Array, above: Affine) -> list[Rows]:
    """Rows for `above`, an overestimate of P^2 + Q^2: it is at least each McCormick underestimate of w |I|^2."""
    bus = space.network.ends.bus[ends]
    w, power = box.vm.squared()[bus], box.p[ends].squared() + box.q[ends].squared()
    power = Interval(power.lo, np.minimum(power.hi, largest_power(space.network, box.vm.hi, box.lo)[ends] ** 2))
    current, scale = power.over(w), 1 / np.maximum(np.sqrt(power.hi), 1e-2)
    rows, layout = [], box.layout
    for side, a, c in (("low", w.lo, current.lo * (1 - 1e-14)), ("high", w.hi, current.hi * (1 + 1e-14))):
        k = np.flatnonzero(np.isfinite(c))
        product = a[k] * space.current[ends[k]] + c[k] * space.w[bus[k]] - a[k] * c[k]
        cut = nonnegative(f"{kind} {side}", above[k] - product, ends[k]).scaled(scale[k])
        rows.append(cut.depending_on(layout.vm.start + bus[k], layout.p.start + ends[k], layout.q.start + ends[k]))
    return rows
