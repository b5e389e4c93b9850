"""The changes of each scenario, from a long table with a row for each change, or a wide one with a column for each."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cases.arrays import Array
from cases.errors import CaseError, InputError
from cases.formats.row_tables.elements import Edit, Elements, element_changes
from cases.formats.row_tables.quantities import ELEMENT_COLUMNS, Quantity, named_column, written_forms
from cases.formats.row_tables.source import group_names
from cases.formats.row_tables.wide import read_wide
from cases.formats.sheets.cells import NumberForm
from cases.formats.sheets.sheet import MOST_CELLS, Sheet
from cases.tables.case import Case
from cases.tables.changes import ACTIONS, KINDS, Change, PackedChanges, known_kind
from cases.tables.columns import INPUT_COLUMNS, Bus

LONG_COLUMNS = ("SCENARIO", "TABLE", "ID", "COLUMN", "CHANGE", "VALUE")

# What a row of a long table can ask for: a change of the case, or one of a pandapower network's elements.
_ASKED = ACTIONS + [(table, name, kind) for table, names in ELEMENT_COLUMNS.items() for name in names for kind in KINDS]

Named = Iterator[tuple[str, PackedChanges]]


class _Flat(NamedTuple):
    """The changes of all scenarios. `owners` are places among the scenarios, and `actions` are places in _ASKED."""

    owners: Array
    actions: Array
    ids: Array
    values: Array

    def only(self, chosen: Array) -> "_Flat":
        return _Flat(*(part[chosen] for part in self))


def long_changes(sheet: Sheet, case: Case, warnings: list[str]) -> Named:
    """The scenarios in the order of their first rows, each with its changes in the order of theirs."""
    names, owners = group_names(sheet, "SCENARIO")
    flat = _Flat(owners, *_checked_rows(sheet, case))
    if not (of_elements := flat.actions >= len(ACTIONS)).any():
        return _by_scenario(names, flat)
    edits = _edits(sheet, case, flat.only(of_elements), len(names))
    return _with_edits(sheet, case, names, flat.only(~of_elements), edits, warnings)


def wide_changes(sheet: Sheet, case: Case, warnings: list[str]) -> Named:
    """The scenarios in the order of their rows, each with its changes from left to right."""
    sheet, names, quantities, values = read_wide(sheet, warnings)
    elements = Elements(case)
    for quantity in quantities:
        try:
            if quantity.is_pandapowers:
                elements.place(quantity.table, quantity.id)
            else:
                Change(quantity.table, quantity.column, quantity.id, "set", 0).rows(getattr(case, quantity.table))
        except InputError as error:
            raise CaseError(f"{sheet.source}, the column '{quantity}': {error}") from None
    edits = {one: Edit(values[:, k], ~np.isnan(values[:, k])) for k, one in enumerate(quantities)}
    own = _flat({quantity: edit for quantity, edit in edits.items() if not quantity.is_pandapowers})
    if not (edits := {quantity: edit for quantity, edit in edits.items() if quantity.is_pandapowers}):
        return _by_scenario(names, own)
    return _with_edits(sheet, case, names, own, edits, warnings)


def _flat(edits: dict[Quantity, Edit]) -> _Flat:
    """The changes that set these cells of a case."""
    if not edits:
        return _Flat(np.zeros(0, int), np.zeros(0, np.int16), np.zeros(0), np.zeros(0))
    values, made = (np.array(part).T for part in zip(*edits.values(), strict=True))
    owners, places = np.nonzero(made)
    actions = np.array([ACTIONS.index((one.table, one.column, "set")) for one in edits], np.int16)
    return _Flat(owners, actions[places], np.array([one.id for one in edits], float)[places], values[made])


def _by_scenario(names: list[str], flat: _Flat) -> Named:
    changes = PackedChanges(*flat.only(np.argsort(flat.owners, kind="stable"))[1:])
    ends = np.cumsum(np.bincount(flat.owners, minlength=len(names))).tolist()
    return ((name, changes[start:end]) for name, start, end in zip(names, [0, *ends], ends, strict=False))


def _with_edits(
    sheet: Sheet, case: Case, names: list[str], own: _Flat, edits: dict[Quantity, Edit], warnings: list[str]
) -> Named:
    """The scenarios with the edits of elements too, as the changes of the case that they come to."""
    try:
        cells = element_changes(case, names, edits, warnings)
    except InputError as error:
        raise CaseError(f"{sheet.source}: {error}") from None
    for table, column in dict.fromkeys((cell.table, cell.column) for cell in cells):
        alike = own.only(np.isin(own.actions, [k for k, action in enumerate(ACTIONS) if action[:2] == (table, column)]))
        for cell in (cell for cell in cells if (cell.table, cell.column) == (table, column) and len(alike.ids)):
            owners = alike.owners[np.isnan(alike.ids) | (alike.ids == cell.id)]
            for owner in owners[cells[cell].made[owners]][:1]:
                cause = f"the scenario {names[owner]!r:.60} changes {cell} both by that name and through an element"
                raise CaseError(f"{sheet.source}: {cause}; use one of the two")
    return _by_scenario(names, _Flat(*map(np.concatenate, zip(_flat(cells), own, strict=True))))


def _edits(sheet: Sheet, case: Case, rows: _Flat, scenarios: int) -> dict[Quantity, Edit]:
    """What each cell of an element is in each scenario, once these rows have been applied in their order."""
    elements, edits = Elements(case), dict[Quantity, Edit]()
    for owner, action, id, value in zip(*(part.tolist() for part in rows), strict=True):
        table, column, kind = _ASKED[action]
        for index in elements.indices(table) if id != id else (int(id),):
            if (edit := edits.get(quantity := Quantity(table, index, column))) is None:
                if (len(edits) + 1) * scenarios > MOST_CELLS:
                    cause = (
                        f"its scenarios times the elements' cells that they change are over the limit of {MOST_CELLS:,}"
                    )
                    raise CaseError(f"{sheet.source}: {cause}")
                edit = edits[quantity] = Edit(np.full(scenarios, elements.cell(*quantity)), np.zeros(scenarios, bool))
            old = float(edit.values[owner])
            edit.values[owner] = value if kind == "set" else old * value if kind == "scale" else old + value
            edit.made[owner] = True
    return edits


def _checked_rows(sheet: Sheet, case: Case) -> tuple[Array, Array, Array]:
    """Each row's action, id and value. The rows are checked together, and the first bad one then for its message."""
    actions = _actions(sheet, case)
    tables, columns, kinds = map(np.array, zip(*_ASKED, strict=True))
    # 110% is a factor. It is no amount to add, and +10% might be either 1.1 or 0.1.
    as_factor = NumberForm.PLAIN | NumberForm.PERCENTAGE * (kinds == "scale")
    forms = np.where(kinds == "set", list(map(written_forms, columns)), as_factor)
    ids, values = sheet.numbers(["ID", "VALUE"], ["VALUE"], {"VALUE": forms.astype(np.int8)[actions]}).T
    has_id, bad = sheet.filled("ID"), np.isnan(values) | (np.isinf(values) & (kinds != "set")[actions])
    is_own = np.arange(len(_ASKED)) < len(ACTIONS)
    for table in INPUT_COLUMNS:
        known = case.bus[:, Bus.BUS_I] if table == "bus" else np.arange(1.0, len(getattr(case, table)) + 1)
        rows = has_id & (is_own & (tables == table))[actions]
        bad[rows] |= ~np.isin(ids[rows], known)
    for table, cells in case.elements.items():
        rows = has_id & (~is_own & (tables == table))[actions]
        bad[rows] |= ~np.isin(ids[rows], cells["index"])
    for k in np.flatnonzero(bad)[:1]:
        table, column, kind = _ASKED[actions[k]]
        try:
            if is_own[actions[k]]:
                Change.named(table, column, ids[k] if has_id[k] else None, kind, values[k]).rows(getattr(case, table))
            elif has_id[k]:
                Elements(case).place(table, ids[k])
            raise InputError(f"cannot {kind} with the value {values[k]}")
        except InputError as error:
            raise sheet.error(sheet.rows[k], str(error)) from None
    return actions, ids, values


def _actions(sheet: Sheet, case: Case) -> Array:
    """The place in _ASKED of each row's table, column and kind of change."""
    (tables, table_of), (columns, column_of), (kinds, kind_of) = map(sheet.words, ("TABLE", "COLUMN", "CHANGE"))
    spellings = (table_of.astype(np.int64) * len(columns) + column_of) * len(kinds) + kind_of
    distinct, firsts = np.unique(spellings, return_index=True)
    actions = np.zeros(len(distinct), np.int16)
    for place in np.argsort(firsts):
        k = firsts[place]
        try:
            actions[place] = _ASKED.index(_action(case, tables[table_of[k]], columns[column_of[k]], kinds[kind_of[k]]))
        except InputError as error:
            raise sheet.error(sheet.rows[k], str(error)) from None
    return actions[np.searchsorted(distinct, spellings)]


def _action(case: Case, table: str, column: str, kind: str) -> tuple[str, str, str]:
    if case.elements:
        return *named_column(table, column), known_kind(kind)
    change = Change.named(table, column, None, kind, 0.0)
    return change.table, change.column, change.kind
