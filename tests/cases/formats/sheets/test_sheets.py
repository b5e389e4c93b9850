import csv
import re

import numpy as np
import openpyxl
import pytest
from matpowercaseframes import CaseFrames

import bnb
from cases.formats.named_cases import locate
from tests.support import FIVE_BUS_COST, SAMPLES, SHARED, five_bus_fields, shared_rows


@pytest.mark.parametrize("row", shared_rows("cases/formats/expected.csv"), ids=lambda row: row["case"])
def test_the_reference_files_give_their_costs(row):
    result = bnb.solve(SHARED / "cases/formats" / row["case"], objective="loss" if row["flags"] else "cost")
    assert (result.status, result.upper_bound) == (row["outcome"], pytest.approx(float(row["cost"]), rel=1e-5))


@pytest.mark.parametrize("name", ["case14", "case30pwl", "case9Q"])
def test_what_matpowercaseframes_writes_is_read(name, tmp_path):
    frames, case = CaseFrames(str(locate(name))), bnb.read_case(name)
    frames.to_excel(str(tmp_path / "case.xlsx"), prefix="my_")
    frames.to_csv(str(tmp_path / "folder"))
    for path in (tmp_path / "case.xlsx", tmp_path / "folder"):
        read = bnb.read_case(path)
        assert (read.digest(), read.names("bus"), read.warnings) == (case.digest(), case.names("bus"), ())


@pytest.mark.parametrize("out", ["solved.xlsx", "folder"])
def test_a_solved_case_reads_back_exactly_and_its_names_stay_text(out, tmp_path):
    names = ["=night", "<b>", "-1", "@x", "é"]
    fields = five_bus_fields() | {"bus_name": names, "branch_shunt": np.full((6, 4), 1e-3) / 3}
    fields["gen"][0, 3] = np.inf
    result = bnb.solve(fields, flow_limit="current")
    for path in (out, "solved.m"):
        bnb.write_case(fields, tmp_path / path, result)
    case = bnb.read_case(tmp_path / out)
    assert (case.digest(), case.names("bus")) == (bnb.read_case(tmp_path / "solved.m").digest(), names)
    assert (case.settings["flow_limit"], case.warnings) == ("current", ())
    if out == "folder":
        assert (tmp_path / "folder/bus.csv").read_text().splitlines()[1].startswith("'=night,")
        with open(tmp_path / "folder/branch.csv") as file:
            assert float(list(csv.DictReader(file))[5]["LOADING_PERCENT"]) == pytest.approx(100)
    else:
        cell = openpyxl.load_workbook(tmp_path / out)["bus"]["A2"]
        assert (cell.value, cell.data_type) == ("=night", "s")
    assert CaseFrames(str(tmp_path / out)).gen["PG"].tolist() == pytest.approx(
        [row["pg"] for row in result.solution["gen"]]
    )


@pytest.mark.parametrize("name", ["solved-1.xlsx", "solved-1-csv", "solved-2.xlsx"])
def test_stored_solved_cases_open(name):
    checked = bnb.check(SAMPLES / name)
    assert (checked.feasible, checked.cost) == (True, pytest.approx(FIVE_BUS_COST))


@pytest.fixture
def folder(tmp_path):
    bnb.write_case("five-bus", tmp_path / "case")
    return tmp_path / "case"


def edit(path, change):
    path.write_text(change(path.read_text()))


