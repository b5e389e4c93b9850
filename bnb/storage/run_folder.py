"""The folder of a study or a batch: a plan that names its runs, and in `runs` a row for each one that has ended."""

import json
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any, ClassVar

from cases.errors import InputError
from cases.files import StrPath, atomic_write

Row = dict[str, Any]


class RunFolder:
    """`kind` is "study" or "batch". Its `outputs` with no ending are folders, and each row has the `fields`."""

    kind: ClassVar[str]
    format: ClassVar[int]
    outputs: ClassVar[Collection[str]]
    fields: ClassVar[Collection[str]]

    def __init__(self, path: StrPath) -> None:
        self.path = Path(path)
        self._plan = f"{self.kind}.json"

    def begin(self, settings: dict[str, Any], keys: list[str]) -> None:
        """Earlier runs here are kept, and serve again where their settings are the same."""
        try:
            if (self.path / self._plan).exists():
                self.plan()
            elif taken := [name for name in self.outputs if (self.path / name).exists()]:
                raise InputError(f"{self.path} has a {taken[0]} that is no {self.kind}'s; name another folder")
            self.path.mkdir(parents=True, exist_ok=True)
            self._write(self._plan, {"settings": settings, "runs": keys})
            for name in (name for name in self.outputs if "." not in name):
                (self.path / name).mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot write in {self.path}: {error.strerror}") from None

    def save(self, key: str, row: Row) -> None:
        self._write(f"runs/{key}.json", {"row": row})

    def row(self, key: str) -> Row | None:
        if not (self.path / "runs" / f"{key}.json").exists():
            return None
        row = self._read(f"runs/{key}.json").get("row")
        if not isinstance(row, dict) or not row.keys() >= set(self.fields):
            raise InputError(f"{self.path}/runs/{key}.json is damaged; remove it, and its run is made again")
        return row

    def plan(self) -> tuple[dict[str, Any], list[str]]:
        """The settings, and the key of each run."""
        stored = self._read(self._plan)
        settings, keys = stored.get("settings"), stored.get("runs")
        if not (
            isinstance(settings, dict) and isinstance(keys, list) and all(re.fullmatch(r"[\w-]+", str(k)) for k in keys)
        ):
            raise InputError(f"{self.path / self._plan} is damaged")
        return settings, keys

    def _write(self, name: str, content: dict[str, Any]) -> None:
        stored = {"kind": f"opf-bnb {self.kind}", "format": self.format, **content}
        with atomic_write(self.path / name) as file:
            file.write(json.dumps(stored, allow_nan=False).encode())

    def _read(self, name: str) -> dict[str, Any]:
        path = self.path / name
        try:
            stored = json.loads(path.read_bytes())
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None
        except (ValueError, RecursionError):
            stored = None
        if not isinstance(stored, dict) or stored.get("kind") != f"opf-bnb {self.kind}":
            raise InputError(f"{path} is not a {self.kind}'s file, or is damaged; remove it or name another folder")
        if stored.get("format") != self.format:
            raise InputError(f"{path} has format {stored.get('format')!r}, and this release reads {self.format}")
        return stored
