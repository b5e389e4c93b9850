"""A batch's folder: its plan, a row and a result for each scenario that has ended, and `summary.csv`."""

import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from bnb.batches.plan import Plan
from bnb.batches.scenario_run import DISPATCH_FIGURES, FIGURES, ScenarioOutcome, ScenarioRun
from bnb.batches.starts import START_FIGURES, has_set_points
from bnb.results.result import Result, load_result
from bnb.storage.failed_writes import noting_failure
from bnb.storage.run_folder import Number, Row, RunFolder, StoredRow
from bnb.storage.stale_rows import falsely_bounded, lost_work, misread
from bounding.notices import collecting_notices, notify
from cases.errors import InputError
from cases.files import StrPath, atomic_write
from cases.formats.sheets.writer import csv_bytes
from cases.tables.case import Case, with_changes
from cases.tables.changes import Change

if TYPE_CHECKING:
    import pandas

COLUMNS = ("scenario", *FIGURES, *DISPATCH_FIGURES, "result", "error", "warnings")
_ENDINGS = (".json", ".proof", ".html")


@dataclass(frozen=True)
class Batch:
    """The `rows` of the scenarios that have ended, in the order given. It is `complete` once they all have.

    `warnings` are about the batch as a whole. `errors` name the files that could not be written, with the cause.
    """

    folder: Path
    settings: dict[str, Any] = field(repr=False)
    rows: list[Row] = field(repr=False)
    complete: bool
    warnings: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)

    def table(self) -> "pandas.DataFrame":
        """The columns of `summary.csv`, as a pandas DataFrame that is indexed by scenario."""
        import pandas as pd

        return pd.DataFrame(self.rows, columns=_columns(self.rows)).set_index("scenario")

    def result(self, scenario: str) -> Result:
        """Read one scenario's result.

        Args:
            scenario: Its name. In a batch of many cases, that starts with its case's.
        """
        row = next((row for row in self.rows if row["scenario"] == scenario), None)
        if row is None or row["result"] is None:
            cause = (row["error"] or "it could not be written") if row else "none of that name has ended"
            raise InputError(f"the scenario {scenario!r} has no result: {cause}")
        return load_result(self.folder / row["result"])


