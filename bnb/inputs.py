"""The CASE argument of every function, and the options that say how to read it."""

import os
from collections.abc import Iterable, Mapping
from typing import Any, TypedDict

from cases.case import Case
from cases.errors import CaseError, InputError
from cases.files import StrPath
from cases.load import load_case
from cases.reading import Reading

CaseLike = StrPath | Mapping[str, Any] | Case


class ReadingOptions(TypedDict, total=False):
    objective: str
    convention: str | None
    flow_limit: str | None
    dclines: bool | None
    ignore: str | Iterable[str]


def open_case(case: CaseLike, options: ReadingOptions) -> tuple[Case, Reading]:
    choices = dict(options)
    if unknown := sorted(choices.keys() - ReadingOptions.__annotations__.keys()):
        raise InputError(f"unknown option {unknown[0]!r}")
    ignore = options.get("ignore") or ()
    choices.pop("ignore", None)
    reading = Reading(**choices)  # type: ignore[arg-type]
    tables = read_case(case, ignore=ignore)
    try:
        return tables, reading.completed(tables)
    except InputError as error:
        raise CaseError(f"{tables.source}: {error}") from None


def read_case(case: CaseLike, *, ignore: str | Iterable[str] = ()) -> Case:
    """Read a case once, to pass to several functions. Unsupported tables are refused unless in `ignore`."""
    names = [name.strip() for name in ignore.split(",")] if isinstance(ignore, str) else list(ignore)
    if isinstance(case, Case):
        return case
    if not isinstance(case, str | os.PathLike | Mapping):
        raise InputError(f"a case is a path, a name, a dictionary or a pandapower network, not {type(case).__name__}")
    return load_case(case, names)
