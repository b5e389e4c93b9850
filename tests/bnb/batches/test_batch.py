import csv
import hashlib
import json
import shutil
import signal
import subprocess
import sys
import time

import pytest

import bnb
from bnb.batches.plan import file_stems
from scripts.checks.namespaces import can_isolate, isolated
from tests.support import FIVE_BUS_COST, ROOT, SAMPLES, five_bus_fields

SCENARIOS = """scenario,table,id,column,change,value
=night,bus,,PD,scale,0.6
<b>,branch,1,BR_STATUS,set,0
../heavy,bus,,PD,scale,3
broken,gen,1,PMIN,set,1000
=night,gen,5,PMAX,add,-300
"""


def summary(folder):
    with open(folder / "summary.csv", newline="") as file:
        return list(csv.DictReader(file))


def levels(*factors):
    return [
        {"scenario": f"h{n}", "table": "bus", "column": "PD", "change": "scale", "value": factor}
        for n, factor in enumerate(factors)
    ]


def test_each_scenario_agrees_with_a_solve_of_the_edited_case(command, tmp_path):
    (tmp_path / "s.csv").write_text(SCENARIOS)
    out = tmp_path / "out"
    status, printed, log = command("batch", "five-bus", "--scenarios", tmp_path / "s.csv", "--out", out, "--proofs")
    assert (status, "4/4 scenarios" in log, str(out / "summary.csv") in printed) == (0, True, True)
    rows = summary(out)
    assert [(row["scenario"], row["status"]) for row in rows] == [
        ("'=night", "optimal"),
        ("<b>", "optimal"),
        ("../heavy", "infeasible"),
        ("broken", "failed"),
    ]
    assert "PMIN (1000) is above PMAX" in rows[3]["error"]
    night, outage = five_bus_fields(), five_bus_fields()
    night["bus"][:, 2] *= 0.6
    night["gen"][4, 8] -= 300
    outage["branch"][0, 10] = 0
    for row, fields in zip(rows, (night, outage), strict=False):
        single = bnb.solve(fields)
        assert float(row["upper_bound"]) == pytest.approx(single.upper_bound, rel=1e-7)
        assert float(row["lower_bound"]) == pytest.approx(single.lower_bound, rel=1e-4)
        assert bnb.verify(fields, (out / row["result"]).with_suffix(".proof")).status == "optimal"
    stored = bnb.load_batch(out)
    assert stored.result("<b>").upper_bound == stored.table().upper_bound["<b>"]
    assert {path.parent for path in tmp_path.rglob("*heavy*")} == {out / "runs", out / "results"}


def test_outages_take_out_each_branch_in_service(tmp_path):
    case = bnb.read_case("five-bus").changed("bus", "PD", scale=0.5).changed("branch", "BR_STATUS", 2, set=0)
    done = bnb.batch(case, out=tmp_path, outages=True, gap=0.01)
    assert [row["scenario"] for row in done.rows] == [f"branch-{row}-out" for row in (1, 3, 4, 5, 6)]
    assert [row["row"] for row in done.result("branch-6-out").solution["branch"]] == [1, 3, 4, 5]


def test_only_what_is_new_or_changed_is_solved_again(tmp_path):
    def solved(scenarios, **options):
        rows = []
        done = bnb.batch("three-bus", scenarios, tmp_path, progress=rows.append, **options)
        assert done.rows == bnb.load_batch(tmp_path).rows
        assert [done.result(row["scenario"]).upper_bound for row in done.rows] == [
            row["upper_bound"] for row in done.rows
        ]
        return [row["scenario"] for row in rows]

    def interrupt(row):
        signal.raise_signal(signal.SIGINT)

    assert not bnb.batch("three-bus", levels(0.7, 0.8), tmp_path, progress=interrupt).complete
    assert solved(levels(0.7, 0.8)) == ["h1"]
    assert solved(levels(0.6, 0.8, 0.9)) == ["h0", "h2"]
    (tmp_path / "results/h1.json").unlink()
    assert solved(levels(0.7, 0.8)) == ["h0", "h1"]
    assert len(bnb.batch("three-bus", levels(0.7, 0.8), tmp_path, gap=0.01, progress=interrupt).rows) == 1
    assert len(bnb.load_batch(tmp_path).rows) == 1
    assert solved(levels(0.7, 0.8)) == ["h0"]
    assert solved(levels(0.7)) == []
    assert len(summary(tmp_path)) == 1


