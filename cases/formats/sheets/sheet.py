"""A table under its header, held column by column."""

import copy
import re
from array import array
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cases.arrays import Array
from cases.errors import CaseError
from cases.formats.sheets.cells import CURRENCY, LIST_SEPARATOR, Cell, NoValue, NumberForm, forms_of, text_of
from cases.formats.sheets.column import Column, ColumnBuilder, column_of

# A header may have this many rows of titles and notes above it.
MOST_TITLE_ROWS = 200
MOST_CELLS = 20_000_000
# Rows are read this many at a time. With more alive at once, Python's collector of garbage takes most of the time.
BLOCK_ROWS = 200

_MARK_NAMES = {".": "point", ",": "comma"}
# A cost's coefficient, which may have its unit. One in kW or per unit would be another number.
_COEFFICIENT = re.compile(rf"C_?(\d+)(_?[(\[]({CURRENCY.pattern}|USD|EUR|GBP|MW|HR?|[2²^/*·_()])*[)\]])?")
_MISFITS = {
    NumberForm.PERCENTAGE: "a percentage, which is ambiguous here; write the number itself",
    NumberForm.SIGNED_PERCENTAGE: (
        "a percentage with a sign, which is ambiguous here; write the number itself, or a factor"
    ),
    NumberForm.MONEY: "money, and not a cost",
    NumberForm.TRUTH: "not a number, and not a status",
}

# What tells a header from a title: the headings that it must have, or a pattern that one of them must fit.
Sought = Collection[str] | re.Pattern[str]


class Block(NamedTuple):
    """Some rows: their numbers as a spreadsheet shows them, and their cells by the column's place."""

    rows: Sequence[int]
    columns: Mapping[int, Sequence[Cell] | Array]


@dataclass(frozen=True)
class Header:
    """A header that has been found, with the `blocks` below it still to be read.

    `source` names the sheet in messages, and `names` has the headings by their place. `separator` is that of a CSV
    file. Reading the blocks fills in `strays`, the first row with content in each column that they leave out,
    the `hidden_rows` that have content, and the `short_rows` of a CSV file, which end before its headings do.
    `under` starts again, with other names.
    """

    source: str
    row: int
    names: dict[int, str]
    blocks: Iterator[Block]
    separator: str = ""
    # None where the file does not tell.
    was_sorted: bool | None = None
    strays: dict[int, int] = field(default_factory=dict)
    hidden_rows: list[int] = field(default_factory=list)
    under: Callable[[dict[int, str]], "Header"] | None = None
    short_rows: list[int] = field(default_factory=list)


def headings(cells: Iterable[tuple[int, Cell]]) -> dict[int, str]:
    """The cells, by their place, as the names of columns. "Bus type" is BUS_TYPE, and "c1 ($/MWh)" is C1."""
    names = ((place, re.sub(r"\s+", "_", text_of(cell).strip().upper())) for place, cell in cells)
    return {place: f"C{found[1]}" if (found := _COEFFICIENT.fullmatch(name)) else name for place, name in names if name}


def is_header(names: Collection[str], sought: Sought) -> bool:
    return any(map(sought.fullmatch, names)) if isinstance(sought, re.Pattern) else set(sought) <= set(names)


def kept_places(names: Collection[int]) -> list[int]:
    """The columns that are read: those with a heading, and those at their ends, which may label the rows."""
    return sorted({*names, max(min(names) - 1, 0), max(names) + 1})


