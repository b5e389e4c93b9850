"""Where a command's results go. Paths are checked before the work, so that none of it is lost."""

import os
import signal
import sys
from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import typer

import bnb
from bnb.cli.standard_streams import output_is_lost, print_result
from bnb.options import Options
from bnb.results.display.summary import labelled, summarise
from bnb.results.display.tables import dispatch_tables
from bnb.results.formatting import printable
from bnb.runtime.signals import ending_signals
from bnb.storage.failed_writes import noting_failure
from cases.errors import InputError
from cases.files import remove_drafts, require_writable
from cases.formats.named_cases import locate
from cases.tables.defaults import OF_THE_CASE
from cases.tables.extensions import EXTENSIONS

if TYPE_CHECKING:
    from bnb.batches.folder import Batch
    from bnb.studies.folder import Study
    from cases.tables.case import Case


class Output:
    def __init__(
        self,
        case: str | None,
        options: Mapping[str, Any],
        json: str | None,
        out: str | None = None,
        *others: str | None,
        outputs: Iterable[str | None] = (),
    ) -> None:
        """`others` are paths that the command reads or writes, and may be one file. No two outputs may be.

        The files that the `options` name count too. Those that the work writes are named at the end.
        """
        costs, inputs = options.get("costs"), [options.get("constraints"), options.get("controls")]
        others = (options.get("checkpoint"), options.get("resume"), *others)
        outputs = [options.get("proof"), options.get("report"), *outputs]
        self._json, self._out, self._reading = json, out, (case, options.get("ignore", ()), costs)
        self._written: list[str] = []
        if out is not None:
            from cases.formats.save import require_case_path

            require_case_path(out)
        if json is not None and json != "-":
            require_writable(json)
        taken = {Path(costs).resolve(): "the file of costs"} if costs else {}
        taken |= {Path(path).resolve(): "a table of the problem" for path in inputs if path and path != OF_THE_CASE}
        taken |= {} if case is None else {locate(case).resolve(): "the case itself"}
        for path in (
            path
            for path in (*dict.fromkeys(map(_resolved, others)), json, out, *outputs)
            if path is not None and path != "-"
        ):
            if Path(path).resolve() in taken:
                raise InputError(f"cannot write {path}: it is {taken[Path(path).resolve()]}")
            taken[Path(path).resolve()] = "named for another purpose too"
        self._signal = 0
        self._errors: list[str] = []
        for target in filter(None, (json, out, *outputs)):
            remove_drafts(target)
        self._watched = {path: _stamp(path) for path in (others[0], *outputs) if path is not None}

    @cached_property
    def case(self) -> "Case":
        """Once it is read, SIGTERM waits for the results to be written."""
        source, ignore, costs = self._reading
        assert source is not None
        case = bnb.read_case(source, ignore=ignore, costs=costs)
        self.wait_for_results()
        return case

    def wait_for_results(self) -> None:
        """From now on, SIGTERM does."""
        for number in ending_signals():
            signal.signal(number, self._note_signal)

    def has_written(self, paths: Iterable[str]) -> bool:
        return set(paths) <= set(self._written)

    def _note_signal(self, number: int, frame: object) -> None:
        self._signal = number

    def finish(self, record: Any, rejection: str | None = None) -> None:
        """Write and print the record. Each output is tried, even if another fails."""
        self._written = [path for path, before in self._watched.items() if _stamp(path) != before]
        earlier = len(self._written)
        if self._json is not None and self._json != "-":
            with noting_failure(self._json, self._errors):
                record.save(self._json)
                self._written.append(self._json)
        for warning in record.warnings:
            warn(warning)
        if self._out is not None:
            with noting_failure(self._out, self._errors):
                self._write_case(self._out, record)
        self._print(record, is_stored=len(self._written) > earlier)
        for error in filter(None, [*self._errors, rejection]):
            print_error(error)
        if rejection or self._errors:
            raise typer.Exit(1 if rejection else 2)
        if self._signal or getattr(record, "status", None) == "interrupted":
            raise typer.Exit(128 + (self._signal or signal.SIGINT))

    def _print(self, record: Any, is_stored: bool) -> None:
        """Print the JSON or the summary. A dispatch that reached neither its file nor its reader follows as tables."""
        written = labelled({"wrote": self._written})
        if self._json == "-":
            print(written, end="", file=sys.stderr)
            with noting_failure("the JSON", self._errors):
                print(record.to_json(), end="", flush=True)
                if not output_is_lost():
                    return
            print(summarise(record), end="", file=sys.stderr)
        else:
            print_result(summarise(record) + written)
        if (self._errors or self._json == "-") and not is_stored and getattr(record, "solution", None):
            with noting_failure("the dispatch's tables", self._errors):
                print_result("".join("\n".join(["", *table.lines(), ""]) for table in dispatch_tables(record)))

    def _write_case(self, path: str, result: Any) -> None:
        if result.solution is None:
            warn(f"there is no dispatch, so {path} is not written")
            return
        case = result.case.tables if result.command == "flow" else self.case
        bnb.write_case(case, path, result)
        self._written.append(path)
        for name, extension in EXTENSIONS.items():
            if extension.lost and len(getattr(case, name)):
                warn(f"MATPOWER will not read '{name}' in {path}: {extension.lost}")


def once_read(options: Options) -> Options:
    """The options for a case that an `Output` has read, and so has given its costs."""
    return cast(Options, {name: value for name, value in options.items() if name != "costs"})


def _stamp(path: str) -> object:
    """Changes when the file is replaced."""
    return os.path.exists(path) and ((found := os.stat(path)).st_ino, found.st_mtime_ns)


def _resolved(path: str | None) -> str | None:
    return path and str(Path(path).resolve())


def warn(text: str) -> None:
    print(f"warning: {printable(text)}", file=sys.stderr)


def print_error(text: str) -> None:
    print(f"error: {printable(text)}", file=sys.stderr)


def end_runs(kind: str, done: "Batch | Study") -> None:
    """Print the warnings and errors of a batch or a study as a whole, and exit with the status that they call for."""
    for warning in done.warnings:
        warn(warning)
    all_failed = done.complete and all(row["status"] == "failed" for row in done.rows)
    errors = done.errors or [f"every run of the {kind} failed: {row['error']}" for row in done.rows[:1] if all_failed]
    for error in at_most_ten(errors):
        print_error(error)
    if not done.complete:
        print(f"The {kind} is unfinished. The same command resumes it.", file=sys.stderr)
    if errors or not done.complete:
        raise typer.Exit(2 if errors else 128 + signal.SIGINT)


def at_most_ten(lines: list[str]) -> list[str]:
    return lines[:10] + [f"and {len(lines) - 10} more"] * (len(lines) > 10)


def existing(folder: str, *names: str) -> list[str]:
    """The paths of those files that are in the folder."""
    return [str(Path(folder, name)) for name in names if Path(folder, name).exists()]
