"""Tables as CSV files or a workbook, in which text stays text."""

import csv
import io
import math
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


def case_sheets(case: Case) -> dict[str, Rows]:
    """The case in the layout of matpowercaseframes: each table has a header, and a first column of row numbers."""
    sheets: dict[str, Rows] = {"info": [["", "INFO"], ["version", 2], ["baseMVA", case.base_mva]]}
    for name, columns in SHEET_COLUMNS.items():
        table = case.net_bus_table() if name == "bus" else getattr(case, name)
        if len(table) or name in NAMED_TABLES:
            labels = case.names(name) if name in NAMED_TABLES else []
            index = f"{name}_name" if labels else name.partition("_")[0]
            sheets[name] = _indexed(index, labels, columns[: table.shape[1]], table[:, : len(columns)])
    for name in ("gencost", "dclinecost"):
        if len(table := getattr(case, name)):
            sheets[name] = _indexed(name.removesuffix("cost"), [], _cost_columns(table), table)
    settings = {"format": 1, **case.settings}
    sheets[SETTINGS] = [
        ["setting", "value"],
        *([key, int(v) if isinstance(v, bool) else v] for key, v in settings.items()),
    ]
    return sheets


def _indexed(index: str, labels: list[str], columns: list[str], table: Array) -> Rows:
    first: Sequence[Any] = labels or range(1, len(table) + 1)
    return [[index, *columns], *([label, *row] for label, row in zip(first, table.tolist(), strict=True))]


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
        text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(value))
        cell = WriteOnlyCell(sheet, text)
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
