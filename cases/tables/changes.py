"""A change to one column of a case's tables."""

from dataclasses import dataclass
from difflib import get_close_matches
from enum import IntEnum

import numpy as np

from cases.arrays import Array
from cases.errors import InputError
from cases.tables.columns import INPUT_COLUMNS, Bus

KINDS = ("set", "scale", "add")
# An optimal power flow finds these itself, or does not use them.
_WITHOUT_EFFECT = {"VM", "BUS_AREA", "BASE_KV", "ZONE", "PG", "QG", "VG", "MBASE", "RATE_B", "RATE_C", "APF"}
_WITHOUT_EFFECT |= {"RAMP_AGC", "RAMP_10", "RAMP_30", "RAMP_Q"}


@dataclass(frozen=True)
class Change:
    """`id` is a bus id or a 1-based row, and None means every row."""

    table: str
    column: str
    id: float | None
    kind: str
    value: float

    @staticmethod
    def named(table: str, column: str, id: float | None, kind: str, value: float) -> "Change":
        """The change that these names, in any letter case, stand for."""
        table, column, kind = str(table).lower(), str(column).upper(), kind.lower()
        if table not in INPUT_COLUMNS:
            raise InputError(f"unknown table {table!r:.40}; choose from {', '.join(INPUT_COLUMNS)}")
        if column not in (known := [known.name for known in INPUT_COLUMNS[table]]):
            close = get_close_matches(column, known, 1)
            remedy = f"did you mean {close[0]}?" if close else f"choose from {', '.join(known)}"
            raise InputError(f"unknown column {column!r:.40} of the table {table}; {remedy}")
        if kind not in KINDS:
            raise InputError(f"unknown change {kind!r:.40}; choose from {', '.join(KINDS)}")
        if np.isnan(value) or (np.isinf(value) and kind != "set"):
            raise InputError(f"cannot {kind} with the value {value}")
        return Change(table, column, id, kind, value)

    @property
    def warning(self) -> str | None:
        useless = self.column in _WITHOUT_EFFECT
        return f"a change of {self.column} has no effect on an optimal power flow" if useless else None

    def rows(self, cells: Array) -> Array:
        """The rows of its table, `cells`, that it changes."""
        ids = cells[:, Bus.BUS_I] if self.table == "bus" else np.arange(1, len(cells) + 1)
        rows = np.arange(len(cells)) if self.id is None else np.flatnonzero(ids == self.id)
        if self.id is not None and not len(rows):
            extent = "" if self.table == "bus" else f": its rows are 1 to {len(cells)}"
            raise InputError(f"the case has no {self.table} {self.id:.15g}{extent}")
        return rows

    def apply(self, cells: Array) -> None:
        column: IntEnum = next(known for known in INPUT_COLUMNS[self.table] if known.name == self.column)
        at = self.rows(cells), column
        # A cell that becomes unusable is refused, by name, when the network is built.
        with np.errstate(all="ignore"):
            cells[at] = {"set": self.value, "scale": cells[at] * self.value, "add": cells[at] + self.value}[self.kind]
