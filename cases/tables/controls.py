"""The user's controls: taps, phase shifts and shunts that may move within a range."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from cases.trusted.problem.tables import TABLE_OF

COLUMNS = ("table", "id", "column", "min", "max", "step")


class Control(NamedTuple):
    """It frees a `column` of the bus with this `id`, or of the branch in that row, from 1.

    With no `id`, it is of every element that has such a device. `origin` says where it was given, for messages.
    """

    column: str
    id: int | None
    min: float
    max: float
    origin: str

    @property
    def table(self) -> str:
        return TABLE_OF[self.column]


def control_rows(controls: Iterable[Control]) -> list[dict[str, Any]]:
    """The table that gives these controls."""
    return [
        {"table": own.table, "id": own.id, "column": own.column, "min": own.min, "max": own.max, "step": None}
        for own in controls
    ]
