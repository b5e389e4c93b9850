"""Where the low-rank solver starts, and when it stops."""

import ctypes
import time

import numpy as np

from bounding.backends.endings import Ending
from bounding.backends.low_rank.layout import Layout
from bounding.backends.low_rank.path import Path, Point
from bounding.backends.native.solver import leaves_no_time, useful_threads
from bounding.backends.protocol import Answer, Goal
from bounding.machine.exhaustion import BLAS_BUFFER_BYTES, require_address_space
from bounding.stop import Stop
from cases.arrays import Array
from relaxations.algebra.program import ConicProgram

_MOST_STEPS, _MOST_ROUGH_STEPS = 200, 40
# The sum of the products s z at the start, for each attempt at a program whose cost is about 1.
_FIRST_GAPS = 30.0, 1e3
# Rounding in the Newton system leaves about the first share of the cost. On a gap under the second, cliques do better.
_FINEST, LEAST_GAP = 2e-6, 2e-5
# A point is near enough to the centre once its blur, and its room under the cutoff, are these shares of its gap.
_CENTRED, _UNDER_CUTOFF = 0.3, 0.05
# From the centre, mu starts at this share of the tolerance.
_FIRST_MU = 0.01


class LowRank:
    """One program's plan of factorisation, for any number of objectives. Its answers do not depend on `threads`."""

    def __init__(
        self, library: ctypes.CDLL, program: ConicProgram, stop: Stop, attempt: int = 0, threads: int = 1
    ) -> None:
        assert program.forms
        self._height, self._stop, self._first_gap = len(program.b), stop, _FIRST_GAPS[attempt]
        self._layout = layout = Layout(library, program, program.forms)
        p = program.cost.p[layout.variables]
        self._path = Path(library, layout, p, (threads, useful_threads(program)), seed=attempt)
        self._centre: Point | None = None
        self._steps = 0
        # Each helping thread of the two factorisations will map a buffer for BLAS, which cannot fail safely.
        require_address_space(2 * (threads - 1) * BLAS_BUFFER_BYTES)

    def solve(self, q: Array, goal: Goal) -> Answer:
        start = self._path.cold_start(q[self._layout.variables], self._layout.b, self._first_gap)
        return self._iterate(start, goal, max(goal.tolerance, _FINEST), _MOST_STEPS)

    def solve_from_centre(self, q: Array, goal: Goal) -> Answer:
        """Solve from the analytic centre. Every objective's central path starts there, so it is found only once."""
        self._centre = centre = self._centre or self._found_centre()
        if self._path.proves_empty(centre):
            return self._answer(centre, centre, Ending.INFEASIBLE)
        start = self._path.warm_start(centre, q[self._layout.variables], _FIRST_MU * goal.tolerance)
        return self._iterate(start, goal, goal.tolerance, _MOST_ROUGH_STEPS)

    def _step(self, now: Point, floor: float = 0.0) -> Point | None:
        if self._stop():
            return None
        self._steps, began = self._steps + 1, time.monotonic()
        with np.errstate(all="ignore"):
            reached = self._path.step(now, floor)
        if leaves_no_time(self._stop, time.monotonic() - began):
            self._stop.expire()
        return reached

    def _found_centre(self) -> Point:
        """Find the analytic centre.

        Under a cutoff, the centre lies on the cost's own central path, which is far easier to follow.
        """
        layout, path, cutoff, weight = self._layout, self._path, self._layout.dense, self._layout.dense_weight
        far_off, most = layout.b.copy(), weight @ layout.b[cutoff] if len(cutoff) else np.inf
        far_off[cutoff] += 1e3 / weight
        now = path.cold_start(layout.A[cutoff].T @ weight, far_off, self._first_gap)
        for _ in range(_MOST_STEPS):
            centred = now.blur < _CENTRED * now.gap and now.cost < most - _UNDER_CUTOFF * now.gap
            hopeless = now.bound > most + _FINEST or now.gap < _FINEST or path.proves_empty(now)
            if centred or hopeless or not (reached := self._step(now)):
                break
            now = reached
        s, z = now.at.s.copy(), now.at.z.copy()
        s[cutoff], z[cutoff] = np.maximum((layout.b - layout.A @ now.x)[cutoff], now.mu / weight), z[cutoff] + weight
        now = path.point(now.at._replace(s=s, z=z), 0 * now.q, layout.b)
        return now if path.proves_empty(now) else self._step(now, now.mu) or now

    def _iterate(self, now: Point, goal: Goal, finest: float, most_steps: int) -> Answer:
        best, idle = now, 0
        for _ in range(most_steps):
            if not (reached := self._step(now)):
                return self._answer(now, best, Ending.STOPPED if self._stop() else Ending.STALLED)
            if self._path.proves_empty(now := reached):
                return self._answer(now, now, Ending.INFEASIBLE)
            tolerance = max(finest, goal.share * (goal.enough - now.cost)) if goal.share else finest
            gain, near = now.bound - best.bound, now.gap < 10 * tolerance
            idle = 0 if gain > (min(tolerance, now.gap) / 10 if near else 0) else idle + 1
            best = now if gain > 0 else best
            if best.bound >= goal.enough:
                return self._answer(now, best, Ending.BOUND_SUFFICES)
            # The residuals' effects on the cost mostly cancel, so the blur may stay far above the tolerance.
            if max(now.gap, abs(now.cost - best.bound), gain / 3, now.blur / 30) <= tolerance:
                return self._answer(now, best, Ending.CONVERGED)
            if now.cost + now.blur <= goal.futile:
                return self._answer(now, best, Ending.NOTHING_TO_GAIN)
            if idle > (4 if near else 15):
                return self._answer(now, best, Ending.STALLED)
        return self._answer(now, best, Ending.STEP_LIMIT)

    def _answer(self, last: Point, best: Point, ending: Ending) -> Answer:
        layout, steps, self._steps = self._layout, self._steps, 0
        x, z = np.zeros(len(layout.variables)), np.zeros(self._height + 1)
        x[layout.variables], z[layout.rows] = last.x, best.at.z
        return Answer(x, z[:-1], ending == Ending.INFEASIBLE, steps, ending)
