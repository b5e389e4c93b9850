"""The steps of a primal-dual interior-point method for W = V V*, whose multipliers give a bound at every step.

The multipliers leave a Hermitian form M in the voltages, which is kept definite. The barrier log det M would need the
dense inverse of M. So the central path here is M V = e (V + N) instead, for a small e and fixed random columns N. A
direction in which M nears singular then grows in V, and the rows that it breaks move M back. The Newton system is as
sparse as the network, and is definite throughout. If M alone holds the steps back, V is given another column.
"""

import ctypes
import math
from dataclasses import dataclass

import numpy as np

from bounding.backends.low_rank.layout import Layout
from bounding.backends.low_rank.newton import Definiteness, Iterate, Newton
from cases.arrays import Array

# The optimum mostly has rank two, and the way there needs one column more.
_FIRST_COLUMNS, _MOST_COLUMNS = 3, 6
# V gets another column once M has cut _STEPS_HELD_BACK steps in a row to under _HELD_BACK times their length.
_STEPS_HELD_BACK, _HELD_BACK = 3, 0.25
# On the path, V* M V is this share of the sum of the products s z.
_SHARE_OF_MATRIX = 0.6
# Each inequality is relaxed by s z / (_DAMPING * a typical multiplier). Its multiplier then stays moderate where the
# row has next to no room, as at a passive bus.
_DAMPING = 5.0
# A step goes this far towards the edge of the cones, and of where M is definite. It is cut until M is.
_TO_EDGE, _CUT = 0.9, 0.75
_LEAST_CENTRING, _JAMMED = 0.1, 1e-7


@dataclass(frozen=True, eq=False)
class Point:
    """An iterate `at` which the objective is `q`, and the rows' constants are `b`.

    `gap` is what the barriers leave between `cost` and `bound`, and `blur` is what the `residual` may add to that.
    """

    at: Iterate
    q: Array
    b: Array
    x: Array
    slopes: Array
    residual: Array
    cost: float
    bound: float
    mu: float
    gap: float
    blur: float


