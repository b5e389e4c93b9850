"""The convex hull of an entry whose range depends on a status, such as the output of a unit that may stop."""

import numpy as np

from cases.problem.choices import is_undecided
from relaxations.algebra.rows import Rows, nonnegative
from relaxations.lifting.box import Box
from relaxations.lifting.objective import squared_outputs
from relaxations.lifting.space import Space

# A unit whose output is fixed while it runs would leave no room between its two rows.
_ROOM = 1e-9


def condition_rows(space: Space, box: Box) -> list[Rows]:
    """The rows of the entries whose range depends on a status.

    x >= (1 - z) a + z b, where a and b are the least x in the states 0 and 1 of z. The same holds from above. A
    quadratic cost takes the perspective x^2 / z, which is its convex envelope.
    """
    network, first = space.network, box.layout.u.start
    conditions, count, cancelling = network.conditions, len(network.injections), network.switches.cancelling
    # The hull of a switch implies the rows of its injections.
    implied = np.isin(conditions.entry - first, np.append(cancelling, count + cancelling))
    usable, rows = is_undecided(box.lo, box.hi, conditions.status) & (conditions.entry >= first) & ~implied, []
    for end, sign, own, other in (("min", 1, conditions.lower, box.lo), ("max", -1, conditions.upper, box.hi)):
        k = np.flatnonzero(usable & (sign * (own - other[conditions.entry]) > 0))
        entry, status = space.u[conditions.entry[k] - first], space.u[conditions.status[k] - first]
        limits = own[k], other[conditions.entry[k]]
        off, on = np.where(conditions.state[k], limits[::-1], limits)
        rows.append(nonnegative(f"condition {end}", (entry - off - status * on + status * off) * sign + _ROOM, k))
    quadratic = np.setdiff1d(np.flatnonzero(network.costs.coefficients[2] > 0), network.costs.curved)
    quadratic = quadratic[network.zero_unless[quadratic] >= 0]
    return rows + squared_outputs(space, box, quadratic)[1] if len(quadratic) else rows
