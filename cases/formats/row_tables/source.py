"""A table of the user's as a `Sheet`, in whichever form it was given, and the columns that such tables share."""

import math
import os
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from cases.arrays import Array
from cases.errors import CaseError, InputError
from cases.files import StrPath
from cases.formats.sheets.books import Book, open_book
from cases.formats.sheets.cells import LIST_SEPARATOR, Cell
from cases.formats.sheets.sheet import Block, Header, Sheet, listed
from cases.trusted.problem.tables import TABLE_OF

# What a spreadsheet puts in a CSV file for a formula that failed.
_ERRORS = {"#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!", "#SPILL!", "#CALC!"}


@contextmanager
def opened_table(
    given: Any,
    title: str,
    columns: Sequence[str],
    optional: Collection[str],
    warnings: list[str],
    *,
    rare: Collection[str] = (),
    foreign: Collection[str] = (),
) -> Iterator[Sheet]:
    """The table of the `title`, such as "scenarios". While it is open, an error about a file names that file.

    A file may lack the `optional` columns, and most lack the `rare` ones. A table with a `foreign` column is of another
    kind. What is passed over in a file is added to the `warnings`.
    """
    if not isinstance(given, str | os.PathLike):
        yield with_rows(_sheet_of_rows(given, title, columns, rare))
        return
    with opened_book(given) as book:
        required = [name for name in columns if name not in (*optional, *rare)]
        if (sheet := book.only_table(required, title, foreign)) is None:
            usual = ", ".join(name for name in columns if name not in rare)
            raise CaseError(f"it has no header with the columns {usual.lower()}")
        warnings += [*book.warnings, *column_cautions(sheet, title, columns, rare)]
        yield with_rows(sheet)


def column_cautions(sheet: Sheet, title: str, columns: Sequence[str], rare: Collection[str] = ()) -> list[str]:
    """Warnings of what a sheet has beside these columns. One that may be meant for a missing one is refused."""
    _refuse_misspelt(sheet.source + " has", sheet.header, columns, rare)
    # pandas writes its index there.
    return sheet.cautions((*columns, "column A"), f"not those of {title}")


@contextmanager
def opened_book(path: StrPath) -> Iterator[Book]:
    """A file's sheets. While it is open, an error about it names that file."""
    source = os.fspath(path)
    try:
        yield open_book(Path(source))
    except CaseError as error:
        own = Path(source).name
        raise InputError(
            str(error).replace(own, source, 1) if str(error).startswith(own) else f"{source}: {error}"
        ) from None
    except OSError as error:
        raise InputError(f"{source}: {error.strerror}") from None


def with_rows(sheet: Sheet) -> Sheet:
    if not len(sheet):
        raise CaseError(f"{sheet.source} has no rows under its header")
    return sheet


def _refuse_misspelt(subject: str, names: Collection[str], columns: Sequence[str], rare: Collection[str]) -> None:
    """A column that is left out means something, so an unknown one must not be meant in its place.

    Only a name that is much like it is taken for a `rare` one.
    """
    for unknown in (name for name in names if name not in columns):
        for missing in (name for name in columns if name not in names):
            if missing not in rare or get_close_matches(unknown, [missing], 1, 0.7):
                raise CaseError(f"{subject} the column {unknown.lower()!r:.40}, and none named {missing.lower()!r}")


def cell_of(value: Any) -> Cell:
    """What a sheet holds for this value of Python's."""
    if isinstance(value, list | tuple | set | range) or (isinstance(value, np.ndarray) and value.ndim):
        return LIST_SEPARATOR.join(repr(float(part)) if isinstance(part, Real) else str(part) for part in value)
    if isinstance(value, Real):
        return "" if math.isnan(value) else float(value)
    return "" if value is None or str(value) in ("<NA>", "NaT") else str(value).strip()


