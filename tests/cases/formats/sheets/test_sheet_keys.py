"""Sheets that were sorted, or that lost or gained rows."""

import shutil

import numpy as np
import pandas as pd
import pytest
from matpowercaseframes import CaseFrames

import bnb
from cases.formats.sheets.writer import case_sheets, workbook_bytes
from cases.tables.case import TABLES
from cases.tables.extensions import EXTENSIONS
from tests.cases.formats.sheets.spreadsheets import edited, patched, reorder, saved_workbook
from tests.support import FIVE_BUS_COST, SAMPLES, case_of, five_bus_fields

EARLIER = SAMPLES / "sheets-1"
GEN_NAMES = ["Alta", "Park City", "Solitude", "Sundance", "Brighton"]


def with_every_table():
    """Each row of each table differs from the others."""
    fields = five_bus_fields() | {"gen_name": GEN_NAMES, "branch_name": list("fedcba"), "bus_name": list("VWXYZ")}
    fields["gencost"] = np.vstack([fields["gencost"], fields["gencost"] * [1, 1, 1, 1, 0.5, 1]])
    fields["dcline"] = np.array([[1, to, 1, *[0] * 4, 1, 1, 0, 10 * to, -5, 5, -5, 5, 0, 0] for to in (2, 3, 4)])
    fields["dclinecost"] = fields["gencost"][:3]
    for name, (parent, columns, _) in EXTENSIONS.items():
        fields[name] = np.outer(np.arange(len(fields[parent])), np.ones(len(columns))) / 8
    return fields


@pytest.fixture
def book(tmp_path):
    bnb.write_case(five_bus_fields() | {"gen_name": GEN_NAMES}, tmp_path / "case.xlsx")
    return tmp_path / "case.xlsx"


def test_every_sheet_may_be_shuffled(tmp_path):
    random, case = np.random.default_rng(0), bnb.read_case(with_every_table())
    bnb.write_case(case, tmp_path / "case.xlsx")

    def shuffle(book):
        for name in set(TABLES) - {"bus"}:
            reorder(book[name], random.permutation(book[name].max_row - 1))

    for _ in range(3):
        read = bnb.read_case(edited(tmp_path / "case.xlsx", shuffle))
        assert (read.digest(), read.names("gen"), read.warnings) == (case.digest(), GEN_NAMES, ())
    read = bnb.read_case(edited(tmp_path / "case.xlsx", lambda book: reorder(book["bus"], range(4, -1, -1))))
    assert np.array_equal(read.bus[::-1], case.bus)
    assert np.array_equal(read.bus_fixed_generation[::-1], case.bus_fixed_generation)
    assert read.names("bus") == list("ZYXWV")


def test_a_sorted_workbook_has_the_cost_of_the_clean_one_and_a_proof(book, tmp_path):
    edited(book, lambda book: reorder(book["gen"], [0, 4, 1, 2, 3]))
    result = bnb.solve(book, proof=tmp_path / "proof")
    assert (result.status, result.upper_bound) == ("optimal", pytest.approx(FIVE_BUS_COST))
    assert bnb.verify(book, tmp_path / "proof").verified


@pytest.mark.parametrize("costs", [[0, 2, 3, 4], [0, 1, 2, 3, 4]])
def test_a_deleted_generator_takes_its_cost_with_it(book, costs):
    case = bnb.read_case(edited(book, lambda b: (reorder(b["gen"], [4, 3, 2, 0]), reorder(b["gencost"], costs))))
    assert case.gencost[:, 4].tolist() == [14, 30, 40, 10]
    assert "so gen 3 is their row 2" in case.warnings[0]
    assert ("generator 2 are left out" in case.warnings[-1]) == (1 in costs)
    assert [label["index"] for label in case.labels["gen"]] == [1, 3, 4, 5]


def test_reactive_costs_follow_a_generator_that_is_deleted_with_both_of_its_rows(tmp_path):
    fields = five_bus_fields() | {"gencost": with_every_table()["gencost"]}
    bnb.write_case(fields, path := tmp_path / "case.xlsx")
    edited(path, lambda b: (reorder(b["gen"], [1, 0, 3]), reorder(b["gencost"], [8, 0, 6, 1, 5, 3])))
    assert bnb.read_case(path).gencost[:, 4].tolist() == [14, 15, 40, 7, 7.5, 20]


