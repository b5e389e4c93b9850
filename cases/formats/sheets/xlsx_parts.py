"""The parts of an .xlsx archive that its sheets share: their list, the strings, and the formats of numbers.

The layout is that of ECMA-376, part 1, clause 18. openpyxl, which writes our workbooks, does not read them: it pads
each row to its last formatted cell, and gives neither merged cells nor a formula with its value unless it holds the
whole workbook in memory.
"""

import io
import posixpath
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError, TreeBuilder, XMLParser, fromstring

from cases.errors import CaseError

# For the XML of one sheet, or of the strings. A cell takes 30 to 60 bytes.
MOST_UNPACKED_BYTES = 600_000_000
_MOST_STYLE_BYTES = 50_000_000
# With more elements alive at once, Python's collector of garbage doubles the time.
_CHUNK = 2**13
# A cell with a format and no content. The next cell has its own address, so none moves if this one goes.
_EMPTY_CELL = re.compile(rb'<c r="[^<>]*/>(?=<c r=|</row>)')
_ESCAPE = re.compile("_x([0-9A-Fa-f]{4})_")


class SheetEntry(NamedTuple):
    title: str
    part: str
    hidden: bool


@contextmanager
def refusing_damage() -> Iterator[None]:
    """Turns what a damaged archive raises, in its ZIP, its XML or its values, into a refusal."""
    damage = (zipfile.BadZipFile, zlib.error, ParseError, EOFError, OSError)
    try:
        yield
    except CaseError:
        raise
    except (*damage, LookupError, ValueError, OverflowError, RuntimeError) as error:
        raise CaseError(f"not a workbook that can be read ({type(error).__name__}: {error!s:.200})") from None


def is_true(flag: str | None) -> bool:
    return flag in ("1", "true")


def unescaped(text: str) -> str:
    """A workbook writes a character that XML cannot hold as _x000D_."""
    return _ESCAPE.sub(lambda found: chr(int(found[1], 16)), text) if "_x" in text else text


def rich_text(element: Element) -> str:
    """The text of a string, which may be in several runs. Its phonetic reading is left out."""
    if len(element) == 1 and not len(element[0]):
        return unescaped(element[0].text or "").strip()
    runs = [element, *element.iterfind("{*}r")]
    return unescaped("".join(run.findtext("{*}t") or "" for run in runs)).strip()


class Archive:
    """`awaits_calculation` says that the program which wrote it left the formulas for a spreadsheet to work out."""

    def __init__(self, content: bytes) -> None:
        self._zip = zipfile.ZipFile(io.BytesIO(content))
        book, parts = self._whole("xl/workbook.xml"), {}
        self._part_of_kind: dict[str, str] = {}
        for link in self._whole("xl/_rels/workbook.xml.rels"):
            kind = link.attrib["Type"].rpartition("/")[2]
            self._part_of_kind[kind] = posixpath.normpath(posixpath.join("/xl", link.attrib["Target"])).lstrip("/")
            if kind == "worksheet":
                parts[link.attrib["Id"]] = self._part_of_kind[kind]
        self.sheets = [
            SheetEntry(unescaped(sheet.attrib["name"]), parts[value], sheet.get("state", "visible") != "visible")
            for sheet in book.iterfind("{*}sheets/{*}sheet")
            for key, value in sheet.attrib.items()
            if key.endswith("}id") and value in parts
        ]
        self.counts_from_1904 = any(is_true(e.get("date1904")) for e in book.iterfind("{*}workbookPr"))
        self.awaits_calculation = any(is_true(e.get("fullCalcOnLoad")) for e in book.iterfind("{*}calcPr"))

    @cached_property
    def strings(self) -> list[str]:
        part = self._part_of_kind.get("sharedStrings")
        return [rich_text(item) for item in self.children(part, "{*}sst")] if part else []

    @cached_property
    def number_kinds(self) -> dict[str, str]:
        """For each style that shows a number as something else: "percentage", "date" or "duration"."""
        from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format, is_timedelta_format

        if "styles" not in self._part_of_kind:
            return {}
        styles, kinds = self._whole(self._part_of_kind["styles"]), {}
        own = {int(e.attrib["numFmtId"]): e.attrib["formatCode"] for e in styles.iterfind("{*}numFmts/{*}numFmt")}
        codes = BUILTIN_FORMATS | own
        for index, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf")):
            code = codes.get(int(style.get("numFmtId", 0)), "General")
            if is_date_format(code):
                kinds[str(index)] = "duration" if is_timedelta_format(code) else "date"
            elif "%" in re.sub(r'"[^"]*"|[\\_*].', "", code):
                kinds[str(index)] = "percentage"
        return kinds

    def chunks(self, part: str, most_bytes: int = MOST_UNPACKED_BYTES) -> Iterator[bytes]:
        if self._zip.getinfo(part).file_size > most_bytes:
            raise CaseError(f"its part {part} unpacks to more than the limit of {most_bytes // 10**6} MB")
        with self._zip.open(part) as file:
            while chunk := file.read(_CHUNK):
                yield chunk

    def children(self, part: str, parent: str) -> Iterator[Element]:
        """The children of the element at this path, of which only a few are in memory at a time."""
        builder = TreeBuilder()
        document, parser = builder.start("document", {}), XMLParser(target=builder, encoding="utf-8")
        holder = None
        for chunk in self.chunks(part):
            parser.feed(_EMPTY_CELL.sub(b"", chunk))
            holder = document.find(parent) if holder is None else holder
            if holder is not None:
                # The last may not be complete.
                yield from holder[:-1]
                del holder[:-1]
        parser.close()
        yield from document.iterfind(f"{parent}/*")

    def _whole(self, part: str) -> Element:
        return fromstring(b"".join(self.chunks(part, _MOST_STYLE_BYTES)))
