"""The array type and its helpers. Those that the trusted core needs too are defined there."""

from functools import cache

import numpy as np

from cases.trusted.basics import Array, Frozen, sum_by

__all__ = ["Array", "Frozen", "above_diagonal", "sum_by"]


@cache
def above_diagonal(order: int) -> tuple[Array, Array]:
    """The rows and columns of a square matrix's entries above its diagonal, row by row. They must not be changed."""
    row, column = np.triu_indices(order, 1)
    row.flags.writeable = column.flags.writeable = False
    return row, column