def test_costs_of_deleted_generators_do_not_pass_for_reactive_ones(tmp_path):
    fields = five_bus_fields()
    bnb.write_case(fields | {name: fields[name][:4] for name in ("gen", "gencost")}, path := tmp_path / "case.xlsx")
    with pytest.raises(bnb.CaseError, match="row 4: generator 3 is not in sheet gen"):
        bnb.read_case(edited(path, lambda book: reorder(book["gen"], [0, 1])))


def test_an_inserted_row_needs_its_cost(book):
    def insert(sheet, at, values):
        sheet.insert_rows(at)
        for column, value in enumerate(values, 1):
            sheet.cell(at, column, value)

    edited(book, lambda book: insert(book["gen"], 3, ["New", 2, 0, 0, 9, -9, 1, 100, 1, 9, 0, *[0] * 11]))
    with pytest.raises(bnb.CaseError, match="no row for the generator with no number"):
        bnb.solve(book)
    case = bnb.read_case(edited(book, lambda book: book["gencost"].append([None, 2, 0, 0, 2, 99, 0])))
    assert case.gencost[:, 4].tolist() == [14, 99, 15, 30, 40, 10]
    assert "empty or repeated numbers" in case.warnings[0]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda book: reorder(book["gen"], [0, 1, 2, 3, 4, 1]), "sheet gen has generator 2 twice"),
        (lambda book: reorder(book["gencost"], [0, 1, 2, 3, 3]), "row 6: generator 4 is there twice"),
        (lambda book: reorder(book["gencost"], [0, 1, 2, 4]), "no row for generator 4"),
        (lambda book: reorder(book["gen"], [0, 1, 2, 3]), "generator 5 is not in sheet gen"),
        (lambda b: (reorder(b["gen"], [1, 0, 2, 3, 4]), b["gencost"].delete_cols(1)), "not in the order of their"),
    ],
)
def test_rows_that_cannot_be_matched_are_refused(book, change, cause):
    with pytest.raises(bnb.CaseError, match=cause):
        bnb.solve(edited(book, change))


def test_a_missing_cost_stops_only_the_runs_that_need_it(book):
    fields = five_bus_fields()
    case = bnb.read_case(edited(book, lambda book: reorder(book["gencost"], [0, 1, 2, 4])))
    assert case.digest() == case_of(fields | {"gencost": fields["gencost"][[0, 1, 2, 4]]}).digest()
    assert "no row for generator 4" in case.warnings[0]
    assert bnb.local(book, objective="loss").upper_bound > 1000
    assert bnb.read_case(book, costs="five-bus").digest() == case_of(fields).digest()
    with pytest.raises(bnb.CaseError, match="no row for generator 4"):
        bnb.read_case("five-bus", costs=book)


def earlier_layout(fields, names):
    """The sheets as the first release wrote them, with names in the place of the generators' numbers."""
    sheets = case_sheets(case_of(fields | {"gen_name": names}))
    return sheets | {"gen": [row[:-1] for row in sheets["gen"]]}


def saved_frames(folder, frames, index=()):
    for name, frame in frames.items():
        frame.to_csv(folder / f"{name}.csv", index=name in index)
    return folder


def frames_of(sheets):
    return {name: pd.DataFrame(rows[1:], columns=rows[0]) for name, rows in sheets.items()}


def test_an_earlier_workbook_that_nobody_has_saved_opens_in_any_order(tmp_path):
    fields = five_bus_fields()
    fields |= {name: fields[name][[4, 0, 2, 1, 3]] for name in ("gen", "gencost")}
    (path := tmp_path / "case.xlsx").write_bytes(workbook_bytes(earlier_layout(fields, sorted(GEN_NAMES))))
    assert bnb.read_case(path).digest() == case_of(fields).digest()
    with pytest.raises(bnb.CaseError, match="sorted by its names"):
        bnb.read_case(edited(path, lambda book: None))