def test_a_kill_loses_only_the_scenario_in_flight(tmp_path):
    scenarios, out = levels(*(0.6 + n / 100 for n in range(20))), tmp_path / "out"
    code = f"import bnb; bnb.batch('three-bus', {scenarios}, {str(out)!r})"
    with subprocess.Popen([sys.executable, "-c", code], cwd=ROOT) as process:
        while len(list(out.glob("runs/*.json"))) < 3 and process.poll() is None:
            time.sleep(0.005)
        process.kill()
    before, again = bnb.load_batch(out).rows, []
    assert len(before) >= max(3, len(list(out.glob("results/*.json"))) - 1)
    assert bnb.batch("three-bus", scenarios, out, progress=again.append).rows == before + again
    assert len(summary(out)) == 20


def test_bad_input_stops_before_any_solve(command, tmp_path):
    (tmp_path / "s.csv").write_text(SCENARIOS + "late,bus,77,PD,set,1\n")
    status, _, err = command("batch", "five-bus", "--scenarios", tmp_path / "s.csv", "--out", tmp_path / "out")
    assert (status, "row 7: the case has no bus 77" in err, (tmp_path / "out").exists()) == (2, True, False)
    assert "--scenarios FILE, --outages, or several cases" in command("batch", "five-bus", "--out", tmp_path / "out")[2]
    (tmp_path / "summary.csv").write_text("mine")
    assert "no batch's" in command("batch", "five-bus", "--outages", "--out", tmp_path)[2]
    assert (tmp_path / "summary.csv").read_text() == "mine"


def test_file_names_differ_on_every_file_system():
    stems = file_stems(["peak", "Peak", "a/b", "a-b", "con", "..", "夜", "x" * 300])
    assert len({stem.lower() for stem in stems.values()}) == len(stems)
    assert stems["a-b"] == "a-b"
    assert all(stem.isascii() and len(stem) < 80 and stem != "con" and "." not in stem for stem in stems.values())


def test_a_batch_of_format_1_opens_whole(tmp_path):
    stored = bnb.load_batch(shutil.copytree(SAMPLES / "batch-1", tmp_path / "batch"))
    assert stored.complete
    assert [row["status"] for row in stored.rows] == ["optimal", "failed"]
    assert stored.result("base").upper_bound == pytest.approx(FIVE_BUS_COST)


def test_names_that_differ_only_in_letter_case_get_a_warning(tmp_path):
    rows = [row | {"scenario": name} for row, name in zip(levels(0.7, 0.8), ("peak", "Peak"), strict=True)]
    assert all(
        "each is a scenario of its own" in row["warnings"][0] for row in bnb.batch("three-bus", rows, tmp_path).rows
    )


@pytest.mark.skipif(not can_isolate(), reason="Ray is tested in namespaces, which need root")
def test_workers_give_the_same_results_and_send_their_files_back(tmp_path):
    scenarios = levels(0.7, 0.8, 9)
    code = f"import bnb; bnb.batch('three-bus', {scenarios}, {str(tmp_path / 'ray')!r}, workers=2, proofs=True)"
    subprocess.run(isolated(sys.executable, "-c", code), cwd=ROOT, check=True)
    alone, spread = bnb.batch("three-bus", scenarios, tmp_path / "alone"), bnb.load_batch(tmp_path / "ray")
    assert [row["status"] for row in spread.rows] == ["optimal", "optimal", "infeasible"]
    assert spread.table().upper_bound[:2].tolist() == pytest.approx(alone.table().upper_bound[:2].tolist())
    assert len(list(spread.folder.glob("results/*.proof"))) == 3


def test_a_row_with_the_key_of_the_first_release_still_serves(tmp_path):
    row = {"scenario": "low", "table": "bus", "column": "PD", "change": "scale", "value": 0.7}
    first = bnb.batch("three-bus", [row], tmp_path)
    described = json.dumps(["low", first.settings, [["bus", "PD", None, "scale", 0.7]]], sort_keys=True)
    key, stored = hashlib.sha256(described.encode()).hexdigest()[:20], tmp_path / "runs" / "low.json"
    stored.write_text(stored.read_text().replace(first.rows[0]["key"], key))
    again = bnb.batch("three-bus", [row], tmp_path)
    assert (again.rows, again.warnings) == ([first.rows[0] | {"key": key}], [])
    assert bnb.load_batch(tmp_path).complete
    assert "are replaced" in bnb.batch("three-bus", [row | {"value": 0.8}], tmp_path).warnings[0]
