"""Where a command's results go. Paths are checked before the work, so that none of it is lost."""

import os
import sys
from typing import Any

import typer

import bnb
from bnb.cli.summary import printable, summarise
from cases.catalog import locate
from cases.errors import InputError
from cases.files import require_writable


class Output:
    def __init__(self, case: str, ignore: str, json: str | None) -> None:
        self._json = json
        if json not in (None, "-"):
            require_writable(json)
        self.case = bnb.read_case(case, ignore=ignore)
        if json is not None and json != "-" and os.path.exists(json) and os.path.samefile(json, locate(case)):
            raise InputError(f"cannot write {json}: it is the case itself")

    def finish(self, record: Any) -> None:
        for warning in record.warnings:
            print(f"warning: {printable(warning)}", file=sys.stderr)
        try:
            if self._json not in (None, "-"):
                record.save(self._json)
        finally:
            print(record.to_json() if self._json == "-" else summarise(record), end="", flush=True)
        if getattr(record, "status", None) == "interrupted":
            raise typer.Exit(130)
