"""Steps, lists of values and statuses in the table of controls, and the limit on changes."""

import json

import numpy as np
import pandas as pd
import pytest

import bnb
from bnb.api.read_case import open_case
from cases.formats.row_tables.controls import read_controls
from cases.tables.controls import control_rows

TAP, LINES = {"table": "branch", "id": 1, "column": "TAP"}, [{"table": "branch", "column": "BR_STATUS"}]


def from_file(tmp_path, text, warnings=None):
    (path := tmp_path / "controls.csv").write_text(text)
    return read_controls(path, [] if warnings is None else warnings)


@pytest.mark.parametrize(
    ("least", "most", "step", "values"),
    [
        (0.9, 1.1, 0.05, (0.9, 0.95, 1.0, 1.05, 1.1)),
        (0.9, 1.1, 1.05 - 1, (0.9, 0.95, 1.0, 1.05, 1.1)),
        (0.9, 1.12, 0.1, (0.9, 1.0, 1.1)),
        (-0.3, 0.1, 0.1, (-0.3, -0.2, -0.1, 0.0, 0.1)),
        (0, 1, 1 / 3, (0, 1 / 3, 2 / 3, 1)),
        (0, 2, 0.6666667, (0, 2 / 3, 4 / 3, 2)),
        (5, 5, 1, (5,)),
    ],
)
def test_steps_are_added_as_decimals(least, most, step, values):
    (control,) = read_controls([{"table": "bus", "column": "BS", "min": least, "max": most, "step": step}], [])
    assert (control.values, control.min, control.max, control.step) == (values, values[0], values[-1], step)


def test_a_step_beyond_the_range_is_warned_of():
    warnings = []
    assert read_controls([TAP | {"min": 0.9, "max": 1.1, "step": 5}], warnings)[0].values == (0.9,)
    assert "larger than the range" in warnings[0]


def test_statuses_need_no_range_and_may_be_held(tmp_path):
    assert [own.values for own in from_file(tmp_path, "table,id,column\ngen,,GEN_STATUS\n")] == [(0, 1)]
    rows = "table,id,column,min,max,step\ngen,1,GEN_STATUS,0,0,\ngen,2,GEN_STATUS,1,1,\nbranch,,BR_STATUS,0,1,1\n"
    assert [own.values for own in from_file(tmp_path, rows)] == [(0,), (1,), (0, 1)]


def test_values_are_read_however_they_are_written(tmp_path):
    values = [0.95, 1, 1.025]
    found = [
        from_file(tmp_path, "table,id,column,values\nbranch,1,TAP,1.025|0.95|1|1\n"),
        from_file(tmp_path, "table;id;column;min;max;step;values\nbranch;1;TAP;;;;0,95 | 1 | 1,025\n"),
        from_file(tmp_path, "table\tid\tcolumn\tvalues\nbranch\t1\tTAP\t95%|100%|102,5%\n"),
        read_controls([TAP | {"values": np.array(values)}], []),
        read_controls(pd.DataFrame([TAP | {"values": values}, *LINES]), []),
    ]
    assert {(own.values, own.min, own.max) for own, *_ in found} == {(tuple(values), 0.95, 1.025)}


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        (",0.9 1.1", r"not a number; put \| between"),
        (",0.9||1.1", "lacks a number"),
        (",0.9|nan", "lacks a number"),
        (",0|1", "must lie within"),
        (',"1,025|1"', "ambiguous"),
        ("0.9,0.9|1", "take the place of min"),
    ],
)
def test_bad_values_are_named(tmp_path, cells, cause):
    with pytest.raises(bnb.InputError, match=f"row 2: .*{cause}"):
        from_file(tmp_path, f"table,id,column,min,values\nbranch,1,TAP,{cells}\n")


def test_a_note_is_not_taken_for_values_but_a_misspelling_is(tmp_path):
    text, warnings = "table,id,column,min,max,step,note\nbranch,1,TAP,0.9,1.1,,1\n", []
    assert (from_file(tmp_path, text, warnings)[0].values, len(warnings)) == ((), 1)
    with pytest.raises(bnb.InputError, match="none named 'values'"):
        from_file(tmp_path, text.replace("note", "value"))


def test_stored_rows_give_the_same_controls():
    random = np.random.default_rng(0)
    rows = [*LINES, TAP | {"values": random.uniform(0.9, 1.1, 9)}, TAP | {"id": 2, "min": 0.9, "max": 1.1}]
    for bus, (least, span, step) in enumerate(random.uniform([-9, 0, 0.1], 9, (200, 3))):
        rows.append({"table": "bus", "id": bus, "column": "BS", "min": least, "max": least + span, "step": step})
    controls = read_controls(rows, [])
    assert read_controls(json.loads(json.dumps(control_rows(controls))), []) == controls


def test_the_values_of_all_controls_are_limited():
    rows = [{"table": "bus", "id": bus, "column": "BS", "min": 1, "max": 10_000, "step": 1} for bus in range(5000)]
    with pytest.raises(bnb.InputError, match=r"row 101: .* over 1,000,000 values"):
        read_controls(rows, [])


def test_the_limit_on_changes_is_a_count_of_discrete_controls(command, tmp_path):
    assert open_case("five-bus", {"controls": LINES, "max_changes": np.int64(0)})[1].stored()["max_changes"] == 0
    for bad in (-1, 1.5, True, "2"):
        with pytest.raises(bnb.InputError, match="must be a whole number"):
            open_case("five-bus", {"controls": LINES, "max_changes": bad})
    with pytest.raises(bnb.InputError, match="there is none"):
        open_case("five-bus", {"controls": [TAP | {"min": 0.9, "max": 1.1}], "max_changes": 1})
    for name, *more in (["solve"], ["margin", "--of", "load"], ["study", "--out", tmp_path / "study"]):
        status, _, errors = command(name, "five-bus", "--max-changes", "1", *more)
        assert (status, "--max-changes counts discrete controls" in errors) == (2, True), errors
