"""A study's two tables: its runs, and the comparison of its settings."""

import math
from typing import Any

from bnb.reports.page import Table, number
from bnb.results.formatting import cost_text
from bnb.studies.comparison import NO_GAP, SHIFTS, Comparison, Outcome, best_of, figure_text
from bnb.studies.folder import Study
from bnb.studies.setting import label_text
from bnb.studies.trial import ALWAYS_SHOWN, COLUMNS, Row, column_of, further_options

_HEADS = {"gap": "Gap %", "seconds": "Seconds", "nodes": "Nodes"}
_MEAN = "Shifted geometric mean"
# The measure that a status cuts short.
_LIMITED = {"time_limit": "seconds", "node_limit": "nodes"}


def label_columns(study: Study) -> list[str]:
    """The fields that say which case and setting a row is of."""
    return ["case", *map(column_of, [*ALWAYS_SHOWN, *further_options(study.settings)])]


def label_heads(study: Study) -> list[str]:
    return [name.replace("_", " ").capitalize() for name in label_columns(study)]


def label_cells(study: Study, row: Row) -> list[str]:
    return [label_text(row[name]) for name in label_columns(study)]


def runs_sheet(study: Study) -> list[list[Any]]:
    columns = list(dict.fromkeys([*label_columns(study), *COLUMNS]))
    return [columns, *([row[name] for name in columns] for row in study.rows)]


def runs_table(study: Study) -> Table:
    labels = label_heads(study)
    rows = [
        [
            *label_cells(study, row),
            cost_text(row["lower_bound"], upper=False),
            cost_text(row["upper_bound"], upper=True),
            number(row["gap"], ".4f", 100),
            number(row["seconds"], ".2f"),
            number(row["nodes"], "d"),
            row["status"],
        ]
        for row in study.rows
    ]
    head = [*labels, "Lower bound", "Upper bound", *_HEADS.values(), "Status"]
    return Table(head, rows, range(len(labels), len(head) - 1))


def comparison_table(comparison: Comparison) -> Table:
    """A row for each case and a group of columns for each setting, with the means and the wins below."""
    measures, settings = comparison.measures, comparison.settings
    rows = [
        [case, *(_cell(outcome, measure) for outcome in outcomes for measure in measures)]
        for case, outcomes in comparison.outcomes.items()
    ]
    marked = {
        (row, 1 + n * len(measures) + place)
        for row, case in enumerate(comparison.outcomes)
        for place, measure in enumerate(measures)
        for n in best_of(comparison.compared.get(case, []), measure)
    }
    means = [_MEAN, *(_cell(score.mean, measure) for score in comparison.scores for measure in measures)]
    foot = [means, *([str(cell) for cell in row] for row in _counts(comparison))] if comparison.scores else []
    head = ["Case", *(_HEADS[measure] for _ in settings for measure in measures)]
    groups = [("", 1), *((setting.label, len(measures)) for setting in settings)]
    return Table(head, rows, range(1, len(head)), marked=marked, groups=groups, foot=foot)


def comparison_sheet(comparison: Comparison) -> list[list[Any]]:
    """The same table with plain numbers. Each setting has two more columns: its status, and what it is best in."""
    measures = comparison.measures
    names = [*("gap %" if measure == "gap" else measure for measure in measures), "status", "best in"]
    sheet: list[list[Any]] = [["case", *(f"{s.label}: {name}" for s in comparison.settings for name in names)]]
    for case, outcomes in comparison.outcomes.items():
        best = {measure: best_of(comparison.compared.get(case, []), measure) for measure in measures}
        sheet.append([case])
        for n, outcome in enumerate(outcomes):
            status = "not run" if outcome is None else outcome.status
            sheet[-1] += [*_numbers(outcome, measures), status, " ".join(m for m in measures if n in best[m])]
    if comparison.scores:
        means = [value for score in comparison.scores for value in _numbers(score.mean, measures)]
        for title, *cells in [[f"{_MEAN} ({_shifts(comparison)})", *means], *_counts(comparison)]:
            groups = (cells[start : start + len(measures)] for start in range(0, len(cells), len(measures)))
            sheet.append([title, *(cell for group in groups for cell in (*group, "", ""))])
    return sheet


def comparison_note(comparison: Comparison) -> str:
    """How to read the table."""
    count, every = len(comparison.compared), len(comparison.outcomes)
    effort = " and ".join(comparison.measures[1:])
    note = (
        f"A closed gap is at most {100 * comparison.tolerance:g}%, and any other is open. "
        f"A + marks a run that its limit stopped. The best on each case is in bold and is a win for each "
        "that shares it, unless all tie; "
        f"{effort} compete only among the runs with the best gap. In the means ({_shifts(comparison)}), a closed gap "
        f"counts as 0 and a missing one as {NO_GAP}% or the worst on its case, and a failed run is also charged the "
        f"most {effort} on its case."
    )
    covered = f" The last rows cover {count} of the {every} cases: those that every setting ran, and not all failed on."
    return note + covered * (count < every)


def _shifts(comparison: Comparison) -> str:
    units = {"gap": "% of gap", "seconds": " s", "nodes": " nodes"}
    return "shifts: " + ", ".join(f"{SHIFTS[measure]}{units[measure]}" for measure in comparison.measures)


def _counts(comparison: Comparison) -> list[list[Any]]:
    wins = [comparison.wins(measure) for measure in comparison.measures]
    blanks = [""] * (len(comparison.measures) - 1)
    return [
        ["Wins", *(count for of_setting in zip(*wins, strict=True) for count in of_setting)],
        ["Cases closed", *(cell for score in comparison.scores for cell in (score.closed, *blanks))],
        ["Cases failed", *(cell for score in comparison.scores for cell in (score.failed, *blanks))],
    ]


def _numbers(outcome: Outcome | None, measures: list[str]) -> list[float | None]:
    values = [math.inf if outcome is None or outcome.failed else getattr(outcome, measure) for measure in measures]
    return [float(f"{value:.12g}") if math.isfinite(value) else None for value in values]


def _cell(outcome: Outcome | None, measure: str) -> str:
    if outcome is None or outcome.failed:
        return "" if measure != "gap" else "failed" if outcome else "not run"
    if measure == "gap" and outcome.closed:
        return "infeasible" if outcome.status == "infeasible" else "0 (closed)"
    if math.isinf(value := getattr(outcome, measure)):
        return "unknown"
    return figure_text(measure, value) + "+" * (_LIMITED.get(outcome.status) == measure)
