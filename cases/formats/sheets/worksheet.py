"""The table on one sheet of a workbook. Only the cells that have content are held."""

import re
from collections.abc import Iterator
from datetime import date, time
from functools import cache, cached_property, partial
from itertools import islice
from typing import NamedTuple
from xml.etree.ElementTree import Element

from cases.formats.sheets.cells import Cell, NoValue, Percentage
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
from cases.formats.sheets.xlsx_parts import Archive, SheetEntry, is_true, refusing_damage, rich_text, unescaped

_MERGE = re.compile(rb"""mergeCell\s+ref\s*=\s*["'](([A-Z]+)(\d+):([A-Z]+)(\d+))["']""")
_SORT = re.compile(rb"sortCondition\s[^<>]*ref=")
_AS_WRITTEN = re.compile(rb'<worksheet [^>]*><sheetPr><[^>]*><[^>]*></sheetPr><sheetViews><[^>]*><pane [^>]*"B2"')
_LONGEST_TAG = 200
_LAST_ROW = 2**31 - 1
_UNSAVED = "a formula with no value saved; open the workbook in a spreadsheet program, and save it"


class Row(NamedTuple):
    number: int
    cells: dict[int, Cell]
    hidden: bool


class Merge(NamedTuple):
    top: int
    bottom: int
    left: int
    right: int
    name: str


class Worksheet:
    """A sheet is read when it is asked for, and only as far as is needed."""

    def __init__(self, archive: Archive, entry: SheetEntry) -> None:
        self.title, self.hidden = entry.title, entry.hidden
        self.source = f"sheet {entry.title.strip().lower()}"
        self._archive, self._part = archive, entry.part

    def has_rows(self) -> bool:
        """Whether there is more than a header."""
        return len(list(islice(self._rows(), 2))) > 1

    def find(self, sought: Sought) -> Header | None:
        """The first row with the `sought` headings."""
        for k, row in enumerate(islice(self._rows(), MOST_TITLE_ROWS)):
            names = headings(sorted(row.cells.items()))
            if is_header(names.values(), sought):
                return self._header(row.number, k + 1, names)
        return None

    def _header(self, number: int, skipped: int, names: dict[int, str]) -> Header:
        strays: dict[int, int] = {}
        hidden: list[int] = []
        blocks = _blocks(islice(self._rows(), skipped, None), kept_places(names), strays, hidden)
        under = partial(self._header, number, skipped)
        return Header(self.source, number, names, blocks, "", self._was_sorted(), strays, hidden, under)

    def _was_sorted(self) -> bool | None:
        """False if no program has saved the sheet since we wrote it.

        We leave out its extent and share no strings. openpyxl adds the first on saving, and a spreadsheet the second.
        """
        if self._after_rows[1]:
            return True
        start = next(self._archive.chunks(self._part))
        return False if _AS_WRITTEN.match(start) and not self._archive.strings else None

    @cached_property
    def _after_rows(self) -> tuple[list[Merge], bool]:
        """The merged cells, and whether the sheet records a sort. Both come after the rows, which need the first."""
        merges, was_sorted, text = set(), False, b""
        for chunk in self._archive.chunks(self._part):
            text = text[-_LONGEST_TAG:] + chunk
            was_sorted = was_sorted or bool(_SORT.search(text))
            for found in _MERGE.findall(text):
                name, left, top, right, bottom = map(bytes.decode, found)
                merges.add(Merge(int(top), int(bottom), _place(left), _place(right), name))
        return sorted(merges), was_sorted

    def _rows(self) -> Iterator[Row]:
        with refusing_damage():
            yield from _with_merges(self._stored_rows(), self._after_rows[0])

    def _stored_rows(self) -> Iterator[Row]:
        number = 0
        for row in self._archive.children(self._part, "{*}worksheet/{*}sheetData"):
            if not 0 < (number := int(row.get("r") or number + 1)) <= _LAST_ROW:
                raise ValueError(f"{self.source} has a row {number}")
            prefix, place, cells = row.tag.removesuffix("row"), -1, {}
            tags = f"{prefix}v", f"{prefix}f", f"{prefix}is"
            for element in row:
                place = _place(address.rstrip("0123456789")) if (address := element.get("r")) else place + 1
                if len(element) and (cell := self._cell(element, *tags)) != "":
                    cells[place] = cell
            if cells:
                yield Row(number, cells, is_true(row.get("hidden")))

    def _cell(self, element: Element, value_tag: str, formula_tag: str, text_tag: str) -> Cell:
        """No formula is evaluated: the value that was saved with it counts."""
        kind, value = element.get("t", "n"), element.findtext(value_tag)
        if kind == "inlineStr" and (text := element.find(text_tag)) is not None:
            return rich_text(text)
        if kind == "str" and value is not None:
            return unescaped(value).strip()
        # A program that cannot calculate saves no value, or a 0 in its place.
        may_be_unsaved = not value or (value == "0" and kind == "n" and self._archive.awaits_calculation)
        if may_be_unsaved and (formula := element.findtext(formula_tag)) is not None:
            return NoValue(f"={formula}", _UNSAVED)
        if not value:
            return ""
        if kind == "n":
            shown_as = self._archive.number_kinds.get(element.get("s", "0"))
            return self._shown(float(value), shown_as) if shown_as else float(value)
        if kind == "s":
            return self._archive.strings[int(value)]
        if kind == "b":
            return str(is_true(value))
        return NoValue(value, f"the error {value:.40}") if kind == "e" else value.replace("T", " ").removesuffix("Z")

    def _shown(self, value: float, kind: str) -> Cell:
        from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel

        if kind == "percentage":
            return Percentage(value)
        try:
            moment = from_excel(value, MAC_EPOCH if self._archive.counts_from_1904 else WINDOWS_EPOCH, kind != "date")
        except (OverflowError, ValueError):
            return NoValue("#VALUE!", f"{value:.15g} in the format of a date, which it cannot be")
        return moment.isoformat().replace("T", " ") if isinstance(moment, date | time) else str(moment)


