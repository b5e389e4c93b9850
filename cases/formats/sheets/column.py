"""One column of a sheet, held so that a million rows take little time and memory."""

import re
import struct
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, count
from typing import NamedTuple

import numpy as np

from cases.arrays import Array
from cases.formats.sheets.cells import Cell, NumberForm, number_in, shows_mark

_RUN_CELLS = 10_000
_SAMPLE = 150
_JOINT = "\0"
# What `float` reads in such text is what `number_in` would.
_DIGITS_ONLY = {mark: re.compile(rf"[0-9eE+\-{mark or ''}{_JOINT}]*") for mark in (".", ",", None)}

Run = str | list[Cell] | Array


class Numbers(NamedTuple):
    """For each row, its number and its `NumberForm`. `causes` says, by their codes, why cells have no number."""

    values: Array
    forms: Array
    causes: dict[int, str]


class Column(NamedTuple):
    """Row k holds the cell whose place in the `runs`, taken in turn, is `codes[k]`. Code 0 is the empty cell.

    A cell that many rows repeat is held only once a run. A run of texts is joined into one string, and a run of
    numbers may be an array.
    """

    codes: Array
    runs: list[Run]

    def cells(self) -> Iterator[Cell]:
        """In the order of their codes."""
        return chain.from_iterable(map(_cells, self.runs))

    def of_row(self, k: int) -> "Column":
        return column_of([next(cell for code, cell in enumerate(self.cells()) if code == self.codes[k])])

    def text(self) -> str:
        """All of its texts, to search in."""
        return "".join(
            run if isinstance(run, str) else "".join(c for c in run if isinstance(c, str)) for run in self.runs
        )

    def first_with_mark(self, mark: str) -> tuple[int, str] | None:
        """The first row's place and cell that can only be a number with this decimal mark."""
        other, start = "," if mark == "." else ".", 0
        for run in self.runs:
            # Two of the other mark in one cell set off thousands.
            is_marked = isinstance(run, str) and (mark in run or re.search(rf"[{other}]\d\d\d[{other}]", run))
            if is_marked or isinstance(run, list):
                for code, cell in enumerate(_cells(run), start):
                    if isinstance(cell, str) and shows_mark(cell, mark):
                        return int(np.argmax(self.codes == code)), cell
            start += run.count(_JOINT) + 1 if isinstance(run, str) else len(run)
        return None

    def numbers(self, mark: str | None) -> Numbers:
        values, forms, causes = array("d"), array("b"), {}
        for run in self.runs:
            if isinstance(run, np.ndarray) or (isinstance(run, str) and _DIGITS_ONLY[mark].fullmatch(run)):
                with suppress(ValueError):
                    plain = run.replace(",", ".").split(_JOINT) if isinstance(run, str) else run
                    values.frombytes(np.array(plain, float).tobytes())
                    forms.frombytes(bytes([NumberForm.PLAIN]) * (len(values) - len(forms)))
                    continue
            for cell in _cells(run):
                try:
                    value, form = number_in(cell, mark)
                except ValueError as error:
                    value, form, causes[len(values)] = np.nan, NumberForm.EMPTY, str(error)
                values.append(value)
                forms.append(form)
        return Numbers(np.asarray(values)[self.codes], np.asarray(forms)[self.codes], causes)


class ColumnBuilder:
    """Gathers a column's cells, some rows at a time."""

    def __init__(self) -> None:
        self._codes = bytearray()
        self._runs: list[Run] = [""]
        self._blanks: list[int] = []
        self._start, self._code_of = 1, _coder(1)

    def extend(self, cells: Sequence[Cell] | Array) -> None:
        """An array has floats, and NaN for an empty cell."""
        if isinstance(cells, np.ndarray):
            self._end_run()
            codes = np.arange(self._start, self._start + len(cells), dtype=np.intc)
            self._codes += (codes * ~np.isnan(cells)).tobytes()
            self._runs.append(cells)
            self._start += len(cells)
            self._code_of = _coder(self._start)
        elif len(cells) > _SAMPLE and len(set(cells[:_SAMPLE])) == _SAMPLE:
            # Looking for repeats would not pay.
            self._end_run()
            self._codes += np.arange(self._start, self._start + len(cells), dtype=np.intc).tobytes()
            self._add_run(list(cells))
        elif cells and cells[-1] == cells[0] and cells.count(cells[0]) == len(cells):
            self._codes += struct.pack("i", self._code_of[cells[0]]) * len(cells)
        else:
            self._codes += struct.pack(f"{len(cells)}i", *map(self._code_of.__getitem__, cells))
        if len(self._code_of) > _RUN_CELLS:
            self._end_run()

    def finished(self) -> Column:
        self._end_run()
        codes = np.frombuffer(self._codes, np.intc)
        codes[np.isin(codes, self._blanks)] = 0
        return Column(codes, self._runs)

    def _end_run(self) -> None:
        if len(self._code_of) > 1:
            self._add_run(list(self._code_of)[1:])

    def _add_run(self, run: list) -> None:
        try:
            run = list(map(str.strip, run))
            text = _JOINT.join(run)
            self._runs.append(text if text.count(_JOINT) == len(run) - 1 else run)
        except TypeError:
            self._runs.append(run := [cell.strip() if isinstance(cell, str) else cell for cell in run])
        if "" in run:
            self._blanks += [code for code, cell in enumerate(run, self._start) if cell == ""]
        self._start += len(run)
        self._code_of = _coder(self._start)


def column_of(cells: Sequence[Cell]) -> Column:
    builder = ColumnBuilder()
    builder.extend(cells)
    return builder.finished()


def _coder(first: int) -> dict[Cell, int]:
    """Gives each new cell the next code."""
    return defaultdict(count(first).__next__, {"": 0})


def _cells(run: Run) -> Iterable[Cell]:
    if isinstance(run, np.ndarray):
        return iter(run.tolist())
    return run.split(_JOINT) if isinstance(run, str) else run
