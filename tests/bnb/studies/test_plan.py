import csv
import math
import shutil
from copy import copy
from types import SimpleNamespace

import numpy as np
import pytest

import bnb
from bnb.search.branching import BRANCHING
from bnb.studies.plan import make_plan
from tests.support import SAMPLES, five_bus_text

CAP = [{"constraint": "cap", "table": "gen", "id": 1, "column": "PG", "factor": 1, "max": 300}]


def trials(cases="three-bus", search=True, **options):
    return make_plan(cases, "out", options, False, search, 1, most_runs=10).trials


def renamed(plugin, name):
    vars(other := copy(plugin))["name"] = name
    return other


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr("bnb.studies.outputs.write_outputs", lambda *_: None)


def test_two_branching_rules_are_compared_and_an_earlier_run_serves(command, tmp_path, monkeypatch):
    arguments = ["study", "three-bus", "--search", "--node-limit", "3", "--out", tmp_path]
    with monkeypatch.context() as patch:
        patch.setattr("bnb.studies.outputs.write_outputs", lambda *_: None)
        assert command(*arguments)[0] == 0
    status, _, log = command(*arguments, "--branching", "widest", "--branching", "violation")
    assert (status, log.count("three-bus soc"), "branching=widest" in log) == (0, 1, True)
    with open(tmp_path / "results.csv", newline="") as file:
        assert [row["branching"] for row in csv.DictReader(file)] == ["widest", "violation"]
    assert [row["branching"] for row in bnb.load_study(tmp_path).rows] == ["widest", "violation"]
    page = (tmp_path / "report.html").read_text()
    assert "“branching widest”" in page and "“branching violation”" in page


@pytest.mark.parametrize(
    ("option", "values", "column", "labels"),
    [
        ("gap", np.array([0.1, 0.01]), "gap_option", [0.1, 0.01]),
        ("time_limit", [1, math.inf], "time_limit", [1, None]),
        ("branching", ["widest", renamed(BRANCHING["widest"], "mine")], "branching", ["widest", "mine"]),
        ("relaxation", ["soc", "sdp", "soc"], "relaxation", ["soc", "sdp"]),
        ("objective", ("cost", "loss"), "objective", ["cost", "loss"]),
        ("constraints", [None, CAP, CAP], "constraints", [None, "table 2", "table 3"]),
        ("ignore", [[], ["a", "b"]], "ignore", ["none", "a,b"]),
    ],
)
def test_a_list_varies_an_option(option, values, column, labels):
    made = trials(**{option: values})
    assert [trial.labels[column] for trial in made] == labels
    assert len({trial.key for trial in made}) == len(labels)


def test_a_table_and_a_list_of_names_or_moves_are_one_value():
    moves = [SimpleNamespace(name=name, propose=print) for name in "ab"]
    (trial,) = trials(constraints=CAP, ignore=["a", "b"], moves=moves)
    assert (trial.options["moves"], len(trial.options["constraints"])) == (moves, 1)
    assert [trial.labels["moves"] for trial in trials(moves=[[], moves])] == ["none", "a,b"]


def test_a_repeated_flag_varies_what_a_list_would_not(command, tmp_path, no_report):
    flags = ["--ignore", "a,b", "--ignore", "c", "--dclines", "--no-dclines", "--gap", "0.1"]
    status, _, log = command("study", "three-bus", *flags, "--out", tmp_path)
    assert (status, "gap is not used without --search" in log) == (0, True)
    found = {(row["ignore"], row["dclines"]) for row in bnb.load_study(tmp_path).rows}
    assert found == {("a,b", True), ("a,b", False), ("c", True), ("c", False)}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"workers": [1, 1]}, "one value of workers"),
        ({"ray_address": []}, "one value of ray_address"),
        ({"node_limit": [1, 2]}, "only a search uses node_limit"),
        ({"solver": []}, "at least one choice of solver"),
        ({"branching": ["widest", renamed(BRANCHING["violation"], "widest")]}, "a name of its own"),
        ({"objective": ["cost", "fun"]}, "unknown objective"),
        ({"proof": "file"}, "unknown option 'proof'"),
        ({"relaxation": "soc", "relaxations": "sdp"}, "only one of them"),
    ],
)
def test_bad_choices_are_refused_before_any_run(tmp_path, options, cause):
    with pytest.raises(bnb.InputError, match=cause):
        bnb.study("three-bus", tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_cases_may_be_folders_and_patterns(tmp_path):
    (tmp_path / "a.m").write_text(five_bus_text())
    assert [trial.labels["case"] for trial in trials([tmp_path, "three-b*"])] == [str(tmp_path / "a.m"), "three-bus"]


def test_released_searches_resume_with_no_run(command, tmp_path, no_report):
    names = "study-1-search", "study-1-python"
    by_command, by_python = (shutil.copytree(SAMPLES / name, tmp_path / name) for name in names)
    flags = "--search --node-limit 2 --tightening off --tightening root --flow-limit current --out"
    assert command("study", "three-bus", *flags.split(), by_command)[0] == 0
    options = {"search": True, "node_limit": 2, "gap": 0.01, "time_limit": 60, "dclines": False}
    bnb.study("three-bus", by_python, relaxations=["soc", "sdp"], **options)
    for name in names:
        assert len(rows := bnb.load_study(SAMPLES / name).rows) == 2
        assert bnb.load_study(tmp_path / name).rows == rows
