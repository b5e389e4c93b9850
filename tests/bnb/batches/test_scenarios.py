import datetime
import json
from dataclasses import astuple

import openpyxl
import pandas as pd
import pytest

import bnb
from bnb.batches.scenarios import read_scenarios
from cases.tables.changes import Change, changes_as_json
from tests.cases.formats.sheets.spreadsheets import patched, saved_workbook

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
        ("sep=;\n" + EUROPEAN, "utf-8-sig"),
        (PLAIN.replace(",", "|"), "utf-32"),
        (EUROPEAN.replace("value", "value;note, if any, in full"), "utf-8"),
        (PLAIN.replace("1.05", "105%").replace("set,0", "set,FALSE"), "utf-8"),
        (EUROPEAN.replace("1,05", "105,0 %").replace("-1250", "\N{MINUS SIGN}1'250"), "utf-8"),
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
    sheet["A5"].data_type = "s"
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
        ("a,bus,1,PD,scale,1O5", "not a number"),
        ("a,bus,2,PD,add,10%", "a percentage, which is ambiguous"),
        ("a,bus,2,PD,set,110%", "a percentage, which is ambiguous"),
        ("a,bus,2,PD,scale,+10%", "with a sign"),
        ("a,bus,2,PD,set,TRUE", "not a status"),
        ("a,bus,2,PD,set,$5", "not a cost"),
        ("a,bus,2,PD,add,inf", "cannot add"),
        ("a,bus,2,PD,set,1_0", "not a number"),
        ("#N/A,bus,2,PD,set,1", "the error #N/A"),
        ("a,bus,1,PD,scale,1,05", "decimal comma needs quotes"),
        ('a,bus,1,PD,set,"1,250"', "ambiguous"),
        ('a,bus,1,PD,set,"1,25"', "decimal comma, and 1.05 in row 2"),
        (",bus,1,PD,set,1", "no scenario"),
    ],
)
def test_a_bad_row_is_named(tmp_path, row, cause):
    with pytest.raises(bnb.InputError, match=f"s.csv, row 6: .*{cause}"):
        read(tmp_path, f"{PLAIN}\n{row}\n")


def test_a_no_break_space_does_not_split_a_scenario(tmp_path):
    scenarios = read(tmp_path, PLAIN.replace("peak", "a\xa0b", 1).replace("peak", "a b").replace("=night", "c\xa0d"))
    assert scenarios == {"a b": EXPECTED["peak"], "c\xa0d": EXPECTED["=night"]}


def test_a_point_among_semicolons_may_set_off_thousands(tmp_path):
    with pytest.raises(bnb.InputError, match=r"row 2: VALUE is 1\.250, which is ambiguous"):
        read(tmp_path, HEADER.replace(",", ";") + "\na;bus;2;PD;set;1.250\n")


PEAK = [HEADER.split(","), ["peak", "bus", 3, "PD", "scale", 1.1], ["peak", "bus", 3, "QD", "scale", 1.1]]
AT_BUS_3 = {"peak": [Change("bus", column, 3, "scale", 1.1) for column in ("PD", "QD")]}


def read_workbook(path, warnings=None):
    return read_scenarios(path, bnb.read_case("five-bus"), warnings)


def peak_with(tmp_path, **cells):
    def change(book):
        for address, value in cells.items():
            book["plan"][address] = value

    return saved_workbook(tmp_path / "s.xlsx", change, plan=PEAK)


def test_a_merged_cell_holds_in_each_of_its_rows(tmp_path):
    def merge(book):
        for cells in ("A2:A3", "C2:C3", "F2:F3"):
            book["plan"].merge_cells(cells)

    assert read_workbook(saved_workbook(tmp_path / "s.xlsx", merge, plan=PEAK)) == AT_BUS_3


def test_a_cell_merged_across_columns_is_refused(tmp_path):
    path = saved_workbook(tmp_path / "s.xlsx", lambda book: book["plan"].merge_cells("B3:C3"), plan=PEAK)
    with pytest.raises(bnb.InputError, match="row 3: ID is under the merged cells B3:C3"):
        read_workbook(path)


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ({"A2": '="hour-"&ROW()'}, "row 2: SCENARIO is a formula with no value saved"),
        ({"A3": "#REF!"}, "row 3: SCENARIO is the error #REF!"),
        ({"C3": "#N/A"}, "row 3: ID is the error #N/A"),
        ({"C3": "=C2"}, "row 3: ID is a formula"),
    ],
)
def test_a_cell_with_no_value_is_refused(tmp_path, cells, cause):
    with pytest.raises(bnb.InputError, match=cause):
        read_workbook(peak_with(tmp_path, **cells))


