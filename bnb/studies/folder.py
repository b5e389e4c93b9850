"""A study's folder: `study.json` names its runs, and `runs` has a file for each one that has ended."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, ClassVar

from bnb.storage.run_folder import Number, RunFolder, StoredRow
from bnb.storage.stale_rows import falsely_bounded, misread
from bnb.studies.trial import COLUMNS, Row, Trial
from bounding.notices import collecting_notices, notify
from cases.files import StrPath
from cases.tables.case import Case


@dataclass(frozen=True)
class Study:
    """The `rows` of the runs that have ended. It is `complete` once they all have.

    `warnings` are about the study as a whole. `errors` name the cases that could not be read and the files that could
    not be written, with the cause.
    """

    settings: dict[str, Any]
    rows: list[Row] = field(repr=False)
    complete: bool
    warnings: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)


class Folder(RunFolder):
    kind, format = "study", 1
    outputs = ("report.html", "comparison.csv", "comparison.tex", "results.csv", "results.tex", "plots", "runs")
    fields: ClassVar[dict[str, Any]] = {
        **dict.fromkeys(COLUMNS, Number),
        "case": str,
        "relaxation": str,
        "cuts": str,
        "tightening": str,
        "status": str,
        "error": str | None,
        "trace": list,
        "families": dict,
    }

    def resume(self, settings: dict[str, Any], trials: Iterable[Trial]) -> dict[Trial, Row | None]:
        """Write the plan, and give each trial the row of an earlier run, if that still serves."""
        found = {trial: self._serving_row(trial) for trial in trials}
        self.write_plan(settings, [key for key, _ in found.values()])
        for trial, (key, row) in found.items():
            # A run that was made before one of its options was varied lacks that label.
            if row and not trial.labels.items() <= row.items():
                row.update(trial.labels)
                self.save(key, row, {"reading": trial.reading.stored()})
        return {trial: row for trial, (_, row) in found.items()}

    def keep(self, trial: Trial, row: Row) -> bool:
        """Write a row. Returns whether that could be done."""
        return self.save(trial.key, row, {} if row["error"] else {"reading": trial.reading.stored()})

    def _serving_row(self, trial: Trial) -> tuple[str, Row | None]:
        """The key under which a trial's row is or will be, and that row if it is there."""
        if isinstance(case := trial.case, str):
            return trial.key, None
        for digest in (case.digest(), *case.earlier_digests):
            if (stored := self.stored_row(key := trial.key_for(digest))) is None or stored.row["error"]:
                continue
            if (cause := _why_wrong(stored, trial, case, digest)) is None:
                return key, stored.row
            notify(f"the runs of {trial.labels['case']} are made again: each {cause}")
            self.forget(key)
        return trial.key, None


def _why_wrong(stored: StoredRow, trial: Trial, case: Case, digest: str) -> str | None:
    """Why a row does not hold for a trial with its key. That leaves out the options which the case's file chooses."""
    reading = trial.reading
    if stored.revision > 1:
        return None if stored.facts.get("reading") == reading.stored() else "read the case with other options"
    defaults = [misreading.flow_limit for misreading in case.misreadings if misreading.flow_limit]
    flow_limit = trial.options.get("flow_limit") or next(iter(defaults), reading.flow_limit)
    read_as = reading.stored() | {"flow_limit": flow_limit}
    return misread(case, reading, digest, read_as) or falsely_bounded(case, reading)


def load_study(folder: StrPath) -> Study:
    """Read a study from this or any earlier release.

    Args:
        folder: The folder that `study` was given as `out`.
    """
    stored = Folder(folder)
    settings, keys = stored.plan()
    with collecting_notices() as warnings:
        rows = [found.row for key in keys if (found := stored.stored_row(key))]
    return Study(settings, rows, len(rows) == len(keys), warnings)
