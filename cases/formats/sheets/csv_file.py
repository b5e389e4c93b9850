"""The table in a CSV file."""

import csv
import io
import re
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from itertools import chain, compress, islice, zip_longest
from pathlib import Path

from cases.errors import CaseError
from cases.formats.foreign import refuse_foreign
from cases.formats.sheets.sheet import BLOCK_ROWS, MOST_TITLE_ROWS, Block, Header, headings, kept_places
from cases.formats.text import decoded_pieces, read_limited

MOST_TABLE_BYTES = 250_000_000
_SEPARATORS = ",;\t|"


class CsvFile:
    """The file is read when it is first asked for."""

    hidden = False

    def __init__(self, path: Path) -> None:
        self.title, self._path = path.stem, path
        self.source = path.name

    def has_rows(self) -> bool:
        """Whether there is more than a header."""
        filled = (line for line in self._lines() if line.strip(f'{_SEPARATORS}" \n'))
        return len(list(islice(filled, 2))) > 1

    def find(self, required: Collection[str]) -> Header | None:
        """The first line with the `required` headings."""
        patterns = [re.compile(rf"\W*\b{name.replace('_', '[_ ]')}\b\W*", re.IGNORECASE) for name in required]
        for skipped, line in enumerate(islice(self._lines(), MOST_TITLE_ROWS)):
            spans = [found.span() for pattern in patterns if (found := pattern.search(line))]
            if len(spans) == len(required):
                # Titles, notes and decimal commas would mislead, so only the stretch with these headings is the sample.
                separator = _separator(line[min(spans)[0] : max(end for _, end in spans)])
                lines = islice(self._lines(), skipped, None)
                records = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
                try:
                    names = headings(enumerate(next(records)))
                except csv.Error:
                    continue
                if set(required) <= set(names.values()):
                    strays: dict[int, int] = {}
                    blocks = self._blocks(records, skipped + 1, names, separator, strays)
                    return Header(self.source, skipped + 1, names, blocks, separator, strays=strays)
        return None

    def _lines(self) -> Iterator[str]:
        return chain.from_iterable(map(io.StringIO, self._pieces))

    @cached_property
    def _pieces(self) -> list[str]:
        content = b""
        try:
            return decoded_pieces(content := read_limited(self._path, MOST_TABLE_BYTES))
        except CaseError as error:
            refuse_foreign(self._path, content)
            raise CaseError(f"{self.source}: {error}") from None

    def _blocks(
        self, records: Iterator[list[str]], number: int, names: Collection[int], separator: str, strays: dict[int, int]
    ) -> Iterator[Block]:
        """The rows after that of this `number`."""
        kept, width = set(kept_places(names)), max(names) + 1
        while True:
            rows: list[list[str]] = []
            try:
                rows.extend(islice(records, BLOCK_ROWS))
            except csv.Error as error:
                raise CaseError(f"{self.source}, row {number + len(rows) + 1}: not valid CSV ({error})") from None
            if not rows:
                return
            numbers: Sequence[int] = range(number + 1, number + len(rows) + 1)
            number += len(rows)
            if not all(map(any, rows)):
                numbers, rows = list(compress(numbers, map(any, rows))), list(filter(any, rows))
            if set(map(len, rows)) != {width}:
                for own, row in zip(numbers, rows, strict=True):
                    # A bar's byte can be half of an East Asian character, so a wrong code page could hide one.
                    if len(row) < width and separator == "|" and "".join(row).strip():
                        raise CaseError(f"{self.source}, row {own}: it has fewer cells than the header has names")
                    if "".join(row[width + 1 :]).strip():
                        strays.setdefault(next(k for k in range(width + 1, len(row)) if row[k].strip()), own)
                    del row[width + 1 :]
            yield _block(numbers, rows, kept, strays)


def _separator(sample: str) -> str:
    try:
        return csv.Sniffer().sniff(sample, _SEPARATORS).delimiter
    except csv.Error:
        # The header of a table with one column.
        return ","


def _block(numbers: Sequence[int], rows: list[list[str]], kept: Collection[int], strays: dict[int, int]) -> Block:
    columns = dict(enumerate(zip_longest(*rows, fillvalue="")))
    for place, cells in columns.items():
        if place not in kept and "".join(cells).strip():
            strays.setdefault(place, next(n for n, cell in zip(numbers, cells, strict=True) if cell.strip()))
    return Block(numbers, columns)
