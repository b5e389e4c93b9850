"""Lifted nonlinear cuts."""

import numpy as np

from relaxations.algebra.rows import Rows, nonnegative
from relaxations.lifting.box import Box
from relaxations.lifting.space import Space


class LiftedCut:
    """Two rows that keep W_ij away from zero, for an angle in [f - d, f + d] with d <= 90 degrees.

    With |V_i| in [l_i, u_i] and s_i = l_i + u_i:
    s_i s_j Re(W_ij e^(-jf)) >= cos(d) (u_j s_j w_i + u_i s_i w_j + u_i u_j (l_i l_j - u_i u_j)),
    and the same with l and u swapped (Coffrin et al., 2017; Chen et al., 2017).
    """

    name = "lifted"

    def rows(self, space: Space, box: Box) -> list[Rows]:
        pairs = space.network.pairs
        chosen = np.flatnonzero(box.angle.width <= np.pi)
        i, j, angle = pairs.i[chosen], pairs.j[chosen], box.angle[chosen]
        lo, hi = box.vm.lo, box.vm.hi
        s, scale = lo + hi, np.sqrt(space.strength[chosen])
        left = (space.W[chosen] * (np.exp(-1j * angle.middle) * s[i] * s[j])).real
        rows, ranges = [], (box.layout.angle.start + chosen, box.layout.vm.start + i, box.layout.vm.start + j)
        for kind, a, b in (("lifted high", hi, lo), ("lifted low", lo, hi)):
            corner = a[i] * a[j]
            right = a[j] * s[j] * space.w[i] + a[i] * s[i] * space.w[j] + corner * (b[i] * b[j] - corner)
            cut = nonnegative(kind, left - np.cos(angle.width / 2) * right + right.as_error(), chosen)
            rows.append(cut.scaled(scale).depending_on(*ranges))
        return rows
