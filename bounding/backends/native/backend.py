"""Our own interior-point method, with Clarabel for what it does not take, and to retry small programs."""

import time
from dataclasses import dataclass, replace

from bounding.backends.clarabel import Clarabel
from bounding.backends.cores import cores
from bounding.backends.low_rank.solver import LowRank
from bounding.backends.native.form import supports
from bounding.backends.native.library import library, why_unusable
from bounding.backends.native.solver import MOST_THREADS, WORK_PER_THREAD, InteriorPoint, useful_threads
from bounding.backends.protocol import Effort, Solve
from bounding.backends.work import step_work
from bounding.machine.limits import spare_address_space
from bounding.notices import notify
from bounding.stop import Stop
from relaxations.algebra.program import ConicProgram

# Clarabel takes ten to fifty times as long on large matrices, so it retries only a program of this little work a step.
_MOST_HANDED_OVER = 3e-3
# A thread maps a stack and a buffer for BLAS. This leaves most of the room to the program itself.
_ADDRESS_SPACE_PER_THREAD = 300e6


def _threads_for(program: ConicProgram) -> int:
    wanted = min(cores(), useful_threads(program))
    if wanted > 1 and (fitting := 1 + spare_address_space() / _ADDRESS_SPACE_PER_THREAD) < wanted:
        notify("the conic solver left some cores idle: the limit on this process's memory holds no more threads")
        return max(int(fitting), 1)
    return wanted


def fills_cores(work_of_step: float, count: int) -> bool:
    """Whether the threads of one solve make good use of this many cores."""
    return 1 < count <= MOST_THREADS and work_of_step >= WORK_PER_THREAD * count * (count - 1)


class _ShareOf(Stop):
    """Stops with the run, or once this share of the run's remaining time has passed."""

    def __init__(self, run: Stop, share: float) -> None:
        super().__init__(time.monotonic() + share * run.remaining)
        self._run = run

    def __call__(self) -> bool:
        if self._run():
            return True
        if spent := super().__call__():
            notify("the retry of an inaccurate solve was stopped: clarabel took a quarter of the time left")
        return spent


@dataclass
class Native:
    name: str = "native"
    attempts: int = 2

    def prepare(self, program: ConicProgram, effort: Effort, stop: Stop) -> Solve:
        loaded = library()
        if program.forms:
            if loaded is None:
                raise RuntimeError(why_unusable())
            low_rank = LowRank(loaded, program, stop, effort.attempt, _threads_for(program))
            return low_rank.solve_from_centre if effort.rough else low_rank.solve
        if loaded is None:
            notify(f"a worker uses the slower solver clarabel: 'native' cannot run there, because {why_unusable()}")
        if loaded is None or not supports(program):
            return Clarabel().prepare(program, effort, stop)
        if effort.attempt and step_work(program) <= _MOST_HANDED_OVER:
            return Clarabel().prepare(program, replace(effort, attempt=0), _ShareOf(stop, 0.25))
        solver = InteriorPoint(loaded, program, stop, effort.attempt, _threads_for(program))
        return solver.solve_from_centre if effort.rough else solver.solve
