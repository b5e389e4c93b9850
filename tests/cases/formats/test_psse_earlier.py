"""A proof and a checkpoint that an earlier release made of a RAW file, with that file and with changed copies of it."""

import shutil

import pytest

import bnb
from tests.raw_text import case_from, line, transformer, triangle, with_more
from tests.support import SAMPLES

STORED = SAMPLES / "raw-1"


def resumed(path, folder, **options):
    return bnb.solve(path, objective="loss", workers=1, resume=shutil.copy(STORED / "checkpoint", folder), **options)


def changed(folder, old, new):
    text = (STORED / "grid.raw").read_text()
    assert text.count(old) == 1
    (folder / "grid.raw").write_text(text.replace(old, new))
    return folder / "grid.raw"


def test_they_hold_where_the_problem_is_the_same(tmp_path):
    """What is out of service in this file is now read in another way, and so is a load's generation."""
    verdict = bnb.verify(STORED / "grid.raw", STORED / "proof")
    assert verdict.verified
    assert resumed(STORED / "grid.raw", tmp_path).upper_bound == pytest.approx(verdict.upper_bound)


def test_ratings_of_current_spoil_them_unless_mva_is_asked_for(tmp_path):
    path = changed(tmp_path, "0,100,34,0,0", "0,100,34,1,1")
    assert "took ratings of current for ratings in MVA" in bnb.verify(path, STORED / "proof").reason
    assert bnb.verify(path, STORED / "proof", flow_limit="apparent").verified
    assert resumed(path, tmp_path, flow_limit="apparent").status == "optimal"


def test_a_wrong_reading_is_named_as_the_cause(tmp_path):
    path = changed(tmp_path, "1,2,0,'1',2,3,1,0,0", "1,2,0,'1',2,3,1,0.01,0")
    cause = "earlier release, whose reading of this case was wrong: it left out magnetising admittances"
    assert cause in bnb.verify(path, STORED / "proof").reason
    with pytest.raises(bnb.InputError, match=cause):
        resumed(path, tmp_path)


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ({"transformer": transformer([0, 0.1], {"NOMV": 120}, {}, I=1, J=2)}, None),
        ({"transformer": transformer([0, 0.1], {"NOMV": 120}, {}, I=1, J=2, CZ=2)}, "NOMV"),
        ({"transformer": transformer([0, 0.1], {}, {"WINDV": 1.1}, I=1, J=2)}, "second winding"),
        ({"transformer": transformer([0, 0.1], {"TAB": 1}, {}, I=1, J=2), "table": ["1,0.9,2,1,1"]}, None),
        ({"transformer": transformer([0, 0.1], {"TAB": 1}, {}, I=1, J=2), "table": ["1,0.9,2,1,3"]}, "correction"),
        ({"transformer": transformer([0, 0.1, 100] * 3, {}, {}, {}, I=1, J=2, K=3)}, "star points"),
        ({"line": [line("line", I=1, J=2, BI=0.1, RATE1=50)]}, "own shunts"),
        ({"machine": [line("machine", I=2, WMOD=1)]}, None),
        ({"machine": [line("machine", I=2, WMOD=2)]}, "WMOD"),
        ({"machine": [line("machine", I=3)]}, "load buses"),
        ({"machine": [line("machine", I=2, PT=0, PB=-5, QB=0)]}, "for a load"),
        ({"dc": [line("dc"), line("bridge", IP=1), line("bridge", IP=2)]}, "supply Q"),
    ],
)
def test_only_what_changes_the_problem_counts_as_misread(tmp_path, more, cause):
    found = [misreading.cause for misreading in case_from(tmp_path, with_more(triangle(), **more)).misreadings]
    assert [cause in text for text in found] == [True] * (cause is not None)
