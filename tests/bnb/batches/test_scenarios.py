import datetime

import openpyxl
import pandas as pd
import pytest

import bnb
from bnb.batches.scenarios import read_scenarios
from cases.tables.changes import Change

HEADER = "scenario,table,id,column,change,value"
PLAIN = f"{HEADER}\npeak,bus,,PD,scale,1.05\n=night,branch,2,BR_STATUS,set,0\npeak,gen,3,PMAX,add,-1250.5\n"
EXPECTED = {
    "peak": [Change("bus", "PD", None, "scale", 1.05), Change("gen", "PMAX", 3, "add", -1250.5)],
    "=night": [Change("branch", "BR_STATUS", 2, "set", 0)],
}
EUROPEAN = PLAIN.replace(",", ";").replace(".", ",")


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "s.csv").write_text(text, encoding=encoding)
    return read_scenarios(tmp_path / "s.csv", bnb.read_case("five-bus"))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (PLAIN, "utf-8-sig"),
        (EUROPEAN.replace("1250", "1\xa0250"), "cp1252"),
        (EUROPEAN.replace("1250", "1.250"), "utf-8"),
        (PLAIN.replace(",", "\t"), "utf-16"),
        (PLAIN.replace(",", " , ").replace("\n", "\r\n,,,,,\r\n\r\n"), "utf-8"),
        ('Winter study; "draft, 2\n\n' + PLAIN, "utf-8"),
        (PLAIN.replace(HEADER, HEADER.upper()).replace("bus,,PD,scale", "Bus,,Pd,SCALE"), "utf-8"),
        (PLAIN.replace("1.05", '"1,05"').replace("-1250.5", '"-1250,5"'), "utf-8"),
    ],
)
def test_every_spelling_gives_the_same_scenarios(tmp_path, text, encoding):
    assert read(tmp_path, text, encoding) == EXPECTED


def test_a_workbook_and_a_data_frame_give_them_too(tmp_path):
    book, case = openpyxl.Workbook(), bnb.read_case("five-bus")
    book.active.append(["Notes"])
    sheet = book.create_sheet("Winter")
    rows = [["peak", "bus", None, "PD", "scale", "1,05"], ["=night", "branch", 2, "br_status", "set", 0]]
    for row in (["A title"], [], HEADER.title().split(","), *rows, [], ["peak", "gen", "3", "PMAX", "add", -1250.5]):
        sheet.append(row)
    book.save(tmp_path / "s.xlsx")
    assert read_scenarios(tmp_path / "s.xlsx", case) == EXPECTED
    sheet.append([datetime.datetime(2026, 1, 2, 3), "bus", None, "PD", "scale", 1])
    book.save(tmp_path / "s.xlsx")
    assert "2026-01-02 03:00:00" in read_scenarios(tmp_path / "s.xlsx", case)
    sheet.append(["x", "bus", None, "PD", "scale", "=1+1"])
    book.save(tmp_path / "s.xlsx")
    with pytest.raises(bnb.InputError, match=r"sheet winter, row 9: .*formula"):
        read_scenarios(tmp_path / "s.xlsx", case)
    (tmp_path / "s.csv").write_text(PLAIN)
    assert read_scenarios(pd.read_csv(tmp_path / "s.csv"), case) == EXPECTED


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("a,bus,9,PD,set,1", "no bus 9"),
        ("a,gen,0,PMAX,set,1", "no gen 0"),
        ("a,gen,1.5,PMAX,set,1", "no gen 1.5"),
        ("a,bus,nan,PD,set,1", "no bus nan"),
        ("a,line,1,PD,set,1", "unknown table 'line'"),
        ("a,bus,1,PMAX,set,1", "unknown column 'PMAX'"),
        ("a,bus,1,PD,times,1", "unknown change"),
        ("a,bus,1,PD,set,", "VALUE is empty"),
        ("a,bus,1,PD,scale,105%", "not a number"),
        ("a,bus,1,PD,scale,1,05", "decimal comma needs quotes"),
        ('a,bus,1,PD,set,"1,250"', "ambiguous"),
        ('a,bus,1,PD,set,"1,25"', "decimal comma, and 1.05 in row 2"),
        (",bus,1,PD,set,1", "no scenario"),
    ],
)
def test_a_bad_row_is_named(tmp_path, row, cause):
    with pytest.raises(bnb.InputError, match=f"s.csv, row 6: .*{cause}"):
        read(tmp_path, f"{PLAIN}\n{row}\n")


def test_a_point_among_semicolons_may_set_off_thousands(tmp_path):
    with pytest.raises(bnb.InputError, match=r"row 2: VALUE is 1\.250, which is ambiguous"):
        read(tmp_path, HEADER.replace(",", ";") + "\na;bus;2;PD;set;1.250\n")
