"""Constraints and controls are read as people write them, and each bad row is named."""

import math

import openpyxl
import pandas as pd
import pytest

import bnb
from cases.formats.row_tables.constraints import read_constraints
from cases.formats.row_tables.controls import read_controls
from cases.tables.constraints import constraint_rows
from cases.tables.controls import control_rows
from tests.support import five_bus_fields

HEADER, CONTROLS = "constraint,table,id,column,factor,min,max\n", "table,id,column,min,max,step\n"
CLEAN = HEADER + "export,branch,1,PF,1,,210.5\nspread,bus,2,VM,-1,-1.05,\nexport,gen,3,QG,0.25,-40,\n"
ROWS = [
    {"constraint": "export", "table": "branch", "id": 1, "column": "PF", "factor": 1, "min": -40, "max": 210.5},
    {"constraint": "export", "table": "gen", "id": 3, "column": "QG", "factor": 0.25, "min": None, "max": None},
    {"constraint": "spread", "table": "bus", "id": 2, "column": "VM", "factor": -1, "min": -1.05, "max": None},
]


def written(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "table.csv").write_bytes(text.encode(encoding))
    return path


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8"),
        (CLEAN.replace("\n", "\r\n"), "utf-8-sig"),
        (CLEAN.replace(",", ";").replace(".", ","), "cp1252"),
        (CLEAN.replace(",", "\t"), "utf-16"),
        (
            "Winter limits\n\n" + CLEAN.replace(HEADER, HEADER.title()).replace("branch", " Branch ") + ",,,,,,\n",
            "utf-8",
        ),
        (CLEAN.replace("0.25", "25%").replace("PF", "pf").replace(",-40,", ",-40,210.5"), "utf-8"),
        (CLEAN.replace("-1.05,", "-1.05,Inf"), "utf-8"),
    ],
)
def test_a_file_gives_the_same_constraints_however_it_was_saved(tmp_path, text, encoding):
    warnings = []
    assert (constraint_rows(read_constraints(written(tmp_path, text, encoding), warnings)), warnings) == (ROWS, [])


