"""The folder of a study or a batch: a plan that names its runs, and in `runs` a row for each one that has ended."""

import json
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import UnionType
from typing import Any, ClassVar, NamedTuple

from bnb.storage.failed_writes import noting_failure
from bnb.storage.lock import locked
from bounding.notices import notify
from cases.errors import InputError
from cases.files import StrPath, atomic_write, read_stored, remove_drafts
from cases.tables.misreading import REVISION

Row = dict[str, Any]
Number = int | float | None


class StoredRow(NamedTuple):
    """A row, the `revision` of the release that made it, and the `facts` that tell whether it still serves."""

    row: Row
    revision: int
    facts: dict[str, Any]


class RunFolder:
    """`kind` is "study" or "batch". Its `outputs` with no ending are folders, and each row has the `fields`' types.

    `errors` says what could not be written.
    """

    kind: ClassVar[str]
    format: ClassVar[int]
    outputs: ClassVar[Collection[str]]
    fields: ClassVar[Mapping[str, type | UnionType]]

    def __init__(self, path: StrPath) -> None:
        self.path = Path(path)
        self.errors: list[str] = []
        self._plan = f"{self.kind}.json"

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Make the folder, or take over that of an earlier run, and keep other runs out of it meanwhile."""
        refusal = f"another batch or study is running in {self.path}; wait for it to end, or name another folder"
        with ExitStack() as held:
            try:
                self._require_own()
                self.path.mkdir(parents=True, exist_ok=True)
                held.enter_context(locked(self.path / ".opf-bnb.lock", refusal))
                for folder in (self.path, *self._subfolders()):
                    remove_drafts(folder)
            except OSError as error:
                raise InputError(f"cannot write in {self.path}: {error.strerror}") from None
            yield

    def write_plan(self, settings: dict[str, Any], keys: list[str]) -> None:
        self._write(self._plan, {"settings": settings, "runs": keys})
        try:
            for folder in self._subfolders():
                folder.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot write in {self.path}: {error.strerror}") from None

    def plan(self) -> tuple[dict[str, Any], list[str]]:
        """The settings, and the key of each run."""
        if (found := self.whole_plan()) is not None:
            return found
        fault = "is damaged" if (self.path / self._plan).exists() else "is missing"
        remedy = f"; the {self.kind}'s own command writes it again, and keeps the runs that have ended"
        raise InputError(f"{self.path / self._plan} {fault}{remedy if self._has_own_row() else ''}")

    def whole_plan(self) -> tuple[dict[str, Any], list[str]] | None:
        """The same, or None if the plan is missing or damaged."""
        stored = self._read(self._plan)
        settings, keys = stored.get("settings"), stored.get("runs")
        if isinstance(settings, dict) and isinstance(keys, list) and all(re.fullmatch(r"[\w-]+", str(k)) for k in keys):
            return settings, keys
        return None

    def save(self, key: str, row: Row, facts: dict[str, Any]) -> bool:
        """Write a row. Returns whether that could be done."""
        with noting_failure(self.path / _row_file(key), self.errors):
            self._write(_row_file(key), {"revision": REVISION, "facts": facts, "row": row})
            return True
        return False

    def stored_row(self, key: str) -> StoredRow | None:
        """None if the run has not ended, or with a warning, if its row is damaged."""
        if not (self.path / _row_file(key)).exists():
            return None
        stored = self._read(_row_file(key))
        found = StoredRow(stored.get("row", {}), stored.get("revision", 1), stored.get("facts", {}))
        if all(map(isinstance, found, (dict, int, dict))) and self._is_whole(found.row):
            return found
        notify(f"a run counts as not made, since its row is damaged: {self.path / _row_file(key)}")
        return None

    def forget(self, key: str) -> None:
        """Remove a row that must not be read again."""
        with noting_failure(self.path / _row_file(key), self.errors):
            (self.path / _row_file(key)).unlink(missing_ok=True)

    def _is_whole(self, row: Row) -> bool:
        warnings = row.get("warnings", [])
        has_fields = all(name in row and isinstance(row[name], kind) for name, kind in self.fields.items())
        return has_fields and isinstance(warnings, list) and all(isinstance(text, str) for text in warnings)

    def _require_own(self) -> None:
        """Refuse a folder in which a file of someone else's would be replaced."""
        if self.whole_plan() is not None:
            return
        if self._has_own_row():
            notify(f"{self.path / self._plan} was damaged or missing, and is written again")
        elif (self.path / self._plan).exists():
            raise InputError(
                f"{self.path / self._plan} is not a {self.kind}'s file, or is damaged; name another folder"
            )
        elif taken := [name for name in self.outputs if (self.path / name).exists()]:
            raise InputError(f"{self.path} has a {taken[0]} that is no {self.kind}'s; name another folder")

    def _has_own_row(self) -> bool:
        return any(self._read(f"runs/{path.name}") for path in (self.path / "runs").glob("*.json"))

    def _subfolders(self) -> list[Path]:
        return [self.path / name for name in self.outputs if "." not in name]

    def _write(self, name: str, content: dict[str, Any]) -> None:
        stored = {"kind": f"opf-bnb {self.kind}", "format": self.format, **content}
        with atomic_write(self.path / name) as file:
            file.write(json.dumps(stored, allow_nan=False).encode())

    def _read(self, name: str) -> dict[str, Any]:
        """What a file of this kind of folder holds. It is empty if the file is missing, damaged or of another kind."""
        path = self.path / name
        content = read_stored(path) if path.is_file() else b""
        try:
            stored = json.loads(content)
        except (ValueError, RecursionError):
            return {}
        if not isinstance(stored, dict) or stored.get("kind") != f"opf-bnb {self.kind}" or "format" not in stored:
            return {}
        if stored["format"] != self.format:
            raise InputError(f"{path} has format {stored['format']!r:.40}, and this release reads {self.format}")
        return stored


def _row_file(key: str) -> str:
    return f"runs/{key}.json"
