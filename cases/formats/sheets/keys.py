"""Which row is which, in sheets that may have been sorted, or have lost or gained rows.

MATPOWER ties a cost, or a row of an extension, to its generator or branch by position. In a sheet that is not to be
trusted, so they are matched by a key that both sheets have.
"""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cases.arrays import Array
from cases.errors import CaseError
from cases.formats.sheets.sheet import Sheet, listed
from cases.formats.sheets.writer import without_guard

# A row's number or name. An empty cell is None.
Key = float | str | None
# So few different values are often in order by chance.
_FEW_VALUES = 3
_LIKE_A_NUMBER = re.compile(r"([+-]?\d+([.,]\d*)?([eE][+-]?\d+)?)?")


@dataclass(frozen=True)
class Parent:
    """A table that others follow. Its `numbers` and `names` are in the case's order, and None where it has none.

    `doubt` says why its rows may have moved, so that no other sheet can be tied to them by position. If it
    `is_indexed`, its numbers are those of pandas.
    """

    table: str
    source: str
    size: int
    numbers: list[Key] | None
    names: list[Key] | None
    doubt: str | None = None
    is_indexed: bool = False


def key_heading(table: str) -> str:
    return "BUS_I" if table == "bus" else table.upper()


def number_column(sheet: Sheet, table: str) -> str | None:
    """The column of keys."""
    for heading in (key_heading(table), table.upper()):
        if heading in sheet.header:
            return heading if sheet.filled(heading).any() else None
    return index_column(sheet)


def index_column(sheet: Sheet) -> str | None:
    """pandas writes its numbers from 0 in a first column with no heading, and on reading that gives it one."""
    for column in ("UNNAMED:_0", "column A"):
        labels = sheet.labels(column) if column in (*sheet.header, *sheet.unheaded) else []
        if "0" in labels and all(label.isdecimal() for label in labels):
            return column
    return None


def key_columns(sheet: Sheet, table: str) -> set[str]:
    return {table.upper(), key_heading(table), f"{table}_name".upper(), index_column(sheet) or ""}


def row_numbers(sheet: Sheet, table: str) -> list[Key] | None:
    """The keys in the sheet's order. They are texts where the column has words, such as G1 or 2-4."""
    if (column := number_column(sheet, table)) is None:
        return None
    labels = sheet.labels(column)
    if column != "BUS_I" and not all(map(_LIKE_A_NUMBER.fullmatch, labels)):
        return [label or None for label in labels]
    return [None if math.isnan(number) else number for number in sheet.numbers([column])[:, 0].tolist()]


def row_names(sheet: Sheet, table: str) -> list[Key] | None:
    column = f"{table}_name".upper()
    return [without_guard(label) for label in sheet.labels(column)] if column in sheet.header else None


def stated_order(sheet: Sheet, table: str, numbers: list[Key] | None, warnings: list[str]) -> Array:
    """The sheet's rows in the order of their `numbers`. Buses go by their ids, so their order does not matter."""
    unmoved = np.arange(len(sheet))
    if table == "bus" or numbers is None or any(isinstance(number, str) for number in numbers):
        return unmoved
    if None in numbers or len(set(numbers)) < len(numbers):
        warnings.append(
            f"{sheet.source}: the column {table} has empty or repeated numbers, so results and scenarios count its "
            "rows as they stand"
        )
        return unmoved
    stated = np.array(numbers, float)
    order = np.argsort(stated)
    # Numbers from 0 are a program's index, and not what a person counts by.
    for k in np.flatnonzero(stated[order] != unmoved + (stated.min(initial=1) != 0))[:1]:
        warnings.append(
            f"{sheet.source}: the column {table} has gaps, and results and scenarios count its rows from 1, "
            f"so {table} {stated[order[k]]:.15g} is their row {k + 1}"
        )
    return order


def sign_of_sorting(sheet: Sheet, headings: Sequence[str], cells: Array, names: list[Key] | None) -> str | None:
    """Why the rows of a sheet with no numbers may have moved. The first column of its `cells` holds buses.

    Earlier releases wrote names in the place of the numbers. Cases list their rows by bus, or in no order, so rows
    that are in the order of another column have likely been sorted by it.
    """
    if sheet.was_sorted is not None:
        return "it has been sorted" if sheet.was_sorted else None
    if names is None or (np.diff(cells[:, 0]) >= 0).all() or _count_rows(names):
        return None
    columns: dict[str, list] = {"its names": [str(name).casefold() for name in names]}
    for heading, column in (columns | dict(zip(headings, cells.T.tolist(), strict=False))).items():
        if sorted(column) in (column, column[::-1]) and _is_telling(column, cells[:, 0]):
            return f"it seems to have been sorted by {heading}"
    return None


