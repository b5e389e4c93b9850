"""Scenarios: named lists of changes to a case, from a table or one for each branch's outage."""

import math
import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from cases.errors import CaseError, InputError
from cases.formats.sheets.books import only_table, open_book
from cases.formats.sheets.sheet import Cell, Sheet
from cases.tables.case import Case
from cases.tables.changes import Change
from cases.tables.columns import Branch

Scenarios = dict[str, list[Change]]

_COLUMNS = ("SCENARIO", "TABLE", "ID", "COLUMN", "CHANGE", "VALUE")
_NO_HEADER = f"it has no header with the columns {', '.join(_COLUMNS).lower()}"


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


def read_scenarios(given: Any, case: Case) -> Scenarios:
    """From a file, a DataFrame or a list of rows. Every row is checked against the case."""
    if not isinstance(given, str | os.PathLike):
        return _checked(_sheet_of_rows(given), case)
    source = os.fspath(given)
    try:
        if (sheet := only_table(open_book(Path(source)), _COLUMNS, "scenarios")) is None:
            raise CaseError(_NO_HEADER)
        return _checked(sheet, case)
    except CaseError as error:
        own = Path(source).name
        raise InputError(
            str(error).replace(own, source, 1) if str(error).startswith(own) else f"{source}: {error}"
        ) from None
    except OSError as error:
        raise InputError(f"{source}: {error.strerror}") from None


def _sheet_of_rows(given: Any) -> Sheet:
    def cell(value: Any) -> Cell:
        if isinstance(value, Real):
            return "" if math.isnan(value) else float(value)
        return "" if value is None or str(value) in ("<NA>", "NaT") else str(value).strip()

    rows = (
        given.to_dict("records")
        if hasattr(given, "to_dict")
        else list(given)
        if isinstance(given, Iterable)
        else [given]
    )
    if not all(isinstance(row, Mapping) for row in rows):
        raise InputError("the scenarios are a file, a DataFrame, or a list with a dictionary for each row")
    named = [{str(name).strip().upper(): value for name, value in row.items()} for row in rows]
    # A misspelt "id" would otherwise change every row.
    if unknown := [name for row in named if "ID" not in row for name in row if name not in _COLUMNS]:
        raise InputError(f"the scenarios have the column {unknown[0].lower()!r:.40}, and none named 'id'")
    cells = [(number, [cell(row.get(name)) for name in _COLUMNS]) for number, row in enumerate(named, 1)]
    return Sheet.under_header("the scenarios", [(0, list(_COLUMNS)), *cells])


def _checked(sheet: Sheet, case: Case) -> Scenarios:
    scenarios: Scenarios = {}
    texts = zip(*(sheet.texts(name) for name in ("SCENARIO", "TABLE", "COLUMN", "CHANGE", "ID")), strict=True)
    for (row, _), words, (number, value) in zip(
        sheet.rows, texts, sheet.numbers(["ID", "VALUE"], ["VALUE"]), strict=True
    ):
        name, table, column, kind, id_text = words
        try:
            if not name:
                raise InputError("it has no scenario; write the name in every row")
            change = Change.named(table, column, number if id_text else None, kind, value)
            change.rows(getattr(case, change.table))
        except InputError as error:
            raise sheet.error(row, str(error)) from None
        scenarios.setdefault(unicodedata.normalize("NFC", name), []).append(change)
    if not scenarios:
        raise CaseError(f"{sheet.source} has no rows under its header")
    return scenarios
