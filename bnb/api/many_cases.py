"""Many cases in one argument: a list, a folder of cases, or a pattern."""

import glob
import os
from collections import Counter
from collections.abc import Iterable, Mapping
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from bnb.api.read_case import CaseLike
from cases.errors import InputError
from cases.files import StrPath
from cases.formats.named_cases import in_natural_order, named_cases

_CASE_ENDINGS = (".m", ".mat", ".raw", ".json", ".xlsx", ".py")
# What macOS and Office keep beside a file.
_COMPANIONS = (".", "~$")


def many_cases(given: Any, out: StrPath) -> dict[str, CaseLike]:
    """Each case by a short name of its own. It is empty if the argument is just one case.

    What lies in the folder `out` is no case.
    """
    is_list = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    cases = [case for one in (given if is_list else [given]) for case in expanded(one, out)]
    if not is_list and len(cases) == 1 and cases[0] is given:
        return {}
    if not cases:
        raise InputError("the list of cases is empty")
    cases = list({_identity(case): case for case in cases}.values())
    names = [_short_name(case) for case in cases]
    alike = Counter(names)
    return {
        name if alike[name] == 1 else str(case) if _is_path(case) else f"{name} ({number})": case
        for number, (name, case) in enumerate(zip(names, cases, strict=True), 1)
    }


def expanded(given: Any, out: StrPath) -> list[CaseLike]:
    """The cases of a folder, the names and files that match a pattern, or else the case itself."""
    if not _is_path(given) or (text := os.fspath(given)) in named_cases() or _is_case(Path(text), any_file=True):
        return [given]
    if text and os.path.isdir(text):
        paths, names = sorted(Path(text).iterdir()), []
    elif any(sign in text for sign in "*?["):
        paths, names = list(map(Path, glob.glob(text))), [name for name in named_cases() if fnmatchcase(name, text)]
    else:
        return [given]
    files = [
        str(path)
        for path in paths
        if not path.name.startswith(_COMPANIONS) and _is_case(path) and not _is_ours(path, Path(out))
    ]
    if not (names or files):
        raise InputError(f"{text}: no case is in that folder" if os.path.isdir(text) else f"no case matches {text!r}")
    return [*sorted(names, key=in_natural_order), *sorted(files, key=in_natural_order)]


def _is_path(case: Any) -> bool:
    return isinstance(case, str | os.PathLike)


def _is_case(path: Path, any_file: bool = False) -> bool:
    """A folder is one case if it has a table of buses."""
    if path.is_dir():
        return any(file.name.lower().strip() == "bus.csv" for file in path.glob("*.[cC][sS][vV]"))
    return path.is_file() and (any_file or path.suffix.lower() in _CASE_ENDINGS)


def _is_ours(path: Path, out: Path) -> bool:
    return path.parent.resolve() == out.resolve() and path.name in ("batch.json", "study.json")


def _identity(case: Any) -> object:
    """A case that is given twice counts once."""
    return Path(case).resolve() if _is_path(case) else id(case)


def _short_name(case: Any) -> str:
    if _is_path(case):
        return Path(case).resolve().name if os.path.isdir(case) else Path(case).stem
    return str((case.get("name") if isinstance(case, Mapping) else getattr(case, "name", None)) or "case")
