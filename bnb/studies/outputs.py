"""The files that report a study: its tables as CSV and LaTeX, its plots, and its page."""

from pathlib import Path

from bnb.reports.page import write_page
from bnb.storage.failed_writes import noting_failure
from bnb.studies.comparison import Comparison
from bnb.studies.drawing import Plot, plotting
from bnb.studies.folder import Study
from bnb.studies.latex import comparison_latex, runs_latex
from bnb.studies.sections import study_sections
from bnb.studies.tables import comparison_note, comparison_sheet, comparison_table, runs_sheet, runs_table
from bnb.studies.verdict import headline
from cases.files import atomic_write
from cases.formats.sheets.writer import csv_bytes


def write_outputs(study: Study, folder: Path, errors: list[str]) -> None:
    """Write each file that can be written, and add the others to the `errors`."""
    comparison = Comparison(study.rows, study.settings)
    tables = {
        "results.csv": csv_bytes(runs_sheet(study)),
        "results.tex": runs_latex(runs_table(study)).encode(),
        "comparison.csv": csv_bytes(comparison_sheet(comparison)),
        "comparison.tex": comparison_latex(comparison_table(comparison), comparison_note(comparison)).encode(),
    }
    for name, content in tables.items():
        with noting_failure(folder / name, errors), atomic_write(folder / name) as file:
            file.write(content)
    # An earlier study in this folder may have drawn it.
    (folder / "plots" / "gains.pdf").unlink(missing_ok=True)
    with plotting():
        sections = study_sections(study, comparison)
        for plot in (part for section in sections for part in section.parts if isinstance(part, Plot)):
            with noting_failure(path := folder / "plots" / f"{plot.name}.pdf", errors), atomic_write(path) as file:
                file.write(plot.pdf())
        varied = ", ".join(name.replace("_", " ") for name in study.settings["varied"]) or "one setting"
        write_page(
            folder / "report.html", f"A study of {varied}", sections, headline=headline(comparison, study.complete)
        )
