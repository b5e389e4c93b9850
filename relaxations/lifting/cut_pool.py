"""Cuts that are found at a relaxed point, and the pool that keeps them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from cases.arrays import Array
from relaxations.algebra.affine import Affine
from relaxations.algebra.program import ConicProgram
from relaxations.lifting.box import Box
from relaxations.lifting.space import Space


@dataclass(frozen=True, eq=False)
class Subproblem:
    """A conic solve that `separate` needs before it can give its cuts.

    Attributes:
        program: The `ConicProgram` to solve.
        cuts: A function from its multipliers, which lie in the dual cone, to the cuts' expressions.
    """

    program: ConicProgram
    cuts: Callable[[Array], Affine]


@runtime_checkable
class Separator(Protocol):
    """A cut family that also looks at the relaxed point x."""

    def separate(self, space: Space, box: Box, x: Array) -> Affine | Subproblem | None:
        """Real expressions that are nonnegative at every AC-feasible point of the box, a `Subproblem`, or None.

        Those that are negative at x become cuts, in this box and in the boxes inside it.
        """
        ...


@dataclass(frozen=True, eq=False)
class Cuts:
    """Rows `expression` >= 0 that hold within `box`. `age` counts the solves in a row at which each was slack."""

    family: str
    expression: Affine
    box: Box
    age: Array

    def hold_in(self, box: Box) -> bool:
        return bool(((self.box.lo <= box.lo) & (box.hi <= self.box.hi)).all())


CutPool = tuple[Cuts, ...]
