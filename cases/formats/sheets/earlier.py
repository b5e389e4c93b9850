"""Where earlier releases read a sheet otherwise, so that what they stored is either accepted or explained."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from cases.arrays import Array
from cases.errors import CaseError
from cases.formats.sheets.costs import FIXED
from cases.formats.sheets.sheet import Sheet
from cases.tables.case import Case
from cases.tables.columns import Cost, CostModel
from cases.tables.misreading import Misreading

HIDDEN_SHEET = Misreading("read a hidden sheet in the place of the visible one", of_layout=True)
COSTS_BY_POSITION = Misreading(
    "took costs by the position of their rows or columns, and not by their keys and headings", of_layout=True
)


def earlier_order(sheet: Sheet, table: str) -> Array:
    """They put rows back only by a column of this name that held each of 1 to n."""
    labels = sheet.labels(table.upper()) if table.upper() in sheet.header and table != "bus" else []
    numbers = np.array([int(label) if label.isdecimal() and len(label) < 10 else 0 for label in labels])
    is_complete = np.array_equal(np.sort(numbers), np.arange(1, len(sheet) + 1))
    return np.argsort(numbers) if is_complete else np.arange(len(sheet))


def order_misreadings(sheet: Sheet, table: str, order: Array) -> list[Misreading]:
    if np.array_equal(earlier_order(sheet, table), order):
        return []
    return [Misreading(f"took the rows of {sheet.source} as they stand, and not by their keys", of_layout=True)]


def earlier_costs(sheet: Sheet) -> Array | None:
    """The table that they made of a sheet with MODEL and NCOST, or None if they refused it.

    Unless all other headings were powers, they took every column after NCOST for a value.
    """
    fixed = [name for name in FIXED if name in sheet.header]
    data = [name for name in sheet.header if name not in ("GEN", "GEN_NAME", "DCLINE", *FIXED)]
    if all(re.fullmatch(r"C\d+", name) for name in data):
        data.sort(key=lambda name: -int(name[1:]))
    else:
        data = [name for name in sheet.header[sheet.header.index("NCOST") :] if name in data]
    table = np.zeros((len(sheet), Cost.COST + len(data)))
    try:
        table[:, [*(Cost[name] for name in fixed), *range(Cost.COST, table.shape[1])]] = sheet.numbers(fixed + data)
    except CaseError:
        return None
    return np.where(np.isnan(table) & ~_counting(table), 0, table)[earlier_order(sheet, "gen")]


def with_earlier_costs(case: Case, name: str, earlier: Array | None) -> Case:
    """The case, knowing that they read this as its table `name`. It may have the same costs, with columns to spare."""
    table = getattr(case, name)
    if earlier is None or np.array_equal(earlier, table):
        return case
    if len(earlier) != len(table) or not np.array_equal(earlier[_counting(earlier)], table[_counting(table)]):
        return replace(case, misreadings=(*case.misreadings, COSTS_BY_POSITION))
    tables: dict[str, Any] = {name: earlier}
    readings = tuple(replace(reading, **tables) for reading in (case, *case.earlier_readings))
    return replace(case, earlier_readings=case.earlier_readings + readings)


def _counting(table: Array) -> Array:
    """Whether each cell of a table of costs is one that its row's NCOST covers."""
    counts = table[:, Cost.NCOST] * np.where(table[:, Cost.MODEL] == CostModel.PW_LINEAR, 2, 1)
    return np.arange(table.shape[1]) < Cost.COST + counts[:, None]
