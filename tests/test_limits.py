"""The manual's table of limits is the code's, and what a run stores is refused past its limit."""

import os
import re

import pytest

import bnb
from bnb.storage.checkpoint import MOST_CHECKPOINT_BYTES
from bnb.studies.grid import MOST_RUNS
from cases.files import MOST_STORED_BYTES
from cases.formats import load, m_file, mat, mat_values, pypower, text
from cases.formats.matlab import limits as matlab
from cases.formats.psse.parsing import records as raw
from cases.formats.row_tables import constraints, controls
from cases.formats.sheets import csv_file, sheet, xlsx_parts
from cases.trusted import records
from cases.trusted.lower_bound import replay, whole_form
from cases.trusted.problem import injection_ranges, loops, tables
from tests.support import ROOT

LIMITS = {
    "Any case file but a workbook": [text.MAX_BYTES],
    "MATPOWER `.m`: lines": [matlab.MAX_LINES],
    "`.m`: elements": [matlab.MAX_ELEMENTS, matlab.MAX_WORK],
    "`.m`: code outside plain tables": [matlab.MAX_TERMS, matlab.MAX_STEPS],
    "`.m`: nesting": [matlab.MAX_DEPTH, matlab.MAX_VALUE_DEPTH],
    "`.m`: other cases loaded": [m_file._MOST_LOADS, m_file._DEEPEST],
    "MATPOWER `.mat`": [mat._MOST_BYTES, mat_values._MOST_ARRAYS, mat_values._DEEPEST],
    "PYPOWER module": [pypower._MOST_CHARACTERS],
    "JSON: PYPOWER, PowerModels, pandapower": [load._MOST_JSON_VALUES],
    "PSS/E RAW": [raw.MOST_LINES, raw.LONGEST_LINE],
    "CSV file, also of scenarios or costs": [csv_file.MOST_TABLE_BYTES],
    "Workbook, also of scenarios or costs": [csv_file.MOST_TABLE_BYTES, xlsx_parts.MOST_UNPACKED_BYTES],
    "A table in either": [sheet.MOST_CELLS, sheet.MOST_TITLE_ROWS],
    "Scenarios from a file": [round(sheet.MOST_CELLS / 6, -5)],
    "Constraints": [constraints.MOST_TERMS, constraints.LONGEST_NAME],
    "Controls": [controls.MOST_CONTROLS, controls.MOST_STEPS, tables.MOST_VALUES],
    "Result": [MOST_STORED_BYTES],
    "The plan of a batch or a study, and each row's file": [MOST_STORED_BYTES],
    "Study": [MOST_RUNS],
    "Checkpoint": [MOST_CHECKPOINT_BYTES],
    "Proof": [replay.DEEPEST, records.LONGEST_HEADER, whole_form._LONGEST_CHAIN, whole_form.LONGEST_BORDER],
    "Proof: numbers": [records.MOST_STATED, records.MOST_NUMBERS],
    "A problem": [loops.MOST_LOOP_STEPS, injection_ranges.MOST_PASSES, injection_ranges.MOST_UNLIMITED_PAIRS],
}
UNITS = {"": 1, "million": 10**6, "MB": 10**6, "GB": 10**9}


def numbers(cell):
    found = re.findall(r"(\d+(?:[,.]\d+)*) ?(million|MB|GB|)", cell)
    return [round(float(digits.replace(",", "")) * UNITS[unit]) for digits, unit in found]


def test_the_table_has_the_numbers_of_the_code():
    rows = re.findall(r"^\| (.*) \| (.*) \|$", (ROOT / "docs/limits.md").read_text(), re.MULTILINE)[2:]
    assert {name: numbers(cell) for name, cell in rows} == LIMITS


@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("result.json", bnb.load_result),
        ("batch.json", lambda path: bnb.load_batch(path.parent)),
        ("study.json", lambda path: bnb.load_study(path.parent)),
        ("run.ckpt", lambda path: bnb.solve("three-bus", resume=path)),
    ],
)
def test_a_stored_file_past_its_limit_is_refused(tmp_path, monkeypatch, name, read):
    monkeypatch.setattr("cases.files.MOST_STORED_BYTES", 999)
    monkeypatch.setattr("bnb.storage.checkpoint.MOST_CHECKPOINT_BYTES", 999)
    (tmp_path / name).write_bytes(bytes(1000))
    with pytest.raises(bnb.InputError, match="over the limit"):
        read(tmp_path / name)


@pytest.mark.skipif(not os.path.exists("/dev/zero"), reason="there is no /dev/zero")
def test_an_endless_file_is_refused(monkeypatch):
    monkeypatch.setattr("cases.files.MOST_STORED_BYTES", 10**7)
    with pytest.raises(bnb.InputError, match="over the limit of 10 MB"):
        bnb.load_result("/dev/zero")
    with pytest.raises(bnb.InputError, match="not from a pipe or a device"):
        bnb.solve("three-bus", resume="/dev/zero")


def test_a_study_past_its_limit_is_refused(tmp_path):
    with pytest.raises(bnb.InputError, match="over the limit of 100,000"):
        bnb.study("three-bus", tmp_path, repeats=10**12)
