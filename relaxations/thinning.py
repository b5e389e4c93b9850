"""Cheaper programs for bound tightening, which solves many. Leaving out a row can weaken a bound, but never falsify it.

The cliques stay whole, since smaller ones lose about as much in strength as they save in time.
"""

import numpy as np

from relaxations.algebra.rows import Rows
from relaxations.lifting.box import Box, largest_power
from relaxations.model import Model


def needed_rows(model: Model, box: Box) -> list[Rows]:
    """The box's rows, without those that its other rows all but imply."""
    network, initial = model.network, model.space.initial
    if not model.has_flow_products:
        return model.rows(box)
    ends, pairs = network.ends, network.pairs
    # The `flow-rlt` cuts leave an error in W that grows with the squared widths of P and Q. Each pair keeps them only
    # at the branch end where that is least, and keeps its `lifted` cuts only if they are about as tight.
    error = (box.p.width**2 + box.q.width**2) / abs(ends.y_mutual) ** 2
    least = np.full(len(pairs), np.inf)
    order, leading = np.argsort(-error), np.full(len(pairs), -1)
    leading[ends.pair[order]], least[ends.pair[order]] = order, error[order]
    polar_error = box.angle.width**2 + box.vm.width[pairs.i] ** 2 + box.vm.width[pairs.j] ** 2
    masks = {
        ("flow limit", "current"): np.hypot(box.p.largest, box.q.largest) >= 0.999 * largest_power(network, box.vm.hi),
        (
            *("flow-rlt low", "flow-rlt high"),
            *(f"{part} flow {side}" for part in ("active", "reactive") for side in ("min", "max")),
        ): leading[ends.pair] == np.arange(len(ends)),
        ("angle min",): (box.angle.lo <= initial.angle.lo) | ~pairs.limited,
        ("angle max",): (box.angle.hi >= initial.angle.hi) | ~pairs.limited,
        ("lifted low", "lifted high"): polar_error < 1.3 * least,
    }
    keep = {kind: mask for kinds, mask in masks.items() for kind in kinds}
    return [rows.where(keep[rows.kind][rows.index]) if rows.kind in keep else rows for rows in model.rows(box)]
