"""Scenarios: named lists of changes to a case, from a table or one for each branch's outage."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cases.arrays import Array
from cases.errors import InputError
from cases.formats.row_tables.source import alike_names, group_names, opened_table
from cases.formats.sheets.cells import Form, forms_of
from cases.formats.sheets.sheet import Sheet
from cases.tables.case import Case
from cases.tables.changes import ACTIONS, Change, PackedChanges
from cases.tables.columns import INPUT_COLUMNS, Branch, Bus

Scenarios = dict[str, Sequence[Change]]

_COLUMNS = ("SCENARIO", "TABLE", "ID", "COLUMN", "CHANGE", "VALUE")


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
    """From a file, a DataFrame or a list of rows. Every row is checked against the case.

    What is passed over in a file is added to the `warnings`.
    """
    with opened_table(given, "scenarios", _COLUMNS, (), [] if warnings is None else warnings) as sheet:
        return _grouped(sheet, case)


def _grouped(sheet: Sheet, case: Case) -> Scenarios:
    """The scenarios in the order of their first rows, each with its changes in the order of theirs."""
    names, owners = group_names(sheet, "SCENARIO")
    changes, order = _changes(sheet, case), np.argsort(owners, kind="stable")
    changes = PackedChanges(changes.actions[order], changes.ids[order], changes.values[order])
    ends = np.cumsum(np.bincount(owners)).tolist()
    return {name: changes[start:end] for name, start, end in zip(names, [0, *ends], ends, strict=False)}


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
