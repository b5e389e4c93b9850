"""The text of a RAW file, split into the records of its sections."""

import math
import re
from collections import defaultdict, deque
from dataclasses import dataclass

from cases.errors import CaseError
from cases.formats.psse.layout import VERSIONS, Fields, record_fields, section_order

# A quoted text, a comma, the start of a comment, or a bare value.
_TOKEN = re.compile(r"""'[^']*'|"[^"]*"|,|/.*|[^\s,/]+""")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([ed][+-]?\d+)?", re.IGNORECASE | re.ASCII)
_FIRST_LINE = re.compile(r"\s*(@!.*\n\s*)*[01]\s*[,\s]\s*\d+(\.\d*)?\s*([,/\s]|$)")
# A file may stop before these without the closing Q.
_OPTIONAL_AT_END = ("GNE", "induction machine")


@dataclass(frozen=True)
class Line:
    """One line of a record. `where` names it in messages."""

    where: str
    fields: dict[str, str]

    def error(self, cause: str) -> CaseError:
        return CaseError(f"{self.where}: {cause}")

    def number(self, name: str, default: float | None = None) -> float:
        """PSS/E lets a field be left out where it has a default."""
        if not (text := self.fields.get(name)):
            if default is None:
                raise self.error(f"{name} is missing")
            return default
        if not _NUMBER.fullmatch(text) or not math.isfinite(value := float(text.lower().replace("d", "e"))):
            raise self.error(f"{name} is {text:.40}, not a number")
        return value

    def choice(self, name: str, default: int, known: range) -> int:
        if (value := self.number(name, default)) not in known:
            raise self.error(f"{name} is {value:g}, and must be from {known[0]} to {known[-1]}")
        return int(value)

    def text(self, name: str) -> str:
        return self.fields.get(name, "").strip("'\"").strip()


Record = list[Line]


@dataclass(frozen=True)
class RawFile:
    version: int
    base_mva: float
    sections: dict[str, list[Record]]

    def lines(self, section: str) -> list[Line]:
        """The first line of each of its records."""
        return [record[0] for record in self.sections[section]]


def is_raw(text: str, suffix: str) -> bool:
    return bool(_FIRST_LINE.match(text[:5000])) or (suffix.lower() == ".raw" and "=" not in text[:5000])


def parse_raw(text: str) -> RawFile:
    numbered = [(n, line) for n, line in enumerate(text.split("\n"), 1) if not line.lstrip().startswith("@!")]
    start = next((k for k, (_, line) in enumerate(numbered) if line.strip()), None)
    if start is None:
        raise CaseError("the file has nothing but comments")
    version, base_mva = _identification(*numbered[start])
    # Two lines of titles follow, which may be blank.
    lines = deque((n, line, values) for n, line in numbered[start + 3 :] if (values := _values(line)))
    # From version 34 on, system-wide options may come before the first bus. Each starts with a word.
    if version >= 34 and lines and not re.fullmatch(r"[1-9]\d*", lines[0][2][0]):
        while lines and not _ends_section(lines.popleft()[2], "system-wide"):
            pass
    sections: dict[str, list[Record]] = defaultdict(list)
    fields, last_end = record_fields(version), ""
    for section in section_order(version):
        if section == "switching device" and re.search(r"BEGIN\s+TRANSFORMER", last_end.upper()):
            continue
        while lines and not _ends_section(lines[0][2], section) and not _ends_file(lines[0][2]):
            sections[section].append(_record(lines, section, fields.get(section, [[]])))
        if lines and _ends_file(lines[0][2]):
            break
        if not lines and (sections[section] or section not in _OPTIONAL_AT_END):
            raise CaseError(f"the file ends in its {section} data, with no closing Q; it may be cut short")
        last_end = lines.popleft()[1] if lines else ""
    return RawFile(version, base_mva, sections)


def _identification(number: int, text: str) -> tuple[int, float]:
    line = Line(f"line {number}, case identification", dict(zip(("IC", "SBASE", "REV"), _values(text), strict=False)))
    if line.number("IC", 0) != 0:
        raise line.error(f"IC is {line.text('IC')}, so the file holds changes to another case, and no whole one")
    comment = re.search(r"PSS(?:/|\(tm\)|\(R\)|®)?E-(\d+)", text, re.IGNORECASE)
    version = line.number("REV", 0) or (int(comment[1]) if comment else 0)
    if version not in VERSIONS:
        stated = f"it is of version {version:g}" if version else "it states no version (REV, the third field)"
        raise line.error(
            f"{stated}, and RAW versions {VERSIONS[0]} to {VERSIONS[-1]} are read; save it as one of those"
        )
    if not (base_mva := line.number("SBASE", 100)) > 0:
        raise line.error(f"SBASE is {base_mva:g}, and must be positive")
    return int(version), base_mva


def _values(line: str) -> list[str]:
    """Commas or blanks separate the fields. Between two commas lies an empty one."""
    values, expected = [], True
    for token in _TOKEN.findall(line):
        if token.startswith("/"):
            break
        if token != "," or expected:
            values.append("" if token == "," else token)
        expected = token == ","
    return values


def _ends_section(values: list[str], section: str) -> bool:
    """A record that we skip line by line may have a line that starts with 0."""
    return values[0] == "0" and not (
        section in ("impedance correction", "GNE") and any(map(_NUMBER.fullmatch, values[1:2]))
    )


def _ends_file(values: list[str]) -> bool:
    return len(values) == 1 and values[0].upper() == "Q"


def _record(lines: deque[tuple[int, str, list[str]]], section: str, fields: Fields) -> Record:
    def take(names: list[str]) -> Line:
        if not lines or _ends_file(lines[0][2]):
            raise CaseError(f"the file ends within a {section} record; it may be cut short")
        number, _, values = lines.popleft()
        return Line(f"line {number}, {section} data", dict(zip(names, values, strict=False)))

    first, rest = take(fields[0]), fields[1:]
    if section == "transformer" and first.number("K", 0) == 0:
        rest = rest[:-1]
    if section == "multi-terminal DC":
        rest = [[]] * sum(first.choice(count, 0, range(100)) for count in ("NCONV", "NDCBS", "NDCLN"))
    return [first, *map(take, rest)]
