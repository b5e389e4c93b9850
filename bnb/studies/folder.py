"""A study's folder: `study.json` names its runs, and `runs` has a file for each one that has ended."""

from dataclasses import dataclass, field
from typing import Any

from bnb.storage.run_folder import RunFolder
from bnb.studies.trial import COLUMNS, Row
from cases.files import StrPath


@dataclass(frozen=True)
class Study:
    """The `rows` of the runs that have ended. It is `complete` once they all have."""

    settings: dict[str, Any]
    rows: list[Row] = field(repr=False)
    complete: bool


class Folder(RunFolder):
    kind, format = "study", 1
    outputs = ("results.csv", "results.tex", "report.html", "runs", "plots")
    fields = (*COLUMNS, "trace", "families")

    def study(self) -> Study:
        settings, keys = self.plan()
        rows = [row for key in keys if (row := self.row(key))]
        return Study(settings, rows, len(rows) == len(keys))


def load_study(folder: StrPath) -> Study:
    """Read a study from this or any earlier release.

    Args:
        folder: The folder that `study` was given as `out`.
    """
    return Folder(folder).study()
