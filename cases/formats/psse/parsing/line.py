"""One line of a RAW file, split into its fields."""

import math
import re
import sys
from functools import lru_cache
from typing import NamedTuple

from cases.errors import CaseError

# The position of each field in a line. Those after the last that we use are left out.
Positions = dict[str, int]

_NUMERAL = r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[ed][+-]?\d+)?"
_NUMBER = re.compile(_NUMERAL, re.IGNORECASE | re.ASCII)
# A name may hold its own kind of quote, as 'ST JOHN'S' does. So a quote closes it only before the end of the line, a
# comma, a comment, or blanks and then a number or another name.
_NEXT_FIELD = rf"""(?:{_NUMERAL}|'(?:[^\s,'][^']*|\s*)'|"[^"]*")(?:[\s,/]|$)"""
_AFTER_NAME = rf"(?=\s*(?:,|$|/(?![^']*'\s*,))|\s+{_NEXT_FIELD})"
_NAME = rf"""'.{{0,80}}?'{_AFTER_NAME}|".{{0,80}}?"{_AFTER_NAME}|'[^']*'|"[^"]*\""""
# A comment, or else a field and its separator.
_FIELD = re.compile(rf"/.*|([^\s,/'\"][^\s,/]*|{_NAME}|[^\s,/]+|(?=,))\s*,?", re.IGNORECASE)


def split_fields(text: str) -> list[str]:
    """The fields of a line, which commas or blanks separate. Between two commas lies an empty one."""
    # Most values of a large file are repeats, such as 0.00.
    values = list(map(sys.intern, _FIELD.findall(text)))
    while values and not values[-1]:
        values.pop()
    return values


def is_number(value: str) -> bool:
    return bool(_NUMBER.fullmatch(value))


@lru_cache(maxsize=1024)
def _finite_number(text: str) -> float | None:
    value = float(text.lower().replace("d", "e")) if is_number(text) else math.nan
    return value if math.isfinite(value) else None


def is_quoted(value: str) -> bool:
    return value.startswith(("'", '"'))


class Line(NamedTuple):
    """One line of a record. `row` is its number in the file."""

    row: int
    section: str
    values: list[str]
    positions: Positions

    @property
    def where(self) -> str:
        return f"line {self.row}, {self.section} data"

    def error(self, cause: str) -> CaseError:
        return CaseError(f"{self.where}: {cause}")

    def written(self, name: str) -> str:
        """The field as the file has it. It is empty if it is left out, or if this version lacks it."""
        position = self.positions.get(name, len(self.values))
        return self.values[position] if position < len(self.values) else ""

    def text(self, name: str) -> str:
        value = self.written(name)
        if len(value) > 1 and is_quoted(value) and value[-1] == value[0]:
            value = value[1:-1].replace(2 * value[0], value[0])
        return value.strip()

    def number(self, name: str, default: float | None = None) -> float:
        """The field's value. PSS/E lets a field be left out where it has a default."""
        if text := self.written(name):
            return self.parse(name, text)
        if default is None:
            raise self.error(f"{name} is missing")
        return default

    def parse(self, name: str, text: str) -> float:
        """The number that `text` spells. `name` is for the message if it spells none."""
        if (value := _finite_number(text)) is None:
            raise self.error(f"{name} is {text:.40}, not a number")
        return value

    def positive(self, name: str, default: float | None = None) -> float:
        if not (value := self.number(name, default)) > 0:
            raise self.error(f"{name} is {value:g}, and must be positive")
        return value

    def pair(self, real: str, imaginary: str) -> complex:
        """Two fields whose default is 0, as one complex number."""
        return complex(self.number(real, 0), self.number(imaginary, 0))

    def choice(self, name: str, default: int | None, known: range) -> int:
        if (value := self.number(name, default)) not in known:
            raise self.error(f"{name} is {value:g}, and must be from {known[0]} to {known[-1]}")
        return int(value)


Record = list[Line]