def test_a_formulas_saved_value_counts_even_if_it_is_empty_or_like_an_error(tmp_path):
    path = peak_with(tmp_path, A2="=H1", C3="=H2", F2="=H3")
    patched(path, '"A2"><f>H1</f><v />', '"A2" t="str"><f>H1</f><v>#1</v>')
    patched(path, '"C3"><f>', '"C3" t="str"><f>')
    patched(path, "<f>H3</f><v />", "<f>H3</f><v>1.1</v>")
    assert read_workbook(path) == {"#1": AT_BUS_3["peak"][:1], "peak": [Change("bus", "QD", None, "scale", 1.1)]}


def test_a_zero_in_the_place_of_a_formulas_value_is_no_value(tmp_path):
    path = patched(peak_with(tmp_path, F2="=1+0.1"), "<v />", "<v>0</v>")
    with pytest.raises(bnb.InputError, match="row 2: VALUE is a formula"):
        read_workbook(path)
    assert read_workbook(patched(path, ' fullCalcOnLoad="1"', ""))["peak"][0].value == 0


def test_a_number_shown_as_a_percentage_is_a_factor_and_no_amount(tmp_path):
    def show(book, kind="scale"):
        book["plan"]["F2"].number_format, book["plan"]["E2"] = "0%", kind

    assert read_workbook(saved_workbook(tmp_path / "s.xlsx", show, plan=PEAK)) == AT_BUS_3
    with pytest.raises(bnb.InputError, match=r"row 2: .*percentage"):
        read_workbook(saved_workbook(tmp_path / "s.xlsx", lambda book: show(book, "add"), plan=PEAK))


def test_what_is_hidden_or_left_out_reaches_the_rows_warnings(tmp_path):
    def hide(book):
        book["scenarios"].sheet_state, book["plan"].row_dimensions[3].hidden = "hidden", True
        book["plan"]["G1"] = "unit"

    old = [PEAK[0], ["old", "bus", 3, "PD", "scale", 2]]
    path = saved_workbook(tmp_path / "s.xlsx", hide, plan=PEAK, scenarios=old)
    assert read_workbook(path) == AT_BUS_3
    (row,) = bnb.batch("five-bus", path, tmp_path / "out", gap=0.5).rows
    for words in ("hidden sheet 'scenarios' is left out", "rows 3 are hidden", "columns UNIT"):
        assert words in " ".join(row["warnings"])


def test_two_visible_tables_are_ambiguous(tmp_path):
    with pytest.raises(bnb.InputError, match="'winter', 'summer' all have the table"):
        read_workbook(saved_workbook(tmp_path / "s.xlsx", winter=PEAK, summer=PEAK))


@pytest.mark.parametrize("middle", ["", "\n", "\n,,,,,", '\n"",""'])
def test_many_rows_keep_their_scenarios_their_order_and_their_numbers(tmp_path, middle):
    rows = [(f"hour {k % 7}", k % 5 + 1, k / 3) for k in range(25_000)]
    lines = [f"\n{name},bus,{bus},PD,add, {value}" for name, bus, value in rows]
    text = "".join([HEADER, *lines[:12_000], middle, *lines[12_000:]])
    with pytest.raises(bnb.InputError, match=f"row {25_002 + bool(middle)}: VALUE is empty"):
        read(tmp_path, text + "\nlast,bus,1,PD,add, \n")
    scenarios = read(tmp_path, text)
    assert list(scenarios) == [f"hour {k}" for k in range(7)]
    assert scenarios["hour 3"] == [Change("bus", "PD", bus, "add", value) for _, bus, value in rows[3::7]]


def test_packed_changes_give_the_text_that_stored_keys_were_made_of(tmp_path):
    changes = read(tmp_path, f"{PLAIN}peak,gen,1,QMIN,set,-inf\npeak,gen,1,QMAX,set,inf\npeak,bus,2,PD,add,1e-7")[
        "peak"
    ]
    assert changes_as_json(changes) == json.dumps([astuple(change) for change in changes])


@pytest.mark.parametrize("index", [["id"], ["scenario", "table", "id"]])
@pytest.mark.parametrize("drop", [True, False])
def test_columns_in_the_index_of_a_dataframe_count(index, drop):
    row = {"scenario": "a", "table": "bus", "id": 3, "column": "PD", "change": "set", "value": 5}
    case, frame = bnb.read_case("five-bus"), pd.DataFrame([row]).set_index(index, drop=drop)
    assert list(read_scenarios(frame, case)["a"]) == list(read_scenarios([row], case)["a"])
