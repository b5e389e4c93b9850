"""Products of the ranges of a branch end's flows."""

import numpy as np

from relaxations.box import Box, largest_power
from relaxations.intervals import Interval
from relaxations.rows import Rows, nonnegative
from relaxations.space import Space


class FlowProductCut:
    """P^2 + Q^2 = w |I|^2 at a branch end, relaxed in the direction that the cones leave open.

    The secants of P^2 and Q^2 on their ranges sum to at least each McCormick underestimate of w |I|^2
    (Sherali and Adams's reformulation-linearisation). The ranges of P and Q are rows too.
    """

    name = "flow-rlt"

    def rows(self, space: Space, box: Box) -> list[Rows]:
        network, rows = space.network, []
        # Near the widest ranges, these rows only repeat the cones and the flow limit.
        chosen = np.flatnonzero(np.minimum(box.p.width, box.q.width) < 0.9 * space.initial.q.width)
        bus, flow = network.ends.bus[chosen], space.flow[chosen]
        p, q, w = box.p[chosen], box.q[chosen], box.vm.squared()[bus]
        for kind, part, ranges in (("active flow", flow.real, p), ("reactive flow", flow.imag, q)):
            rows += [
                nonnegative(f"{kind} min", part - ranges.lo, chosen),
                nonnegative(f"{kind} max", ranges.hi - part, chosen),
            ]
        power = p.squared() + q.squared()
        power = Interval(power.lo, np.minimum(power.hi, largest_power(network, box.vm.hi)[chosen] ** 2))
        current = power.over(w) * (1 + 1e-12)
        secants = (flow * (p.lo + p.hi - 1j * (q.lo + q.hi))).real - p.lo * p.hi - q.lo * q.hi
        scale = 1 / np.maximum(np.sqrt(power.hi), 1e-2)
        for kind, a, c in (
            ("flow-rlt low", w.lo, current.lo * (1 - 2e-12)),
            ("flow-rlt high", w.hi, current.hi),
        ):
            k = np.flatnonzero(np.isfinite(c))
            product = a[k] * space.current[chosen[k]] + c[k] * space.w[bus[k]] - a[k] * c[k]
            rows.append(nonnegative(kind, (secants[k] - product) * scale[k], chosen[k]))
        return rows
