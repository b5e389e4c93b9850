"""Generators' costs from a file of their own, for a case that has none or has others."""

import os
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from cases.arrays import Array
from cases.errors import CaseError
from cases.files import StrPath
from cases.formats.load import load_case
from cases.formats.named_cases import locate
from cases.formats.sheets.books import is_workbook, only_table, open_book
from cases.formats.sheets.reader import COST_HEADER, cost_table
from cases.formats.sheets.sheet import Sheet
from cases.formats.text import read_limited
from cases.tables.case import UNSUPPORTED, Case
from cases.tables.columns import Cost, CostModel, Gen

_COEFFICIENTS = ("C2", "C1", "C0")


def with_costs(case: Case, source: StrPath) -> Case:
    name = os.fspath(source)
    path, warnings = locate(name), list(case.warnings)
    try:
        tabular = path.is_dir() or path.suffix.lower() in (".csv", ".tsv", ".txt") or is_workbook(read_limited(path))
        gencost = _from_table(path, case, warnings) if tabular else None
    except CaseError as error:
        raise CaseError(f"{name}: {error}".replace(f"{name}: {path.name}", name)) from None
    except OSError as error:
        raise CaseError(f"{name}: {error.strerror}") from None
    if gencost is None:
        other = load_case(name, UNSUPPORTED)
        if not np.array_equal(other.gen[:, Gen.GEN_BUS], case.gen[:, Gen.GEN_BUS]):
            raise CaseError(f"{name}: its generators are not at the buses of those of {case.source}, in that order")
        gencost = other.gencost
    if len(gencost) not in (len(case.gen), 2 * len(case.gen)):
        raise CaseError(
            f"{name}: it has {len(gencost)} rows of costs, and {case.source} has {len(case.gen)} generators"
        )
    return replace(_priced(case, gencost), warnings=tuple(warnings))


def _priced(case: Case, gencost: Array) -> Case:
    """The case with these costs, also as earlier releases read it."""
    earlier = tuple(_priced(reading, gencost) for reading in case.earlier_readings)
    return replace(case, gencost=gencost, earlier_readings=earlier)


def _from_table(path: Path, case: Case, warnings: list[str]) -> Array:
    book = open_book(path)
    if sheet := only_table(book, COST_HEADER, "gencost"):
        return cost_table(sheet)
    if sheet := only_table(book, ["C1"], "gencost"):
        unknown = [name for name in sheet.header if name not in ("", "GEN", "BUS", *_COEFFICIENTS)]
        if any(re.fullmatch(r"C\d+", name) for name in unknown):
            raise CaseError(f"{sheet.source}: a cost above degree 2 needs MATPOWER's columns MODEL and NCOST")
        if unknown:
            warnings.append(f"{sheet.source}: the columns {', '.join(unknown)} are not costs, and are left out")
        return _polynomials(sheet, case)
    raise CaseError("it has no header with the columns c2, c1 and c0, or with MATPOWER's MODEL and NCOST")


def _polynomials(sheet: Sheet, case: Case) -> Array:
    """A column `gen` names each row's generator, or else they are in the case's order. A column `bus` is checked."""
    given = [name for name in ("GEN", "BUS", *_COEFFICIENTS) if name in sheet.header]
    costs: dict[float, list[float]] = {}
    for position, ((row, _), values) in enumerate(zip(sheet.rows, sheet.numbers(given, given), strict=True), 1):
        cells = dict(zip(given, values, strict=True))
        gen = cells.get("GEN", position)
        if gen in costs or gen not in range(1, len(case.gen) + 1):
            raise sheet.error(row, f"generator {gen:g} is {'there twice' if gen in costs else 'not in the case'}")
        if cells.get("BUS", at := case.gen[int(gen) - 1, Gen.GEN_BUS]) != at:
            raise sheet.error(row, f"generator {gen:g} is at bus {at:.15g}, not {cells['BUS']:.15g}")
        costs[gen] = [CostModel.POLYNOMIAL, 0, 0, len(_COEFFICIENTS), *(cells.get(name, 0.0) for name in _COEFFICIENTS)]
    return np.array([costs[gen] for gen in sorted(costs)], float).reshape(-1, Cost.COST + len(_COEFFICIENTS))
