"""A case in a workbook or a folder of CSV files, laid out as matpowercaseframes writes them."""

import re
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from cases.arrays import Array
from cases.errors import CaseError
from cases.formats.sheets.books import Book
from cases.formats.sheets.cells import NumberForm, number_in
from cases.formats.sheets.costs import BUS_HEADINGS, COST_HEADER, cost_rows, generators_rows, with_values_headed
from cases.formats.sheets.earlier import (
    HIDDEN_SHEET,
    earlier_costs,
    earlier_order,
    order_misreadings,
    with_earlier_costs,
)
from cases.formats.sheets.keys import (
    Parent,
    are_words,
    following,
    index_column,
    key_columns,
    number_column,
    row_names,
    row_numbers,
    sign_of_sorting,
    stated_order,
)
from cases.formats.sheets.sheet import Sheet
from cases.formats.sheets.writer import GENERATORS, RESULT_COLUMNS, SHEET_COLUMNS
from cases.tables.case import NAMED_TABLES, SETTINGS, TABLES, UNSUPPORTED, Case, case_from_fields, refuse_unsupported
from cases.tables.columns import Branch, Bus, DcLine, Gen
from cases.tables.extensions import EXTENSIONS
from cases.tables.misreading import Misreading

_NEEDED = ("bus", "gen", "branch", "info")
# How many of a table's first columns it must have, and how many state the problem.
_WIDTHS = {
    "bus": (Bus.LAM_P, Bus.LAM_P),
    "gen": (Gen.PC1, Gen.MU_PMAX),
    "branch": (Branch.ANGMIN, Branch.PF),
    "dcline": (len(DcLine), len(DcLine)),
} | {name: (len(extension.columns),) * 2 for name, extension in EXTENSIONS.items()}
_ABSENT = {"ANGMIN": -360.0, "ANGMAX": 360.0}
# Sheets that only another program's workbooks have, and how to get a case from those.
_OTHER_LAYOUTS = {
    ("line", "ext_grid"): "pandapower's layout; load it with pandapower.from_excel, and pass the network or its "
    "to_json file",
    ("line", "slack"): "ANDES's layout; export it as a MATPOWER case, or pass the RAW file that it was made from",
    ("buses",): "PyPSA's layout; export it as a MATPOWER case",
}


def holds_case(book: Book) -> bool:
    return _by_table(book).keys() >= set(_NEEDED)


def read_sheets(book: Book, name: str, source: str, ignore: Collection[str]) -> Case:
    sheets = _by_table(book)
    if missing := [table for table in _NEEDED if table not in sheets]:
        layouts = (f": it has {what}" for own, what in _OTHER_LAYOUTS.items() if set(own) <= set(book.names))
        raise CaseError(f"it has no sheet or CSV file named {missing[0]!r}{next(layouts, '')}")
    ignored = refuse_unsupported(_unsupported_tables(book, sheets), ignore)
    tables = _Tables(book, sheets)
    case = case_from_fields(
        tables.fields, name, source, ignore, [*ignored, *book.warnings, *_misnamed(sheets), *tables.warnings]
    )
    misreadings = (*tables.misreadings, *[HIDDEN_SHEET] * book.hidden_sheet_misled)
    case = replace(case, labels=tables.labels, misreadings=misreadings, cost_faults=tables.cost_faults)
    for table, earlier in tables.earlier_costs.items():
        case = with_earlier_costs(case, table, earlier)
    return case


class _Tables:
    """Reads a book's sheets into MATPOWER's `fields`, each table before those that follow its rows."""

    def __init__(self, book: Book, sheets: dict[str, str]) -> None:
        self._book, self._sheets = book, sheets
        self._parents = {"dcline": Parent("dcline", "the case", 0, None, None)}
        self.warnings: list[str] = []
        self.misreadings: list[Misreading] = []
        self.earlier_costs: dict[str, Array | None] = {}
        self.cost_faults: dict[str, str] = {}
        self.labels: dict[str, list[dict[str, Any]]] = {}
        self.fields: dict[str, Any] = {"version": "2", "baseMVA": _base_mva(book.table(sheets["info"], ["INFO"]))}
        if SETTINGS in sheets:
            self.fields[SETTINGS] = _settings(book.table(sheets[SETTINGS], ("SETTING", "VALUE")))
        for table in (table for table in _WIDTHS if table in sheets):
            sheet = book.table(sheets[table], SHEET_COLUMNS[table][:3])
            (self._read_extension if table in EXTENSIONS else self._read_parent)(sheet, table)
        for table in ("gencost", "dclinecost"):
            if table in sheets:
                self._read_costs(with_values_headed(book.table(sheets[table], COST_HEADER), self.warnings), table)

    def _read_parent(self, sheet: Sheet, table: str) -> None:
        cells = _cells(sheet, table, key_columns(sheet, table), self.warnings)
        numbers, names = row_numbers(sheet, table), row_names(sheet, table)
        is_indexed = numbers is not None and number_column(sheet, table) == index_column(sheet)
        if is_indexed and numbers == list(range(len(sheet))):
            # pandas may have counted the rows again after a sort.
            numbers = None
        order = stated_order(sheet, table, numbers, self.warnings)
        doubt = "its rows are not in the order of their numbers" if (np.diff(order) < 0).any() else None
        if not numbers or are_words(numbers):
            doubt = sign_of_sorting(sheet, SHEET_COLUMNS[table], cells, names or numbers)
        numbers, names = (keys and [keys[row] for row in order.tolist()] for keys in (numbers, names))
        self._parents[table] = Parent(table, sheet.source, len(sheet), numbers, names, doubt, is_indexed)
        self.misreadings += order_misreadings(sheet, table, order)
        self.fields[table] = cells[order]
        if names is not None and table in NAMED_TABLES:
            self.fields[f"{table}_name"] = np.array(names, object)[:, None]
        stated = [int(number) for number in numbers or () if isinstance(number, float) and number.is_integer()]
        if table != "bus" and len(set(stated)) == len(sheet) and stated != list(range(1, len(sheet) + 1)):
            self.labels[table] = [{"index": number} for number in stated]

    def _read_extension(self, sheet: Sheet, table: str) -> None:
        parent = self._parents[EXTENSIONS[table].parent]
        cells = _cells(sheet, table, key_columns(sheet, parent.table), self.warnings)
        if cells.any():
            rows = following(sheet, parent, self.warnings)
            self.misreadings += order_misreadings(sheet, table, rows)
            self.fields[table] = cells[rows]

    def _read_costs(self, sheet: Sheet, table: str) -> None:
        parent = self._parents[table.removesuffix("cost")]
        are_generators = parent.table == "gen"
        keys = {*key_columns(sheet, parent.table), *BUS_HEADINGS * are_generators}
        cells = cost_rows(sheet, keys, self.warnings)
        if not len(sheet):
            return
        # The costs of n generators must not pass for those of P and Q, once half of the generators are deleted.
        written = self.fields.get(SETTINGS, {}).get(GENERATORS)
        try:
            if are_generators:
                buses = self.fields["gen"][:, Gen.GEN_BUS]
                rows = generators_rows(sheet, parent, buses, self.warnings, twice=written != len(sheet))
            else:
                rows = following(sheet, parent, self.warnings)
        except CaseError as error:
            if len(sheet) in (parent.size, parent.size * (1 + are_generators)):
                raise
            # As in any format, a table of the wrong length is refused only by a run that needs its costs.
            rows, self.cost_faults[table] = earlier_order(sheet, "gen"), str(error)
            self.warnings.append(f"the case's own {table} cannot be used: {error}")
        if len(rows) == 2 * parent.size and written is None and SETTINGS in self.fields:
            self.warnings.append(f"{sheet.source} has two rows for each generator, so its second half is the cost of Q")
        self.fields[table], self.earlier_costs[table] = cells[rows], earlier_costs(sheet)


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


