"""Scenarios: named lists of changes to a case, from a table or one for each branch's outage."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from cases.errors import CaseError
from cases.formats.row_tables.in_memory import aligned, columns_of, is_frame, names_of, sheet_of
from cases.formats.row_tables.scenario_changes import LONG_COLUMNS, long_changes, wide_changes
from cases.formats.row_tables.source import alike_names, column_cautions, opened_book, opened_table, with_rows
from cases.formats.row_tables.wide import ALMOST_HEADING, HEADING
from cases.formats.sheets.sheet import Sheet
from cases.tables.case import Case
from cases.tables.changes import Change
from cases.tables.columns import Branch

Scenarios = dict[str, Sequence[Change]]

_TITLE = "scenarios"
# A table with one of these columns is meant to be long.
_SIGNS_OF_LONG = {"TABLE", "COLUMN", "CHANGE"}


def outage_scenarios(case: Case) -> Scenarios:
    """One for each branch that is in service."""
    rows = (np.flatnonzero(case.branch[:, Branch.BR_STATUS] != 0) + 1).tolist()
    return {f"branch-{row}-out": [Change.named("branch", "BR_STATUS", row, "set", 0.0)] for row in rows}


def name_warnings(scenarios: Scenarios) -> dict[str, str]:
    """Names that are almost the same are often meant as one."""
    return {
        name: f"the names {' and '.join(map(repr, names))} differ, so each is a scenario of its own"
        for names in alike_names(scenarios)
        for name in names
    }


def read_scenarios(given: Any, case: Case, warnings: list[str] | None = None) -> Scenarios:
    """From a long or a wide table: a file, a DataFrame, a list of rows or a dictionary of columns.

    Every row is checked against the case. What is passed over is added to the `warnings`.
    """
    warnings = [] if warnings is None else warnings
    with (_in_file if isinstance(given, str | os.PathLike) else _in_memory)(given, warnings) as sheet:
        return dict((long_changes if set(LONG_COLUMNS) <= set(sheet.header) else wide_changes)(sheet, case, warnings))


@contextmanager
def _in_file(path: Any, warnings: list[str]) -> Iterator[Sheet]:
    with opened_book(path) as book:
        if (sheet := book.only_table(LONG_COLUMNS, _TITLE)) is not None:
            warnings += [*book.warnings, *column_cautions(sheet, _TITLE, LONG_COLUMNS)]
            yield with_rows(sheet)
            return
        for sought in () if book.has_header(("TABLE", "COLUMN")) else (HEADING, ALMOST_HEADING):
            if (sheet := book.only_table(sought, _TITLE)) is not None:
                warnings += book.warnings
                yield sheet
                return
        long = ", ".join(LONG_COLUMNS).lower()
        raise CaseError(f"it has no header with the columns {long}, and none with headings such as 'bus 2 PD'")


@contextmanager
def _in_memory(given: Any, warnings: list[str]) -> Iterator[Sheet]:
    has_columns = is_frame(given) or isinstance(given, Mapping | np.ndarray) or not isinstance(given, Iterable)
    given = given if has_columns else list(given)
    # The first row of a list tells its kind.
    columns = columns_of(given if has_columns else given[:1], _TITLE)
    if columns and _SIGNS_OF_LONG.isdisjoint(names_of(columns).values()):
        yield sheet_of(columns_of(given, _TITLE), _TITLE)
        return
    if columns and has_columns and not is_frame(given):
        keys = [key for key, _ in columns]
        given = [dict(zip(keys, row, strict=True)) for row in zip(*aligned(columns, _TITLE), strict=True)]
    with opened_table(given, _TITLE, LONG_COLUMNS, (), warnings) as sheet:
        yield sheet
