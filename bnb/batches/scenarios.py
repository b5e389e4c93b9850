"""Scenarios: named lists of changes to a case, from a table or one for each branch's outage."""

import math
import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from cases.arrays import Array
from cases.errors import CaseError, InputError
from cases.formats.sheets.books import open_book
from cases.formats.sheets.cells import Cell, Form, forms_of
from cases.formats.sheets.sheet import Block, Header, Sheet
from cases.tables.case import Case
from cases.tables.changes import ACTIONS, Change, PackedChanges
from cases.tables.columns import INPUT_COLUMNS, Branch, Bus

Scenarios = dict[str, Sequence[Change]]

_COLUMNS = ("SCENARIO", "TABLE", "ID", "COLUMN", "CHANGE", "VALUE")
_NO_HEADER = f"it has no header with the columns {', '.join(_COLUMNS).lower()}"
_NO_NAME = "it has no scenario; write the name in every row"
# What a spreadsheet puts in a CSV file for a formula that failed.
_ERRORS = {"#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!", "#SPILL!", "#CALC!"}


def outage_scenarios(case: Case) -> Scenarios:
    """One for each branch that is in service."""
    rows = (np.flatnonzero(case.branch[:, Branch.BR_STATUS] != 0) + 1).tolist()
    return {f"branch-{row}-out": [Change.named("branch", "BR_STATUS", row, "set", 0.0)] for row in rows}


def name_warnings(scenarios: Scenarios) -> dict[str, str]:
    """Names that are almost the same are often meant as one."""
    alike = defaultdict(list)
    for name in scenarios:
        alike[re.sub(r"\s|\.$", "", unicodedata.normalize("NFKC", name).casefold())].append(name)
    return {
        name: f"the names {' and '.join(map(repr, names))} differ, so each is a scenario of its own"
        for names in alike.values()
        for name in names
        if len(names) > 1
    }


def read_scenarios(given: Any, case: Case, warnings: list[str] | None = None) -> Scenarios:
    """From a file, a DataFrame or a list of rows. Every row is checked against the case.

    What is passed over in a file is added to the `warnings`.
    """
    if not isinstance(given, str | os.PathLike):
        return _grouped(_sheet_of_rows(given), case)
    source = os.fspath(given)
    try:
        return _grouped(_sheet_of_file(Path(source), [] if warnings is None else warnings), case)
    except CaseError as error:
        own = Path(source).name
        raise InputError(
            str(error).replace(own, source, 1) if str(error).startswith(own) else f"{source}: {error}"
        ) from None
    except OSError as error:
        raise InputError(f"{source}: {error.strerror}") from None


def _sheet_of_file(path: Path, warnings: list[str]) -> Sheet:
    book = open_book(path)
    if (sheet := book.only_table(_COLUMNS, "scenarios")) is None:
        raise CaseError(_NO_HEADER)
    # pandas writes its index there.
    warnings += [*book.warnings, *sheet.cautions((*_COLUMNS, "column A"), "not those of scenarios")]
    return sheet


def _sheet_of_rows(given: Any) -> Sheet:
    def cell(value: Any) -> Cell:
        if isinstance(value, Real):
            return "" if math.isnan(value) else float(value)
        return "" if value is None or str(value) in ("<NA>", "NaT") else str(value)

    if hasattr(given, "columns") and hasattr(given, "index"):
        # A DataFrame's index may hold some of the columns. Without its ids, each row would change the whole table.
        levels = [name for name in given.index.names if str(name).strip().upper() in _COLUMNS]
        given = given.reset_index([name for name in levels if name not in given.columns]).to_dict("records")
    rows = list(given) if isinstance(given, Iterable) else [given]
    if not all(isinstance(row, Mapping) for row in rows):
        raise InputError("the scenarios are a file, a DataFrame, or a list with a dictionary for each row")
    named = [{str(name).strip().upper(): value for name, value in row.items()} for row in rows]
    # A misspelt "id" would otherwise change every row.
    if unknown := [name for row in named if "ID" not in row for name in row if name not in _COLUMNS]:
        raise InputError(f"the scenarios have the column {unknown[0].lower()!r:.40}, and none named 'id'")
    names = dict(enumerate(_COLUMNS))
    block = Block(range(1, len(rows) + 1), {k: [cell(row.get(name)) for row in named] for k, name in names.items()})
    return Sheet(Header("the scenarios", 0, names, iter([block])))


