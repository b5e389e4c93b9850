"""A change to one column of a case's tables, and lists of changes."""

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass
from difflib import get_close_matches
from enum import IntEnum
from functools import lru_cache
from typing import Any

import numpy as np

from cases.arrays import Array
from cases.errors import InputError
from cases.tables.columns import INPUT_COLUMNS, Bus
from cases.tables.extensions import EXTENSIONS

KINDS = ("set", "scale", "add")
# Columns of a bus that lie in a table of their own. They are set only through the elements of a pandapower network.
FIXED_COLUMNS = EXTENSIONS["bus_fixed_generation"].columns
# An optimal power flow finds these itself, or does not use them. PG, QG and VG are set-points, which a run may use.
_WITHOUT_EFFECT = {"VM", "BUS_AREA", "BASE_KV", "ZONE", "MBASE", "RATE_B", "RATE_C", "APF"}
_WITHOUT_EFFECT |= {"RAMP_AGC", "RAMP_10", "RAMP_30", "RAMP_Q"}


def known_kind(kind: str) -> str:
    """The one of KINDS that this is, in any letter case."""
    if (kind := kind.lower()) not in KINDS:
        raise InputError(f"unknown change {kind!r:.40}; choose from {', '.join(KINDS)}")
    return kind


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
        table, column = str(table).lower(), str(column).upper()
        if table not in INPUT_COLUMNS:
            raise InputError(f"unknown table {table!r:.40}; choose from {', '.join(INPUT_COLUMNS)}")
        if column not in (known := [known.name for known in INPUT_COLUMNS[table]]):
            close = get_close_matches(column, known, 1)
            remedy = f"did you mean {close[0]}?" if close else f"choose from {', '.join(known)}"
            raise InputError(f"unknown column {column!r:.40} of the table {table}; {remedy}")
        kind = known_kind(kind)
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


# Each table, column and kind that a change can have.
ACTIONS = [
    (table, column.name, kind) for table, columns in INPUT_COLUMNS.items() for column in columns for kind in KINDS
] + [("bus", column, "set") for column in FIXED_COLUMNS]
_JSON_AROUND_ID = [f'["{table}", "{column}", %r, "{kind}", %%r]' for table, column, kind in ACTIONS]


@dataclass(frozen=True, eq=False)
class PackedChanges(Sequence[Change]):
    """Changes in arrays, since a year of scenarios has a million. `actions` are places in ACTIONS. NaN is no id."""

    actions: Array
    ids: Array
    values: Array

    def __len__(self) -> int:
        return len(self.actions)

    def __getitem__(self, at: Any) -> Any:
        if isinstance(at, slice):
            return PackedChanges(self.actions[at], self.ids[at], self.values[at])
        (table, column, kind), id = ACTIONS[self.actions[at]], float(self.ids[at])
        return Change(table, column, None if math.isnan(id) else id, kind, float(self.values[at]))

    def __iter__(self) -> Iterator[Change]:
        return map(self.__getitem__, range(len(self)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and list(self) == list(other)


def changes_as_bytes(changes: Sequence[Change]) -> bytes:
    """What a batch's keys are digests of. Writing out the values of a year as text would take a second."""
    if not isinstance(changes, PackedChanges):
        return changes_as_json(changes).encode()
    template = _json_template(changes.actions.astype(np.int16).tobytes(), changes.ids.tobytes())
    return template.encode() + changes.values.astype("<f8").tobytes()


def changes_as_json(changes: Sequence[Change]) -> str:
    """A list with the fields of each change. The keys of the first release's batches are digests of this very text."""
    if not isinstance(changes, PackedChanges):
        return json.dumps(list(map(astuple, changes)))
    template = _json_template(changes.actions.astype(np.int16).tobytes(), changes.ids.tobytes())
    return (template % tuple(changes.values.tolist())).replace("inf]", "Infinity]")


@lru_cache(maxsize=16)
def _json_template(actions: bytes, ids: bytes) -> str:
    """That text with a place for each value. Most scenarios of a series differ only in their values."""
    rows = zip(np.frombuffer(actions, np.int16).tolist(), np.frombuffer(ids).tolist(), strict=True)
    return f"[{', '.join([_JSON_AROUND_ID[action] % id for action, id in rows])}]".replace(" nan,", " null,")
