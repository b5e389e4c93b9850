"""Impedance correction tables: a factor on a transformer's impedance, by its tap or by its phase shift."""

from collections import defaultdict
from itertools import pairwise

import numpy as np

from cases.formats.psse.notes import Notes
from cases.formats.psse.parsing.line import Line, Record
from cases.formats.psse.parsing.records import RawFile

# A table that reaches beyond these is one of angles.
_LEAST_TAP, _MOST_TAP = 0.5, 1.5

Table = tuple[list[float], list[complex]]


class Corrections:
    """A table is read when a winding first names it, so that an unused one refuses no file."""

    def __init__(self, raw: RawFile, notes: Notes) -> None:
        self._version, self._notes = raw.version, notes
        self._records: dict[float, list[Record]] = defaultdict(list)
        self._tables: dict[float, Table] = {}
        for record in raw.sections["impedance correction"]:
            self._records[record[0].number("I")].append(record)

    def factor(self, winding: Line, ratio: float, shift: float) -> complex:
        """The factor of the winding's table at this shift, or at this ratio in per unit of a bus's base voltage."""
        if not (number := winding.number("TAB", 0)):
            return 1
        if number not in self._records:
            cause = "transformers that name an impedance correction table which is not in the file are not corrected"
            self._notes.add(cause, winding, f"table {number:g}")
            return 1
        points, factors = self._numbered(number)
        at = shift if _is_of_angles(points) else ratio
        if not points[0] <= at <= points[-1]:
            self._notes.add("taps and shifts beyond their impedance correction table get its last factor", winding)
        return complex(np.interp(at, points, factors))

    def follows(self, winding: Line, column: str) -> bool:
        """Whether the factor of the winding's table changes with the TAP, or with the SHIFT."""
        if not (number := winding.number("TAB", 0)) or number not in self._records:
            return False
        points, factors = self._numbered(number)
        return _is_of_angles(points) == (column == "SHIFT") and len(set(factors)) > 1

    def _numbered(self, number: float) -> Table:
        if number not in self._tables:
            self._tables[number] = self._read(self._records[number])
        return self._tables[number]

    def _read(self, records: list[Record]) -> Table:
        head = records[-1][0]
        if len(records) > 1:
            raise head.error(f"table {head.number('I'):g} is listed twice")
        numbers = [line.parse("a value", value or "0") for line in records[0] for value in line.values][1:]
        real, triples = _table(numbers, 2), _table(numbers, 3) if len(numbers) % 3 == 0 else None
        # Factors are complex from version 34 on, where 0, 0, 0 closes a table. Without that, it may be a real one.
        if self._version >= 34 and triples and not (real and any(numbers[-3:])):
            return triples
        if self._version <= 34 and real:
            return real
        form = "T, Re(F) and Im(F), and then 0, 0, 0" if self._version >= 34 else "T and F"
        raise head.error(
            f"in version {self._version}, a table needs two or more points of {form}; T must rise, and F be positive"
        )


def _is_of_angles(points: list[float]) -> bool:
    return points[0] < _LEAST_TAP or points[-1] > _MOST_TAP


def _table(numbers: list[float], width: int) -> Table | None:
    """The points that the numbers give at `width` to a point, or None if those are no table. Zeros pad its end."""
    points = [numbers[k : k + width] for k in range(0, len(numbers), width)]
    while points and not any(points[-1]):
        points.pop()
    if len(points) < 2 or len(points[-1]) < width:
        return None
    at, factors = [point[0] for point in points], [complex(*point[1:]) for point in points]
    rising = all(before < after for before, after in pairwise(at))
    # Read three at a time, real points can rise too. Their factors would turn the impedance by some 45 degrees.
    return (at, factors) if rising and all(factor.real > 2 * abs(factor.imag) for factor in factors) else None