def _sheet_of_rows(given: Any, title: str, columns: Sequence[str], rare: Collection[str]) -> Sheet:
    if hasattr(given, "columns") and hasattr(given, "index"):
        # A DataFrame's index may hold some of the columns. Without its ids, each row would be of the whole table.
        levels = [name for name in given.index.names if str(name).strip().upper() in columns]
        given = given.reset_index([name for name in levels if name not in given.columns]).to_dict("records")
    rows = list(given) if isinstance(given, Iterable) else [given]
    if not all(isinstance(row, Mapping) for row in rows):
        raise InputError(f"the {title} are a file, a DataFrame, or a list with a dictionary for each row")
    named = [{str(name).strip().upper(): value for name, value in row.items()} for row in rows]
    if any(len(row) != len(own) for row, own in zip(rows, named, strict=True)):
        raise InputError(f"the {title} have a column twice, but for spaces or letter case")
    for keys in dict.fromkeys(map(tuple, named)):
        _refuse_misspelt(f"the {title} have", keys, columns, rare)
    names = dict(enumerate(columns))
    block = Block(range(1, len(rows) + 1), {k: [cell_of(row.get(name)) for row in named] for k, name in names.items()})
    return Sheet(Header(f"the {title}", 0, names, iter([block])))


def group_names(sheet: Sheet, column: str) -> tuple[list[str], Array]:
    """The names in this column as they first come, and the place among them of each row's."""
    words, places = sheet.words(column)
    bad = [place for place, word in enumerate(words) if not word or (sheet.separator and word in _ERRORS)]
    for k in np.flatnonzero(np.isin(places, bad))[:1]:
        missing = f"it has no {column.lower()}; write the name in every row"
        raise sheet.error(sheet.rows[k], f"{column} is the error {words[places[k]]}" if places[k] else missing)
    # Spellings that look alike are one name: an accent may be a character of its own, and a space a no-break one.
    names = [unicodedata.normalize("NFC", word) for word in words[1:]]
    spellings, place_of = set(names), dict[str, int]()
    names = [plain if (plain := name.replace("\xa0", " ")) in spellings else name for name in names]
    same = [place_of.setdefault(name, len(place_of)) for name in names]
    return list(place_of), np.array(same, np.int32)[places - 1]


def alike_names(names: Iterable[str]) -> list[list[str]]:
    """The groups of names that are almost the same, which are often meant as one."""
    groups: dict[str, list[str]] = {}
    for name in names:
        groups.setdefault(re.sub(r"\s|\.$", "", unicodedata.normalize("NFKC", name).casefold()), []).append(name)
    return [group for group in groups.values() if len(group) > 1]


def named_columns(sheet: Sheet, known: Sequence[str]) -> list[str]:
    """Each row's COLUMN, which must be one of the `known`, and of that row's TABLE."""
    (tables, table_of), (columns, column_of) = sheet.words("TABLE"), sheet.words("COLUMN")
    for k in np.sort(np.unique(table_of.astype(np.int64) * len(columns) + column_of, return_index=True)[1]):
        table, column = tables[table_of[k]].lower(), columns[column_of[k]].upper()
        if not (own := [name for name in known if TABLE_OF[name] == table]):
            choices = listed(dict.fromkeys(TABLE_OF[name] for name in known))
            raise sheet.error(sheet.rows[k], f"unknown table {table!r:.40}; choose from {choices}")
        if column not in own:
            close = get_close_matches(column, own, 1, 0.7)
            remedy = f"did you mean {close[0]}?" if close else f"choose from {listed(own)}"
            raise sheet.error(sheet.rows[k], f"the column {column!r:.40} of the table {table} cannot be used; {remedy}")
    return [columns[place].upper() for place in column_of.tolist()]


def numbers_in(sheet: Sheet, columns: Sequence[str], required: Collection[str], forms: Mapping[str, Any]) -> Array:
    """A row of numbers for each of these columns. An empty cell is NaN, as is all of a column that is not there.

    The first column is ID, whose numbers must be whole.
    """
    there, table = [name for name in columns if name in sheet.header], np.full((len(columns), len(sheet)), np.nan)
    table[[columns.index(name) for name in there]] = sheet.numbers(there, required, forms).T
    for name, values in zip(columns, table, strict=True):
        unusable = np.isnan(values) if name != "ID" else ~(abs(values) < 2**53) | (values != np.floor(values))
        for k in np.flatnonzero(unusable & sheet.filled(name))[:1] if name in there else ():
            kind = "a whole number" if name == "ID" else "a number"
            raise sheet.error(sheet.rows[k], f"{name} is {values[k]:g}, not {kind}")
    return table


def origins(sheet: Sheet) -> list[str]:
    """Where each row was given, for a later message."""
    return [f"{sheet.source}, row {row}" for row in sheet.rows.tolist()]
