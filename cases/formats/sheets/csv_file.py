"""The table in a CSV file."""

import csv
import io
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property, partial
from itertools import chain, compress, islice, zip_longest
from pathlib import Path
from typing import Any

from cases.errors import CaseError
from cases.formats.foreign import refuse_foreign
from cases.formats.sheets.sheet import (
    BLOCK_ROWS,
    MOST_TITLE_ROWS,
    Block,
    Header,
    Sought,
    headings,
    is_header,
    kept_places,
)
from cases.formats.text import decoded_pieces, read_limited

MOST_TABLE_BYTES = 250_000_000
_SEPARATORS = ",;\t|"
_MOST_JOINED = 64


class CsvFile:
    """The file is read when it is first asked for."""

    hidden = False

    def __init__(self, path: Path) -> None:
        self.title, self._path = path.stem, path
        self.source = path.name

    def has_rows(self) -> bool:
        """Whether there is more than a header."""
        filled = (line for line in _lines(self._pieces) if line.strip(f'{_SEPARATORS}" \n'))
        return len(list(islice(filled, 2))) > 1

    def find(self, sought: Sought) -> Header | None:
        """The first line with the `sought` headings."""
        for skipped, line in enumerate(islice(_lines(self._pieces), MOST_TITLE_ROWS)):
            for separator in _separators(line, sought):
                records = _records(islice(_lines(self._pieces), skipped, None), separator)
                try:
                    names = headings(enumerate(next(records)))
                except csv.Error:
                    continue
                if is_header(names.values(), sought):
                    return self._header(skipped + 1, skipped + records.line_num, separator, names)
        return None

    def _header(self, row: int, last_line: int, separator: str, names: dict[int, str]) -> Header:
        body, under = _Body(self.source, separator, names, row), partial(self._header, row, last_line, separator)
        blocks = body.blocks(_after_lines(self._pieces, last_line))
        return Header(
            self.source, row, names, blocks, separator, strays=body.strays, under=under, short_rows=body.short_rows
        )

    @cached_property
    def _pieces(self) -> list[str]:
        content = b""
        try:
            return decoded_pieces(content := read_limited(self._path, MOST_TABLE_BYTES))
        except CaseError as error:
            refuse_foreign(self._path, content)
            raise CaseError(f"{self.source}: {error}") from None


class _Body:
    """Reads the rows under a header, which is the row of this `number`. What it notes is as in a `Header`."""

    def __init__(self, source: str, separator: str, names: Collection[int], number: int) -> None:
        self._source, self._separator, self._number = source, separator, number
        self._kept, self._width = set(kept_places(names)), max(names) + 1
        self.strays: dict[int, int] = {}
        self.short_rows: list[int] = []

    def blocks(self, pieces: list[str]) -> Iterator[Block]:
        # A wide table has few rows in a piece, and each block takes some time for each column.
        step = min(BLOCK_ROWS // (1 + max((piece.count("\n") for piece in pieces[:2]), default=0)) + 1, _MOST_JOINED)
        for k in range(0, len(pieces), step):
            if '"' in (piece := "".join(pieces[k : k + step])):
                # A quoted cell may run on into the next piece.
                yield from self._parsed(pieces[k:])
                return
            yield from [block] if (block := self._split(piece)) else self._parsed([piece])

    def _split(self, piece: str) -> Block | None:
        """The rows of a text with no quotes, if each has content and just the header's cells. That is quicker."""
        separator, width, count = self._separator, self._width, piece.count("\n")
        if not piece.endswith("\n") or f"{separator * (width - 1)}\n" in piece:
            return None
        cells = piece.replace("\n", f"{separator}\n{separator}").split(separator)[:-1]
        if len(cells) != count * (width + 1) or cells[width :: width + 1].count("\n") != count:
            return None
        return self._block(self._next_numbers(count), {place: cells[place :: width + 1] for place in range(width)})

    def _parsed(self, pieces: list[str]) -> Iterator[Block]:
        records = _records(_lines(pieces), self._separator)
        while True:
            rows: list[list[str]] = []
            try:
                rows.extend(islice(records, BLOCK_ROWS))
            except csv.Error as error:
                number = self._number + len(rows) + 1
                raise CaseError(f"{self._source}, row {number}: not valid CSV ({error})") from None
            if not rows:
                return
            numbers = self._next_numbers(len(rows))
            if not all(map(any, rows)):
                numbers, rows = list(compress(numbers, map(any, rows))), list(filter(any, rows))
            if set(map(len, rows)) != {self._width}:
                for number, row in zip(numbers, rows, strict=True):
                    self._trim(number, row)
            yield self._block(numbers, dict(enumerate(zip_longest(*rows, fillvalue=""))))

    def _trim(self, number: int, row: list[str]) -> None:
        """Cut a row after the last column that is read."""
        if len(row) < self._width and "".join(row).strip():
            # A bar's byte can be half of an East Asian character, so a wrong code page could hide one.
            if self._separator == "|":
                raise CaseError(f"{self._source}, row {number}: it has fewer cells than the header has names")
            self.short_rows.append(number)
        if "".join(row[(end := self._width + 1) :]).strip():
            self.strays.setdefault(next(k for k in range(end, len(row)) if row[k].strip()), number)
        del row[end:]

    def _next_numbers(self, count: int) -> Sequence[int]:
        self._number += count
        return range(self._number - count + 1, self._number + 1)

    def _block(self, numbers: Sequence[int], columns: Mapping[int, Sequence[str]]) -> Block:
        for place, cells in columns.items():
            if place not in self._kept and "".join(cells).strip():
                self.strays.setdefault(place, next(n for n, cell in zip(numbers, cells, strict=True) if cell.strip()))
        return Block(numbers, columns)


def _separators(line: str, sought: Sought) -> list[str]:
    """What may separate the cells if this line is the header, the most likely first."""
    if isinstance(sought, re.Pattern):
        return sorted(filter(line.count, _SEPARATORS), key=line.count, reverse=True) or [","]
    found = [re.search(rf"\W*\b{name.replace('_', '[_ ]')}\b\W*", line, re.IGNORECASE) for name in sought]
    if len(spans := [one.span() for one in found if one]) < len(sought):
        return []
    # Titles, notes and decimal commas would mislead, so only the stretch with these headings is the sample.
    return [_separator(line[min(spans)[0] : max(end for _, end in spans)])]


def _separator(sample: str) -> str:
    try:
        return csv.Sniffer().sniff(sample, _SEPARATORS).delimiter
    except csv.Error:
        # The header of a table with one column.
        return ","


def _records(lines: Iterator[str], separator: str) -> Any:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)


def _lines(pieces: list[str]) -> Iterator[str]:
    return chain.from_iterable(map(io.StringIO, pieces))


def _after_lines(pieces: list[str], count: int) -> list[str]:
    """The pieces without their first lines."""
    for k, piece in enumerate(pieces):
        if len(parts := piece.split("\n", count)) > count:
            return [parts[-1], *pieces[k + 1 :]]
        count -= len(parts) - 1
    return []
