"""What a conic back end is asked, and what it answers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from bounding.stop import Stop
from cases.arrays import Array
from relaxations.program import ConicProgram


@dataclass(frozen=True, eq=False)
class Answer:
    """The variables x, and the rows' multipliers z: for an infeasible program, the certificate of that."""

    x: Array
    z: Array
    infeasible: bool = False


@dataclass(frozen=True)
class Effort:
    """A `rough` solve serves tightening. Each later `attempt` at a program should try other settings."""

    rough: bool = False
    attempt: int = 0


Solve = Callable[[Array], Answer]


@runtime_checkable
class Backend(Protocol):
    name: str
    attempts: int

    def prepare(self, program: ConicProgram, effort: Effort, stop: Stop) -> Solve:
        """A function that solves the program with its argument in the place of `program.cost.q`."""
        ...