def _is_telling(column: list, buses: Array) -> bool:
    """Whether the order of this column is more than chance. A sort leaves rows of equal value in their buses' order."""
    different, tied = len(set(column)), np.array(column[1:]) == np.array(column[:-1])
    return 2 * different > len(column) and (different > _FEW_VALUES or bool((np.diff(buses)[tied] >= 0).all()))


def _count_rows(names: Sequence[Key]) -> bool:
    """Whether these are such as G1, G2, G3."""
    numbers = list(map(_number_in, names))
    return min(numbers, default=-1) >= 0 and len({number - k for k, number in enumerate(numbers)}) == 1


def _number_in(name: Key) -> int:
    """It is -1 for a name with no digits."""
    return int("".join(filter(str.isdecimal, str(name)))[:15] or -1)


def following(sheet: Sheet, parent: Parent, warnings: list[str], twice: bool = False) -> Array:
    """For each row of the `parent`, its row in this sheet.

    If the sheet may have them `twice`, as for the costs of P and then of Q, so may the answer.
    """
    numbers, names = row_numbers(sheet, parent.table), row_names(sheet, parent.table)
    if numbers and parent.numbers and are_words(numbers) == are_words(parent.numbers):
        own = _counted_alike(sheet, numbers, parent, warnings)
        if parent.table == "bus" or not _are_relabelled(own, parent.numbers):
            rows = _by_key(sheet, own, parent, parent.numbers, warnings, twice)
            _require_same_names(sheet, names, rows, parent)
            return rows
    words = names or (numbers if are_words(numbers) else None)
    theirs = parent.names or (parent.numbers if are_words(parent.numbers) else None)
    if words and theirs and not _are_relabelled(words, theirs):
        return _by_key(sheet, words, parent, theirs, warnings, twice)
    return _by_position(sheet, numbers, parent, warnings, twice)


def _require_same_names(sheet: Sheet, names: list[Key] | None, rows: Array, parent: Parent) -> None:
    if names and parent.names and set(names) == set(parent.names):
        for row, name in zip(rows.tolist(), parent.names, strict=False):
            if names[row] != name:
                cause = f"its name is {names[row]!r:.40}, and its number is that of {name!r:.40} in {parent.source}"
                raise sheet.error(sheet.rows[row], cause)


def _are_relabelled(own: list[Key], keys: list[Key]) -> bool:
    """Whether keys were changed in one sheet alone, while those that both have still stand in the same rows.

    One number in the place of another is no such change: a row may have gone, and another have come.
    """
    if own == keys:
        return False
    own, keys = (
        [re.sub(r"[\W_]", "", k.casefold()) if isinstance(k, str) else k for k in side] for side in (own, keys)
    )
    shared = set(own) & set(keys)
    changed = [pair for pair in zip(own, keys, strict=False) if pair[0] != pair[1]]
    in_place = all(shared.isdisjoint(pair) and (None in pair or are_words(list(pair))) for pair in changed)
    return not shared or (len(own) == len(keys) and in_place)


def _counted_alike(sheet: Sheet, numbers: list[Key], parent: Parent, warnings: list[str]) -> list[Key]:
    """The sheet's numbers as the parent counts, where one counts from 0, as pandas does, and the other from 1."""
    keys = parent.numbers or []
    if parent.table == "bus" or (0 in numbers) == (0 in keys):
        return numbers
    shifted = [key + (1 if 0 in numbers else -1) if isinstance(key, float) else key for key in numbers]
    if (number_column(sheet, parent.table) == index_column(sheet)) != parent.is_indexed:
        return shifted
    if set(shifted) != set(keys):
        return numbers
    warnings.append(f"one of {sheet.source} and {parent.source} counts from 0, and is taken to be one behind the other")
    return shifted


def are_words(keys: list[Key] | None) -> bool:
    return any(isinstance(key, str) for key in keys or ())