def test_a_workbook_may_hold_both_tables_and_python_may_give_them_too(tmp_path):
    control = {"table": "branch", "id": None, "column": "TAP", "min": 0.9, "max": 1.1, "step": None}
    book = openpyxl.Workbook()
    for rows in (ROWS, [control]):
        sheet = book.create_sheet()
        for row in [rows[0], *(row.values() for row in rows)]:
            sheet.append(list(row))
    book.save(path := tmp_path / "study.xlsx")
    for given in (path, ROWS, pd.DataFrame(ROWS), pd.DataFrame(ROWS).set_index(["constraint", "id"])):
        assert constraint_rows(read_constraints(given, [])) == ROWS
    short = written(tmp_path, "table,id,column,min,max\nbranch,,tap,90%,110%\n")
    for given in (path, short, pd.DataFrame([control]), [{"table": "branch", "column": "TAP", "min": 0.9, "max": 1.1}]):
        assert control_rows(read_controls(given, [])) == [control]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (",gen,1,PG,1,,5", "row 2: it has no constraint"),
        ("a,load,1,PG,1,,5", "unknown table 'load'"),
        ("a,gen,1,PF,1,,5", "the column 'PF' of the table gen cannot be used; choose from PG, QG"),
        ("a,gen,,PG,1,,5", "ID is empty"),
        ("a,gen,1.5,PG,1,,5", "not a whole number"),
        ("a,gen,1,PG,,,5", "FACTOR is empty"),
        ("a,gen,1,PG,inf,,5", "too large or too small"),
        ("a,gen,1,PG,1,,nan", "MAX is nan, not a number"),
        ("a,gen,1,PG,1,,5%", "a percentage"),
        ("a,gen,1,PG,1,inf,", "which no sum can meet"),
        ("a,gen,1,PG,1,,5\na,gen,2,PG,1,,6", "row 3: MAX is 6, and an earlier row of the same constraint has 5"),
        ("a,gen,1,PG,1,,5\na,gen,2,PG,1,6,", "row 3: the min of 'a', 6, is over its max, 5"),
        ("North,gen,1,PG,1,,5\nnorth,gen,2,PG,1,,", "row 3: the names 'North' and 'north' almost agree"),
        ("a" * 201 + ",gen,1,PG,1,,5", "over 200 characters"),
        ("a,gen,1,PG,1,,5\nb,gen,9,PG,1,,", "row 3: the case has no gen 9: its rows are 1 to 5"),
        ("a,bus,0,VM,1,,5", "the case has no bus 0"),
        ("", "has no rows under its header"),
    ],
)
def test_a_bad_constraint_is_named(tmp_path, command, rows, cause):
    status, _, errors = command("solve", "five-bus", "--constraints", written(tmp_path, HEADER + rows))
    assert (status, cause in errors, "table.csv" in errors) == (2, True, True), errors


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("gen,1,PG,0,1,", "the column 'PG' of the table gen cannot be used; choose from GEN_STATUS"),
        ("branch,1,TAPS,0.9,1.1,", "did you mean TAP?"),
        ("branch,1,TAP,,1.1,", "MIN is empty"),
        ("branch,1,TAP,1.1,0.9,", "is over its max"),
        ("branch,1,TAP,0,1.1,", "must lie within 0.01 to 100"),
        ("branch,1,TAP,-10%,10%,", "a percentage with a sign"),
        ("bus,1,BS,0,inf,", "must lie within"),
        ("branch,1,TAP,0.9,1.1,0", "its step is 0;"),
        ("branch,1,TAP,0.9,1.1,-0.01", "its step is -0.01;"),
        ("branch,1,TAP,0.9,1.1,1e-300", "gives over 10,000 values"),
        ("bus,1,BS,0,10000,1", "gives over 10,000 values"),
        ("bus,1,BS,1e8,100000001,0.001", "is too small beside"),
        ("gen,1,GEN_STATUS,0,2,", "GEN_STATUS is 0 or 1"),
        ("gen,1,GEN_STATUS,1,,", "GEN_STATUS is 0 or 1"),
        ("branch,1,BR_STATUS,1,0,", "BR_STATUS is 0 or 1"),
        ("branch,1,BR_STATUS,0,1,0.5", "BR_STATUS is 0 or 1"),
        ("branch,1,TAP,0.9,1.1,\nbranch,1,TAP,0.9,1.05,", "row 3: the same TAP has another range in"),
        ("branch,7,SHIFT,-1,1,", "the case has no branch 7"),
    ],
)
def test_a_bad_control_is_named(tmp_path, command, rows, cause):
    status, _, errors = command("solve", "five-bus", "--controls", written(tmp_path, CONTROLS + rows))
    assert (status, cause in errors, "table.csv" in errors) == (2, True, True), errors


def test_a_misspelt_column_is_not_taken_for_an_empty_one(tmp_path):
    for read, given in (
        (read_constraints, written(tmp_path, CLEAN.replace("max", "upper"))),
        (read_constraints, [{"constraint": "a", "table": "gen", "id": 1, "column": "PG", "factor": 1, "maximum": 5}]),
        (read_controls, [{"table": "branch", "row": 1, "column": "TAP", "min": 0.9, "max": 1.1}]),
    ):
        with pytest.raises(bnb.InputError, match="and none named"):
            read(given, [])
    warnings, noted = [], CLEAN.replace("\n", ",note\n")
    assert read_constraints(written(tmp_path, noted), warnings)[1].max == math.inf
    assert "NOTE" in warnings[0]


def test_matpowers_interfaces_stay_refused_and_point_here():
    with pytest.raises(bnb.CaseError, match=r"DC model.*--constraints"):
        bnb.info(five_bus_fields() | {"if": {"map": [[1, 1]]}})
