"""Discrete controls as lists of values, and the plain cases that they make. None of this uses the product's reading."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from cases.tables.case import Case
from cases.tables.columns import Branch, Bus, Gen
from cases.trusted.problem.tables import TABLE_OF

_COLUMNS = {"BS": Bus.BS, "GEN_STATUS": Gen.GEN_STATUS} | {name: Branch[name] for name in ("TAP", "SHIFT", "BR_STATUS")}
Selection = tuple[float, ...]


class Choice(NamedTuple):
    """The cell in this `column` and `row`, from 0, takes one of the `values`. The case has its `own`."""

    column: str
    row: int
    values: tuple[float, ...]
    own: float

    def is_change(self, value: float) -> bool:
        return abs(value - self.own) > 1e-9


def listed_choices(case: Case, controls: Iterable[Mapping[str, Any]]) -> list[Choice]:
    """Each control is a status or has a step. No two may be of one cell."""
    found = []
    for control in controls:
        column, table = control["column"], getattr(case, control["table"])
        cells, neutral = table[:, _COLUMNS[column]], float(column == "TAP")
        cells, values = np.where(cells == 0, neutral, cells), np.array([0.0, 1.0])
        if not column.endswith("STATUS"):
            least, most, step = (float(control[name]) for name in ("min", "max", "step"))
            values = (least + step * np.arange(int((most - least) / step + 1e-6) + 1)).round(12)
        ids = table[:, Bus.BUS_I] if column == "BS" else np.arange(1, len(table) + 1)
        rows = np.flatnonzero(ids == int(control["id"]) if control["id"] else cells != neutral)
        found += [Choice(column, row, tuple(values.tolist()), float(cells[row])) for row in rows.tolist()]
    return found


def selections(choices: list[Choice], max_changes: int | None) -> Iterator[Selection]:
    for selection in product(*(choice.values for choice in choices)):
        if max_changes is None or sum(map(Choice.is_change, choices, selection)) <= max_changes:
            yield selection


def with_cells(case: Case, cells: Iterable[tuple[str, int, float]]) -> Case:
    """Each cell is given by its column, its row from 0, and its value."""
    tables = {name: getattr(case, name).copy() for name in ("bus", "gen", "branch")}
    for column, row, value in cells:
        tables[TABLE_OF[column]][row, _COLUMNS[column]] = value
    return replace(case, **tables)


def plain_case(case: Case, choices: list[Choice], selection: Selection) -> Case:
    return with_cells(case, [(own.column, own.row, value) for own, value in zip(choices, selection, strict=True)])
