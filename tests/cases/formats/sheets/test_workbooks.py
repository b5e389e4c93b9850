"""What spreadsheet programs and their users leave in a workbook or a folder, beside the case."""

import random
import tracemalloc
import zipfile

import openpyxl
import pytest
from openpyxl.styles import Font

import bnb
from cases.formats.sheets import sheet as sheets
from tests.cases.formats.sheets.spreadsheets import edited, patched, saved_workbook
from tests.support import five_bus_fields

DIGEST = bnb.read_case("five-bus").digest()


@pytest.fixture
def book(tmp_path):
    bnb.write_case("five-bus", tmp_path / "case.xlsx")
    return tmp_path / "case.xlsx"


def second_bus_sheet(book, state):
    copy = book.copy_worksheet(book["bus"])
    copy.title, copy.sheet_state, copy["D3"] = "bus ", state, 999


def test_a_hidden_sheet_gives_way_and_a_visible_twin_is_refused(book):
    case = bnb.read_case(edited(book, lambda book: second_bus_sheet(book, "hidden")))
    assert (case.digest(), case.warnings) == (DIGEST, ("the hidden sheet 'bus ' is left out, for one that is visible",))
    assert "hidden sheet" in case.misreadings[0].cause
    with pytest.raises(bnb.CaseError, match="'bus' and 'bus ' have the same name"):
        bnb.read_case(patched(book, '"hidden"', '"visible"'))


def test_filtered_rows_and_hidden_sheets_count(book):
    def hide(book):
        book["branch"].row_dimensions[3].hidden, book["gencost"].sheet_state = True, "hidden"

    case = bnb.read_case(edited(book, hide))
    assert case.digest() == DIGEST
    assert "'gencost' is read" in case.warnings[0]
    assert "branch: the rows 3 are hidden" in case.warnings[1]


def test_merged_titles_headings_and_values(book):
    def merge(book):
        branch = book["branch"]
        book["bus"].merge_cells("M2:M6")
        branch.insert_rows(1, 2)
        branch["A1"], branch["M2"] = "Branches", "ANGMIN"
        branch.merge_cells("A1:N1")
        branch.merge_cells("M2:M3")

    case = bnb.read_case(edited(book, merge))
    assert (case.digest(), case.warnings) == (DIGEST, ())
    with pytest.raises(bnb.CaseError, match="row 4: RATE_B is under the merged cells G4:H4"):
        bnb.read_case(edited(book, lambda book: book["branch"].merge_cells("G4:H4")))


def test_statuses_and_voltages_as_people_type_them(book):
    def retype(book):
        book["gen"]["I2"], book["branch"]["L2"], book["branch"]["L3"], book["bus"]["M2"] = True, "TRUE", "yes", "110%"
        book["bus"]["C1"] = "Bus type"
        book["opf_bnb"].append(["dclines", False])

    case = bnb.read_case(edited(book, retype))
    assert (case.digest(), case.settings["dclines"]) == (DIGEST, False)
    assert bnb.read_case(edited(book, lambda book: book["gen"].cell(2, 9, False))).gen[0, 7] == 0


@pytest.mark.parametrize(
    ("value", "cause"), [("#DIV/0!", "the error #DIV/0!"), ("=1+1", "a formula"), ("50%", "'50%', a percentage")]
)
def test_a_load_with_no_clear_value_is_refused(book, value, cause):
    with pytest.raises(bnb.CaseError, match=f"sheet bus, row 3: PD is {cause}"):
        bnb.read_case(edited(book, lambda book: book["bus"].cell(3, 4, value)))


def test_a_column_with_no_heading_is_left_out_with_a_warning(book):
    case = bnb.read_case(edited(book, lambda book: setattr(book["branch"]["M1"], "value", None)))
    assert case.warnings[0] == "sheet branch: the columns M have no heading, and are left out"
    assert "only for ANGMAX" in case.warnings[1]


def test_memory_follows_the_cells_that_have_content(book):
    def spread(book):
        unused = book.create_sheet("unused")
        for row in range(1, 1500):
            unused.cell(row, 16384).font = book["bus"].cell(row + 6, 16384).font = Font(bold=True)
            book["branch"].cell(row, 16384, " ")
        book["gen"]["XFD1"] = "note"

    bnb.read_case(edited(book, spread))
    tracemalloc.start()
    try:
        assert bnb.read_case(book).digest() == DIGEST
        assert tracemalloc.get_traced_memory()[1] < 10_000_000
    finally:
        tracemalloc.stop()


