"""What batches and studies do about other runs, damage, and rows from earlier releases."""

import json
import shutil
import subprocess
import sys
from copy import copy
from dataclasses import replace

import numpy as np
import pytest

import bnb
from cases.tables.case import with_loads_apart
from cases.tables.columns import Bus
from cases.tables.misreading import Misreading
from relaxations.registry import CUTS, RELAXATIONS
from tests.support import ROOT, SAMPLES


def change(name, column="PD", kind="scale", value=0.8, id=None):
    return {"scenario": name, "table": "bus", "id": id, "column": column, "change": kind, "value": value}


def solved(case, scenarios, folder, **options):
    """The scenarios that a batch solves, and its warnings."""
    rows = []
    done = bnb.batch(case, scenarios, folder, gap=0.1, progress=rows.append, **options)
    assert done.complete and not done.errors and done.rows == bnb.load_batch(folder).rows
    return [row["scenario"] for row in rows], " ".join(done.warnings)


def studied(case, folder, **options):
    """The number of runs that a study makes, and its warnings."""
    rows = []
    done = bnb.study(case, folder, progress=rows.append, **options)
    assert done.complete and done.rows == bnb.load_study(folder).rows
    return len(rows), " ".join(done.warnings)


def as_of_revision_1(folder):
    for path in folder.glob("runs/*.json"):
        stored = json.loads(path.read_text())
        path.write_text(json.dumps({name: stored[name] for name in ("kind", "format", "row")}))


@pytest.fixture(autouse=True)
def no_plots(monkeypatch):
    monkeypatch.setattr("bnb.studies.outputs.write_outputs", lambda *_: None)


def test_a_second_run_is_refused_while_the_first_lives_and_not_after_its_kill(tmp_path):
    code = f"import bnb; bnb.batch('three-bus', {[change('a')]}, {str(tmp_path)!r}, gap=0.1, progress=input)"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], cwd=ROOT, **pipes) as first:
        assert first.stdout.read(1)
        before = (tmp_path / "batch.json").read_bytes()
        with pytest.raises(bnb.InputError, match="another batch or study is running"):
            bnb.batch("five-bus", [change("a")], tmp_path)
        assert (tmp_path / "batch.json").read_bytes() == before
        first.kill()
    drafts = [tmp_path / name for name in (".summary.csv.0123abcd.tmp", "results/.a.json.89abcdef.tmp", ".mine.tmp")]
    for draft in drafts:
        draft.touch()
    assert solved("three-bus", [change("a"), change("b")], tmp_path) == (["b"], "")
    assert list(tmp_path.rglob(".*")) == drafts[2:]
    assert "another case" in solved("five-bus", [change("a")], tmp_path)[1]


@pytest.mark.parametrize(
    "run",
    [
        lambda path, progress: bnb.study("three-bus", path, progress=progress),
        lambda path, progress: bnb.solve("three-bus", checkpoint=path, progress=progress),
        lambda path, progress: bnb.margin("three-bus", "load", gap=0.1, checkpoint=path, progress=progress),
    ],
)
def test_a_study_and_a_checkpoint_have_one_writer(tmp_path, run):
    with pytest.raises(bnb.InputError, match=r"another (run|batch or study) is"):
        run(tmp_path / "out", lambda news: run(tmp_path / "out", None))
    assert run(tmp_path / "out", None)


def test_the_drafts_of_a_killed_solve_are_cleared(command, tmp_path):
    for name in ("run", "r.json", "other"):
        (tmp_path / f".{name}.0123abcd.tmp").touch()
    assert command("solve", "three-bus", "--checkpoint", tmp_path / "run", "--json", tmp_path / "r.json")[0] == 0
    assert [path.name for path in tmp_path.glob(".*")] == [".other.0123abcd.tmp"]


@pytest.mark.parametrize("is_earlier", [False, True])
def test_what_is_damaged_is_made_again(tmp_path, is_earlier):
    scenarios = [change(name, value=0.6 + n / 20) for n, name in enumerate("abcdefg")]
    solved("three-bus", scenarios, tmp_path, proofs=True)
    if is_earlier:
        as_of_revision_1(tmp_path)
    results = tmp_path / "results"
    (results / "a.json").write_text("")
    (results / "b.json").write_bytes((results / "b.json").read_bytes()[:-500])
    shutil.copy(results / "g.json", results / "c.json")
    (results / "d.proof").write_text("")
    (tmp_path / "runs/e.json").write_text("\0" * 50)
    (tmp_path / "runs/f.json").write_text(
        (tmp_path / "runs/f.json").read_text().replace('"warnings": []', '"warnings": 1')
    )
    assert len(bnb.load_batch(tmp_path).warnings) == 2
    again, warnings = solved("three-bus", scenarios, tmp_path, proofs=True)
    assert (again, "damaged" in warnings) == (list("abcdef"), True)


