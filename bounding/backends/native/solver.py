"""The iterations, and when to stop them."""

import ctypes
import os
import time
import weakref

import numpy as np

from bounding.backends.endings import Ending
from bounding.backends.native.form import standard_form
from bounding.backends.native.library import Iterate, Problem, matrix_product
from bounding.backends.protocol import Answer, Goal
from bounding.backends.work import step_work
from bounding.machine.exhaustion import BLAS_BUFFER_BYTES, require_address_space
from bounding.notices import notify
from bounding.stop import Stop
from cases.arrays import Array
from relaxations.algebra.program import ConicProgram

_MOST_STEPS, _MOST_ROUGH_STEPS = 120, 26
# Residuals under which a point counts as feasible for a bound, for tightening, and for the analytic centre.
_FEASIBLE, _ROUGHLY_FEASIBLE, _CENTRED = 1e-7, 1e-6, 1e-3
# A step of under this share of its direction shows that the factorisation has broken down.
_JAMMED = 1e-3
# The gap at the start, for each attempt at a program. A larger one takes more steps, and is less likely to jam.
FIRST_GAPS = 1e3, 1e5
# A further step, and making its bound safe, take the time of _STEPS_TO_FINISH steps. If that would overrun the time
# limit by more than _OVERRUN_SECONDS, the process would be killed and the work lost. So the solve stops, with its best
# bound so far.
_STEPS_TO_FINISH, _OVERRUN_SECONDS = 3, 0.5
# The work in a step that each further thread needs. The library has no threads on Windows.
WORK_PER_THREAD, MOST_THREADS = 1.5e-3, 1 if os.name == "nt" else 8


def useful_threads(program: ConicProgram) -> int:
    """The most threads that a step can keep busy."""
    return min(MOST_THREADS, 1 + int(step_work(program) / WORK_PER_THREAD))


def leaves_no_time(stop: Stop, step_seconds: float) -> bool:
    """Whether a further step would be lost to the time limit."""
    return _STEPS_TO_FINISH * step_seconds > stop.remaining + _OVERRUN_SECONDS