def test_past_a_limit_comes_a_refusal(book, monkeypatch):
    monkeypatch.setattr(sheets, "MOST_CELLS", 50)
    with pytest.raises(bnb.CaseError, match="sheet bus has more than the limit of 50 cells"):
        bnb.read_case(book)
    monkeypatch.setattr(zipfile.ZipFile, "getinfo", lambda *_: type("Huge", (), {"file_size": 10**10}))
    with pytest.raises(bnb.CaseError, match="unpacks to more than the limit"):
        bnb.read_case(book)


def test_names_stay_as_they_were_typed(tmp_path):
    names = ["St\xa0John", "two\nlines", "bell\x07", "_x0041_", "👩\u200d🔧"]
    bnb.write_case(five_bus_fields() | {"bus_name": names}, tmp_path / "case.xlsx")
    assert bnb.read_case(tmp_path / "case.xlsx").names("bus") == names
    assert openpyxl.load_workbook(tmp_path / "case.xlsx")["bus"]["A2"].value == names[0]


def test_what_macos_and_office_keep_beside_the_files_is_passed_over(tmp_path):
    bnb.write_case("five-bus", folder := tmp_path / "case")
    for path in list(folder.iterdir()):
        for prefix in ("._", "~$"):
            path.with_name(prefix + path.name).write_bytes(b"\0\5\26\7")
    assert bnb.read_case(folder).digest() == DIGEST


@pytest.mark.parametrize(("titles", "program"), [("Bus Line Slack", "ANDES"), ("bus line ext_grid", "pandapower")])
def test_another_programs_workbook_is_named(tmp_path, titles, program):
    with pytest.raises(bnb.CaseError, match=f"{program}'s layout"):
        bnb.read_case(saved_workbook(tmp_path / "other.xlsx", **{title: [["uid"]] for title in titles.split()}))


def test_a_damaged_workbook_is_read_or_refused(book):
    with zipfile.ZipFile(book) as archive:
        parts = {name: archive.read(name) for name in archive.namelist() if "theme" not in name}
    outcomes = set()
    for seed in range(80):
        draw = random.Random(seed)
        damaged = bytearray(parts[chosen := draw.choice(sorted(parts))])
        damaged[draw.randrange(len(damaged))] = draw.choice(b'09Ax-." <')
        with zipfile.ZipFile(book, "w") as archive:
            for name, content in (parts | {chosen: bytes(damaged)}).items():
                archive.writestr(name, content)
        try:
            outcomes.add(len(bnb.read_case(book).bus))
        except bnb.CaseError:
            outcomes.add("refused")
    assert outcomes == {5, "refused"}


def test_shared_strings_runs_prefixes_and_cells_with_no_address(tmp_path):
    """Excel shares its strings. Other programs prefix their tags, and leave out addresses."""
    space = 'xmlns:x="http://schemas.openxmlformats.org/spreadsheetml/2006/main"'
    kinds = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    head = '<x:row><x:c t="s"><x:v>1</x:v></x:c><x:c/><x:c t="s"><x:v>0</x:v></x:c></x:row>'
    rows = "".join(f"<x:row><x:c><x:v>{k}</x:v></x:c><x:c/><x:c><x:v>{k}.5</x:v></x:c></x:row>" for k in (3, 1, 2))
    runs = "<x:r><x:t>c</x:t></x:r><x:r><x:rPr><x:b/></x:rPr><x:t>1</x:t></x:r><x:rPh><x:t>see</x:t></x:rPh>"
    parts = {
        "workbook.xml": f'<x:workbook {space} xmlns:r="{kinds}"><x:sheets><x:sheet name="A" r:id="a"/></x:sheets>'
        "</x:workbook>",
        "_rels/workbook.xml.rels": f'<Relationships><Relationship Id="a" Type="{kinds}/worksheet" Target="a.xml"/>'
        f'<Relationship Id="s" Type="{kinds}/sharedStrings" Target="/xl/s.xml"/></Relationships>',
        "s.xml": f"<x:sst {space}><x:si>{runs}</x:si><x:si><x:t>gen </x:t></x:si></x:sst>",
        "a.xml": f"<x:worksheet {space}><x:sheetData>{head}{rows}</x:sheetData></x:worksheet>",
    }
    with zipfile.ZipFile(tmp_path / "costs.xlsx", "w") as archive:
        for name, content in parts.items():
            archive.writestr(f"xl/{name}", content)
    assert bnb.read_case("three-bus", costs=tmp_path / "costs.xlsx").gencost[:, 5].tolist() == [1.5, 2.5, 3.5]
