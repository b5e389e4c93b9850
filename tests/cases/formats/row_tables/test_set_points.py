import numpy as np
import pandas as pd
import pytest

import bnb
from cases.formats.row_tables.set_points import is_set_points, read_scenario_set_points, read_set_points
from tests.cases.formats.sheets.spreadsheets import saved_workbook

CASE = bnb.read_case("five-bus")
NONE = [np.nan] * 5
PG, VG, GENS = [40, 170, 323.5, 0, 466.5], [1, 1, 1.0625, 1.03125, 1], [1, 2, 3, 4, 5]
ROWS = [list(row) for row in zip(GENS, PG, VG, strict=True)]
TEXT = "gen,PG,VG\n" + "".join(f"{gen},{pg},{vg}\n" for gen, pg, vg in ROWS[::-1])
FRAME = pd.DataFrame({"gen": GENS, "PG": PG, "VG": VG})


def saved(tmp_path, text, encoding="utf-8"):
    (tmp_path / "p.csv").write_text(text, encoding=encoding)
    return tmp_path / "p.csv"


def assert_read(given, expected=(PG, NONE, VG)):
    warnings = []
    assert is_set_points(given)
    np.testing.assert_array_equal(read_set_points(given, CASE, warnings), np.array(expected, float), strict=True)
    assert warnings == []


@pytest.mark.parametrize(
    "given",
    [
        FRAME,
        FRAME[::-1].set_index("gen"),
        FRAME[::-1].set_index("gen").rename_axis(None),
        FRAME[["PG", "VG"]],
        FRAME.convert_dtypes(),
        FRAME.to_dict("records"),
        FRAME.to_records(index=False),
        {"Gen": GENS, "pg": PG, "Vg": VG},
        {"PG": PG, "VG": VG},
        (np.float32(PG), np.float32(VG)),
        [PG, VG],
        np.float32(ROWS),
        ROWS,
        {f"gen {gen} {name}": value for gen, *row in ROWS for name, value in zip(("PG", "VG"), row, strict=True)},
    ],
)
def test_every_form_in_memory_gives_the_same(given):
    assert_read(given)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TEXT, "utf-8-sig"),
        (TEXT.replace(",", ";").replace(".", ","), "cp1252"),
        (TEXT.replace(",", "\t"), "utf-16"),
        ("PG and VG of each gen, today\n\n" + TEXT.replace("\n", ",\r\n"), "utf-8"),
        (TEXT.replace("PG,VG", "Pg (MW),Vg [p.u.]"), "utf-8"),
        (FRAME.to_csv(), "utf-8"),
    ],
)
def test_every_spelling_of_a_file_gives_the_same(tmp_path, text, encoding):
    assert_read(saved(tmp_path, text, encoding))


def test_a_workbook_of_set_points_is_told_from_a_case(tmp_path):
    assert_read(saved_workbook(tmp_path / "p.xlsx", gen=[["Today"], ["gen", "PG", "VG"], *ROWS]))
    cases = [tmp_path / "c.xlsx", f"{tmp_path}/c/", tmp_path / "c.m"]
    for path in cases:
        bnb.write_case(CASE, path)
    (tmp_path / "c.txt").write_text((tmp_path / "c.m").read_text())
    tables = {"baseMVA": 100, "bus": CASE.bus, "gen": CASE.gen, "branch": CASE.branch}
    assert not any(map(is_set_points, [*cases, tmp_path / "c.txt", CASE, "five-bus", tables]))
    with pytest.raises(bnb.InputError, match="a table of set-points needs"):
        assert_read(tmp_path / "c/bus.csv")


