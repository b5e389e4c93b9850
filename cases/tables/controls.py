"""The user's controls: taps, phase shifts and shunts that may move, and units and branches that may be switched."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from cases.trusted.problem.tables import TABLE_OF

COLUMNS = ("table", "id", "column", "min", "max", "step")


class Control(NamedTuple):
    """It frees a `column` of the bus with this `id`, or of the generator or branch in that row, from 1.

    With no `id`, it is of every element that has such a device. `origin` says where it was given, for messages.
    A discrete control takes only its `values`, which rise. They are `step` apart, if the user gave one.
    """

    column: str
    id: int | None
    min: float
    max: float
    origin: str
    step: float | None = None
    values: tuple[float, ...] = ()

    @property
    def table(self) -> str:
        return TABLE_OF[self.column]


def control_rows(controls: Iterable[Control]) -> list[dict[str, Any]]:
    """The table that gives these controls."""
    return [
        {"table": own.table, "id": own.id, "column": own.column, "min": own.min, "max": own.max, "step": own.step}
        for own in controls
    ]
