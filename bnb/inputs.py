"""The CASE argument of every function, and the options that say how to read it."""

import os
from collections.abc import Iterable
from typing import TypedDict

from cases.build import Reading
from cases.case import Case
from cases.errors import InputError
from cases.files import StrPath
from cases.load import load_case

CaseLike = StrPath | Case


class ReadingOptions(TypedDict, total=False):
    objective: str
    convention: str | None
    flow_limit: str
    dclines: bool
    ignore: str | Iterable[str]


def open_case(case: CaseLike, options: ReadingOptions) -> tuple[Case, Reading]:
    choices = dict(options)
    if unknown := sorted(choices.keys() - ReadingOptions.__annotations__.keys()):
        raise InputError(f"unknown option {unknown[0]!r}")
    ignore = options.get("ignore") or ()
    choices.pop("ignore", None)
    reading = Reading(**choices)  # type: ignore[arg-type]
    return read_case(case, ignore=ignore), reading


def read_case(case: CaseLike, *, ignore: str | Iterable[str] = ()) -> Case:
    """Read a case once, to pass to several functions. Unsupported tables are refused unless in `ignore`."""
    names = [name.strip() for name in ignore.split(",")] if isinstance(ignore, str) else list(ignore)
    if isinstance(case, Case):
        return case
    if not isinstance(case, str | os.PathLike):
        raise InputError(f"a case is a path or a name, not {type(case).__name__}")
    return load_case(case, names)
