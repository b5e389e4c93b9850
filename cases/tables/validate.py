"""Checks on the cells that the problem depends on. Each refusal names its table, row and column."""

from collections.abc import Iterable
from enum import IntEnum

import numpy as np

from cases.arrays import Array
from cases.errors import CaseError
from cases.trusted.problem.tables import LARGEST


class Table:
    """The rows of one table that are in service, with the checks on them."""

    def __init__(self, name: str, table: Array, rows: Array | None = None) -> None:
        self.name = name
        self.rows = np.arange(len(table)) if rows is None else rows
        self.cells = table[self.rows]

    def __getitem__(self, column: int) -> Array:
        return self.cells[:, column]

    def __len__(self) -> int:
        return len(self.rows)

    def where(self, keep: Array | np.bool) -> "Table":
        """The same table, with only the rows in `keep`."""
        part = Table(self.name, self.cells, np.flatnonzero(keep))
        part.rows = self.rows[keep]
        return part

    def refuse(self, bad: Array | np.bool, cause: str, *values: Array) -> None:
        """Raise for the first bad row. Each `{}` in `cause` shows that row's entry of `values`."""
        if bad.any():
            k = int(np.argmax(bad))
            shown = (f"{value[k]:.12g}".replace("nan", "NaN").replace("inf", "Inf") for value in values)
            raise CaseError(f"{self.name} row {self.rows[k] + 1}: {cause.format(*shown)}")

    def require_finite(self, columns: Iterable[IntEnum]) -> None:
        for column in columns:
            cells = self[column]
            self.refuse(~(abs(cells) <= LARGEST), f"{column.name} is {{}}, not a usable number", cells)

    def limits(self, low: IntEnum, high: IntEnum) -> tuple[Array, Array]:
        """A pair of limits, each of which may be infinite on its own side."""
        lo, hi = self[low], self[high]
        self.refuse(~(lo <= LARGEST), f"{low.name} is {{}}, not a usable lower limit", lo)
        self.refuse(~(hi >= -LARGEST), f"{high.name} is {{}}, not a usable upper limit", hi)
        self.refuse(lo > hi, f"{low.name} ({{}}) is above {high.name} ({{}})", lo, hi)
        return lo, hi

    def lookup(self, column: IntEnum, ids: Array) -> Array:
        """The position in `ids` of the bus that each row names."""
        order = np.argsort(ids)
        position = order[np.searchsorted(ids, self[column], sorter=order).clip(max=len(ids) - 1)]
        self.refuse(ids[position] != self[column], "bus {} is not in the bus table", self[column])
        return position
