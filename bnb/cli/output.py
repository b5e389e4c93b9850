"""Where a command's results go. Paths are checked before the work, so that none of it is lost."""

import os
import signal
import sys
from collections.abc import Iterable
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

import bnb
from bnb.results.display.summary import labelled, summarise
from bnb.results.formatting import printable
from cases.errors import InputError
from cases.files import require_writable
from cases.formats.named_cases import locate
from cases.tables.extensions import EXTENSIONS

if TYPE_CHECKING:
    from cases.tables.case import Case


class Output:
    def __init__(
        self,
        case: str,
        ignore: str,
        costs: str | None,
        json: str | None,
        out: str | None = None,
        *others: str | None,
        outputs: Iterable[str | None] = (),
    ) -> None:
        """`others` are paths that the command reads or writes, and may be one file. No two outputs may be."""
        self._json, self._out, self._reading = json, out, (case, ignore, costs)
        self._written: list[str] = []
        self._watched: dict[str, object] = {}
        if out is not None:
            from cases.formats.save import require_case_path

            require_case_path(out)
        if json is not None and json != "-":
            require_writable(json)
        taken = {Path(costs).resolve(): "the file of costs"} if costs else {}
        taken[locate(case).resolve()] = "the case itself"
        for path in (
            path
            for path in (*dict.fromkeys(map(_resolved, others)), json, out, *outputs)
            if path is not None and path != "-"
        ):
            if Path(path).resolve() in taken:
                raise InputError(f"cannot write {path}: it is {taken[Path(path).resolve()]}")
            taken[Path(path).resolve()] = "named for another purpose too"
        self._terminated = False

    @cached_property
    def case(self) -> "Case":
        """Once it is read, SIGTERM waits for the results to be written."""
        source, ignore, costs = self._reading
        case = bnb.read_case(source, ignore=ignore, costs=costs)
        signal.signal(signal.SIGTERM, self._note_termination)
        return case

    def watch(self, *paths: str | None) -> None:
        """Name these files at the end, if the work has written them."""
        self._watched |= {path: _stamp(path) for path in paths if path is not None}

    def _note_termination(self, number: int, frame: object) -> None:
        self._terminated = True

    def finish(self, record: Any) -> None:
        for warning in record.warnings:
            warn(warning)
        self._written = [path for path, before in self._watched.items() if _stamp(path) != before]
        # Each output is tried, the last listed first, even if another fails.
        with ExitStack() as outputs:
            outputs.callback(self._print, record)
            if self._out is not None:
                outputs.callback(self._write_case, self._out, record)
            if self._json not in (None, "-"):
                outputs.callback(self._save, self._json, record)
        if self._terminated or getattr(record, "status", None) == "interrupted":
            raise typer.Exit(128 + (signal.SIGTERM if self._terminated else signal.SIGINT))

    def _print(self, record: Any) -> None:
        written = labelled({"wrote": self._written})
        if self._json == "-":
            print(written, end="", file=sys.stderr)
        print(record.to_json() if self._json == "-" else summarise(record) + written, end="", flush=True)

    def _save(self, path: str | None, record: Any) -> None:
        record.save(path)
        self._written.append(str(path))

    def _write_case(self, path: str, result: Any) -> None:
        if result.solution is None:
            warn(f"there is no dispatch, so {path} is not written")
            return
        bnb.write_case(self.case, path, result)
        self._written.append(path)
        for name, extension in EXTENSIONS.items():
            if extension.lost and len(getattr(self.case, name)):
                warn(f"MATPOWER will not read '{name}' in {path}: {extension.lost}")


def _stamp(path: str) -> object:
    """Changes when the file is replaced."""
    return os.path.exists(path) and ((found := os.stat(path)).st_ino, found.st_mtime_ns)


def _resolved(path: str | None) -> str | None:
    return path and str(Path(path).resolve())


def warn(text: str) -> None:
    print(f"warning: {printable(text)}", file=sys.stderr)
