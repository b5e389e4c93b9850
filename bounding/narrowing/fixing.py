"""Ruling out choices by the multipliers of a bound, with no further solve (reduced-cost fixing).

The safe bound takes each variable at the cheaper end of its range. With a slope s on a choice's variable, a point at
which it is d from that end costs at least |s| d more.
"""

from typing import NamedTuple

import numpy as np

from bounding.backends.cones import into_dual
from bounding.conic.safe import safe_bound
from cases.arrays import Array
from cases.problem.choices import choices_within
from relaxations.algebra.program import ConicProgram
from relaxations.lifting.box import Box
from relaxations.lifting.space import Space

# The checker's slopes differ from ours in their last digits.
_ROOM = 1e-6


class Fixing(NamedTuple):
    """The `box` that is left by the multipliers `z`. It keeps each point that costs at most the cutoff.

    For each entry, `shares` is slope * width / (cutoff - bound): the share of the gap that moving to the costlier end
    of its range would take. It is negative if that end is the lower one.
    """

    box: Box
    z: Array
    shares: Array


def fixed_by_multipliers(space: Space, box: Box, program: ConicProgram, z: Array, cutoff: float) -> Fixing:
    network, first = space.network, box.layout.u.start
    entry = np.unique(network.choices.entry[network.choices.entry >= first])
    z, shares = _without_ranges(space, program, into_dual(program.blocks, z), entry - first), np.zeros(len(box.lo))
    if not 0 < (gap := cutoff - safe_bound(program, program.cost, z)) < np.inf:
        return Fixing(box, z, shares)
    slope = (program.cost.q + program.transposed[0] @ z)[space.u.columns[entry - first, 0] - 1]
    shares[entry] = slope * box.ranges.width[entry] / gap
    entry, slope = (part[abs(shares[entry]) > 1] for part in (entry, slope))
    way = gap / abs(slope) * (1 + _ROOM) + _ROOM * box.ranges.largest[entry]
    lo, hi = np.where(slope < 0, box.hi[entry] - way, -np.inf), np.where(slope > 0, box.lo[entry] + way, np.inf)
    narrowed = box.narrowed(entry, lo, hi)
    before, after = (choices_within(network, own.lo, own.hi).sum() for own in (box, narrowed))
    return Fixing(narrowed if after < before else box, z, shares)


def _without_ranges(space: Space, program: ConicProgram, z: Array, entries: Array) -> Array:
    """Multipliers that leave the slopes of these entries of u to their ranges, and give no lower a bound.

    The least and the most of a part of a quantity sum to a row on a status alone, so what they share is taken out too.
    """
    z, blocks, conditions = z.copy(), {block.kind: block for block in program.blocks}, space.network.conditions
    for block in filter(None, map(blocks.get, ("injection min", "injection max"))):
        z[block.rows] *= ~np.isin(block.index, entries)
    for kind in ("open/voltage", "closed/voltage", "condition"):
        if (least := blocks.get(f"{kind} min")) and (most := blocks.get(f"{kind} max")):
            of_least, of_most = (conditions.entry[b.index] if kind == "condition" else b.index for b in (least, most))
            _, i, j = np.intersect1d(of_least, of_most, return_indices=True)
            i, j = least.rows.start + i, most.rows.start + j
            z[i], z[j] = np.maximum(z[i] - z[j], 0), np.maximum(z[j] - z[i], 0)
    return z
