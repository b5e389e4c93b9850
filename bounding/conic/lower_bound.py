"""The lower bound on the cost over one program: solve, make the answer safe, and retry if that loses much."""

from dataclasses import dataclass, replace

import numpy as np

from bounding.backends.endings import Ending, count_ending
from bounding.backends.protocol import Answer, Backend, Effort, Goal, Solve
from bounding.backends.work import solving_work
from bounding.conic.safe import proves_empty, safe_bound
from bounding.notices import cause_of, notify
from bounding.stop import Stop
from cases.arrays import Array
from relaxations.algebra.program import ConicProgram, Objective

# With patience, a solve stops once it is within this share of the gap from the optimum.
_ACCURACY = 2e-3
# A loss of accuracy that no retry mends is reported from this share of the cost, which is the default gap.
_WORTH_REPORTING = 1e-4


@dataclass(frozen=True, eq=False)
class ConicBound:
    """A safe `lower` bound, which is infinite for a box that is proven empty, and the multipliers `z` that gave it.

    The solver's point `x` only guides the search.
    """

    lower: float
    x: Array | None = None
    solves: int = 0
    z: Array | None = None
    work: float = 0.0


def guarded(backend: Backend, program: ConicProgram, effort: Effort, stop: Stop) -> Solve:
    """Wrap the back end's solve, so that a failure or a malformed answer is reported and becomes an answer of NaN."""
    solve: Solve | None = None

    def attempt(q: Array, goal: Goal) -> Answer:
        nonlocal solve
        try:
            solve = solve or backend.prepare(program, effort, stop)
            answer = solve(q, goal)
            x, z = (
                np.array(answer.x, float).reshape(q.shape),
                np.array(answer.z, float).reshape(program.b.shape),
            )
            if not (abs(z) < 1e50).all() and not stop():
                notify(
                    f"the solver {backend.name} failed, which can only weaken a bound: it gave no usable multipliers"
                )
            steps, ending = (answer.steps, answer.ending) if isinstance(answer, Answer) else (0, Ending.UNSTATED)
            count_ending(ending)
            return Answer(
                np.where(abs(x) < 1e50, x, np.nan),
                np.where(abs(z) < 1e50, z, np.nan),
                bool(answer.infeasible),
                steps,
                ending,
            )
        except MemoryError:
            raise
        except Exception as error:
            if not stop():
                notify(f"the solver {backend.name} failed, which can only weaken a bound: {cause_of(error)}")
            count_ending(ending := Ending.STOPPED if stop() else Ending.FAILED)
            return Answer(np.full(q.shape, np.nan), np.full(program.b.shape, np.nan), ending=ending)

    return attempt


def cost_scale(program: ConicProgram, upper: float) -> float:
    """What to divide the cost by: the incumbent's, unless that is missing or tiny beside the cost's terms."""
    cost, reach = program.cost, np.minimum(np.maximum(-program.lo, program.hi), 10)
    typical = float((cost.p * reach / 2 + abs(cost.q)) @ reach)
    return (max(abs(upper), 1e-4 * typical) if np.isfinite(upper) else typical / 3) or 1.0


def lower_bound(
    program: ConicProgram, backend: Backend, stop: Stop, upper: float = np.inf, patience: float = 0.0
) -> ConicBound:
    """Bound the program's cost. `upper` is the incumbent's cost.

    After an inaccurate solve, the safe bound lies well under the solver's own objective. The solve is then repeated
    with other settings, unless that loss is under patience * (upper - bound).
    """
    cost, scale = program.cost, cost_scale(program, upper)
    scaled = replace(program, cost=Objective(cost.p / scale, cost.q / scale))
    # A search only needs to know that a node cannot beat the incumbent.
    goal = Goal()
    if patience and np.isfinite(upper):
        goal = Goal(enough=(upper - cost.constant) / scale + 1e-6, share=_ACCURACY)
    best, x, z, solves, work = -np.inf, None, None, 0, 0.0
    while solves < backend.attempts and best < upper and not stop():
        answer = guarded(backend, scaled, Effort(attempt=solves), stop)(scaled.cost.q, goal)
        solves, work = solves + 1, work + solving_work(program, 1, answer.steps)
        lower = safe_bound(program, cost, answer.z * scale)
        solved = not answer.infeasible and bool(np.isfinite(answer.x).all())
        shortfall = cost.at(answer.x) - lower if solved else np.inf
        if not abs(shortfall) < 1e-3 * scale and proves_empty(program, answer.z):
            return ConicBound(np.inf, None, solves, answer.z, work)
        if solved and (lower > best or x is None):
            x = answer.x
        if lower > best:
            best, z = lower, answer.z * scale
        allowed = patience * min(upper - lower, scale) if patience else 0.0
        if abs(shortfall) <= max((_WORTH_REPORTING if program.forms else 5e-6) * scale, allowed):
            break
    else:
        # A failure has been reported already, and leaves no point.
        if x is not None and best < upper and not stop() and (lost := (cost.at(x) - best) / scale) > _WORTH_REPORTING:
            notify(
                f"the solver {backend.name} was inaccurate, which can only weaken a bound: after {solves} "
                f"attempts, the safe bound was {min(lost, 1):.2%} of the cost under the solver's own"
            )
    return ConicBound(best, x, solves, z, work)
