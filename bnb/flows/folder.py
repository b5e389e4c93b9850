"""The folder of a run of outages: `summary.csv`, `violations.csv`, and the `result.json` that says whose it is."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from bnb.flows.outages import COLUMNS
from bnb.results.formatting import place
from bnb.results.result import Result, given_result
from cases.errors import InputError
from cases.files import StrPath, atomic_write, remove_drafts, require_writable
from cases.formats.sheets.writer import csv_bytes

FILES = ("summary.csv", "violations.csv", "result.json")
_OF_A_VIOLATION = ("kind", "value", "limit", "excess", "unit")


def claim_folder(out: StrPath) -> None:
    """Make the folder. One in which a file of someone else's would be replaced is refused."""
    folder = Path(out)
    earlier = given_result(folder / "result.json")
    if (taken := [name for name in FILES if (folder / name).exists()]) and not (
        earlier and earlier.outages is not None
    ):
        raise InputError(f"{out} has a {taken[0]} that is not from `flow --outages`; name another folder")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write in {out}: {error.strerror}") from None
    remove_drafts(folder)
    for name in FILES:
        require_writable(folder / name)


def violation_cells(scenario: str, item: dict[str, Any]) -> list[Any]:
    """A row of `violations.csv`."""
    return [scenario, place(item), *(item[name] for name in _OF_A_VIOLATION)]


def write_folder(out: StrPath, result: Result, violations: Iterable[Sequence[Any]]) -> None:
    result.save(Path(out, "result.json"))
    tables = {
        "summary.csv": [COLUMNS, *([row[name] for name in COLUMNS] for row in result.outages or [])],
        "violations.csv": [("scenario", "element", *_OF_A_VIOLATION), *violations],
    }
    for name, rows in tables.items():
        with atomic_write(Path(out, name)) as file:
            file.write(csv_bytes(rows))