@cache
def _place(letters: str) -> int:
    """That of the column A is 0."""
    if not re.fullmatch("[A-Z]{1,3}", letters):
        raise ValueError(f"there is no column {letters!r:.20}")
    return sum((ord(letter) - ord("A") + 1) * 26**k for k, letter in enumerate(reversed(letters))) - 1


def _with_merges(rows: Iterator[Row], merges: list[Merge]) -> Iterator[Row]:
    """A merged cell's value holds in each of its rows. In its further columns, it could mean that value or none."""
    waiting = merges[::-1]
    begun: list[tuple[Merge, Cell]] = []
    for row in rows:
        while waiting and waiting[-1].top <= row.number:
            merge = waiting.pop()
            begun.append((merge, row.cells.get(merge.left, "") if merge.top == row.number else ""))
        if begun:
            begun = [(merge, value) for merge, value in begun if merge.bottom >= row.number]
        for merge, value in begun:
            doubtful = NoValue("", f"under the merged cells {merge.name}, so its value is ambiguous; unmerge them")
            for place in range(merge.left, merge.right + 1):
                # LibreOffice can keep what the covered cells held.
                own = row.cells.get(place, "")
                if own != "" or value != "":
                    row.cells[place] = value if own == value or (place, own) == (merge.left, "") else doubtful
        yield row


def _blocks(rows: Iterator[Row], kept: list[int], strays: dict[int, int], hidden: list[int]) -> Iterator[Block]:
    places = set(kept)
    while block := list(islice(rows, BLOCK_ROWS)):
        for row in block:
            if not places.issuperset(row.cells):
                for place in row.cells.keys() - places:
                    strays.setdefault(place, row.number)
            if row.hidden:
                hidden.append(row.number)
        yield Block([row.number for row in block], {k: [row.cells.get(k, "") for row in block] for k in kept})
