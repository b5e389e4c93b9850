"""Linear envelopes of the arctangent."""

import numpy as np

from cases.arrays import Array
from cases.trusted.basics import is_fixed
from relaxations.algebra.intervals import Interval
from relaxations.algebra.rows import Rows, nonnegative
from relaxations.lifting.angles import angle_variables
from relaxations.lifting.box import Box
from relaxations.lifting.space import Space


class ArctangentCut:
    """Angles that add up around cycles, tied to each pair's W by planes (Kocuk, Dey and Sun, 2016).

    W lies in a sector: |W| in [l, u], and its angle within d < 90 degrees of f. A plane runs through three of the
    sector's corners, or between them, and is then raised by its largest error on the sector.
    """

    name = "arctangent"

    def rows(self, space: Space, box: Box) -> list[Rows]:
        angle, rows = angle_variables(space, box)
        pairs = space.network.pairs
        both = box.vm[pairs.i] * box.vm[pairs.j]
        k = np.flatnonzero((box.angle.width < 0.99 * np.pi) & ~is_fixed(box.angle.lo, box.angle.hi) & (both.lo > 1e-3))
        f, d, both = box.angle.middle[k], box.angle.width[k] / 2 + 1e-12, both[k]
        steep = 2 * d / np.sin(2 * d)
        for slope, turn in ((steep / both.hi, d), (steep / both.lo, -d), (d / np.sin(d) / both.middle, 0 * d)):
            error = _largest_error(slope, turn, d, both)
            for side in (1, -1):
                plane = side * slope * (space.W[k] * np.exp(-1j * (f + side * turn))).imag + error
                rows.append(nonnegative(self.name, plane - side * (angle[k] - f), k))
        return rows


def _largest_error(slope: Array, turn: Array, d: Array, magnitude: Interval) -> Array:
    """The most of t - slope R sin(t - turn), for |t| <= d and R in its range: at an end, or a stationary point."""
    errors = []
    for gain in (slope * magnitude.lo, slope * magnitude.hi):
        level = np.arccos(np.minimum(1 / gain, 1))
        errors += [t - gain * np.sin(t - turn) for t in np.clip([-d, d, turn - level, turn + level], -d, d)]
    return np.max(errors, axis=0) + 1e-11 * (1 + slope * magnitude.hi)