def _by_position(sheet: Sheet, numbers: list[Key] | None, parent: Parent, warnings: list[str], twice: bool) -> Array:
    """The sheets share no key. Numbers that this one has are then the places of the parent's rows."""
    remedy = f"give both a column {key_heading(parent.table).lower()} with each row's number"
    numbered = numbers is not None and not are_words(numbers)
    if parent.doubt:
        raise CaseError(f"{parent.source} has no key that ties it to {sheet.source}, and {parent.doubt}; {remedy}")
    if sheet.was_sorted and not numbered:
        raise CaseError(f"{sheet.source} has no key that ties it to {parent.source}, and it has been sorted; {remedy}")
    words = row_names(sheet, parent.table) or numbers
    if not numbered and words and not _count_rows(words) and _count_rows(sorted(words, key=_number_in)):
        raise CaseError(
            f"{sheet.source} has no key that ties it to {parent.source}, and its names are out of order; {remedy}"
        )
    places = [float(k) for k in range(1, parent.size + 1)]
    is_labelled = (parent.numbers != places and parent.table != "bus") if parent.numbers else bool(parent.names)
    is_partly_numbered = numbers is not None and None in numbers
    if is_partly_numbered and _are_relabelled(numbers or [], [*places]):
        numbered = False
    if is_labelled or is_partly_numbered or are_words(numbers) or row_names(sheet, parent.table):
        cause = f"{sheet.source} shares no key with {parent.source}, so their rows are matched by position"
        warnings.append(f"{cause}, which is wrong if one has been sorted; {remedy}")
    if len(sheet) not in (parent.size, parent.size * (1 + twice)):
        raise CaseError(
            f"{sheet.source} has {len(sheet)} rows, and {parent.source} has {parent.size} {_plural(parent.table)}"
        )
    if numbers is not None and numbered:
        first = 0.0 if 0 in numbers else 1.0
        return _by_key(sheet, numbers, parent, [first + k for k in range(parent.size)], warnings, twice)
    return np.arange(len(sheet))


def _by_key(sheet: Sheet, own: list[Key], parent: Parent, keys: list[Key], warnings: list[str], twice: bool) -> Array:
    if own == keys or (twice and own == keys * 2):
        return np.arange(len(own))
    row_of = {key: row for row, key in enumerate(own)}
    for row, key in enumerate(own):
        if row_of[key] != row:
            raise sheet.error(sheet.rows[row_of[key]], f"{_named(parent.table, key)} is there twice")
    if repeated := [key for key, count in Counter(keys).items() if count > 1]:
        cause = f"so its rows cannot be matched with those of {sheet.source}"
        raise CaseError(f"{parent.source} has {_named(parent.table, repeated[0])} twice, {cause}")
    wanted = keys + (_reactive_numbers(own, keys) if twice else [])
    if missing := [key for key in wanted if key not in row_of]:
        raise CaseError(f"{sheet.source} has no row for {_named(parent.table, missing[0])} of {parent.source}")
    if spare := sorted(row_of.keys() - set(wanted), key=row_of.__getitem__):
        # A gap in the numbers shows which row went. With none, the others may have been numbered again.
        last = max((key for key in keys if isinstance(key, float)), default=0.0)
        if unsure := [key for key in spare if not isinstance(key, str) and (key is None or key > last)]:
            cause = f"{_named(parent.table, unsure[0])} is not in {parent.source}; remove its row here too"
            raise sheet.error(sheet.rows[row_of[unsure[0]]], cause)
        left = listed(_named(parent.table, key) for key in spare)
        warnings.append(f"{sheet.source}: the rows of {left} are left out, since {parent.source} does not have them")
    return np.array([row_of[key] for key in wanted], int)


def _reactive_numbers(own: list[Key], keys: list[Key]) -> list[Key]:
    """If the `own` numbers are the `keys`, and then the same again from a higher one on, those later numbers."""
    if len(own) != 2 * len(keys) or not all(isinstance(key, float) for key in own + keys):
        return []
    given, active = np.sort(np.array(own, float)), np.array(keys, float)
    offset = given[-1] - active.max()
    return (active + offset).tolist() if np.array_equal(given, np.sort([*active, *(active + offset)])) else []


def _named(table: str, key: Key) -> str:
    noun = "generator" if table == "gen" else table
    if key is None:
        return f"the {noun} with no number"
    return f"{noun} {key!r:.40}" if isinstance(key, str) else f"{noun} {key:.15g}"


def _plural(table: str) -> str:
    return {"gen": "generators", "dcline": "DC lines"}.get(table, f"{table}es")
