"""The files that report a study: a CSV table, a LaTeX one, plots, and a page."""

from collections import defaultdict
from pathlib import Path

from bnb.reports.page import Section, Table, number, without_row_tables, write_page
from bnb.results.formatting import cost_text, printable
from bnb.storage.failed_writes import noting_failure
from bnb.studies import plots
from bnb.studies.analysis import Analysis
from bnb.studies.drawing import Plot, plotting
from bnb.studies.folder import Study
from bnb.studies.trial import COLUMNS, Row, as_minimised
from cases.files import atomic_write
from cases.formats.sheets.writer import csv_bytes

_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "#$%&_{}"}
    | {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}", "-": "{-}"}
)


def write_outputs(study: Study, folder: Path, errors: list[str]) -> None:
    """Write each file that can be written, and add the others to the `errors`."""
    runs = Table(
        [
            "Case",
            "Relaxation",
            "Cuts",
            "Tightening",
            "Lower bound",
            "Upper bound",
            "Gap %",
            "Seconds",
            "Nodes",
            "Status",
        ],
        [_cells(row) for row in study.rows],
    )
    table = csv_bytes([COLUMNS, *([row[name] for name in COLUMNS] for row in study.rows)])
    for name, content in (("results.csv", table), ("results.tex", _latex(runs).encode(errors="backslashreplace"))):
        with noting_failure(folder / name, errors), atomic_write(folder / name) as file:
            file.write(content)
    # An earlier study in this folder may have drawn it.
    (folder / "plots" / "gains.pdf").unlink(missing_ok=True)
    with plotting():
        sections = _sections(study, runs)
        for plot in (part for section in sections for part in section.parts if isinstance(part, Plot)):
            with noting_failure(path := folder / "plots" / f"{plot.name}.pdf", errors), atomic_write(path) as file:
                plot.figure.savefig(file, format="pdf", metadata={"CreationDate": None})
        write_page(folder / "report.html", "A study of relaxations and cuts", sections)


def _cells(row: Row) -> list[str]:
    return [
        *(row[name] for name in ("case", "relaxation", "cuts", "tightening")),
        cost_text(row["lower_bound"], upper=False),
        cost_text(row["upper_bound"], upper=True),
        number(row["gap"], ".4f", 100),
        number(row["seconds"], ".2f"),
        number(row["nodes"], "d"),
        row["status"],
    ]


def _latex(table: Table) -> str:
    head, *body = (
        " & ".join(printable(cell).translate(_LATEX) for cell in row) + r" \\" for row in [table.head, *table.rows]
    )
    lines = [
        r"\begin{longtable}{llllrrrrrl}",
        r"\hline",
        head,
        r"\hline",
        r"\endhead",
        *body,
        r"\hline",
        r"\end{longtable}",
    ]
    return "\n".join([r"% Needs \usepackage{longtable}.", *lines, ""])


def _sections(study: Study, runs: Table) -> list[Section]:
    analysis, failed = (
        Analysis([as_minimised(row, study.settings) for row in study.rows]),
        [row for row in study.rows if row["error"]],
    )
    shown = without_row_tables(study.settings)
    summary = [
        [
            *setting,
            number(analysis.share(setting), ".1f", 100),
            str(analysis.closed(setting)),
            number(analysis.seconds(setting), ".3g"),
            *(number(analysis.typical(setting, column), ".1e") for column in ("jabr_violation", "cycle_mismatch")),
        ]
        for setting in analysis.runs
    ]
    work: dict[str, list[float]] = defaultdict(lambda: [0, 0, 0])
    for name, tally in (entry for row in study.rows for entry in row["families"].items()):
        work[name] = [
            max(work[name][0], tally["rows"]),
            work[name][1] + tally["cuts"],
            work[name][2] + tally["seconds"],
        ]
    versions = sorted({entry for row in study.rows for entry in row.get("versions", {}).items()})
    overview = (
        f"{len(study.rows)} runs{'' if study.complete else ' so far'}, of which {len(failed)} failed. A case's gap "
        "runs from the weakest bound that any setting reached to the best cost. Shares are means over the "
        f"{len(analysis.open_cases)} cases where that is over 0.01%. Times are geometric means, and violations medians."
    )
    head = ["Relaxation", "Cuts", "Tightening", "Gap closed %", "Cases closed", "Seconds", "Jabr", "Loop, degrees"]
    causes = [[*(row[name] for name in ("case", "relaxation", "cuts", "error"))] for row in failed]
    warned = [
        [row["case"], row["relaxation"], row["cuts"], text] for row in study.rows for text in row.get("warnings", [])
    ]
    own_work = Table(
        ["Family", "Most fixed rows", "Cuts separated", "Own seconds"],
        [[name, str(rows), str(cuts), f"{seconds:.2f}"] for name, (rows, cuts, seconds) in work.items()],
    )
    own_seconds = (
        "A family's own seconds are those spent on building and separating its cuts, and leave out the solves."
    )
    return [
        Section("Summary", overview, [Table(head, summary)]),
        Section("Gap closed against time", "", [Plot("gap-closed", plots.share_over_time(analysis))]),
        Section(
            "Performance profiles",
            "Higher is better. The time is that to get 90% of the way to the best bound that any setting reached.",
            [
                Plot("gap-profile", plots.profile(analysis, analysis.gap_ratios(), "Final gap")),
                Plot("time-profile", plots.profile(analysis, analysis.time_ratios(), "Time")),
            ],
        ),
        *(_gains(analysis) if study.settings.get("ablate") else []),
        *[Section("Each family's work", own_seconds, [own_work])] * bool(work),
        Section(
            "Remaining violation",
            "The worst of Jabr's equality and of the loop constraints at the root's last relaxed point, a dot a case.",
            [Plot("violations", plots.violations(analysis))],
        ),
        *[Section("Failed runs", "", [Table(["Case", "Relaxation", "Cuts", "Cause"], causes)])] * bool(failed),
        *[Section("Warnings", "", [Table(["Case", "Relaxation", "Cuts", "Warning"], warned)])] * bool(warned),
        Section("Runs", "", [runs]),
        Section("Settings and versions", "", [Table.of(shown.items()), Table.of(versions)]),
    ]


def _gains(analysis: Analysis) -> list[Section]:
    rows = [
        [name, s.relaxation, s.tightening, number(alone, ".2f", 100), number(left_out, ".2f", 100)]
        for name, s, alone, left_out in analysis.gains()
    ]
    meaning = (
        "A family's gain alone compares a run that has only that family with a run that has no cuts. Its loss when "
        "left out compares the largest set of cuts with and without it."
    )
    table = Table(["Family", "Relaxation", "Tightening", "Gained alone", "Lost when left out"], rows)
    return [Section("Each family's gain", meaning, [Plot("gains", plots.gains(analysis)), table])] if rows else []
