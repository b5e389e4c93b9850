"""A case in a workbook or a folder of CSV files, laid out as matpowercaseframes writes them."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np

from cases.arrays import Array
from cases.errors import CaseError
from cases.formats.sheets.books import Book
from cases.formats.sheets.sheet import Sheet, names_in
from cases.formats.sheets.writer import RESULT_COLUMNS, SHEET_COLUMNS, without_guard
from cases.tables.case import NAMED_TABLES, SETTINGS, UNSUPPORTED, Case, case_from_fields, refuse_unsupported
from cases.tables.columns import Branch, Bus, Cost, CostModel, DcLine, Gen
from cases.tables.extensions import EXTENSIONS

COST_HEADER = ("MODEL", "NCOST")
# How many of a table's first columns it must have, and how many state the problem.
_WIDTHS = {
    "bus": (Bus.LAM_P, Bus.LAM_P),
    "gen": (Gen.PC1, Gen.MU_PMAX),
    "branch": (Branch.ANGMIN, Branch.PF),
    "dcline": (len(DcLine), len(DcLine)),
} | {name: (len(extension.columns),) * 2 for name, extension in EXTENSIONS.items()}
_ABSENT = {"ANGMIN": -360.0, "ANGMAX": 360.0}
# What other programs' sheets are called, and how to get a case from them.
_OTHER_LAYOUTS = {
    "line": "pandapower's layout; load it with pandapower.from_excel, and pass the network or its to_json file",
    "buses": "PyPSA's layout; export it as a MATPOWER case",
}


def read_sheets(book: Book, name: str, source: str, ignore: Collection[str]) -> Case:
    sheets = _by_table(book)
    for table in ("bus", "gen", "branch", "info"):
        if table not in sheets:
            layout = next((f": it has {what}" for sheet, what in _OTHER_LAYOUTS.items() if sheet in book.names), "")
            raise CaseError(f"it has no sheet or CSV file named {table!r}{layout}")
    warnings = refuse_unsupported(_unsupported_tables(book, sheets), ignore)
    fields: dict[str, Any] = {"version": "2", "baseMVA": _base_mva(book, sheets["info"])}
    for table in (table for table in _WIDTHS if table in sheets):
        sheet = _headed(book, sheets[table], SHEET_COLUMNS[table][: min(_WIDTHS[table][0], 3)])
        fields[table] = _table(sheet, table, warnings)
        if table in NAMED_TABLES and (column := f"{table}_name").upper() in sheet.header:
            fields[column] = np.array([without_guard(text) for text in sheet.texts(column.upper())], object)[:, None]
    for table in ("gencost", "dclinecost"):
        if table in sheets:
            fields[table] = cost_table(_headed(book, sheets[table], COST_HEADER))
    if SETTINGS in sheets:
        sheet = _headed(book, sheets[SETTINGS], ("SETTING", "VALUE"))
        given = zip(sheet.texts("SETTING"), sheet.texts("VALUE"), strict=True)
        fields[SETTINGS] = {key.lower(): int(value) if value.isdecimal() else value.lower() for key, value in given}
    return case_from_fields(fields, name, source, ignore, warnings)


def _by_table(book: Book) -> dict[str, str]:
    """Each table's sheet. matpowercaseframes may put one prefix and suffix around every name."""
    around = [name.partition("branch")[::2] for name in book.names if "branch" in name]
    cases = [(before, after) for before, after in around if f"{before}bus{after}" in book.names]
    cases = [(before, after) for before, after in cases if f"{before}info{after}" in book.names]
    if len(cases) > 1:
        raise CaseError(f"it holds several cases: {', '.join(f'{before}bus{after}' for before, after in cases)}")
    before, after = cases[0] if cases else ("", "")
    own = [name for name in book.names if name.startswith(before) and name.endswith(after)]
    return {name.removeprefix(before).removesuffix(after): name for name in own}


def _unsupported_tables(book: Book, sheets: dict[str, str]) -> list[str]:
    """The parts of a structure, such as `reserves`, may each have a sheet that starts with its name."""
    return sorted(
        key
        for key in UNSUPPORTED
        if any(
            re.match(rf"{key.lower()}($|[.])|{key}_(zones|req|cost|qty)$", table) and len(book.rows(sheet)) > 1
            for table, sheet in sheets.items()
        )
    )