class Folder(RunFolder):
    """A scenario's row is written last and removed first, so a row always has its own files."""

    kind, format = "batch", 1
    outputs = ("summary.csv", "runs", "results")
    fields: ClassVar[dict[str, Any]] = {
        **dict.fromkeys(COLUMNS, Number),
        "scenario": str,
        "status": str,
        "key": str,
        "result": str | None,
        "error": str | None,
        "warnings": list,
    }

    def resume(self, plan: Plan) -> dict[str, Row | None]:
        """Write the plan. Returns, for each of its stems, the row of an earlier solve if that still serves."""
        earlier_settings, _ = self.whole_plan() or ({}, [])
        # A file system may not tell letter case apart.
        ended = {path.stem.lower() for path in (self.path / "runs").glob("*.json")}
        rows: dict[str, Row | None] = dict.fromkeys(plan.stems) | plan.unread
        rows |= {run.stem: self._serving_row(run, earlier_settings) for run in plan.runs if run.stem.lower() in ended}
        runs = {run.stem: run for run in plan.runs}
        self.write_plan(
            plan.described, [f"{stem}-{row['key'] if row else runs[stem].key}" for stem, row in rows.items()]
        )
        for stem, row in plan.unread.items():
            self.keep(stem, ScenarioOutcome(row))
        return rows

    def keep(self, stem: str, outcome: ScenarioOutcome) -> tuple[Row, bool]:
        """Write what can be written of an outcome. Returns its row, and whether that was saved."""
        self.forget(stem)
        checksums, failures = {}, list[str]()
        for ending in _ENDINGS:
            with noting_failure(path := self._file(stem, ending), failures):
                path.unlink(missing_ok=True)
                if (content := outcome.files.get(ending)) is not None:
                    with atomic_write(path) as file:
                        file.write(content)
                    checksums[ending] = zlib.crc32(content)
        self.errors += failures
        row = outcome.row if ".json" in checksums else outcome.row | {"result": None}
        return row, self.save(stem, row, {"checksums": checksums})

    def write_summary(self, rows: Iterable[Row]) -> None:
        columns = _columns(rows := list(rows))
        cells = ([*map(row.get, columns[:-1]), "; ".join(row["warnings"])] for row in rows)
        with noting_failure(path := self.path / "summary.csv", self.errors), atomic_write(path) as file:
            file.write(csv_bytes([columns, *cells]))

    def _serving_row(self, run: ScenarioRun, earlier_settings: dict[str, Any]) -> Row | None:
        """A row of other settings or changes stays, with its files, until a new solve replaces it."""
        if (stored := self.stored_row(run.stem)) is None or stored.row["error"]:
            return None
        row, common = stored.row, run.common
        digest = next((one for one in common.digests if run.has_key(row["key"], one)), None)
        read_as = earlier_settings if digest is None else common.described | {"sha256": digest}
        if stored.revision == 1 and (cause := _why_wrong(run, read_as, is_same_run=digest is not None)):
            notify(f"results in {self.path} are made again: each {cause}")
            self.forget(run.stem)
            return None
        if digest is None:
            notify(f"{self.path} held results of another case, or of other options or changes, which are replaced")
            return None
        # Earlier releases did not judge a scenario's set-points.
        if lost_work(row["status"], row["warnings"]) or (START_FIGURES[0] not in row and has_set_points(run.changes)):
            return None
        return row if all(self._is_intact(run, ending, stored) for ending in (".json", *common.endings)) else None

    def _is_intact(self, run: ScenarioRun, ending: str, stored: StoredRow) -> bool:
        """Whether a scenario's file is there, and as it was written. Earlier releases kept no checksums."""
        if not (path := self._file(run.stem, ending)).exists():
            return False
        try:
            if isinstance(checksums := stored.facts.get("checksums"), dict):
                is_intact = checksums.get(ending) == zlib.crc32(path.read_bytes())
            elif ending == ".json":
                result = load_result(path)
                is_intact = all(getattr(result, name) == stored.row[name] for name in FIGURES)
            else:
                is_intact = path.stat().st_size > 0
        except (InputError, OSError):
            is_intact = False
        if not is_intact:
            notify(f"a scenario is solved again, since its file is damaged: {path}")
        return is_intact

    def _file(self, stem: str, ending: str) -> Path:
        return self.path / "results" / f"{stem}{ending}"


def _columns(rows: Iterable[Row]) -> tuple[str, ...]:
    """Those on starts are there only if a scenario has set-points, and `case` only in a batch of many."""
    names = set[str]().union(*rows)
    case, judged = ("case",) * ("case" in names), START_FIGURES * (START_FIGURES[0] in names)
    return COLUMNS[0], *case, *COLUMNS[1:-3], *judged, *COLUMNS[-3:]


def _why_wrong(run: ScenarioRun, read_as: dict[str, Any], is_same_run: bool) -> str | None:
    """Why a row of revision 1, which was made with the settings `read_as`, does not hold for this scenario."""
    case, reading = run.common.case, run.common.reading
    if read_as.get("case") == case.name and (cause := misread(case, reading, read_as.get("sha256"), read_as)):
        return cause
    if not is_same_run:
        return None
    if any(_moved_fixed_generation(change, case) for change in run.changes):
        return "was made by an earlier release, which changed a bus's fixed generation along with its load"
    return falsely_bounded(with_changes(case, run.changes), reading)


def _moved_fixed_generation(change: Change, case: Case) -> bool:
    """Whether this change meant something else while PD and QD were net of fixed generation."""
    if change.column not in ("PD", "QD") or change.kind == "add" or not len(case.bus_fixed_generation):
        return False
    return bool(case.bus_fixed_generation[change.rows(case.bus), int(change.column == "QD")].any())


def load_batch(folder: StrPath) -> Batch:
    """Read a batch from this or any earlier release.

    Args:
        folder: The folder that `batch` was given as `out`.
    """
    stored = Folder(folder)
    settings, planned = stored.plan()
    rows = []
    with collecting_notices() as warnings:
        for stem, _, key in (str(entry).rpartition("-") for entry in planned):
            if (found := stored.stored_row(stem)) and found.row["key"] == key:
                rows.append(found.row)
    return Batch(stored.path, settings, rows, len(rows) == len(planned), warnings)