def test_an_order_that_no_sort_would_leave_is_no_sign_of_one(tmp_path):
    fields = five_bus_fields()
    fields |= {name: fields[name][[3, 0, 2]] for name in ("gen", "gencost")}
    fields["gen"][:, 1:10] = [[0, 0, 150, -150, 1, 100, 1, 500, least] for least in (0, 0, 10)]
    folder = saved_frames(tmp_path, frames_of(earlier_layout(fields, list("wbk"))))
    assert bnb.read_case(folder).digest() == case_of(fields).digest()


@pytest.mark.parametrize("order", [[0, 1, 2, 3, 4], [3, 0, 4, 2, 1]])
@pytest.mark.parametrize("heading", [None, "Unnamed: 0"])
@pytest.mark.parametrize("table", ["gen", "gencost"])
def test_the_index_of_pandas_counts_from_0_beside_numbers_from_1(tmp_path, table, heading, order):
    frames = frames_of(case_sheets(case := bnb.read_case("five-bus")))
    frames[table] = frames[table].drop(columns="gen").iloc[order].rename_axis(heading)
    read = bnb.read_case(saved_frames(tmp_path, frames, [table]))
    assert (read.digest(), read.warnings) == (case.digest(), ())


def test_an_index_that_was_reset_does_not_hide_a_sort(tmp_path):
    frames = frames_of(earlier_layout(five_bus_fields(), GEN_NAMES))
    frames["gen"] = frames["gen"].sort_values("gen_name", ignore_index=True)
    with pytest.raises(bnb.CaseError, match="sorted by its names"):
        bnb.read_case(saved_frames(tmp_path, frames, frames))


def test_a_machine_with_no_base_is_read_back(tmp_path):
    fields = five_bus_fields()
    fields["gen"][1, 6] = np.nan
    bnb.write_case(fields, tmp_path / "case.xlsx")
    assert np.array_equal(bnb.read_case(tmp_path / "case.xlsx").gen, case_of(fields).gen, equal_nan=True)


def test_names_are_the_key_in_what_matpowercaseframes_writes(tmp_path):
    fields = five_bus_fields()
    frames = CaseFrames(fields | {"gen_name": [[name] for name in GEN_NAMES]})
    frames.to_excel(str(path := tmp_path / "case.xlsx"))
    case = bnb.read_case(edited(path, lambda book: reorder(book["gen"], [4, 3, 2, 1, 0])))
    assert dict(zip(case.names("gen"), case.gencost[:, 4], strict=True)) == dict(
        zip(GEN_NAMES, fields["gencost"][:, 4], strict=True)
    )


def test_numbers_with_decimals_or_gaps_restore_the_order(tmp_path):
    bnb.write_case("five-bus", folder := tmp_path / "case")
    for name in ("gen", "gencost", "branch"):
        head, *rows = (folder / f"{name}.csv").read_text().splitlines()
        rows = [row.replace(",", "0.0,", 1) for row in rows]
        (folder / f"{name}.csv").write_text("\n".join([head, *(rows if name == "gencost" else rows[::-1])]))
    assert bnb.read_case(folder).digest() == case_of(five_bus_fields()).digest()
    assert np.array_equal(bnb.read_case(folder, costs=folder / "gencost.csv").gencost, five_bus_fields()["gencost"])


def test_an_earlier_workbook_with_names_opens_unless_it_seems_sorted(tmp_path):
    case = bnb.read_case(path := shutil.copy(EARLIER / "named.xlsx", tmp_path))
    assert (case.digest(), case.names("gen")) == (bnb.read_case("five-bus").digest(), GEN_NAMES)
    assert "matched by position" in case.warnings[0]
    for order, column in (([0, 4, 1, 2, 3], "its names"), ([0, 1, 3, 2, 4], "QMAX")):
        shutil.copy(EARLIER / "named.xlsx", tmp_path)
        with pytest.raises(bnb.CaseError, match=f"sorted by {column}; give both a column gen"):
            bnb.read_case(edited(path, lambda book, order=order: reorder(book["gen"], order)))
    sort = '</sheetData><sortState ref="A2:V6"><sortCondition ref="B2:B6"/></sortState>'
    with pytest.raises(bnb.CaseError, match="it has been sorted"):
        bnb.read_case(patched(shutil.copy(EARLIER / "named.xlsx", tmp_path), "</sheetData>", sort))


