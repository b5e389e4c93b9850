import csv

import pytest

import bnb
from tests.support import FIVE_BUS_COST, THREE_BUS_COST, five_bus_fields


def summary(folder):
    return list(csv.DictReader((folder / "summary.csv").read_text().splitlines()))


def test_a_pattern_and_a_name_give_a_row_and_a_proof_each_and_resume(tmp_path, command):
    status, out, _ = command("batch", "pglib_opf_case14_ieee*", "five-bus", "--proofs", "--out", tmp_path)
    names = [f"pglib_opf_case14_ieee{variant}" for variant in ("", "__api", "__sad")] + ["five-bus"]
    assert (status, [row["case"] for row in summary(tmp_path)], "4 optimal" in out) == (0, names, True)
    assert bnb.verify(names[1], tmp_path / f"results/{names[1]}.proof").verified
    solved = []
    done = bnb.batch(["three-bus", "*-bus", names[0]], out=tmp_path, proofs=True, progress=solved.append)
    assert [row["scenario"] for row in solved] == ["three-bus"]
    assert done.table().upper_bound.tolist()[:2] == pytest.approx([THREE_BUS_COST, FIVE_BUS_COST])
    assert bnb.load_batch(tmp_path).rows == done.rows


def test_a_folder_of_cases_with_one_that_cannot_be_read(tmp_path, command):
    bnb.write_case("five-bus", tmp_path / "winter.m")
    bnb.write_case("three-bus", tmp_path / "winter.xlsx")
    bnb.write_case("three-bus", tmp_path / "tables")
    (tmp_path / "broken.m").write_text("mpc.bus = [")
    (tmp_path / "notes.txt").write_text("no case")
    for _ in range(2):
        status, _, err = command("batch", tmp_path, "--gap", "0.1", "--out", tmp_path)
    rows = {row["case"]: row["status"] for row in summary(tmp_path)}
    winters = dict.fromkeys([str(tmp_path / "winter.m"), str(tmp_path / "winter.xlsx")], "optimal")
    assert (status, rows, "broken.m" in err) == (2, {"broken": "failed", "tables": "optimal"} | winters, True)
    assert len(bnb.load_batch(tmp_path).rows) == 4


def test_each_case_gets_every_scenario(tmp_path):
    rows = [{"scenario": "night", "table": "bus", "column": "PD", "change": "scale", "value": 0.5}]
    table = bnb.batch([five_bus_fields(), "three-bus"], rows, tmp_path, gap=0.1).table()
    assert table.load_mw.to_dict() == pytest.approx({"case: night": 500, "three-bus: night": 157.5})


@pytest.mark.parametrize(
    ("cases", "cause"), [("none*", "no case matches"), ([], "empty"), (["a.m", "b.m"], "a.m: no such file; b.m")]
)
def test_no_case_at_all_is_refused(tmp_path, cases, cause):
    with pytest.raises(bnb.InputError, match=cause):
        bnb.batch(cases, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()
