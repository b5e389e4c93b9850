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
    """The variables x, and the rows' multipliers z: for an infeasible program, the certificate of that.

    A back end may count the `steps` that it took. The search then judges the cost of its choices better. It may
    also say why it stopped, in a word or two, as its `ending`. No bound rests on that.
    """

    x: Array
    z: Array
    infeasible: bool = False
    steps: int = 0
    ending: str = Ending.UNSTATED


@dataclass(frozen=True)
class Effort:
    """A `rough` solve serves tightening. Each later `attempt` at a program should try other settings."""

    rough: bool = False
    attempt: int = 0


@dataclass(frozen=True)
class Goal:
    """When a solve may stop, in the objective's units. A back end is free to ignore this.

    That is when its bound is within `tolerance` of the optimum, or at least `enough`, or when a feasible point
    shows that the optimum is at most `futile`. The tolerance widens to this `share` of what the optimum lacks of
    `enough`.
    """

    tolerance: float = 1e-7
    enough: float = math.inf
    futile: float = -math.inf
    share: float = 0.0


Solve = Callable[[Array, Goal], Answer]


@runtime_checkable
class Backend(Protocol):
    """A conic solver. `attempts` is how many different settings it has to try on one program."""

    name: str
    attempts: int

    def prepare(self, program: ConicProgram, effort: Effort, stop: Stop) -> Solve:
        """A function that solves the program with its first argument in the place of `program.cost.q`."""
        ...