def test_what_is_left_out_is_not_given(tmp_path):
    expected = np.full((3, 5), np.nan)
    expected[0, 3], expected[1, 1], expected[2, 1] = 10, -5, 1.02
    assert_read(saved(tmp_path, "gen,bus,PG,QG,VG\n4,4,10,,\n2,1,,-5,102%\n"), expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("gen,PG,VG\n0,1,1", "row 2: .*rows count from 1"),
        ("gen,PG,VG\n6,1,1", "row 2: the case has no gen 6"),
        ("gen,PG,VG\n1.5,1,1", "no gen 1.5"),
        ("gen,PG,VG\n1,1,1\n2,1,1\n1,2,1", "row 4: gen 1 is in row 2 too"),
        ("gen,PG,VG\n1,1,1\n3,1,230", "row 3: gen 3: VG is 230.*kV"),
        ("gen,PG,VG\n1,1,0", "VG is 0"),
        ("gen,PG,VG\n1,-inf,1", "PG is -inf"),
        ("gen,PG,VG\n1,nan,1", "PG is nan"),
        ("gen,PG,VG\n1,,", "every value is empty"),
        ("gen,PG,VM\n1,1,1", "'vm', and none named 'vg'"),
        ("gen,PG (pu),VG\n1,1,1", "PG is in MW"),
        ("gen,PG,VG,PG.1\n1,1,1,2", "second column PG"),
        ("bus,PG,VG\n1,1,1", "no column gen"),
        ("gen,bus,PG,VG\n2,2,1,1", "gen 2 is at bus 1"),
        ("gen,PG,VG\n", "no rows"),
        ("scenario,gen,PG,VG\na,1,1,1\nb,1,1,1", "2 scenarios"),
        ("hour,gen 0 PG\n1,1", "rows count from 1"),
        ("hour,gen 1 PG,bus 2 PD\n1,1,1", "'bus 2 PD': set-points are"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, text, cause):
    with pytest.raises(bnb.InputError, match=f"p.csv.*{cause}"):
        read_set_points(saved(tmp_path, text), CASE, [])


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ((PG[:4], VG[:4]), r"shape \(4,\), and the case has 5"),
        ({"gen": GENS, "PG": PG[:4]}, "PG has 4 entries"),
        (np.array(PG), "must be a file"),
        ([[1, 2, 3], [1, 2], [1]], "not an array"),
        ((np.array(PG) * 1j, VG), "not a number"),
        ({}, "no columns"),
        (FRAME[["PG", "VG"]][::-1], "name it 'gen'"),
        ((FRAME.PG, FRAME.VG[::-1]), "indexes differ"),
    ],
)
def test_bad_arrays_are_refused(given, cause):
    with pytest.raises(bnb.InputError, match=cause):
        read_set_points(given, CASE, [])


def test_a_generator_out_of_service_may_have_zeros_and_no_more():
    case, warnings = CASE.changed("gen", "GEN_STATUS", 4, set=0), []
    assert np.isnan(read_set_points((PG, [1, 1, 1, 0, 1]), case, warnings).vg[3]) and not warnings
    read_set_points(([1] * 5, VG), case, warnings)
    assert "gen 4 is out of service" in warnings[0]


TWICE = np.array([PG, np.multiply(PG, 2)])
LONG = pd.concat([FRAME.assign(scenario="a"), FRAME.assign(scenario="b", PG=TWICE[1])])
WIDE = pd.DataFrame(np.hstack([TWICE, [VG, VG]]), ["a", "b"], [f"gen {g} {c}" for c in ("PG", "VG") for g in GENS])


@pytest.mark.parametrize("given", [LONG[::-1], WIDE[::-1], (TWICE, [VG, VG]), {"PG": TWICE, "VG": VG}])
def test_each_scenario_gets_its_own(tmp_path, given):
    for form in [given, saved(tmp_path, given.to_csv())] if hasattr(given, "to_csv") else [given]:
        found = read_scenario_set_points(form, CASE, ["a", "b"], [])
        assert list(found) == ["a", "b"]
        np.testing.assert_array_equal(list(found.values()), [(pg, NONE, VG) for pg in TWICE])


def test_the_names_of_the_table_and_of_the_batch_must_agree():
    assert list(read_scenario_set_points(LONG, CASE, [], [])) == ["a", "b"]
    assert list(read_scenario_set_points((TWICE, VG), CASE, [], [])) == ["1", "2"]
    assert [one.pg.tolist() for one in read_scenario_set_points(FRAME, CASE, ["x", "y"], []).values()] == [PG, PG]
    for given, names, cause in (
        (LONG, ["a"], "no scenario 'b'"),
        (WIDE, ["a", "b", "c"], "no set-points for the scenarios c"),
        ((TWICE, VG), ["a"], "2 rows, and the batch has 1"),
    ):
        with pytest.raises(bnb.InputError, match=cause):
            read_scenario_set_points(given, CASE, names, [])
