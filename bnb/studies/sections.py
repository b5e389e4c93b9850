"""The sections of a study's page."""

from collections import defaultdict

from bnb.reports.page import Section, Table, number, without_row_tables
from bnb.studies import plots
from bnb.studies.analysis import Analysis
from bnb.studies.comparison import Comparison
from bnb.studies.drawing import Plot
from bnb.studies.folder import Study
from bnb.studies.tables import comparison_note, comparison_table, label_cells, label_heads, runs_table
from bnb.studies.verdict import RANKING

_APART = "Lines are drawn slightly apart, so that equal ones show."


def study_sections(study: Study, comparison: Comparison) -> list[Section]:
    analysis = Analysis(study.rows, study.settings)
    causes = [[*label_cells(study, row), row["error"]] for row in study.rows if row["error"]]
    warned = [[*label_cells(study, row), text] for row in study.rows for text in row.get("warnings", [])]
    versions = sorted({entry for row in study.rows for entry in row.get("versions", {}).items()})
    overview = (
        f"Runs{'' if study.complete else ' so far'}: {len(study.rows)}, of which {len(causes)} failed. "
        "The gap is how far the best cost found may be from the least possible. "
        + "Each figure is of the repeat of median time. "
        * (len(study.settings["repeat"]) > 1)
    )
    return [
        Section("Comparison", overview, [comparison_table(comparison)]),
        Section("How it is judged", f"{comparison_note(comparison)} {RANKING}", []),
        *[Section("Failed runs", "", [Table([*label_heads(study), "Cause"], causes)])] * bool(causes),
        _gap_closed(analysis),
        Section(
            "Performance profiles",
            "Higher is better. The time is that to get 90% of the way to the best bound that any setting reached. "
            + _APART,
            [
                Plot("gap-profile", plots.profile(analysis.gap_ratios(), "Final gap")),
                Plot("time-profile", plots.profile(analysis.time_ratios(), "Time")),
            ],
        ),
        *(_gains(analysis) if study.settings["ablate"] else []),
        *_own_work(study),
        _violations(analysis),
        *[Section("Warnings", "", [Table([*label_heads(study), "Warning"], warned)])] * bool(warned),
        Section("Runs", "", [runs_table(study)]),
        Section(
            "Settings and versions", "", [Table.of(without_row_tables(study.settings).items()), Table.of(versions)]
        ),
    ]


def _gap_closed(analysis: Analysis) -> Section:
    meaning = (
        "Here a case's gap runs from the weakest final bound of any setting to the best cost. A share is the mean over "
        f"the cases where that is over 0.01%. {_APART}"
    )
    rows = [[s.label, number(analysis.share(s), ".1f", 100), str(len(analysis.open_spans(s)))] for s in analysis.runs]
    table = Table(["Setting", "Gap closed %", "Cases"], rows, [1, 2])
    return Section("Gap closed against time", meaning, [Plot("gap-closed", plots.share_over_time(analysis)), table])


def _gains(analysis: Analysis) -> list[Section]:
    rows = [
        [plots.gain_label(name, setting), number(alone, ".2f", 100), number(left_out, ".2f", 100)]
        for name, setting, alone, left_out in analysis.gains()
    ]
    meaning = (
        "A family's gain alone compares a run that has only that family with a run that has no cuts. Its loss when "
        "left out compares the largest set of cuts with and without it."
    )
    table = Table(["Family", "Gained alone", "Lost when left out"], rows, [1, 2])
    return [Section("Each family's gain", meaning, [Plot("gains", plots.gains(analysis)), table])] if rows else []


def _own_work(study: Study) -> list[Section]:
    tallies = defaultdict(list)
    for name, tally in (entry for row in study.rows for entry in row["families"].items()):
        tallies[name].append(tally)
    rows = [
        [
            name,
            str(max(t["rows"] for t in own)),
            str(sum(t["cuts"] for t in own)),
            f"{sum(t['seconds'] for t in own):.2f}",
        ]
        for name, own in tallies.items()
    ]
    meaning = "A family's own seconds are those spent on building and separating its cuts, and leave out the solves."
    table = Table(["Family", "Most fixed rows", "Cuts separated", "Own seconds"], rows, [1, 2, 3])
    return [Section("Each family's work", meaning, [table])] if rows else []


def _violations(analysis: Analysis) -> Section:
    meaning = (
        "The worst of Jabr's equality and of the loop constraints at the root's last relaxed point. The plot has a "
        "marker for each case, and the table their medians."
    )
    rows = [
        [s.label, *(number(analysis.typical(s, column), ".1e") for column in ("jabr_violation", "cycle_mismatch"))]
        for s in analysis.runs
    ]
    table = Table(["Setting", "Jabr", "Loop, degrees"], rows, [1, 2])
    return Section("Remaining violation", meaning, [Plot("violations", plots.violations(analysis)), table])