def _grouped(sheet: Sheet, case: Case) -> Scenarios:
    """The scenarios in the order of their first rows, each with its changes in the order of theirs."""
    if not len(sheet):
        raise CaseError(f"{sheet.source} has no rows under its header")
    names, owners = _names(sheet)
    changes, order = _changes(sheet, case), np.argsort(owners, kind="stable")
    changes = PackedChanges(changes.actions[order], changes.ids[order], changes.values[order])
    ends = np.cumsum(np.bincount(owners)).tolist()
    return {name: changes[start:end] for name, start, end in zip(names, [0, *ends], ends, strict=False)}


def _names(sheet: Sheet) -> tuple[list[str], Array]:
    """The scenarios' names as they first come, and the place among them of each row's."""
    words, places = sheet.words("SCENARIO")
    bad = [place for place, word in enumerate(words) if not word or (sheet.separator and word in _ERRORS)]
    for k in np.flatnonzero(np.isin(places, bad))[:1]:
        cause = f"SCENARIO is the error {words[places[k]]}" if places[k] else _NO_NAME
        raise sheet.error(sheet.rows[k], cause)
    # Spellings that look alike are one name: an accent may be a character of its own, and a space a no-break one.
    names = [unicodedata.normalize("NFC", word) for word in words[1:]]
    spellings, place_of = set(names), dict[str, int]()
    names = [plain if (plain := name.replace("\xa0", " ")) in spellings else name for name in names]
    same = [place_of.setdefault(name, len(place_of)) for name in names]
    return list(place_of), np.array(same, np.int32)[places - 1]


def _changes(sheet: Sheet, case: Case) -> PackedChanges:
    """Each row's change. The rows are checked together, and the first bad one then on its own, for its message."""
    actions = _actions(sheet)
    tables, columns, kinds = map(np.array, zip(*ACTIONS, strict=True))
    # 110% is a factor. It is no amount to add, and +10% might be either 1.1 or 0.1.
    forms = np.where(kinds == "set", list(map(forms_of, columns)), Form.PLAIN | Form.PERCENTAGE * (kinds == "scale"))
    ids, values = sheet.numbers(["ID", "VALUE"], ["VALUE"], {"VALUE": forms.astype(np.int8)[actions]}).T
    has_id, bad = sheet.filled("ID"), np.isnan(values) | (np.isinf(values) & (kinds != "set")[actions])
    for table in INPUT_COLUMNS:
        known = case.bus[:, Bus.BUS_I] if table == "bus" else np.arange(1.0, len(getattr(case, table)) + 1)
        rows = has_id & (tables == table)[actions]
        bad[rows] |= ~np.isin(ids[rows], known)
    for k in np.flatnonzero(bad)[:1]:
        table, column, kind = ACTIONS[actions[k]]
        try:
            Change.named(table, column, ids[k] if has_id[k] else None, kind, values[k]).rows(getattr(case, table))
        except InputError as error:
            raise sheet.error(sheet.rows[k], str(error)) from None
    return PackedChanges(actions, ids, values)


def _actions(sheet: Sheet) -> Array:
    """The place in ACTIONS of each row's table, column and kind of change."""
    (tables, table_of), (columns, column_of), (kinds, kind_of) = map(sheet.words, ("TABLE", "COLUMN", "CHANGE"))
    spellings = (table_of.astype(np.int64) * len(columns) + column_of) * len(kinds) + kind_of
    distinct, firsts = np.unique(spellings, return_index=True)
    actions = np.zeros(len(distinct), np.int16)
    for place in np.argsort(firsts):
        k = firsts[place]
        try:
            change = Change.named(tables[table_of[k]], columns[column_of[k]], None, kinds[kind_of[k]], 0.0)
        except InputError as error:
            raise sheet.error(sheet.rows[k], str(error)) from None
        actions[place] = ACTIONS.index((change.table, change.column, change.kind))
    return actions[np.searchsorted(distinct, spellings)]
