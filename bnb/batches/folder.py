"""A batch's folder: its plan, a row and a result for each scenario that has ended, and `summary.csv`."""

import hashlib
import re
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bnb.batches.scenario_run import DISPATCH_FIGURES, FIGURES, Outcome, ScenarioRun
from bnb.results.result import Result, load_result
from bnb.storage.run_folder import Row, RunFolder
from cases.errors import InputError
from cases.files import StrPath, atomic_write
from cases.formats.sheets.writer import csv_bytes

if TYPE_CHECKING:
    import pandas

COLUMNS = ("scenario", *FIGURES, *DISPATCH_FIGURES, "result", "error", "warnings")
_ENDINGS = (".json", ".proof", ".html")
# Windows keeps these names for devices.
_RESERVED = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)


@dataclass(frozen=True)
class Batch:
    """The `rows` of the scenarios that have ended, in the order given. It is `complete` once they all have."""

    folder: Path
    settings: dict[str, Any] = field(repr=False)
    rows: list[Row] = field(repr=False)
    complete: bool

    def table(self) -> "pandas.DataFrame":
        """The columns of `summary.csv`, as a pandas DataFrame that is indexed by scenario."""
        import pandas as pd

        return pd.DataFrame(self.rows, columns=COLUMNS).set_index("scenario")

    def result(self, scenario: str) -> Result:
        """Read one scenario's result.

        Args:
            scenario: Its name.
        """
        row = next((row for row in self.rows if row["scenario"] == scenario), None)
        if row is None or row["result"] is None:
            raise InputError(
                f"the scenario {scenario!r} has no result: {row['error'] if row else 'none of that name has ended'}"
            )
        return load_result(self.folder / row["result"])


class Folder(RunFolder):
    """A scenario's row is written last and removed first, so a row always has its own files."""

    kind, format = "batch", 1
    outputs = ("summary.csv", "runs", "results")
    fields = (*COLUMNS, "key")

    def plan_for(self, settings: dict[str, Any], runs: Iterable[ScenarioRun]) -> None:
        self.begin(settings, [f"{run.stem}-{run.key}" for run in runs])

    def current_row(self, stem: str, key: str) -> Row | None:
        """A row of other settings or changes stays, with its files, until a new solve replaces it."""
        row = self.row(stem)
        return row if row and row["key"] == key else None

    def finished(self, run: ScenarioRun) -> Row | None:
        """The row of an earlier solve that still serves."""
        whole = all(self._file(run, ending).exists() for ending in (".json", *run.common.endings))
        return self.current_row(run.stem, run.key) if whole else None

    def keep(self, run: ScenarioRun, outcome: Outcome) -> None:
        try:
            for path in (self.path / "runs" / f"{run.stem}.json", *(self._file(run, ending) for ending in _ENDINGS)):
                path.unlink(missing_ok=True)
        except OSError as error:
            raise InputError(f"cannot write in {self.path}: {error.strerror}") from None
        for ending, content in outcome.files.items():
            with atomic_write(self._file(run, ending)) as file:
                file.write(content)
        self.save(run.stem, outcome.row)

    def write_summary(self, rows: Iterable[Row]) -> None:
        cells = ([*(row[name] for name in COLUMNS[:-1]), "; ".join(row["warnings"])] for row in rows)
        with atomic_write(self.path / "summary.csv") as file:
            file.write(csv_bytes([COLUMNS, *cells]))

    def _file(self, run: ScenarioRun, ending: str) -> Path:
        return self.path / "results" / f"{run.stem}{ending}"


def file_stems(names: Collection[str]) -> dict[str, str]:
    """A name that is safe on every file system stands as it is. Any other is made so, and gets a digest."""
    alike = Counter(name.lower() for name in names)

    def stem(name: str) -> str:
        safe = re.sub(r"[^A-Za-z0-9_]+", "-", name).strip("-")[:60]
        if safe == name and alike[name.lower()] == 1 and not _RESERVED.fullmatch(name):
            return name
        return f"{safe or 'scenario'}--{hashlib.sha256(name.encode(errors='backslashreplace')).hexdigest()[:10]}"

    return {name: stem(name) for name in names}


def load_batch(folder: StrPath) -> Batch:
    """Read a batch from this or any earlier release.

    Args:
        folder: The folder that `batch` was given as `out`.
    """
    stored = Folder(folder)
    settings, planned = stored.plan()
    rows = [row for entry in planned if (row := stored.current_row(*str(entry).rpartition("-")[::2]))]
    return Batch(stored.path, settings, rows, len(rows) == len(planned))
