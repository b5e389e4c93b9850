"""The array type, and the base of the frozen records that hold arrays."""

from dataclasses import dataclass, fields
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


@dataclass(frozen=True, eq=False)
class Frozen:
    """A record whose arrays are read-only, so that tasks can share it."""

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if isinstance(value, np.ndarray):
                value.flags.writeable = False


def sum_by(group: Array, values: Array, size: int) -> Array:
    """The sum of the real or complex `values` in each of `size` groups."""
    if np.iscomplexobj(values):
        return sum_by(group, values.real, size) + 1j * sum_by(group, values.imag, size)
    return np.bincount(group, values, size).astype(float, copy=False)


@cache
def above_diagonal(order: int) -> tuple[Array, Array]:
    """The rows and columns of a square matrix's entries above its diagonal, row by row. They must not be changed."""
    row, column = np.triu_indices(order, 1)
    row.flags.writeable = column.flags.writeable = False
    return row, column
