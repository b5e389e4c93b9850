"""A workbook, a folder of CSV files or a single one, as named sheets."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from pathlib import Path

from cases.errors import CaseError
from cases.formats.sheets.csv_file import MOST_TABLE_BYTES, CsvFile
from cases.formats.sheets.sheet import Sheet, Sought, listed
from cases.formats.sheets.worksheet import Worksheet
from cases.formats.sheets.xlsx_parts import Archive, refusing_damage
from cases.formats.text import read_limited

Page = CsvFile | Worksheet
# What macOS, Office and LibreOffice keep beside a file.
_COMPANIONS = (".", "~$")


class Book:
    """`names` are those of the sheets, or of the files without their ending, in lower case.

    `warnings` collects what was passed over.
    """

    def __init__(self, pages: Iterable[Page]) -> None:
        self._pages: dict[str, list[Page]] = defaultdict(list)
        for page in pages:
            self._pages[_name(page)].append(page)
        self.names = list(self._pages)
        self.warnings: list[str] = []
        # Whether earlier releases took a hidden sheet for one that was read.
        self.hidden_sheet_misled = False

    def has_rows(self, name: str) -> bool:
        return any(page.has_rows() for page in self._pages[name])

    def has_header(self, sought: Sought) -> bool:
        return any(page.find(sought) for pages in self._pages.values() for page in pages)

    def table(self, name: str, required: Collection[str]) -> Sheet:
        """The table on the sheet of this name, under the header with the `required` columns."""
        pages = self._visible_ones(self._pages[name])
        if len(pages) > 1:
            titles = " and ".join(repr(page.title) for page in pages)
            raise CaseError(f"{titles} have the same name, but for spaces or letter case; rename or remove one")
        self.hidden_sheet_misled |= pages[0] is not self._pages[name][-1]
        if header := pages[0].find(required):
            return Sheet(header)
        raise CaseError(f"{name} has no header with the columns {', '.join(required)}")

    def only_table(self, required: Sought, usual_name: str, foreign: Collection[str] = ()) -> Sheet | None:
        """The one table that has the `required` columns. Of several, only that of the `usual_name` may be taken.

        One with a `foreign` column is of another kind.
        """
        found = {page: header for pages in self._pages.values() for page in pages if (header := page.find(required))}
        found = {page: header for page, header in found.items() if not {*foreign} & {*header.names.values()}}
        if not (pages := self._visible_ones(list(found))):
            return None
        usual = [page for page in pages if _name(page) == usual_name]
        if len(pages) > 1 and len(usual) != 1:
            titles = listed(repr(page.title) for page in pages)
            raise CaseError(f"the sheets {titles} all have the table; name only the one to use {usual_name!r}")
        chosen = (usual or pages)[0]
        if others := [repr(page.title) for page in pages if page is not chosen]:
            self.warnings.append(f"{chosen.source} is read, and the like tables of {listed(others)} are left out")
        self.hidden_sheet_misled |= any(page.hidden and _name(page) == usual_name for page in found.keys() - {chosen})
        return Sheet(found[chosen])

    def _visible_ones(self, pages: list[Page]) -> list[Page]:
        """A hidden sheet counts only where no visible one could be meant."""
        visible, hidden = [page for page in pages if not page.hidden], [page for page in pages if page.hidden]
        fate = "is left out, for one that is visible" if visible else "is read"
        self.warnings += [f"the hidden sheet {page.title!r} {fate}" for page in hidden]
        return visible or hidden


def _name(page: Page) -> str:
    return page.title.strip().lower()


def is_workbook(path: Path) -> bool:
    """Whether this is a ZIP archive, and is not named as one of another kind."""
    # A pipe can be read only once.
    if not path.is_file() or path.suffix.lower() in (".ods", ".xlsb", ".zip"):
        return False
    with open(path, "rb") as file:
        return file.read(4) == b"PK\x03\x04"


def open_book(path: Path) -> Book:
    if path.is_dir():
        files = (file for file in sorted(path.iterdir()) if file.suffix.lower() == ".csv" and file.is_file())
        return Book(CsvFile(file) for file in files if not file.name.startswith(_COMPANIONS))
    if not is_workbook(path):
        return Book([CsvFile(path)])
    content = read_limited(path, MOST_TABLE_BYTES)
    with refusing_damage():
        archive = Archive(content)
    return Book(Worksheet(archive, entry) for entry in archive.sheets)
