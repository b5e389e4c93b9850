"""The user's constraints: named sums of outputs, flows and voltages, in the case's own units and numbering."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

from cases.trusted.problem.tables import TABLE_OF

COLUMNS = ("constraint", "table", "id", "column", "factor", "min", "max")


class Term(NamedTuple):
    """`factor` times a `column` of the bus with this `id`, or of the generator or branch in that row, from 1.

    `origin` says where the term was given, for messages.
    """

    column: str
    id: int
    factor: float
    origin: str

    @property
    def table(self) -> str:
        return TABLE_OF[self.column]


class Constraint(NamedTuple):
    """A limit that was not given is infinite."""

    name: str
    terms: tuple[Term, ...]
    min: float
    max: float

    @property
    def has_limit(self) -> bool:
        return self.min > -math.inf or self.max < math.inf

    @property
    def limits(self) -> dict[str, float | None]:
        """As JSON has them."""
        return {name: limit if math.isfinite(limit) else None for name, limit in (("min", self.min), ("max", self.max))}


def constraint_rows(constraints: Iterable[Constraint]) -> list[dict[str, Any]]:
    """The table that gives these constraints, with the limits of each in its first row."""
    return [
        {"constraint": own.name, "table": term.table, "id": term.id, "column": term.column, "factor": term.factor}
        | ({"min": None, "max": None} if n else own.limits)
        for own in constraints
        for n, term in enumerate(own.terms)
    ]
