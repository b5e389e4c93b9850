"""The table of controls. Each row frees one setting, of one element or of all that have such a device."""

from typing import Any

import numpy as np

from cases.errors import CaseError
from cases.formats.row_tables.source import named_columns, numbers_in, opened_table, origins
from cases.formats.sheets.cells import Form
from cases.tables.controls import COLUMNS, Control
from cases.trusted.problem.tables import SETTING_LIMITS, SETTINGS

MOST_CONTROLS = 200_000


def read_controls(given: Any, warnings: list[str]) -> tuple[Control, ...]:
    """From a file, a DataFrame or a list of rows. Whether a case has their elements is checked when it is stated."""
    with opened_table(given, "controls", [name.upper() for name in COLUMNS], ("STEP",), warnings) as sheet:
        if len(sheet) > MOST_CONTROLS:
            raise CaseError(f"{sheet.source} has {len(sheet):,} rows, which is over the limit of {MOST_CONTROLS:,}")
        columns = named_columns(sheet, SETTINGS)
        # A tap may be 95%, but -5% might be either that ratio or a slip.
        forms = dict.fromkeys(("MIN", "MAX", "STEP"), Form.PLAIN | Form.PERCENTAGE * (np.array(columns) == "TAP"))
        numbers = numbers_in(sheet, ["ID", "MIN", "MAX", "STEP"], ["MIN", "MAX"], forms).T.tolist()
        controls: dict[tuple[str, int | None], Control] = {}
        for row, origin, column, (number, lower, upper, step) in zip(
            sheet.rows, origins(sheet), columns, numbers, strict=True
        ):
            control = Control(column, None if np.isnan(number) else int(number), lower, upper, origin)
            earlier = controls.setdefault((column, control.id), control)
            if cause := _fault(control, step, earlier):
                raise sheet.error(row, cause)
    return tuple(controls.values())


def _fault(control: Control, step: float, earlier: Control) -> str | None:
    least, most = SETTING_LIMITS[control.column]
    if not np.isnan(step):
        return "a step is not supported; leave it empty for a control that moves freely"
    if control.min > control.max:
        return f"its min, {control.min:.15g}, is over its max, {control.max:.15g}"
    if not least <= control.min <= control.max <= most:
        return f"a range of {control.column} must lie within {least:g} to {most:g}"
    if earlier._replace(origin=control.origin) != control:
        return f"the same {control.column} has another range in {earlier.origin}"
    return None
