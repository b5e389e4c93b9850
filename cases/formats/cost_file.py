"""Generators' costs from a file of their own, for a case that has none or has others."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from cases.arrays import Array
from cases.errors import CaseError
from cases.files import StrPath
from cases.formats.load import load_case
from cases.formats.named_cases import locate
from cases.formats.sheets.books import Book, is_workbook, open_book
from cases.formats.sheets.costs import (
    BUS_HEADINGS,
    COST_HEADER,
    cost_rows,
    generators_rows,
    quadratic_rows,
    with_values_headed,
)
from cases.formats.sheets.earlier import COSTS_BY_POSITION, HIDDEN_SHEET, earlier_costs, with_earlier_costs
from cases.formats.sheets.keys import Key, Parent, key_columns, row_numbers
from cases.formats.sheets.reader import holds_case
from cases.formats.sheets.sheet import Sheet
from cases.tables.case import UNSUPPORTED, Case
from cases.tables.columns import Gen


def with_costs(case: Case, source: StrPath) -> Case:
    """The case with the costs of a table, or of another case, in the place of its own."""
    name = os.fspath(source)
    path = locate(name)
    try:
        if _is_tabular(path) and not holds_case(book := open_book(path)):
            return _from_table(case, book)
    except CaseError as error:
        raise CaseError(f"{name}: {error}".replace(f"{name}: {path.name}", name)) from None
    except OSError as error:
        raise CaseError(f"{name}: {error.strerror}") from None
    return _from_case(case, load_case(name, UNSUPPORTED))


def _is_tabular(path: Path) -> bool:
    return path.is_dir() or path.suffix.lower() in (".csv", ".tsv", ".txt") or is_workbook(path)


def _from_case(case: Case, other: Case) -> Case:
    if not np.array_equal(other.gen[:, Gen.GEN_BUS], case.gen[:, Gen.GEN_BUS]):
        raise CaseError(f"{other.source}: its generators are not at the buses of those of {case.source}, in that order")
    if len(other.gencost) not in (len(case.gen), 2 * len(case.gen)):
        counts = f"it has {len(other.gencost)} rows of costs, and {case.source} has {len(case.gen)} generators"
        raise CaseError(f"{other.source}: {other.cost_faults.get('gencost', counts)}")
    doubts = [f"{other.source}: {warning}" for warning in other.warnings if "gencost" in warning]
    priced = replace(_priced(case, other.gencost), warnings=(*case.warnings, *doubts))
    for earlier in other.earlier_readings:
        priced = with_earlier_costs(priced, "gencost", earlier.gencost)
    return replace(
        priced, misreadings=priced.misreadings + (COSTS_BY_POSITION,) * (COSTS_BY_POSITION in other.misreadings)
    )


def _from_table(case: Case, book: Book) -> Case:
    warnings, earlier = book.warnings, None
    if (sheet := book.only_table(COST_HEADER, "gencost")) is not None:
        sheet = with_values_headed(sheet, warnings)
        cells, earlier = cost_rows(sheet, _keys(sheet), warnings), earlier_costs(sheet)
    elif (sheet := book.only_table(["C1"], "gencost")) is not None:
        cells = quadratic_rows(sheet, _keys(sheet), warnings)
    else:
        raise CaseError("it has no header with the columns c2, c1 and c0, or with MATPOWER's MODEL and NCOST")
    rows = generators_rows(sheet, _generators(case, sheet), case.gen[:, Gen.GEN_BUS], warnings, "NCOST" in sheet.header)
    if "NCOST" not in sheet.header and "GEN" not in sheet.header:
        earlier = cells
    priced = with_earlier_costs(_priced(case, cells[rows]), "gencost", earlier)
    misreadings = priced.misreadings + (HIDDEN_SHEET,) * book.hidden_sheet_misled
    return replace(priced, warnings=(*case.warnings, *warnings), misreadings=misreadings)


def _keys(sheet: Sheet) -> set[str]:
    return {*key_columns(sheet, "gen"), *BUS_HEADINGS}


def _generators(case: Case, sheet: Sheet) -> Parent:
    """They go by their rows. Where their own sheet's numbers have gaps, the costs may have those numbers."""
    own: list[Key] = [float(label["index"]) for label in case.labels.get("gen", ()) if label.keys() == {"index"}]
    stated = set(row_numbers(sheet, "gen") or ())
    rows: list[Key] = [float(row) for row in np.arange(len(case.gen)) + (0 not in stated)]
    numbers = own if own and set(own) <= stated and set(rows) != stated else rows
    return Parent("gen", case.source, len(case.gen), numbers, [*case.names("gen")] or None)


def _priced(case: Case, gencost: Array) -> Case:
    """The case with these costs, also as earlier releases read it. What they made of its own costs is now moot."""
    earlier = tuple(_priced(reading, gencost) for reading in case.earlier_readings)
    misreadings = tuple(misreading for misreading in case.misreadings if misreading != COSTS_BY_POSITION)
    return replace(case, gencost=gencost, earlier_readings=earlier, misreadings=misreadings)