def letters(place: int) -> str:
    """A spreadsheet's name for a column."""
    return (letters(place // 26 - 1) if place >= 26 else "") + chr(ord("A") + place % 26)


class Sheet:
    """The rows below a header that are not empty. `rows` has their numbers as a spreadsheet shows them.

    `header` has the headings from left to right, and `places` has them by their place. A column at either end that has
    content and no heading is one of the `unheaded`, and goes by a name such as "column A".
    """

    def __init__(self, found: Header) -> None:
        self.source, self.separator, self.was_sorted = found.source, found.separator, found.was_sorted
        self.header, self.places, self._under = list(found.names.values()), found.names, found.under
        if twice := [name for name, count in Counter(self.header).items() if count > 1]:
            raise self.error(found.row, f"the column {twice[0]!r:.40} is there twice")
        rows, columns = self._gathered(found)
        used = np.zeros(len(rows), bool)
        self._strays, self._last_place, self._hidden_rows = dict(found.strays), max(found.names), found.hidden_rows
        self.short_rows = found.short_rows
        self._columns: dict[str, Column] = {}
        self.unheaded: dict[str, int] = {}
        for place, column in columns.items():
            filled = column.codes > 0
            if place in found.names:
                used |= filled
                self._columns[found.names[place]] = column
            elif filled.any():
                self._strays[place] = int(rows[filled.argmax()])
                self.unheaded[f"column {letters(place)}"] = place
                self._columns[f"column {letters(place)}"] = column
        self.rows = rows[used]
        self._bare = {name for name in self.unheaded if self._columns[name].codes[~used].any()}
        if not used.all():
            self._columns = {name: Column(column.codes[used], column.runs) for name, column in self._columns.items()}

    def __len__(self) -> int:
        return len(self.rows)

    def _gathered(self, found: Header) -> tuple[Array, dict[int, Column]]:
        rows, builders = array("i"), {place: ColumnBuilder() for place in kept_places(found.names)}
        for block in found.blocks:
            rows.extend(block.rows)
            if len(rows) * len(found.names) > MOST_CELLS:
                raise CaseError(f"{self.source} has more than the limit of {MOST_CELLS:,} cells under its headings")
            for place, builder in builders.items():
                builder.extend(block.columns[place] if place in block.columns else [""] * len(block.rows))
        return np.asarray(rows), {place: builder.finished() for place, builder in builders.items()}

    def has_bare_labels(self, column: str) -> bool:
        """Whether this one of the `unheaded` has content in a row that is otherwise empty, and so is not in `rows`."""
        return column in self._bare

    def renamed(self, names: dict[int, str]) -> "Sheet":
        """The table of a file, read again with these headings at their places."""
        assert self._under
        return Sheet(self._under(dict(sorted((self.places | names).items()))))

    def only_row(self, k: int) -> "Sheet":
        """The sheet with only its row of this place."""
        part = copy.copy(self)
        part.rows = self.rows[k : k + 1]
        part._columns = {name: column.of_row(k) for name, column in self._columns.items()}
        return part

    def error(self, row: int, cause: str) -> CaseError:
        return CaseError(f"{self.source}, row {row}: {cause}")

    def cautions(self, known: Collection[str], foreign: str) -> list[str]:
        """Warnings of hidden rows, and of the columns that are not `known`, whose headings are then `foreign`.

        A cell beyond the headings of a CSV file is refused, since it may have pushed the others out of place.
        """
        labels = {place for name, place in self.unheaded.items() if name in known}
        strays = {place: row for place, row in sorted(self._strays.items()) if place not in labels}
        if self.separator and (beyond := [row for place, row in strays.items() if place > self._last_place]):
            hint = "; a decimal comma needs quotes, or semicolons between the cells" * (self.separator == ",")
            raise self.error(min(beyond), f"it has more cells than the header has names{hint}")
        warnings = []
        if unknown := [name for name in self.header if name not in known]:
            warnings.append(f"{self.source}: the columns {listed(unknown)} are {foreign}, and are left out")
        if strays:
            warnings.append(
                f"{self.source}: the columns {listed(map(letters, strays))} have no heading, and are left out"
            )
        if self._hidden_rows:
            warnings.append(
                f"{self.source}: the rows {listed(self._hidden_rows)} are hidden, and count like the others"
            )
        return warnings

    def labels(self, column: str) -> list[str]:
        """Each row's cell as it is shown, even if that is an error."""
        texts = list(map(text_of, self._columns[column].cells()))
        return [texts[code] for code in self._columns[column].codes.tolist()]

    def words(self, column: str) -> tuple[list[str], Array]:
        """The column's different texts, and the place among them of each row's. A cell with no value is refused.

        The first is "", which no row need have.
        """
        cells = list(self._columns[column].cells())
        self._refuse(column, {code: cell.cause for code, cell in enumerate(cells) if isinstance(cell, NoValue)})
        place_of: dict[str, int] = {}
        places = np.array([place_of.setdefault(text_of(cell), len(place_of)) for cell in cells], np.int32)
        return list(place_of), places[self._columns[column].codes]

    def filled(self, column: str) -> Array:
        """Whether each row's cell has content."""
        return self._columns[column].codes > 0

    def numbers(
        self, columns: Sequence[str], required: Collection[str] = (), forms: Mapping[str, int | Array] | None = None
    ) -> Array:
        """The numbers in these columns, row by row. An empty cell is NaN, and is refused in a `required` column.

        `forms` says how a column's numbers may be written, in all rows or in each, if its name does not.
        """
        mark, table = self._decimal_mark(columns), np.empty((len(self), len(columns)))
        for k, column in enumerate(columns):
            table[:, k], written, causes = self._columns[column].numbers(mark)
            self._refuse(column, causes)
            allowed = (forms or {}).get(column, forms_of(column)) | NumberForm.EMPTY * (column not in required)
            for at in np.flatnonzero((written & allowed) == 0)[:1]:
                form, shown = written[at], self.only_row(at).labels(column)[0]
                cause = "empty" if form == NumberForm.EMPTY else f"{shown!r:.40}, {_MISFITS[form]}"
                raise self.error(self.rows[at], f"{column} is {cause}")
        return table

    def number_lists(self, column: str, forms: Array, beside: Collection[str]) -> list[list[float]]:
        """The numbers that each row has in one cell, in that row's `forms`.

        They have the decimal mark of the columns `beside` them.
        """
        cells, codes = list(self._columns[column].cells()), self._columns[column].codes.tolist()
        lists = [cell.split(LIST_SEPARATOR) if isinstance(cell, str) else [cell] for cell in cells]
        if sum(sizes := [len(lists[code]) for code in codes]) > MOST_CELLS // 10:
            raise CaseError(f"{self.source} has more than the limit of {MOST_CELLS // 10:,} numbers under {column}")
        # A sheet with a row for each number reads them by the rules of any other column.
        owner, spread = np.repeat(np.arange(len(self)), sizes), copy.copy(self)
        spread.rows = self.rows[owner]
        spread._columns = {
            name: Column(own.codes[owner], own.runs) for name, own in self._columns.items() if name in beside
        } | {column: column_of([part for code in codes for part in lists[code]])}
        try:
            numbers = spread.numbers(list(spread._columns), (), dict.fromkeys(spread._columns, forms[owner]))[:, -1]
        except CaseError as error:
            hint = f"; put {LIST_SEPARATOR} between the numbers" * str(error).endswith("not a number")
            raise CaseError(f"{error}{hint}") from None
        for at in np.flatnonzero(np.isnan(numbers) & self.filled(column)[owner])[:1]:
            raise self.error(spread.rows[at], f"{column} lacks a number, before or after a {LIST_SEPARATOR}")
        return [own[~np.isnan(own)].tolist() for own in np.split(numbers, np.cumsum(sizes)[:-1])]

    def currencies(self, columns: Sequence[str]) -> list[str]:
        """The signs of money in these columns."""
        return sorted({sign for column in columns for sign in CURRENCY.findall(self._columns[column].text())})

    def _refuse(self, column: str, causes: Mapping[int, str]) -> None:
        """Raise for the first row whose code has a cause."""
        codes = self._columns[column].codes
        for at in np.flatnonzero(np.isin(codes, list(causes)))[:1] if causes else ():
            raise self.error(self.rows[at], f"{column} is {causes[codes[at]]}")

    def _decimal_mark(self, columns: Sequence[str]) -> str | None:
        """The mark that the numbers show beyond doubt, or else the one that goes with the separator."""
        shown = []
        for mark in _MARK_NAMES:
            if examples := [found for column in columns if (found := self._columns[column].first_with_mark(mark))]:
                shown.append((*min(examples), mark))
        if len(shown) > 1:
            (first, example, mark), (at, cell, other) = sorted(shown)
            own, earlier = _MARK_NAMES[other], f"{example} in row {self.rows[first]} has a {_MARK_NAMES[mark]}"
            raise self.error(self.rows[at], f"{cell} has a decimal {own}, and {earlier}; use one throughout")
        return shown[0][2] if shown else {",": ".", ";": ","}.get(self.separator)


def listed(items: Iterable[object], most: int = 8) -> str:
    """The first few, for a message."""
    texts = [f"{item!s:.40}" for item in items]
    return ", ".join(texts[:most]) + f" and {len(texts) - most:,} more" * (len(texts) > most)
