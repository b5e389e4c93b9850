"""Tables as CSV files or a workbook, in which text stays text."""

import csv
import io
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from cases.arrays import Array
from cases.tables.case import NAMED_TABLES, SETTINGS, Case
from cases.tables.columns import Branch, Bus, Cost, CostModel, DcLine, Gen
from cases.tables.extensions import EXTENSIONS

Rows = list[list[Any]]

SHEET_COLUMNS = {
    "bus": [column.name for column in Bus],
    "gen": [column.name for column in Gen],
    "branch": [column.name for column in Branch],
    "dcline": [column.name for column in DcLine],
} | {name: list(extension.columns) for name, extension in EXTENSIONS.items()}
# What a result adds to MATPOWER's columns of a branch.
RESULT_COLUMNS = ("LOSS_MW", "LOSS_MVAR", "LOADING_PERCENT")
# The setting that says how many generators were written.
GENERATORS = "generators"
# What XML cannot hold, and an underscore that would pass for the start of the escape for that.
_NEEDS_ESCAPE = re.compile("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def case_sheets(case: Case) -> dict[str, Rows]:
    """The case in the layout of matpowercaseframes: each table has a header, and a first column of row numbers.

    Names take that column where there are any, and the numbers then come last. An extension has its parent's keys.
    """
    sheets: dict[str, Rows] = {"info": [["", "INFO"], ["version", 2], ["baseMVA", case.base_mva]]}
    for name, columns in SHEET_COLUMNS.items():
        table = case.net_bus_table() if name == "bus" else getattr(case, name)
        if len(table) or name in NAMED_TABLES:
            sheets[name] = _keyed(case, name, columns[: table.shape[1]], table[:, : len(columns)])
    for name in ("gencost", "dclinecost"):
        if len(table := getattr(case, name)):
            sheets[name] = _indexed(name.removesuffix("cost"), range(1, len(table) + 1), _cost_columns(table), table)
    settings = {"format": 1, **case.settings, GENERATORS: len(case.gen)}
    sheets[SETTINGS] = [
        ["setting", "value"],
        *([key, int(v) if isinstance(v, bool) else v] for key, v in settings.items()),
    ]
    return sheets


def _keyed(case: Case, name: str, columns: list[str], table: Array) -> Rows:
    parent, numbers = EXTENSIONS[name].parent if name in EXTENSIONS else name, range(1, len(table) + 1)
    if parent == "bus" != name:
        return _indexed("BUS_I", case.bus[:, Bus.BUS_I].tolist(), columns, table)
    if name not in NAMED_TABLES or not (names := case.names(name)):
        return _indexed(parent, numbers, columns, table)
    rows = _indexed(f"{name}_name", names, columns, table)
    return rows if name == "bus" else [[*row, key] for row, key in zip(rows, (name, *numbers), strict=True)]


def _indexed(index: str, keys: Sequence[Any], columns: list[str], table: Array) -> Rows:
    return [[index, *columns], *([key, *row] for key, row in zip(keys, table.tolist(), strict=True))]


def _cost_columns(table: Array) -> list[str]:
    fixed, count = [column.name for column in Cost][: Cost.COST], table.shape[1] - Cost.COST
    if (table[:, Cost.MODEL] == CostModel.POLYNOMIAL).all() and (table[:, Cost.NCOST] == count).all():
        return fixed + [f"C{power}" for power in reversed(range(count))]
    if (table[:, Cost.MODEL] == CostModel.PW_LINEAR).all():
        return fixed + [f"{'XY'[k % 2]}{k // 2 + 1}" for k in range(count)]
    return fixed + [f"COST{k + 1}" for k in range(count)]


def _would_run(cell: Any) -> bool:
    return isinstance(cell, str) and (cell.lstrip().startswith(tuple("=+-@")) or cell.startswith(("\t", "\r")))


def without_guard(text: str) -> str:
    """The text that `csv_bytes` was given."""
    return text[1:] if text.startswith("'") and _would_run(text[1:]) else text


def csv_bytes(rows: Iterable[Iterable[Any]]) -> bytes:
    """A spreadsheet would run text that starts as a formula does, so an apostrophe goes before it."""
    text = io.StringIO()
    csv.writer(text).writerows([f"'{cell}" if _would_run(cell) else cell for cell in row] for row in rows)
    return text.getvalue().encode(errors="backslashreplace")


def workbook_bytes(sheets: Mapping[str, Rows]) -> bytes:
    import openpyxl
    from openpyxl.cell import WriteOnlyCell

    def typed(sheet: Any, value: Any) -> Any:
        """Left to itself, openpyxl takes text that starts with = for a formula, and drops a number's last digit."""
        if value is None or value == "" or (isinstance(value, float) and math.isnan(value)):
            return None
        cell = WriteOnlyCell(sheet, _NEEDS_ESCAPE.sub(lambda found: f"_x{ord(found[0]):04X}_", str(value)))
        cell.data_type = "n" if isinstance(value, int | float) and math.isfinite(value) else "s"
        return cell

    book, content = openpyxl.Workbook(write_only=True), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "B2"
        for k in range(min(len(rows[0]), 26)):
            longest = max(len(row[k]) if isinstance(row[k], str) else 0 for row in rows)
            sheet.column_dimensions[chr(ord("A") + k)].width = min(max(longest + 3, 11), 80)
        for row in rows:
            sheet.append([typed(sheet, value) for value in row])
    book.save(content)
    return content.getvalue()