def test_an_earlier_proof_of_a_sorted_sheet_is_rejected_with_its_cause():
    checked = bnb.verify(EARLIER / "sorted", EARLIER / "sorted.proof")
    assert not checked.verified
    assert "took the rows of gen.csv as they stand" in checked.reason
    assert bnb.verify(EARLIER / "sorted", EARLIER / "before-sorting.proof").verified


@pytest.mark.parametrize(
    ("table", "keys", "warning"),
    [
        ("gen", [101, 102, 103, 104, 105], "by position"),
        ("gen", ["#1", "#2", "#3", "#4", "#5"], "by position"),
        ("gen", [1, "=A2+1", "=A3+1", "=A4+1", "=A5+1"], "by position"),
        ("gen", [1, None, 3, 4, 5], "by position"),
        ("gencost", [1, None, 3, 4, 5], "by position"),
        ("gen", [0, 1, 2, 3, 4], "counts from 0"),
        ("gencost", [0, 1, 2, 3, 4], "counts from 0"),
        ("branch", ["1-2", "1-4", "1-5", "2-3", "3-4", "4-5"], None),
    ],
)
def test_keys_that_were_changed_in_one_sheet_leave_its_rows_in_place(tmp_path, table, keys, warning):
    sheets = case_sheets(case := bnb.read_case("five-bus"))
    for row, key in zip(sheets[table][1:], keys, strict=True):
        row[0] = key
    read = bnb.read_case(saved_workbook(tmp_path / "case.xlsx", **sheets))
    assert read.digest() == case.digest()
    assert warning in read.warnings[-1] if warning else not read.warnings


@pytest.mark.parametrize(
    ("keys", "order", "cause"),
    [
        (GEN_NAMES, [0, 4, 1, 2, 3], "sorted by its names"),
        ([101, 102, 103, 104, 105], [1, 0, 2, 3, 4], "not in the order of their numbers"),
        ([1, 2, 3, 4, 6], range(5), "no row for generator 6"),
        ([1, None, 3, 4, 5], [1, 0, 2, 3, 4], "no row for the generator with no number"),
    ],
)
def test_changed_keys_are_refused_where_rows_may_have_moved(tmp_path, keys, order, cause):
    sheets = case_sheets(bnb.read_case("five-bus"))
    sheets["gen"][1:] = [[keys[k], *sheets["gen"][k + 1][1:]] for k in order]
    with pytest.raises(bnb.CaseError, match=cause):
        bnb.read_case(saved_workbook(tmp_path / "case.xlsx", **sheets))


def test_a_generator_may_be_renamed_in_its_own_sheet_alone(tmp_path):
    CaseFrames(five_bus_fields() | {"gen_name": [[name] for name in GEN_NAMES]}).to_excel(str(tmp_path / "case.xlsx"))
    case = bnb.read_case(edited(tmp_path / "case.xlsx", lambda book: book["gen"].cell(3, 1, "Snowbird")))
    assert np.array_equal(case.gencost, five_bus_fields()["gencost"])
    assert "by position" in case.warnings[-1]


def test_a_sheet_with_almost_the_name_of_a_table_gets_a_warning(book):
    case = bnb.read_case(edited(book, lambda book: (book.create_sheet("DC lines"), book.create_sheet("notes"))))
    assert case.warnings == ("'dc lines' is left out; if it is the table dcline, name it so",)


def test_names_in_another_letter_case_are_not_taken_for_new_ones(book, tmp_path):
    (costs := tmp_path / "costs.csv").write_text(
        "\n".join(["c1,gen_name", *(f"9,{n.upper()}" for n in GEN_NAMES[::-1])])
    )
    with pytest.raises(bnb.CaseError, match="no row for generator 'Alta'"):
        bnb.read_case(book, costs=costs)