def test_a_european_folder_with_titles_and_sorted_rows_is_the_same_case(folder):
    for path in list(folder.iterdir()):
        head, *rows = path.read_text().replace(",", ";").replace(".", ",").splitlines()
        rows = rows[::-1] if path.stem in ("gen", "branch") else rows
        path.unlink()
        path.with_name(path.name.upper()).write_text("\n\n".join(["Grid, 2026", head.swapcase(), *rows]), "utf-8-sig")
    assert bnb.read_case(folder).digest() == bnb.read_case("five-bus").digest()


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("bus", "300.0", "n/a", "bus.csv, row 3: PD is 'n/a'"),
        ("bus", "300.0", "", "bus.csv, row 3: PD is empty"),
        ("bus", "VMIN", "LOW", "lacks the columns VMIN"),
        ("bus", "GS", "PD", "'PD' is there twice"),
        ("info", "baseMVA", "base", "baseMVA"),
        ("gencost", "2,3,0,14,5", "2,2,1,14,5", "row 2: NCOST is 2"),
    ],
)
def test_a_bad_cell_is_named(folder, name, old, new, cause):
    (folder / "gencost.csv").write_text("MODEL,NCOST,C2,C1,C0\n" + "2,3,0,14,5\n" * 5)
    edit(folder / f"{name}.csv", lambda text: text.replace(old, new, 1))
    with pytest.raises(bnb.CaseError, match=re.escape(cause)):
        bnb.read_case(folder)


def test_tables_that_change_the_problem_are_refused(folder):
    (folder / "reserves.req.csv").write_text("zone,REQ\n1,60\n")
    with pytest.raises(bnb.CaseError, match="--ignore reserves"):
        bnb.read_case(folder)
    assert "ignored" in bnb.read_case(folder, ignore="reserves").warnings[0]


def test_a_folder_of_other_files_is_not_overwritten(folder, command):
    assert "the case itself" in command("solve", folder, "--out", folder)[2]
    (folder / "opf_bnb.csv").unlink()
    assert "did not write" in command("solve", "three-bus", "--out", folder)[2]
    assert len(bnb.read_case(folder).bus) == 5


def test_costs_come_from_a_table_or_a_case(folder, tmp_path, command):
    bare = {name: table for name, table in five_bus_fields().items() if name != "gencost"}
    with pytest.raises(bnb.CaseError, match=r"--costs FILE.*--objective loss"):
        bnb.solve(bare)
    (table := tmp_path / "costs.csv").write_text("Gen;Bus;c1\n5;5;10\n1;1;14,0\n2;1;15\n3;3;30\n4;4;40\n")
    for costs in (table, folder / "gencost.csv", folder, "five-bus"):
        assert bnb.local(bare, costs=costs).upper_bound == pytest.approx(FIVE_BUS_COST)
    bnb.write_case(bare, case := tmp_path / "bare.m")
    assert command("solve", case, "--costs", table, "--proof", tmp_path / "proof")[0] == 0
    assert command("verify", case, tmp_path / "proof", "--costs", table)[0] == 0
    for text, cause in (("bus,c1\n" + "2,14\n" * 5, "row 2: generator 1 is at bus 1"), ("c1\n14\n", "has 1 rows")):
        table.write_text(text)
        with pytest.raises(bnb.CaseError, match=cause):
            bnb.read_case(bare, costs=table)
    with pytest.raises(bnb.CaseError, match="its generators are not"):
        bnb.read_case(bare, costs="three-bus")


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("grid.sav", b"\0\1\2", "PSS/E saved case.*export it as PSS/E RAW"),
        ("grid.xml", b'<rdf:RDF xmlns:cim="http://iec.ch/TC57/2013/CIM">', "CGMES.*from_cim"),
        ("grid.txt", b"08/19/93 ARCHIVE 100.0\nBUS DATA FOLLOWS\n", "Common Data Format.*cdf2mpc"),
        ("grid.xls", b"\xd0\xcf\x11\xe0\0", "save it as .xlsx"),
        ("grid.xlsx", b"PK\x03\x04 cut short", "not a workbook"),
        ("~$grid.xlsx", b"\x05Owner\0\0\0", "pass grid.xlsx itself"),
        ("bus.csv", b"BUS_I,PD\n1,2\n", "pass the folder"),
    ],
)
def test_a_format_that_is_not_read_is_named_with_a_remedy(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(bnb.CaseError, match=cause):
        bnb.read_case(tmp_path / name)