class InteriorPoint:
    """One program's plan of factorisation, for any number of objectives. Its answers do not depend on `threads`."""

    def __init__(
        self, library: ctypes.CDLL, program: ConicProgram, stop: Stop, attempt: int = 0, threads: int = 1
    ) -> None:
        self._first_gap = FIRST_GAPS[attempt]
        self._library, self._program, self._stop = library, program, stop
        self._form = form = standard_form(program)
        by_rows, by_columns = form.A, form.A.tocsc()
        indices = form.orders, by_rows.indptr, by_rows.indices, by_columns.indptr, by_columns.indices
        numbers = by_rows.data, by_columns.data, program.cost.p, form.b, program.lo, program.hi
        # The library reads these arrays for as long as it lives.
        self._arrays = [np.ascontiguousarray(part, np.intc) for part in indices]
        self._arrays += [np.ascontiguousarray(part, float) for part in numbers]
        sizes = len(program.lo), len(form.b), form.penalised, form.equations, form.kept, form.linear, len(form.orders)
        addresses = (part.ctypes.data for part in self._arrays)
        self._system = library.ipm_new(Problem(*sizes, threads, useful_threads(program), *addresses, matrix_product()))
        if not self._system:
            raise MemoryError("the conic solver could not allocate its factorisation")
        weakref.finalize(self, library.ipm_free, self._system)
        if library.ipm_threads(self._system) < threads:
            notify("the conic solver left some cores idle: the system refused to start more threads")
        self._q, self._x, self._s, self._z = (np.zeros(sizes[k]) for k in (0, 0, 1, 1))
        self._at = Iterate(*(part.ctypes.data for part in (self._q, self._x, self._s, self._z)))
        self._centre: tuple[Array, Array, Array] | None = None
        self._steps = 0
        # Each helping thread will map a buffer for BLAS, which cannot fail safely.
        require_address_space((threads - 1) * BLAS_BUFFER_BYTES)

    def solve(self, q: Array, goal: Goal) -> Answer:
        self._start_cold(q)
        return self._iterate(goal, _FEASIBLE, _MOST_STEPS)

    def solve_from_centre(self, q: Array, goal: Goal) -> Answer:
        """Solve from the analytic centre. Every objective's central path starts there, so it is found only once."""
        if self._centre is None:
            self._start_cold(np.zeros(len(q)))
            if not self._find_centre():
                return self._answer(self._z, Ending.INFEASIBLE)
            self._centre = self._x.copy(), self._s.copy(), self._z / self._at.mu
        x, s, z = self._centre
        self._start(q, x, s, z * goal.tolerance * 0.1)
        return self._iterate(goal, _ROUGHLY_FEASIBLE, _MOST_ROUGH_STEPS)

    def factor_at_start(self) -> float:
        """For benchmarks: one factorisation, and its count of floating-point operations."""
        if not self._s.any():
            self._start_cold(self._program.cost.q)
        return float(self._library.ipm_factor(self._system, self._at))

    def _start(self, q: Array, x: Array, s: Array, z: Array) -> None:
        self._q[:], self._x[:], self._s[:], self._z[:] = q, x, s, z
        self._library.ipm_start(self._system, self._at)

    def _start_cold(self, q: Array) -> None:
        """Set the first iterate.

        Squares start at zero, and each cone at the size that its family gave it, or that of its residual. A cone that
        starts far too large binds only late, when the steps can no longer make room for its multiplier.
        """
        form, lo, hi = self._form, self._program.lo, self._program.hi
        x = np.where(abs(lo) < 1e-6, 0, (lo + hi) / 2)
        size = np.maximum(np.maximum.reduceat(abs(form.b - form.A @ x), form.starts), form.unit)
        size = np.repeat(size, np.diff(form.starts, append=len(form.b)))
        # The objective is of order one, however many rows there are.
        mean_product = min(self._first_gap / max(form.identity.sum(), 1), 1)
        self._start(q, x, form.identity * size, form.identity * mean_product / size)

    def _step(self, floor: float = 0.0) -> bool:
        self._steps += 1
        if self._stop():
            return False
        began = time.monotonic()
        stepped = bool(self._library.ipm_step(self._system, self._at, floor))
        if leaves_no_time(self._stop, time.monotonic() - began):
            self._stop.expire()
        return stepped

    def _proven_empty(self) -> bool:
        return self._at.ray > 0 and self._at.ray > 1e-10 * abs(self._z).sum()

    def _find_centre(self) -> bool:
        """Find the analytic centre. False if the set is empty."""
        for _ in range(_MOST_STEPS // 3):
            feasible = self._at.infeasibility < _CENTRED
            if not self._step(self._at.mu * (1 if feasible else 0.3)) or feasible or self._proven_empty():
                break
        return not self._proven_empty()

    def _iterate(self, goal: Goal, accuracy: float, most_steps: int) -> Answer:
        at = self._at
        best, z, idle = -np.inf, self._z.copy(), 0
        for _ in range(most_steps):
            if not self._step():
                return self._answer(z, Ending.STOPPED if self._stop() else Ending.STALLED)
            if self._proven_empty():
                return self._answer(self._z, Ending.INFEASIBLE)
            idle += 1
            feasible = at.infeasibility < accuracy
            # The safe bound also uses the variables' ranges, so an early iterate's can exceed the program's own
            # optimum. A solve with no target is asked for that optimum, and so goes on.
            overshot = goal.enough == np.inf and feasible and best > at.cost + 100 * goal.tolerance
            if at.bound > best or overshot:
                best, z[:], idle = at.bound, self._z, 0
            tolerance = max(goal.tolerance, goal.share * (goal.enough - at.cost)) if goal.share else goal.tolerance
            # Under large multipliers, a tiny residual lowers the cost by much. The bound then passes it, and rises on.
            passed = bool(goal.share) and best > at.cost + tolerance and idle < 3
            met = at.cost - best <= tolerance and not passed
            if best >= goal.enough:
                return self._answer(z, Ending.BOUND_SUFFICES)
            if feasible and (met or at.cost <= goal.futile):
                return self._answer(z, Ending.CONVERGED if met else Ending.NOTHING_TO_GAIN)
            if at.mu * len(z) < 0.01 * tolerance and (idle > 2 or at.cost - best <= tolerance):
                return self._answer(z, Ending.CONVERGED if at.cost - best <= tolerance else Ending.STALLED)
            # Once the products of slacks and multipliers are a small part of the gap, rounding is what holds it open.
            # A search does not wait for a bound that has fallen back to recover.
            rounding = feasible and at.mu * len(z) < 0.1 * (at.cost - (at.bound if goal.share else best))
            if idle > (3 if rounding or max(at.primal_step, at.dual_step) < _JAMMED else 15):
                return self._answer(z, Ending.STALLED)
        return self._answer(z, Ending.STEP_LIMIT)

    def _answer(self, z: Array, ending: Ending) -> Answer:
        steps, self._steps = self._steps, 0
        return Answer(self._x.copy(), self._form.multipliers(z), ending == Ending.INFEASIBLE, steps, ending)