def _headed(book: Book, name: str, required: Collection[str]) -> Sheet:
    if sheet := book.find(name, required):
        return sheet
    raise CaseError(f"{name} has no header with the columns {', '.join(required)}")


def _base_mva(book: Book, name: str) -> float:
    sheet = book.find(name, ["INFO"])
    rows = [(n, row) for n, row in sheet.rows if "BASEMVA" in names_in(row)] if sheet else []
    if sheet is None or len(rows) != 1:
        raise CaseError(f"{name} needs one row named baseMVA, with its value in a column named INFO")
    return Sheet(sheet.source, sheet.header, rows, sheet.separator).numbers(["INFO"], ["INFO"])[0][0]


def _table(sheet: Sheet, table: str, warnings: list[str]) -> Array:
    names, (least, inputs) = SHEET_COLUMNS[table], _WIDTHS[table]
    if missing := [name for name in names[:least] if name not in sheet.header]:
        raise CaseError(f"{sheet.source} lacks the columns {', '.join(missing)}")
    known = {"", *names, *RESULT_COLUMNS, table.upper(), f"{table}_name".upper(), "BRANCH", "BUS"}
    if unknown := [name for name in sheet.header if name not in known and not name.startswith("MU_")]:
        warnings.append(f"{sheet.source}: the columns {', '.join(unknown)} are not MATPOWER's, and are left out")
    given = [name for name in names if name in sheet.header]
    values = np.array(sheet.numbers(given, names[:least]), float).reshape(-1, len(given))
    filled = {name: column for name, column in zip(given, values.T, strict=True) if not np.isnan(column).all()}
    width = len(names) if filled.keys() & names[inputs:] else inputs
    columns = [filled.get(name, np.full(len(values), _ABSENT.get(name, 0.0))) for name in names[:width]]
    return _in_stated_order(sheet, table, np.column_stack(columns))


def _in_stated_order(sheet: Sheet, table: str, cells: Array) -> Array:
    """Costs belong to generators by position, so a sheet that was sorted is put back by its column of row numbers."""
    stated = sheet.texts(table.upper()) if table.upper() in sheet.header else []
    order = np.array([int(text) if text.isdecimal() else 0 for text in stated])
    if table != "bus" and len(order) and np.array_equal(np.sort(order), np.arange(1, len(cells) + 1)):
        return cells[np.argsort(order)]
    return cells


def cost_table(sheet: Sheet) -> Array:
    """MATPOWER's table. As there, a row's NCOST values come first, even under the headings of a higher degree."""
    fixed = [column.name for column in Cost if column.name in sheet.header and column is not Cost.COST]
    others = [name for name in sheet.header if name not in ("", "GEN", "GEN_NAME", "DCLINE", *fixed)]
    if by_power := all(re.fullmatch(r"C\d+", name) for name in others):
        data = sorted(others, key=lambda name: -int(name[1:]))
    else:
        data = [name for name in others if sheet.header.index(name) > sheet.header.index("NCOST")]
    values = np.array(sheet.numbers([*fixed, *data], COST_HEADER), float).reshape(-1, len(fixed) + len(data))
    table = np.zeros((len(values), Cost.COST + len(data)))
    table[:, [*(Cost[name] for name in fixed), *range(Cost.COST, table.shape[1])]] = values
    used = table[:, Cost.NCOST] * np.where(table[:, Cost.MODEL] == CostModel.PW_LINEAR, 2, 1)
    spare = np.arange(len(data)) >= used[:, None]
    table[:, Cost.COST :][spare & np.isnan(table[:, Cost.COST :])] = 0
    # By its heading such a value would count, and by its position it would not.
    for k in np.flatnonzero((spare & (table[:, Cost.COST :] != 0)).any(axis=1) & by_power):
        raise sheet.error(sheet.rows[k][0], f"NCOST is {table[k, Cost.NCOST]:g}, and the row has more values than that")
    return _in_stated_order(sheet, "gen", table)
