"""A table under its header, and the numbers in it, however a spreadsheet wrote them."""

import math
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

from cases.errors import CaseError

# A workbook's cell may hold a number. Everything else is text, and an empty cell is "".
Cell = str | float
Row = tuple[int, list[Cell]]

_NUMBER = re.compile(r"[+-]?((\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|inf|infinity|nan)", re.IGNORECASE | re.ASCII)
_GROUPED = {
    ".": re.compile(r"[+-]?\d{1,3}(,\d{3})+\.\d+", re.ASCII),
    ",": re.compile(r"[+-]?\d{1,3}(\.\d{3})+,\d+", re.ASCII),
}
# Such as 1,250: the mark could be a decimal one, or could set off the thousands.
_DOUBTFUL = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_SPACED = re.compile(r"[+-]?\d{1,3}(\s\d{3})+([.,]\d+)?")
_MARK_NAMES = {".": "point", ",": "comma"}


def text_of(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def names_in(cells: Iterable[Cell]) -> list[str]:
    """The cells as the names of columns, which have no letter case."""
    return [text_of(cell).strip().upper() for cell in cells]


def is_header(cells: Iterable[Cell], required: Collection[str]) -> bool:
    return set(names_in(cells)) >= set(required)


@dataclass(frozen=True)
class Sheet:
    """`rows` are those below the header that are not empty, each with its number as a spreadsheet shows it.

    `source` names the sheet in messages. `separator` is that of a CSV file, and empty for a workbook.
    """

    source: str
    header: list[str]
    rows: list[Row]
    separator: str = ""

    @staticmethod
    def under_header(source: str, rows: Sequence[Row], separator: str = "") -> "Sheet":
        """The first of the `rows` is the header."""
        (number, cells), body = rows[0], [row for row in rows[1:] if any(cell != "" for cell in row[1])]
        header = names_in(cells)
        sheet = Sheet(source, header, [(n, row + [""] * (len(header) - len(row))) for n, row in body], separator)
        if twice := [name for k, name in enumerate(header) if name and name in header[:k]]:
            raise sheet.error(number, f"the column {twice[0]!r:.40} is there twice")
        named = max(k for k, name in enumerate(header) if name) + 1
        for number, row in body if separator else []:
            if any(row[named:]):
                hint = "; a decimal comma needs quotes, or semicolons between the cells" * (separator == ",")
                raise sheet.error(number, f"it has more cells than the header has names{hint}")
        return sheet

    def error(self, row: int, cause: str) -> CaseError:
        return CaseError(f"{self.source}, row {row}: {cause}")

    def texts(self, column: str) -> list[str]:
        k = self.header.index(column)
        return [text_of(row[k]) for _, row in self.rows]

    def numbers(self, columns: Sequence[str], required: Collection[str] = ()) -> list[list[float]]:
        """For each row, the numbers in these columns. An empty cell is NaN, and is refused in a `required` column."""
        places = [self.header.index(column) for column in columns]
        mark = self._decimal_mark(places)
        return [
            [self._number(number, row[k], self.header[k], mark, self.header[k] in required) for k in places]
            for number, row in self.rows
        ]

    def _decimal_mark(self, places: list[int]) -> str | None:
        """The mark that the numbers show beyond doubt, or else the one that goes with the separator."""
        seen: dict[str, tuple[int, str]] = {}
        for number, row in self.rows:
            for cell in (_plain(cell) for k in places if isinstance(cell := row[k], str)):
                mark = cell[max(cell.rfind("."), cell.rfind(","))] if "." in cell or "," in cell else None
                if mark and mark not in seen and _shows(cell, mark):
                    if seen:
                        other, (first, example) = seen.popitem()
                        own, earlier = _MARK_NAMES[mark], f"{example} in row {first} has a {_MARK_NAMES[other]}"
                        raise self.error(number, f"{cell} has a decimal {own}, and {earlier}; use one throughout")
                    seen[mark] = number, cell
        return next(iter(seen), {",": ".", ";": ","}.get(self.separator))

    def _number(self, row: int, cell: Cell, column: str, mark: str | None, required: bool) -> float:
        if not isinstance(cell, str):
            return cell
        if not cell:
            if required:
                raise self.error(row, f"{column} is empty")
            return math.nan
        text = _plain(cell)
        if mark and _GROUPED[mark].fullmatch(text):
            text = text.replace("," if mark == "." else ".", "")
        if not _NUMBER.fullmatch(text):
            unsaved = "; a formula needs its value saved with it, by a spreadsheet program" * text.startswith("=")
            raise self.error(row, f"{column} is {cell!r:.40}, not a number{unsaved}")
        if _DOUBTFUL.fullmatch(text) and (mark or ".") not in text:
            whole, decimal = re.sub("[.,]", "", text), re.sub("[.,]", mark or ".", text)
            raise self.error(row, f"{column} is {cell}, which is ambiguous; write {whole}, or {decimal}0")
        return float(text.replace(",", "."))


def _plain(cell: str) -> str:
    """Without a typographer's minus sign, or spaces between the thousands."""
    text = cell.replace("\N{MINUS SIGN}", "-")
    return "".join(text.split()) if _SPACED.fullmatch(text) else text


def _shows(cell: str, mark: str) -> bool:
    """Whether this cell can only be a number with that decimal mark."""
    return bool(_GROUPED[mark].fullmatch(cell) or (_NUMBER.fullmatch(cell) and not _DOUBTFUL.fullmatch(cell)))
