"""The warnings of a RAW file: one for each kind of approximation, however many records meet it."""

from collections import Counter

from cases.formats.psse.parsing.line import Line


class Notes:
    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._first: dict[str, str] = {}

    def add(self, cause: str, line: Line, detail: str = "") -> None:
        """Count a record under `cause`. The warning gives the line of the first, and its `detail`."""
        self._counts[cause] += 1
        self._first.setdefault(cause, f"line {line.row}{detail and ', '}{detail}")

    def warnings(self) -> list[str]:
        return [
            f"{cause} ({first if self._counts[cause] == 1 else f'{self._counts[cause]} in all, the first at {first}'})"
            for cause, first in self._first.items()
        ]
