"""The table of controls. Each row frees one setting, of one element or of all that have such a device."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from cases.errors import CaseError
from cases.formats.row_tables.source import named_columns, numbers_in, opened_table, origins
from cases.formats.sheets.cells import NumberForm
from cases.tables.controls import COLUMNS, MOST_STEPS, Control, stepped_values
from cases.trusted.problem.tables import MOST_VALUES, SETTING_LIMITS, SETTINGS, STATUSES

MOST_CONTROLS = 200_000
_RANGE = ("MIN", "MAX", "STEP")
# The tables of constraints and of scenarios have every column that one of controls needs.
_OF_OTHER_TABLES = ("CONSTRAINT", "SCENARIO")


def read_controls(given: Any, warnings: list[str]) -> tuple[Control, ...]:
    """From a file, a DataFrame or a list of rows. Whether a case has their elements is checked when it is stated."""
    names = [name.upper() for name in COLUMNS]
    with opened_table(given, "controls", names, _RANGE, warnings, rare=["VALUES"], foreign=_OF_OTHER_TABLES) as sheet:
        if len(sheet) > MOST_CONTROLS:
            raise CaseError(f"{sheet.source} has {len(sheet):,} rows, which is over the limit of {MOST_CONTROLS:,}")
        columns = named_columns(sheet, SETTINGS)
        # A tap may be 95%, but -5% might be either that ratio or a slip.
        form = NumberForm.PLAIN | NumberForm.PERCENTAGE * (np.array(columns) == "TAP")
        numbers = numbers_in(sheet, ["ID", *_RANGE], (), dict.fromkeys(_RANGE, form)).T.tolist()
        lists = sheet.number_lists("VALUES", form, _RANGE) if "VALUES" in sheet.header else [()] * len(sheet)
        controls: dict[tuple[str, int | None], Control] = {}
        count = 0
        for row, origin, column, (number, lower, upper, step), values in zip(
            sheet.rows, origins(sheet), columns, numbers, lists, strict=True
        ):
            written = Control(column, None if math.isnan(number) else int(number), lower, upper, origin)
            try:
                control = _completed(written, step, values)
            except ValueError as error:
                raise sheet.error(row, str(error)) from None
            earlier = controls.setdefault((column, control.id), control)
            if earlier._replace(origin=origin) != control:
                raise sheet.error(row, f"the same {column} has another range in {earlier.origin}")
            if (count := count + len(control.values)) > MOST_VALUES:
                raise sheet.error(row, f"the controls up to here have over {MOST_VALUES:,} values, which is the limit")
            if control.min == control.max and lower < upper:
                warnings.append(f"{origin}: the step is larger than the range, so {column} is held at its min")
    return tuple(controls.values())


def _completed(written: Control, step: float, values: Sequence[float]) -> Control:
    """The control of a row, whose empty cells are NaN. A ValueError says why there is none."""
    has_range = not all(map(math.isnan, (written.min, written.max, step)))
    if values and has_range:
        raise ValueError("it has values, which take the place of min, max and step; leave those empty")
    if written.column in STATUSES:
        return written.with_values(_statuses(written, step, values) if values or has_range else (0.0, 1.0))
    if values:
        if len(values) > MOST_STEPS:
            raise ValueError(f"it has {len(values):,} values, which is over the limit of {MOST_STEPS:,}")
        return _within_limits(written.with_values(values))
    _within_limits(written)
    if math.isnan(step):
        return written
    return written.with_values(stepped_values(written.min, written.max, step))._replace(step=step)


def _statuses(written: Control, step: float, values: Sequence[float]) -> Sequence[float]:
    statuses = values or (written.min, written.max)
    if not {*statuses} <= {0, 1} or written.min > written.max or not (math.isnan(step) or step == 1):
        remedy = "leave min, max and step empty, or hold it with a min and a max that are both 0 or both 1"
        raise ValueError(f"{written.column} is 0 or 1: {remedy}")
    return statuses


def _within_limits(control: Control) -> Control:
    least, most = SETTING_LIMITS[control.column]
    for name, end in (("MIN", control.min), ("MAX", control.max)):
        if math.isnan(end):
            raise ValueError(f"{name} is empty, and {control.column} needs a min and a max, or else values")
    if control.min > control.max:
        raise ValueError(f"its min, {control.min:.15g}, is over its max, {control.max:.15g}")
    if not least <= control.min <= control.max <= most:
        raise ValueError(f"a range of {control.column} must lie within {least:g} to {most:g}")
    return control
