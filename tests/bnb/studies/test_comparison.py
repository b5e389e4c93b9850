"""The comparison, its verdict and its tables, on made-up rows."""

import shutil
import subprocess

import pytest

from bnb.studies.analysis import Analysis
from bnb.studies.comparison import Comparison
from bnb.studies.drawing import plotting
from bnb.studies.latex import comparison_latex
from bnb.studies.plots import profile
from bnb.studies.tables import comparison_note, comparison_sheet, comparison_table
from bnb.studies.trial import column_of
from bnb.studies.verdict import headline

FAILED = {"status": "failed", "error": "why", "gap": None, "seconds": None, "nodes": None}


def closed(seconds, nodes=1, gap=5e-5):
    return {"status": "optimal", "error": None, "gap": gap, "seconds": seconds, "nodes": nodes}


def stopped(gap, seconds=10):
    return closed(seconds, 5, gap) | {"status": "time_limit"}


def made_up(cases, option="solver", choices="ab"):
    """Each case has for each choice a run, a list of repeats, or None."""
    rows = [
        {"case": case, column_of(option): choice, **run}
        for case, runs in cases.items()
        for choice, repeats in zip(choices, runs, strict=True)
        for run in (repeats if isinstance(repeats, list) else filter(None, [repeats]))
    ]
    return rows, {"case": list(cases), option: list(choices), "varied": [option], "search": True}


def compared(*arguments):
    return Comparison(*made_up(*arguments))


def test_the_table_marks_the_best_and_has_means_and_wins():
    comparison = compared({"x": [closed(1, 30), closed(3, 10)], "y": [closed(7, 80), stopped(1e-6, 3)]})
    table = comparison_table(comparison)
    assert table.groups == [("", 1), ("solver a", 3), ("solver b", 3)]
    assert table.rows[1] == ["y", "0 (closed)", "7.00", "80", "1.0e-04", "3.00+", "5"]
    assert table.marked == {(0, 2), (0, 6), (1, 1), (1, 2), (1, 3)}
    assert table.foot[0][1:5] == ["0 (closed)", "3.00", "50", "5.0e-05"]
    assert table.foot[1] == ["Wins", "1", "2", "1", "0", "0", "1"]
    sheet = comparison_sheet(comparison)
    assert sheet[1] == ["x", 0, 1, 30, "optimal", "seconds", 0, 3, 10, "optimal", "nodes"]
    assert {len(row) for row in sheet} == {11}


def test_failing_never_pays_and_a_missing_run_leaves_its_case_out():
    comparison = compared({"x": [FAILED, stopped(2.5)], "y": [closed(1), None], "z": [FAILED, FAILED]})
    table = comparison_table(comparison)
    assert [(row[1], row[4]) for row in table.rows] == [
        ("failed", "250.00"),
        ("0 (closed)", "not run"),
        ("failed",) * 2,
    ]
    assert (table.marked, table.foot[0][1:4]) == ({(0, 4)}, ["250.00", "10.00", "5"])
    assert "1 of the 3 cases" in comparison_note(comparison)
    verdict = headline(comparison, False)
    assert verdict.kind == "open"
    assert verdict.sentence.startswith("In this unfinished study, “solver b” wins on failed runs")
    assert "2 more cases could not be compared" in verdict.sentence


@pytest.mark.parametrize(
    ("runs", "kind", "phrases"),
    [
        ([closed(2), closed(1)], "closed", ["“solver b” wins on time", "1.00 s against 2.00 s", "is unknown"]),
        ([closed(9), stopped(0.1, 1)], "closed", ["“solver a” wins on cases closed"]),
        ([stopped(0.2), stopped(0.1)], "open", ["“solver b” wins on the gap left open", "on 0 of 1 case"]),
        ([closed(1), closed(1)], "closed", ["tie"]),
        ([[closed(1), closed(2)], [closed(1.5), closed(2.5)]], "closed", ["no clear winner", "within the noise of 2"]),
        ([[closed(1), closed(1.1)], [closed(2), closed(2.1)]], "closed", ["“solver a” wins", "beyond the noise"]),
        ([[closed(1), closed(1), FAILED], [closed(2)] * 3], "closed", ["1 run failed"]),
        ([FAILED, FAILED], "failed", ["nothing to compare"]),
    ],
)
def test_the_headline_names_the_winner_and_the_noise(runs, kind, phrases):
    verdict = headline(compared({"x": runs}), True)
    assert (verdict.kind, [phrase for phrase in phrases if phrase not in verdict.sentence]) == (kind, [])


def test_a_looser_gap_does_not_count_as_closed():
    comparison = compared({"x": [closed(1, gap=0.05), closed(9, gap=0.009)]}, "gap", [0.1, 0.01])
    assert comparison_table(comparison).rows[0][1::3] == ["5.00", "0 (closed)"]
    assert "“gap 0.01” wins on cases closed: it closes the gap to 1%" in headline(comparison, True).sentence


def test_bounds_of_different_problems_are_not_mixed_and_equal_lines_show():
    runs = [stopped(0.1) | {"lower_bound": 0.9 * cost, "upper_bound": cost} for cost in (5000, 300)]
    rows, settings = made_up({"x": runs}, "objective", ["cost", "loss"])
    assert "different problems" in headline(Comparison(rows, settings), True).sentence
    ratios = Analysis(rows, settings).gap_ratios()
    assert [list(own) for own in ratios.values()] == [[1], [1]]
    with plotting():
        lines = profile(ratios, "Gap").axes[0].lines
    looks = [(line.get_marker(), line.get_linestyle(), line.get_transform().transform((1, 0))[1]) for line in lines]
    assert all(a != b for a, b in zip(*looks, strict=True))


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is missing")
def test_a_wide_table_with_awkward_names_compiles_within_the_page(tmp_path):
    runs = [closed(12345.678, 1234567), stopped(1e-7), FAILED, stopped(None), closed(1) | {"status": "infeasible"}]
    names = ["[*$a_{%#&}\\~^", "北京 Zürich\n", "pglib_opf_case162_ieee_dtc__api", "x" * 70]
    comparison = compared(
        dict.fromkeys(names, runs), "cuts", [*names, "current,lifted,flow-rlt,generation,bus-current"]
    )
    latex = comparison_latex(comparison_table(comparison), comparison_note(comparison))
    start = r"\documentclass{article}\usepackage{array,longtable}\begin{document}"
    (tmp_path / "paper.tex").write_text(f"{start}\n{latex}\\end{{document}}", encoding="utf-8")
    done = subprocess.run(["pdflatex", "-interaction=nonstopmode", "paper"], cwd=tmp_path, capture_output=True)
    assert (done.returncode, b"Overfull" in done.stdout, latex.count(r"\begin{longtable}")) == (0, False, 3), (
        done.stdout
    )
