"""What a conic back end is asked, and what it answers."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from bounding.backends.endings import Ending
from bounding.stop import Stop
from cases.arrays import Array
from relaxations.algebra.program import ConicProgram


@dataclass(frozen=True, eq=False)
class Answer:
    """What a solve returns. A bound is computed from `z` alone, so a wrong answer can only weaken it.

    Attributes:
        x: The variables.
        z: The rows' multipliers, in the dual cone, with p x + q + A'z = 0. For an infeasible program, its certificate.
        infeasible: Whether the solver found the program infeasible.
        steps: Its iterations, if it counts them. The search then estimates the work of its moves better.
        ending: Why it stopped, in a word or two, for a result's `conic_endings`.
    """

    x: Array
    z: Array
    infeasible: bool = False
    steps: int = 0
    ending: str = Ending.UNSTATED


@dataclass(frozen=True)
class Effort:
    """How hard a solver should try.

    Attributes:
        rough: Whether a low accuracy will do, as in tightening.
        attempt: How many solves of this program were inaccurate before. Each attempt should use other settings.
    """

    rough: bool = False
    attempt: int = 0


@dataclass(frozen=True)
class Goal:
    """When a solve may stop, in the objective's units. A back end is free to ignore this.

    Attributes:
        tolerance: Stop once the bound is within max(tolerance, share (enough - optimum)) of the optimum.
        enough: Stop once the bound is at least this.
        futile: Stop once a feasible point shows that the optimum is at most this.
        share: See `tolerance`.
    """

    tolerance: float = 1e-7
    enough: float = math.inf
    futile: float = -math.inf
    share: float = 0.0


Solve = Callable[[Array, Goal], Answer]


@runtime_checkable
class Backend(Protocol):
    """A conic solver.

    Attributes:
        name: What results, studies and warnings call it.
        attempts: How many different settings it has to try on one program.
    """

    name: str
    attempts: int

    def prepare(self, program: ConicProgram, effort: Effort, stop: Stop) -> Solve:
        """A function from (q, goal) to an `Answer`, which solves the program with q in the place of `program.cost.q`.

        `stop()` turns true when it should return what it has, and `stop.remaining` gives the seconds until then.
        """
        ...
