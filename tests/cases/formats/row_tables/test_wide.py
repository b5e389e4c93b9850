import datetime
import io

import numpy as np
import pandas as pd
import pytest

import bnb
from bnb.batches.scenarios import read_scenarios
from cases.tables.changes import Change, changes_as_bytes
from tests.cases.formats.sheets.spreadsheets import saved_workbook

CASE = bnb.read_case("five-bus")
WIDE = "scenario,bus 2 PD,gen 3 PMAX,branch 6 BR_STATUS\nnight,180.5,,1\npeak,330,1250.25,0\n"
LONG = """scenario,table,id,column,change,value
night,bus,2,PD,set,180.5
night,branch,6,BR_STATUS,set,1
peak,bus,2,PD,set,330
peak,gen,3,PMAX,set,1250.25
peak,branch,6,BR_STATUS,set,0
"""
FRAME = pd.read_csv(io.StringIO(WIDE))


def saved(tmp_path, text, encoding="utf-8"):
    (tmp_path / "s.csv").write_text(text, encoding=encoding)
    return tmp_path / "s.csv"


def assert_like_long(given):
    warnings = []
    found, expected = read_scenarios(given, CASE, warnings), read_scenarios(pd.read_csv(io.StringIO(LONG)), CASE)
    assert (found, list(found), warnings) == (expected, ["night", "peak"], [])
    assert found["peak"][1] == Change("gen", "PMAX", 3, "set", 1250.25)
    assert list(map(changes_as_bytes, found.values())) == list(map(changes_as_bytes, expected.values()))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (WIDE, "utf-8-sig"),
        (WIDE.replace(",", ";").replace(".", ",").replace("1250", "1.250").replace(" ", "\xa0"), "cp1252"),
        (WIDE.replace(",", "\t"), "utf-16"),
        ("Bus 2 load, and gen 3 PMAX in winter\n\n" + WIDE.replace("\n", ",\r\n"), "utf-8"),
        (WIDE.replace("bus 2 PD", "Bus_2_Pd (MW)").replace("BR_STATUS", "br status").replace(",0", ",FALSE"), "utf-8"),
        (WIDE.replace("scenario", ""), "utf-8"),
        (WIDE.replace("scenario", "Lastfall"), "utf-8"),
        (FRAME.to_csv(), "utf-8"),
        (pd.read_csv(io.StringIO(FRAME.to_csv())).to_csv(), "utf-8"),
    ],
)
def test_every_spelling_gives_the_changes_of_the_long_form(tmp_path, text, encoding):
    assert_like_long(saved(tmp_path, text, encoding))


@pytest.mark.parametrize(
    "given",
    [
        FRAME,
        FRAME.convert_dtypes(),
        FRAME.set_index("scenario"),
        FRAME.set_index("scenario").rename_axis(None).astype("float32"),
        FRAME.to_dict("list"),
        FRAME.to_dict("records"),
        pd.read_csv(io.StringIO(WIDE.replace("scenario", "").replace("\n", ",\n"))),
        pd.read_csv(io.StringIO(LONG)).to_dict("list"),
    ],
)
def test_every_form_in_memory_does_too(given):
    assert_like_long(given)


def test_a_workbook_does_too_and_its_dates_are_readable(tmp_path):
    rows = [WIDE.split("\n")[0].split(","), ["night", 180.5, None, True], ["peak", 330, 1250.25, 0]]
    assert_like_long(saved_workbook(tmp_path / "s.xlsx", notes=[["bus 2 grows"]], hours=[["Winter"], [], *rows]))
    moments = [datetime.datetime(2026, 1, 2, 3), datetime.time(4, 30), 7]
    path = saved_workbook(tmp_path / "s.xlsx", hours=[["time", "bus 2 PD"], *([moment, 1] for moment in moments)])
    assert list(read_scenarios(path, CASE)) == ["2026-01-02 03:00:00", "04:30:00", "7"]


