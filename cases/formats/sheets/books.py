"""A workbook, a folder of CSV files or a single one, as named sheets."""

import csv
import io
import warnings
import zipfile
from collections.abc import Collection
from datetime import date, time
from pathlib import Path
from typing import Any

from cases.errors import CaseError
from cases.formats.foreign import refuse_foreign
from cases.formats.sheets.sheet import Cell, Row, Sheet, is_header
from cases.formats.text import decode, read_limited

_SEPARATORS = ",;\t|"
# A header may have this many rows of titles and notes above it.
_MOST_TITLE_ROWS = 200
_MOST_UNPACKED_BYTES = 400_000_000
_MOST_CELLS = 20_000_000


def is_workbook(content: bytes) -> bool:
    return content.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in content


class CsvSheets:
    """`names` are those of the files, in lower case and without their ending. Each is read when it is asked for."""

    def __init__(self, files: list[Path]) -> None:
        self._files = {path.stem.lower(): path for path in files}
        self.names = list(self._files)
        if len(self._files) < len(files):
            raise CaseError("two of its files have the same name, but for letter case")

    def rows(self, name: str) -> list[Row]:
        """Every row, split at the separator that gives the most cells."""
        text = self._text(name)
        return self._split(name, text, max(_SEPARATORS, key=text.count), 0)

    def find(self, name: str, required: Collection[str]) -> Sheet | None:
        """The table whose header has the `required` names. That header also shows the separator."""
        lines = self._text(name).split("\n")
        for skipped, line in enumerate(lines[:_MOST_TITLE_ROWS]):
            for separator in _SEPARATORS:
                if is_header((cell.strip().strip('"') for cell in line.split(separator)), required):
                    rows = self._split(name, "\n".join(lines[skipped:]), separator, skipped)
                    if is_header(rows[0][1], required):
                        return Sheet.under_header(self._files[name].name, rows, separator)
        return None

    def _text(self, name: str) -> str:
        content = read_limited(self._files[name])
        try:
            return decode(content) if content.strip() else ""
        except CaseError as error:
            refuse_foreign(self._files[name], content)
            raise CaseError(f"{self._files[name].name}: {error}") from None

    def _split(self, name: str, text: str, separator: str, skipped: int) -> list[Row]:
        rows: list[Row] = []
        try:
            for cells in csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True):
                rows.append((skipped + len(rows) + 1, [cell.strip() for cell in cells]))
        except csv.Error as error:
            raise CaseError(
                f"{self._files[name].name}, row {skipped + len(rows) + 1}: not valid CSV ({error})"
            ) from None
        return rows


class Workbook:
    """`names` are those of the sheets, in lower case."""

    def __init__(self, content: bytes) -> None:
        try:
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                if sum(item.file_size for item in archive.infolist()) > _MOST_UNPACKED_BYTES:
                    raise CaseError(f"it unpacks to more than the limit of {_MOST_UNPACKED_BYTES // 10**6} MB")
            self._sheets = _cells(content, saved_values=False)
            if any(str(cell).startswith("=") for rows in self._sheets.values() for _, row in rows for cell in row):
                self._take_saved_values(_cells(content, saved_values=True))
        except CaseError:
            raise
        # openpyxl passes on the errors of its ZIP and XML readers, of many kinds.
        except Exception as error:
            raise CaseError(f"not a workbook that can be read ({type(error).__name__}: {error})") from None
        self.names = list(self._sheets)

    def rows(self, name: str) -> list[Row]:
        return self._sheets[name]

    def find(self, name: str, required: Collection[str]) -> Sheet | None:
        """The table whose header has the `required` names."""
        rows = self._sheets[name]
        first = next((k for k, (_, row) in enumerate(rows[:_MOST_TITLE_ROWS]) if is_header(row, required)), None)
        return None if first is None else Sheet.under_header(f"sheet {name}", rows[first:])

    def _take_saved_values(self, saved: dict[str, list[Row]]) -> None:
        """No formula is evaluated. One with no saved value, or with an error, stays the text that was typed."""
        for name, rows in self._sheets.items():
            values = dict(saved[name])
            for number, row in rows:
                for k, value in enumerate(values.get(number, [])):
                    if value != "" and not str(value).startswith("#"):
                        row[k] = value


Book = CsvSheets | Workbook


def open_book(path: Path) -> Book:
    if path.is_dir():
        return CsvSheets(sorted(file for file in path.iterdir() if file.suffix.lower() == ".csv" and file.is_file()))
    content = read_limited(path)
    return Workbook(content) if content.startswith(b"PK") and path.suffix.lower() != ".ods" else CsvSheets([path])


def only_table(book: Book, required: Collection[str], usual_name: str) -> Sheet | None:
    """The one table that has the `required` columns. Of several, only the sheet of the `usual_name` may be taken."""
    found = {name: sheet for name in book.names if (sheet := book.find(name, required))}
    if len(found) > 1 and usual_name not in found:
        raise CaseError(f"the sheets {', '.join(found)} all have the table; name the one to use {usual_name!r}")
    return found.get(usual_name) or next(iter(found.values()), None)


def _cells(content: bytes, saved_values: bool) -> dict[str, list[Row]]:
    import openpyxl

    sheets: dict[str, list[Row]] = {}
    count = 0
    with warnings.catch_warnings():
        # Of styles and extensions that it cannot keep, which no value depends on.
        warnings.simplefilter("ignore", UserWarning)
        for sheet in openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=saved_values).worksheets:
            # Some programs state a sheet's extent wrongly.
            sheet.reset_dimensions()
            rows = sheets[sheet.title.strip().lower()] = []
            for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
                if (count := count + 1 + len(values)) > _MOST_CELLS:
                    raise CaseError(f"it has more than the limit of {_MOST_CELLS:,} cells")
                if any(value is not None for value in values):
                    rows.append((number, [_cell(value) for value in values]))
    return sheets


def _cell(value: Any) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, date | time):
        return value.isoformat().replace("T", " ")
    return "" if value is None else str(getattr(value, "text", value)).strip()