def _misnamed(sheets: Collection[str]) -> list[str]:
    """Other sheets are passed over in silence, but not one such as "DC lines" where there is no `dcline`."""
    absent = {table.replace("_", ""): table for table in TABLES if table not in sheets}
    return [
        f"{name!r:.40} is left out; if it is the table {table}, name it so"
        for name in sheets
        if (table := absent.get(re.sub(r"[\W_]|s$", "", name)))
    ]


def _unsupported_tables(book: Book, sheets: dict[str, str]) -> list[str]:
    """The parts of a structure, such as `reserves`, may each have a sheet that starts with its name."""
    return sorted(
        key
        for key in UNSUPPORTED
        if any(
            re.match(rf"{key.lower()}($|[.])|{key}_(zones|req|cost|qty)$", table) and book.has_rows(sheet)
            for table, sheet in sheets.items()
        )
    )


def _base_mva(sheet: Sheet) -> float:
    named = [
        (column, row)
        for column in (*sheet.header, *sheet.unheaded)
        for row, label in enumerate(sheet.labels(column))
        if label.upper().replace(" ", "") == "BASEMVA"
    ]
    if len(named) != 1:
        raise CaseError(f"{sheet.source} needs one row named baseMVA, with its value in a column named INFO")
    column, row = named[0]
    # Only a cell that would push the value out of place matters here, and that is refused.
    sheet.cautions([column], "")
    return float(sheet.only_row(row).numbers(["INFO"], ["INFO"])[0, 0])


def _settings(sheet: Sheet) -> dict[str, Any]:
    sheet.cautions(sheet.header, "")
    settings: dict[str, Any] = {}
    for row, name, value in zip(sheet.rows, sheet.labels("SETTING"), sheet.labels("VALUE"), strict=True):
        if not name or name.lower() in settings:
            raise sheet.error(row, f"the setting {name!r:.40} is there twice" if name else "SETTING is empty")
        try:
            number, form = number_in(value, None)
            settings[name.lower()] = number if form in (NumberForm.PLAIN, NumberForm.TRUTH) else value
        except ValueError:
            settings[name.lower()] = value.lower()
    return settings


def _cells(sheet: Sheet, table: str, keys: Collection[str], warnings: list[str]) -> Array:
    """The table's columns in MATPOWER's order, with its rows in the sheet's."""
    names, (least, inputs) = SHEET_COLUMNS[table], _WIDTHS[table]
    if missing := [name for name in names[:least] if name not in sheet.header]:
        raise CaseError(f"{sheet.source} lacks the columns {', '.join(missing)}")
    prices = [name for name in sheet.header if name.startswith("MU_")]
    warnings += sheet.cautions({*names, *keys, *prices, *RESULT_COLUMNS}, "not MATPOWER's")
    given = [name for name in names if name in sheet.header]
    # pandapower leaves a machine's base empty, and no problem depends on it.
    values = sheet.numbers(given, set(names[:least]) - {"MBASE"})
    filled = {name: column for name, column in zip(given, values.T, strict=True) if not np.isnan(column).all()}
    if len(alone := filled.keys() & _ABSENT.keys()) == 1:
        warnings.append(
            f"{sheet.source} has values only for {alone.pop()}, so its angles have no limit on the other side"
        )
    width = len(names) if filled.keys() & names[inputs:] else inputs
    return np.column_stack([filled.get(name, np.full(len(sheet), _ABSENT.get(name, 0.0))) for name in names[:width]])