@pytest.mark.parametrize("content", ["", '{"kind": "opf-bnb batch", "format": 1, "runs": 3}', None])
def test_a_damaged_plan_is_mended_by_the_same_command(tmp_path, content):
    for name, load, run in (
        ("batch", bnb.load_batch, lambda folder: solved("three-bus", [change("a")], folder)),
        ("study", bnb.load_study, lambda folder: studied("three-bus", folder)),
    ):
        run(folder := tmp_path / name)
        plan = folder / f"{name}.json"
        plan.unlink() if content is None else plan.write_text(content)
        with pytest.raises(bnb.InputError, match="own command writes it again"):
            load(folder)
        made, warnings = run(folder)
        assert not made and "written again" in warnings


def test_the_rows_of_the_sample_still_serve(command, tmp_path):
    folder = shutil.copytree(SAMPLES / "study-1", tmp_path / "study")
    assert command("study", "three-bus", "--cuts", "none", "--cuts", "cycle-sdp", "--out", folder)[0] == 0
    assert bnb.load_study(folder).rows == bnb.load_study(SAMPLES / "study-1").rows


def test_earlier_rows_serve_where_fixed_generation_changes_nothing(tmp_path):
    netted = bnb.read_case("five-bus")
    apart = with_loads_apart(netted, netted.bus[:, [Bus.PD, Bus.QD]] + np.outer([0, 50, 0, 0, 0], [1, 0]))
    scenarios = [change("all"), change("added", kind="add", id=2), change("elsewhere", id=3), change("q", "QD")]
    for objective, again, runs in (("cost", ["all"], 0), ("shed", ["all", "added", "elsewhere", "q"], 1)):
        batch, study = tmp_path / f"batch-{objective}", tmp_path / f"study-{objective}"
        solved(netted, scenarios, batch, objective=objective)
        studied(netted, study, objective=objective)
        as_of_revision_1(batch), as_of_revision_1(study)
        made, warnings = solved(apart, scenarios, batch, objective=objective)
        assert (made, "fixed generation" in warnings, "another case" in warnings) == (again, True, False)
        assert studied(apart, study, objective=objective)[0] == runs
        assert solved(apart, scenarios, batch, objective=objective) == ([], "")


def test_a_misreading_spoils_only_the_rows_of_earlier_releases(tmp_path):
    case = replace(bnb.read_case("three-bus"), misreadings=(Misreading("left something out"),))
    for run, folder in ((lambda out: solved(case, [change("a")], out), "b"), (lambda out: studied(case, out), "s")):
        run(tmp_path / folder)
        assert not run(tmp_path / folder)[0]
        as_of_revision_1(tmp_path / folder)
        made, warnings = run(tmp_path / folder)
        assert made and "it left something out" in warnings


def test_a_study_sees_that_its_file_now_chooses_other_options(tmp_path):
    case = bnb.read_case("three-bus")
    studied(case, tmp_path)
    assert studied(replace(case, settings={"flow_limit": "current"}), tmp_path)[0] == 1


def test_two_families_of_one_name_are_refused(tmp_path):
    def renamed(family, name):
        vars(other := copy(family))["name"] = name
        return other

    for options in (
        {"relaxations": ["soc", renamed(RELAXATIONS["sdp"], "soc")]},
        {"cuts": [["lifted"], [renamed(CUTS["current"], "lifted")]]},
    ):
        with pytest.raises(bnb.InputError, match="give each a name of its own"):
            bnb.study("three-bus", tmp_path, **options)
    assert studied("three-bus", tmp_path, cuts=[["lifted"], [copy(CUTS["lifted"]), "current"]])[0] == 2


def test_a_study_without_its_case_or_without_any_result_has_status_2(command, tmp_path):
    status, _, errors = command("study", "missing.m", "--out", tmp_path / "a")
    assert (status, "no such file" in errors, (tmp_path / "a").exists()) == (2, True, False)
    assert command("study", "missing.m", "three-bus", "--out", tmp_path / "a")[0] == 2
    assert [row["status"] for row in bnb.load_study(tmp_path / "a").rows] == ["failed", "bounded"]
    status, _, errors = command("study", "three-bus", "--search", "--relaxation", "nf", "--out", tmp_path / "b")
    assert (status, "every run of the study failed" in errors) == (2, True)
