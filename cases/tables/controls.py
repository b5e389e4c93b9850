"""The user's controls: taps, phase shifts and shunts that may move, and units and branches that may be switched."""

from collections.abc import Iterable
from decimal import Context, Decimal, localcontext
from typing import Any, NamedTuple

from cases.trusted.problem.tables import STATUSES, TABLE_OF

COLUMNS = ("table", "id", "column", "min", "max", "step", "values")
# The most values of one control.
MOST_STEPS = 10_000
# A range is a whole number of steps if it misses that by this share, since a step such as 1/3 is written rounded.
_HAIR = 1e-6
# Steps below this share of the settings would be lost in their rounding.
_FINEST = 1e-8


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

    def with_values(self, values: Iterable[float]) -> "Control":
        """It takes only these, which may come in any order."""
        rising = tuple(sorted({float(value) + 0.0 for value in values}))
        return self._replace(min=rising[0], max=rising[-1], values=rising)


def stepped_values(least: float, most: float, step: float) -> list[float]:
    """`least`, `least` + `step` and so on up to `most`, added as decimals, so that 0.9 + 2 * 0.05 is the case's own 1.

    Raises:
        ValueError: The step cannot be used.
    """
    if not 0 < step < float("inf"):
        raise ValueError(f"its step is {step:.15g}; give one over 0, or leave it empty for a control that moves freely")
    steps = (most - least) / step
    if steps * (1 + _HAIR) >= MOST_STEPS:
        raise ValueError(f"its step, {step:.15g}, gives over {MOST_STEPS:,} values, which is the limit")
    if not (count := int(steps * (1 + _HAIR))):
        return [least]
    if step < _FINEST * max(abs(least), abs(most)):
        raise ValueError(f"its step, {step:.15g}, is too small beside its min and its max")
    with localcontext(Context(prec=40)):
        first = _decimal(least)
        last = most if steps - count <= _HAIR * steps else float(first + count * _decimal(step))
        # From the ends alone, so that the row that a result stores gives the very same values.
        span = _decimal(last) - first
        return [least, *(float(first + span * k / count) for k in range(1, count)), last]


def _decimal(value: float) -> Decimal:
    """Without the noise that a spreadsheet's arithmetic leaves in the last digits."""
    return Decimal(f"{value:.15g}")


def control_rows(controls: Iterable[Control]) -> list[dict[str, Any]]:
    """The table that gives these controls."""
    return [{"table": own.table, "id": own.id, "column": own.column} | _range_cells(own) for own in controls]


def _range_cells(control: Control) -> dict[str, Any]:
    if control.values and control.step is None and control.column not in STATUSES:
        return {"min": None, "max": None, "step": None, "values": list(control.values)}
    return {"min": control.min, "max": control.max, "step": control.step}
