"""The text of a RAW file, split into the records of its sections."""

import re
from collections import defaultdict, deque
from dataclasses import dataclass

from cases.errors import CaseError
from cases.formats.psse.parsing.layout import VERSIONS, record_fields, refuse_other_version, section_order
from cases.formats.psse.parsing.line import Line, Positions, Record, is_number, split_fields

MOST_LINES = 1_000_000
LONGEST_LINE = 5000

_FIRST_LINE = re.compile(r"\s*(@!.*\n\s*)*[01]\s*[,\s]\s*\d+(\.\d*)?\s*([,/\s]|$)")
_IDENTIFICATION = {name: position for position, name in enumerate(("IC", "SBASE", "REV", "XFRRAT", "NXFRAT"))}
# A file may stop before these without the closing Q.
_OPTIONAL_AT_END = ("GNE", "induction machine")


@dataclass(frozen=True)
class RawFile:
    """`head` is the first line. `substations` are the lines that follow the last of the `sections`."""

    head: Line
    version: int
    base_mva: float
    sections: dict[str, list[Record]]
    substations: list[Line]

    def lines(self, section: str) -> list[Line]:
        """The first line of each of its records."""
        return [record[0] for record in self.sections[section]]


class _Lines:
    """The lines of data that are still to be read, with their numbers. Each is split when it becomes the next."""

    def __init__(self, numbered: deque[tuple[int, str]]) -> None:
        self._waiting = numbered
        self.row, self.text, self.at_end = 0, "", False
        self.values: list[str] = []
        self.advance()

    def advance(self) -> None:
        """Move to the next line that has a field or a comma."""
        while self._waiting:
            self.row, self.text = self._waiting.popleft()
            self.values = _fields_of(self.row, self.text)
            if self.values or self.text.lstrip().startswith(","):
                return
        self.at_end, self.values = True, []

    @property
    def at_q(self) -> bool:
        return self.values in (["Q"], ["q"])

    def more_of(self, section: str) -> bool:
        """Whether the next line starts a record of this section. Rows of commas alone are passed over."""
        while not self.values and not self.at_end:
            self.advance()
        if self.at_end or self.at_q:
            return False
        # The later lines of a GNE record, which we pass over one by one, may start with 0.
        return self.values[0] != "0" or (section == "GNE" and any(map(is_number, self.values[1:2])))

    def take(self, section: str, positions: Positions) -> Line:
        if self.at_end or self.at_q:
            raise CaseError(f"the file ends within a {section} record; it may be cut short")
        line = Line(self.row, section, self.values, positions)
        self.advance()
        return line


def is_raw(text: str, suffix: str) -> bool:
    return bool(_FIRST_LINE.match(text[:5000])) or (suffix.lower() == ".raw" and "=" not in text[:5000])


def parse_raw(text: str) -> RawFile:
    if text.count("\n") > MOST_LINES:
        raise CaseError(f"the file has more than the limit of {MOST_LINES:,} lines")
    numbered = deque((n, line) for n, line in enumerate(text.split("\n"), 1) if not line.lstrip().startswith("@!"))
    while numbered and not numbered[0][1].strip():
        numbered.popleft()
    if not numbered:
        raise CaseError("the file has nothing but comments")
    head, version = _identification(*numbered.popleft())
    # Two lines of titles follow, which may be blank.
    for _ in range(min(2, len(numbered))):
        numbered.popleft()
    lines = _Lines(numbered)
    # From version 34 on, system-wide options may come before the first bus. Each starts with a word.
    if version >= 34 and not (lines.more_of("system-wide") and is_number(lines.values[0])):
        while lines.more_of("system-wide"):
            lines.advance()
        lines.advance()
    sections, substations = _sections(lines, version), []
    while version >= 34 and not (lines.at_end or lines.at_q):
        substations.append(lines.take("substation", {}))
    return RawFile(head, version, head.positive("SBASE", 100), sections, substations)


def _fields_of(row: int, text: str) -> list[str]:
    if len(text) > LONGEST_LINE:
        raise CaseError(f"line {row} is longer than the limit of {LONGEST_LINE:,} characters")
    return split_fields(text)


def _identification(row: int, text: str) -> tuple[Line, int]:
    """The file's first line, and its version. Before version 31, only the comment may state that."""
    head = Line(row, "case identification", _fields_of(row, text), _IDENTIFICATION)
    head.choice("IC", 0, range(2))
    comment = re.search(r"PSS(?:/|\(tm\)|\(R\)|®)?E-(\d+)", text, re.IGNORECASE)
    version = head.number("REV", 0) or (float(comment[1]) if comment else 0)
    if version not in VERSIONS:
        stated = f"it is of version {version:g}" if version else "it states no version (REV, the third field)"
        raise head.error(
            f"{stated}, and RAW versions {VERSIONS[0]} to {VERSIONS[-1]} are read; save it as one of those"
        )
    return head, int(version)


def _sections(lines: _Lines, version: int) -> dict[str, list[Record]]:
    sections: dict[str, list[Record]] = defaultdict(list)
    fields, last_end = record_fields(version), ""
    for section in section_order(version):
        if section == "switching device" and re.search(r"BEGIN\s+TRANSFORMER", last_end.upper()):
            continue
        while lines.more_of(section):
            record = _record(lines, section, fields.get(section, [{}]), version)
            refuse_other_version(record, version)
            sections[section].append(record)
        if lines.at_q:
            break
        if lines.at_end and (sections[section] or section not in _OPTIONAL_AT_END):
            raise CaseError(f"the file ends in its {section} data, with no closing Q; it may be cut short")
        last_end = lines.text
        lines.advance()
    return sections


def _record(lines: _Lines, section: str, fields: list[Positions], version: int) -> Record:
    first, rest = lines.take(section, fields[0]), fields[1:]
    if section == "transformer" and first.number("K", 0) == 0:
        rest = rest[:-1]
    if section == "multi-terminal DC":
        rest = [{}] * sum(first.choice(count, 0, range(100)) for count in ("NCONV", "NDCBS", "NDCLN"))
    record = [first, *(lines.take(section, positions) for positions in rest)]
    # A table of complex factors runs on, in lines of whole points. A new table has its number too.
    while section == "impedance correction" and version >= 34 and lines.values and len(lines.values) % 3 == 0:
        if len(record[-1].values) % 3 != (len(record) == 1):
            break
        record.append(lines.take(section, {}))
    return record
