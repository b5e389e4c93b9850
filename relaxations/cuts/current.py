"""The limit on current that a limit on apparent power implies."""

import numpy as np

from relaxations.algebra.rows import Rows, nonnegative
from relaxations.lifting.box import Box
from relaxations.lifting.space import Space


class CurrentCut:
    """|I|^2 <= Smax^2 (a + b - w) / (a b) at a branch end whose w = |V|^2 lies in [a, b], with a > 0.

    This is the secant of Smax^2 / w. It tightens the constant bound of Coffrin et al. (2016b). A limit on
    current is a row of the relaxation already, and one on active power implies none.
    """

    name = "current"

    def rows(self, space: Space, box: Box) -> list[Rows]:
        ends = space.network.ends
        chosen = np.flatnonzero(np.isfinite(ends.limit) & ends.limits_apparent & (box.vm.lo[ends.bus] > 0))
        squared = box.vm.squared()[ends.bus[chosen]]
        a, b, w = squared.lo, squared.hi, space.w[ends.bus[chosen]]
        rows = nonnegative("current", a + b - w - space.current[chosen] * (a * b / ends.limit[chosen] ** 2), chosen)
        return [rows.depending_on(box.layout.vm.start + ends.bus[chosen])]
