"""`write_case`: a case as a file for MATPOWER or a spreadsheet, with a dispatch if there is one."""

from dataclasses import replace
from typing import Any

import numpy as np

from bnb.api.read_case import CaseLike, read_case
from bnb.results.display.tables import solution_rows
from bnb.results.formatting import cost_unit, place
from bnb.results.own_terms import case_as_solved
from bnb.results.result import Result, attained_value, refuse_misread, require_dispatch
from cases.arrays import Array
from cases.errors import InputError
from cases.files import StrPath
from cases.formats.save import is_for_sheets, save_case, save_sheets
from cases.formats.sheets.writer import RESULT_COLUMNS, Rows, case_sheets
from cases.tables.case import Case
from cases.tables.columns import Branch, Bus, BusType, DcLine, Gen
from cases.tables.reading import Reading

# What an earlier solver left in the structure, and no longer describes it.
_STALE = {
    "f",
    "success",
    "et",
    "iterations",
    "order",
    "om",
    "x",
    "mu",
    "var",
    "lin",
    "nle",
    "nli",
    "qdc",
    "raw",
    "internal",
}

# The input columns that a dispatch replaces.
_DISPATCH = {"VM", "VA", "PG", "QG", "PF", "PT", "QF", "QT"}


def write_case(case: CaseLike, path: StrPath, result: Result | None = None) -> None:
    """Write a case as a file that MATPOWER can load, or as tables for a spreadsheet.

    Args:
        case: The case, as for `solve`.
        path: A file that ends in .m, .mat or .xlsx, or a folder for CSV files. Files are replaced atomically.
        result: A result of this case, whose dispatch, flows and prices the file is to hold.
    """
    tables = read_case(case)
    # The new file may have another name, and the convention can depend on that.
    named = replace(tables, settings={"convention": Reading().completed(tables).convention, **tables.settings})
    written = named if result is None else with_result(tables, result)
    if not is_for_sheets(path):
        save_case(written, path)
    else:
        save_sheets(case_sheets(written) if result is None else _with_result_sheets(case_sheets(written), result), path)


def _with_result_sheets(sheets: dict[str, Rows], result: Result) -> dict[str, Rows]:
    """Adds the verdict, each branch's losses and loading, and the limits that bind or are violated."""
    running = {entry["row"]: entry for entry in solution_rows(require_dispatch(result))["branch"]}
    head, *rows = sheets["branch"]
    branch: Rows = [
        [*row, *(running.get(n, {}).get(name.lower()) for name in RESULT_COLUMNS)] for n, row in enumerate(rows, 1)
    ]
    facts = {name: getattr(result, name) for name in ("status", "upper_bound", "lower_bound", "gap", "seconds")}
    facts |= {} if result.cost is None else {"cost": result.cost}
    summary: Rows = [
        ["name", "value"],
        ["case", result.case["name"]],
        *map(list, facts.items()),
        ["unit", cost_unit(result.settings)],
    ]
    summary += [["warning", warning] for warning in result.warnings]
    title, last = ("violations", "excess") if result.command == "flow" else ("binding", "price")
    columns = ["kind", "value", "limit", "unit", last]
    limits: Rows = [
        ["element", *columns],
        *([place(limit), *map(limit.get, columns)] for limit in getattr(result, title) or []),
    ]
    return {"summary": summary, **sheets, "branch": [[*head, *RESULT_COLUMNS], *branch], title: limits}


def with_result(case: Case, result: Result) -> Case:
    """The solved case: as the dispatch meets it, and with that in its tables."""
    refuse_misread(result, case)
    if not case.is_named_by(result.case):
        raise InputError(f"the result is of {result.case['source']}, whose tables are not those of {case.source}")
    if result.solution is None:
        raise InputError(f"the result has no dispatch to write: its status is {result.status}")
    case = case_as_solved(case, result)
    solution, row_of = result.solution, {number: row for row, number in enumerate(case.bus[:, Bus.BUS_I].tolist())}
    bus = _filled(case.bus, Bus, [row_of[row["id"]] for row in solution["bus"]], solution["bus"], Bus.LAM_P)
    gen, branch, dcline = (
        _filled(getattr(case, name), columns, [row["row"] - 1 for row in solution[name]], solution[name], first)
        for name, columns, first in (
            ("gen", Gen, Gen.MU_PMAX),
            ("branch", Branch, Branch.PF),
            ("dcline", DcLine, len(DcLine)),
        )
    )
    # Degrees do not survive a trip through radians exactly, and a reference's angle is part of the problem.
    references = case.bus[:, Bus.BUS_TYPE] == BusType.REF
    bus[references, Bus.VA] = case.bus[references, Bus.VA]
    idle = np.setdiff1d(np.arange(len(gen)), [row["row"] - 1 for row in solution["gen"]])
    gen[idle[:, None], [Gen.PG, Gen.QG]] = 0
    for row in solution["gen"]:
        gen[row["row"] - 1, Gen.VG] = bus[row_of[row["bus"]], Bus.VM]
    for line in (dcline[row["row"] - 1] for row in solution["dcline"]):
        line[[DcLine.VF, DcLine.VT]] = bus[[row_of[line[DcLine.F_BUS]], row_of[line[DcLine.T_BUS]]], Bus.VM]
    extras = {name: value for name, value in case.extras.items() if name not in _STALE}
    extras |= {} if (value := attained_value(result)) is None else {"f": value}
    extras |= {"success": 1, "et": result.seconds}
    settings = {name: result.settings[name] for name in ("convention", "flow_limit", "dclines")}
    return replace(case, bus=bus, gen=gen, branch=branch, dcline=dcline, extras=extras, settings=settings)


def _filled(table: Array, columns: Any, rows: list[int], entries: list[dict[str, Any]], inputs: int) -> Array:
    """The table with its result columns cleared, and then each entry's values in the columns of their names."""
    filled = np.pad(table[:, :inputs], ((0, 0), (0, len(columns) - inputs)))
    for column in columns:
        if entries and column.name.lower() in entries[0] and (column >= inputs or column.name in _DISPATCH):
            filled[rows, column] = [entry[column.name.lower()] or 0.0 for entry in entries]
    return filled