class Path:
    """The steps along the central path, for a program whose own variables' costs have the curvature `p`."""

    def __init__(self, library: ctypes.CDLL, layout: Layout, p: Array, threads: tuple[int, int], seed: int) -> None:
        self._library, self._layout, self._p, self._threads = library, layout, p, threads
        self._is_definite = Definiteness(library, layout, threads)
        self._newton = Newton(library, layout, _FIRST_COLUMNS, threads)
        self._noise = np.exp(2j * np.pi * np.random.default_rng(seed).random((layout.voltages, _MOST_COLUMNS)))
        self._degree, self._held_back = max(layout.cones.identity.sum(), 1), 0

    def point(self, at: Iterate, q: Array, b: Array) -> Point:
        layout, formed = self._layout, self._layout.formed
        x, slopes = layout.values(at.V, at.own), q + layout.transposed @ at.z
        residual, products = b - layout.A @ x - at.s, float(at.s @ at.z)
        cost, bound = float((self._p * x / 2 + q) @ x), self._least_of_own(self._p, slopes) - b @ at.z
        gap, blur = products + slopes[:formed] @ x[:formed], float(abs(at.z) @ abs(residual))
        return Point(at, q, b, x, slopes, residual, cost, bound, products / self._degree, gap, blur)

    def cold_start(self, q: Array, b: Array, gap: float) -> Point:
        """The first point of a solve.

        Each cone starts at the size of its residual. The rows that cap the voltages then make M definite.
        """
        layout, cones, self._held_back = self._layout, self._layout.cones, 0
        columns = np.pad(layout.forms.guess[:, None], ((0, 0), (0, _FIRST_COLUMNS - 1)))
        own = ((layout.lo + layout.hi) / 2)[layout.formed :]
        size = np.maximum(abs(b - layout.A @ layout.values(columns, own)), 1)
        cones.second_order(size)[:] = cones.second_order(size).max(axis=0)
        z = cones.identity * gap / self._degree / size
        caps = layout.voltage_caps() * _SHARE_OF_MATRIX * gap / layout.voltages
        return self.point(Iterate(columns, own, cones.identity * size, self._raised(q, z, caps)), q, b)

    def warm_start(self, centre: Point, q: Array, mu: float) -> Point:
        """From the centre, which has no objective, at this mu or as far above it as M needs."""
        self._held_back, z = 0, centre.at.z * (mu / centre.mu)
        return self.point(centre.at._replace(z=self._raised(q, 0 * z, z)), q, centre.b)

    def proves_empty(self, now: Point) -> bool:
        """Whether the multipliers show the program to be infeasible.

        M is known to be definite without the objective only if that has no forms.
        """
        if now.q[: self._layout.formed].any():
            return False
        return self._least_of_own(0 * self._p, now.slopes - now.q) - now.b @ now.at.z > 1e-10 * abs(now.at.z).sum()

    def step(self, now: Point, floor: float = 0.0) -> Point | None:
        """The next point, whose mu aims at no less than `floor`. None if no step can be taken."""
        layout, at = self._layout, now.at
        matrix = layout.to_matrix @ now.slopes
        step = self._direction(now, matrix, floor)
        if not all(np.isfinite(part).all() for part in step):
            return None
        primal, by_cones = self._lengths(at, step, _TO_EDGE)
        dual, change = by_cones, layout.to_matrix @ (layout.transposed @ step.z)
        while dual and not self._is_definite(matrix + dual / _TO_EDGE * change):
            dual = dual * _CUT if dual > _JAMMED else 0.0
        if max(primal, dual) < _JAMMED:
            return None
        columns = at.V + primal * step.V
        self._held_back = self._held_back + 1 if dual < _HELD_BACK * min(by_cones, primal) else 0
        if self._held_back == _STEPS_HELD_BACK and columns.shape[1] < _MOST_COLUMNS:
            # The next step fills it with the eigenvectors of M's least eigenvalues.
            columns, self._held_back = np.pad(columns, ((0, 0), (0, 1))), 0
        moved = Iterate(columns, at.own + primal * step.own, at.s + primal * step.s, at.z + dual * step.z)
        return self.point(moved, now.q, now.b)

    def _direction(self, now: Point, matrix: Array, floor: float) -> Iterate:
        """A predictor and a corrector (Mehrotra, 1992). The equations are quadratic, so the second misses no term."""
        layout, at, width = self._layout, now.at, now.at.V.shape[1]
        if self._newton.width != width:
            self._newton = Newton(self._library, layout, width, self._threads)
        newton, per_voltage = self._newton, self._degree / layout.voltages
        sizes = np.sort(np.append(abs(at.z[: layout.cones.equations]), 0))
        # Half of the equations balance reactive power, whose multipliers are almost zero.
        typical_multiplier = sizes[len(sizes) * 3 // 4] + now.mu * per_voltage
        scaling = newton.factor(at, matrix, self._p[layout.formed :], typical_multiplier)
        slopes, room = now.slopes + self._p * now.x, layout.cones.identity / (_DAMPING * typical_multiplier)
        # V V* is the same for any unitary factor on V. So N is turned towards V, or it would keep turning V.
        left, _, right = np.linalg.svd(self._noise[:, :width].conj().T @ at.V)
        force = 2 * _SHARE_OF_MATRIX * per_voltage * (at.V + self._noise[:, :width] @ (left @ right / math.sqrt(width)))
        first = newton.step(slopes, floor * force, now.residual + floor * room, scaling.pull(floor))
        reached = sum(self._lengths(at, first, 1)) / 2
        target, share = max(max((1 - reached) ** 2, _LEAST_CENTRING) * now.mu, floor), min(2 * reached, 1)
        return newton.step(
            slopes,
            target * force - share * layout.twice_matrix_times(layout.transposed @ first.z, first.V),
            now.residual + target * room - share * (layout.A @ layout.values(first.V, 0 * first.own)),
            scaling.pull(target, share * first.s, first.z),
        )

    def _lengths(self, at: Iterate, step: Iterate, share: float) -> tuple[float, float]:
        """The primal and the dual length of a step that goes this `share` of the way to the cones' edge."""
        longest = self._layout.cones.longest_step
        return min(share * longest(at.s, step.s), 1), min(share * longest(at.z, step.z), 1)

    def _raised(self, q: Array, z: Array, more: Array) -> Array:
        """z, plus the least multiple of `more` by a power of two that makes M definite with room to spare."""
        layout, factor = self._layout, 1.0
        matrix, added = layout.to_matrix @ (q + layout.transposed @ z), layout.to_matrix @ (layout.transposed @ more)
        while not self._is_definite(matrix + factor * _CUT * added) and factor < 1e30:
            factor *= 2
        return z + factor * more

    def _least_of_own(self, p: Array, slopes: Array) -> float:
        p, slopes, lo, hi = (part[self._layout.formed :] for part in (p, slopes, self._layout.lo, self._layout.hi))
        x = np.where(p > 0, np.clip(-slopes / np.where(p > 0, p, 1), lo, hi), np.where(slopes > 0, lo, hi))
        return float((p * x / 2 + slopes) @ x)
