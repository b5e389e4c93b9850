"""A table that Python holds, as a `Sheet` with whichever columns it has."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from cases.arrays import Array
from cases.errors import InputError
from cases.formats.row_tables.source import cell_of
from cases.formats.sheets.cells import Cell
from cases.formats.sheets.sheet import MOST_CELLS, Block, Header, Sheet, headings

Columns = list[tuple[Any, Any]]


def is_frame(given: Any) -> bool:
    return hasattr(given, "columns") and hasattr(given, "index")


def columns_of(given: Any, title: str) -> Columns:
    """The headings and values of a DataFrame, a dictionary of arrays, a record array or a list of dictionaries.

    A DataFrame's index comes first, as pandas writes it. One with no name has an empty heading.
    """
    if is_frame(given):
        levels = [(k, name) for k, name in enumerate(given.index.names) if name is None or name not in given.columns]
        index = [("" if name is None else name, given.index.get_level_values(k)) for k, name in levels]
        return [*index, *given.items()]
    if isinstance(given, Mapping):
        return list(given.items())
    if isinstance(given, np.ndarray) and given.dtype.names:
        return [(name, given[name]) for name in given.dtype.names]
    rows = list(given) if isinstance(given, Iterable) else [given]
    if not all(isinstance(row, Mapping) for row in rows):
        forms = "a file, a DataFrame, a dictionary of arrays, or a list with a dictionary for each row"
        raise InputError(f"the {title} are {forms}")
    return [(key, [row.get(key) for row in rows]) for key in dict.fromkeys(key for row in rows for key in row)]


def names_of(columns: Columns) -> dict[int, str]:
    """The headings by their place, as a file's would be. One of several levels is their words in turn."""
    return headings(enumerate(" ".join(map(str, key)) if isinstance(key, tuple) else str(key) for key, _ in columns))


def sheet_of(columns: Columns, title: str) -> Sheet:
    """The table with these columns."""
    if not (names := names_of(columns)):
        raise InputError(f"the {title} have no columns")
    arrays = aligned(columns, title)
    block = Block(range(1, len(arrays[0]) + 1), dict(enumerate(map(_cells, arrays))))

    def under(names: dict[int, str]) -> Header:
        return Header(f"the {title}", 0, names, iter([block]), under=under)

    return Sheet(under(names))


def aligned(columns: Columns, title: str) -> list[Array]:
    """The columns' values, all of one length. A single value stands for itself in every row."""
    indexes = [values.index for _, values in columns if hasattr(values, "iloc")]
    if not all(index.equals(indexes[0]) for index in indexes):
        raise InputError(f"the {title} are Series whose indexes differ; put them in one DataFrame")
    arrays = [array_of(values, f"the {title}: {key!s:.40}") for key, values in columns]
    longest = max(range(len(arrays)), key=lambda k: arrays[k].size)
    count = arrays[longest].size
    for (key, _), values in zip(columns, arrays, strict=True):
        if values.ndim > 1:
            raise InputError(f"the {title}: {key!s:.40} has the shape {values.shape}, and must be one column")
        if values.ndim and len(values) != count:
            other = f"{columns[longest][0]!s:.40} has {count:,}"
            raise InputError(f"the {title}: {key!s:.40} has {len(values):,} entries, and {other}")
    if count * len(columns) > MOST_CELLS:
        raise InputError(f"the {title} have more than the limit of {MOST_CELLS:,} cells")
    return [np.broadcast_to(values, count) for values in arrays]


def array_of(values: Any, subject: str) -> Array:
    """Floats, with NaN for what is masked, if the values are all numbers. Otherwise each stays the object it is."""
    try:
        array = np.asarray(values)
        if array.dtype.kind in "biuf":
            return np.ma.filled(values.astype(float), np.nan) if np.ma.isMA(values) else array.astype(float)
        if isinstance(values, np.ndarray) and array.dtype.kind in "Mm":
            # As objects, moments in nanoseconds would be integers.
            values = array.astype(f"{array.dtype.kind}8[us]")
        return np.asarray(values, object)
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{subject} is not an array: {error!s:.200}") from None


def _cells(values: Array) -> list[Cell] | Array:
    return values if values.dtype.kind == "f" else list(map(cell_of, values))