def test_moments_and_counts_name_the_rows():
    hours = pd.date_range("2026-01-02", periods=2, freq="h")
    names = ["2026-01-02 00:00:00", "2026-01-02 01:00:00"]
    assert list(read_scenarios(pd.DataFrame({"bus 2 PD": [1, 2]}, hours), CASE)) == names
    assert list(read_scenarios({"time": hours.to_numpy(), "bus 2 PD": [1, 2]}, CASE)) == names
    assert list(read_scenarios(pd.DataFrame({"bus 2 PD": [1, 2]}), CASE)) == ["0", "1"]


@pytest.mark.parametrize("label", ["hour", ""])
def test_an_empty_cell_changes_nothing_and_a_gap_gets_a_warning(tmp_path, label):
    text = f"{label},bus 2 PD\n" + "".join(f"{hour},{hour or ''}\n" for hour in range(12))
    found = read_scenarios(saved(tmp_path, text), CASE, warnings := [])
    assert (list(found["0"]), list(found["11"])) == ([], [Change("bus", "PD", 2, "set", 11)])
    assert warnings == ["s.csv, row 2: bus 2 PD is empty; the case's own value holds"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("total,bus 2 PD\n900.5,1\n870,2", "under 'total' name the rows, and set nothing"),
        ("hour,bus 2 PD\n1,1\n2,2\nTotal,3", "row 4: 'Total' is taken for a scenario"),
        ("bus 2 PD,hour,bus 3 PD\n1,1,\n2,2,", "the columns bus 3 PD are empty"),
    ],
)
def test_what_may_not_be_meant_gets_a_warning(tmp_path, text, words):
    read_scenarios(saved(tmp_path, text), CASE, warnings := [])
    assert len(warnings) == 1 and words in warnings[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("hour,bus 2 PD,bus 3 PDD\n1,1,1", "'bus 3 pdd'.*did you mean PD"),
        ("hour,buss 2 PD\n1,1", "did you mean bus"),
        ("buss 2 PD,bus 3 PD\n1,1", "did you mean bus"),
        ("hour,PD bus 2\n1,1", "did you mean 'bus 2 PD'"),
        ("date,hour,bus 2 PD\n1,1,1", "'hour'.*only the first column names"),
        ("hour,bus 2 PD (kW)\n1,1", "PD is in MW, not 'kw'"),
        ("hour,bus 2 PD,bus 2 PD\n1,1,1", "there twice"),
        ("hour,bus 2 PD,bus 2 PD.1\n1,1,1", "a second column 'bus 2 pd'"),
        ("hour,bus 2 PD,bus02 PD [MW]\n1,1,1", "sets the same as"),
        ("hour,bus 9 PD\n1,1", "'bus 9 PD': the case has no bus 9"),
        ("hour,gen 0 PMAX\n1,1", "its rows are 1 to 5"),
        ("hour,load 0 p_mw\n1,1", "not a pandapower network"),
        ("bus 2 PD,bus 3 PD\n1,1", "no column that names the rows"),
        ("hour,bus 2 PD\n1,1\n2,1\n1,2", "row 4: its name '1' is that of row 2"),
        ("hour,bus 2 PD\n1,1\n,2", "row 3: it has no hour"),
        ("hour,bus 2 PD\n1,nan", "row 2: .*not a number"),
        ("hour,bus 2 PD\n1,110%", "percentage"),
        ("hour,bus 2 PD\n1,1,5", "more cells than the header"),
        ("hour,bus 2 PD,bus 3 PD\n1,1,5\n2,1", "row 3: it has fewer cells than the header"),
        ("hour,bus 2 PD\n", "no rows"),
        ("hour,load\n1,1", "headings such as 'bus 2 PD'"),
        ("scenario,table,id,column,value\ngen 1 PMAX,gen,1,PMAX,1", "no header with the columns"),
    ],
)
def test_what_is_not_understood_is_refused_by_name(tmp_path, text, cause):
    with pytest.raises(bnb.InputError, match=f"s.csv.*{cause}"):
        read_scenarios(saved(tmp_path, text), CASE)


def test_a_column_beside_an_index_of_names_is_not_left_out():
    with pytest.raises(bnb.InputError, match="the column 'total'"):
        read_scenarios(pd.DataFrame({"total": [1, 2], "bus 2 PD": np.ones(2)}, ["a", "b"]), CASE)
