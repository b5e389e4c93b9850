"""From a path, a name or a dictionary to a `Case`. A file's content decides its format."""

import json
import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from cases.errors import CaseError
from cases.files import StrPath
from cases.formats.foreign import refuse_foreign
from cases.formats.m_file import MatlabReader
from cases.formats.mat import is_mat, read_mat
from cases.formats.named_cases import locate
from cases.formats.pandapower.reader import is_pandapower, parse_pandapower, read_pandapower
from cases.formats.powermodels import is_powermodels, read_powermodels
from cases.formats.psse.parsing.records import is_raw
from cases.formats.psse.reader import read_raw
from cases.formats.pypower import is_pypower_module, read_pypower_module
from cases.formats.sheets.books import is_workbook, open_book
from cases.formats.sheets.reader import read_sheets
from cases.formats.text import decode, read_limited
from cases.tables.case import USED, Case, case_from_fields

_MOST_JSON_VALUES = 6_000_000


def load_case(case: StrPath | Mapping[str, Any], ignore: Collection[str] = (), with_devices: bool = True) -> Case:
    """Read a case. Unsupported tables are refused unless named in `ignore`.

    A pandapower network in memory is read much faster without the devices that `--controls case` needs.
    """
    source = f"the {type(case).__name__}" if isinstance(case, Mapping) else os.fspath(case)
    try:
        if isinstance(case, Mapping):
            return _named(source, _from_mapping, case, "case", source, ignore, with_devices)
        return _named(source, _from_file, locate(source), source, ignore)
    except OSError as error:
        raise CaseError(f"{source}: {error.strerror}") from None


def _named(source: str, read: Any, *arguments: Any) -> Case:
    try:
        return read(*arguments)
    except CaseError as error:
        raise CaseError(f"{source}: {error}") from None


def _from_file(path: Path, source: str, ignore: Collection[str]) -> Case:
    if path.is_dir():
        return read_sheets(open_book(path), path.resolve().name, source, ignore)
    try:
        return _from_content(path, source, ignore)
    except CaseError:
        with open(path, "rb") as file:
            refuse_foreign(path, file.read(2000))
        if path.suffix.lower() == ".csv":
            raise CaseError("a CSV file is one table; pass the folder that has bus.csv, gen.csv and the rest") from None
        raise


def _from_content(path: Path, source: str, ignore: Collection[str]) -> Case:
    if is_workbook(path):
        return read_sheets(open_book(path), path.stem, source, ignore)
    content = read_limited(path)
    if is_mat(content):
        return case_from_fields(read_mat(content), path.stem, source, ignore)
    if content and path.suffix.lower() == ".mat":
        raise CaseError("not a MATLAB file of version 5 to 7.3; in Octave, save it with the option -v7")
    text = decode(content)
    del content
    if not text or text.isspace():
        raise CaseError("the file is empty")
    if path.suffix.lower() == ".json" or text[:1000].lstrip().startswith("{"):
        return _from_mapping(_parse_json(text), path.stem, source, ignore)
    if is_raw(text, path.suffix):
        return read_raw(text, path.stem, source, ignore)
    if path.suffix.lower() == ".py" or is_pypower_module(text):
        name, fields = read_pypower_module(text, path.stem)
        return case_from_fields(fields, name, source, ignore)
    reader = MatlabReader(USED.difference(ignore))
    name, fields = reader.read(path, text)
    return case_from_fields(fields, name or path.stem, source, ignore, reader.warnings)


def _parse_json(text: str) -> Mapping[str, Any]:
    if text.count(",") + text.count("[") + text.count("{") > _MOST_JSON_VALUES:
        raise CaseError(f"the file has more than the limit of {_MOST_JSON_VALUES:,} values")
    try:
        data = json.loads(text, object_pairs_hook=_without_repeats)
    except RecursionError:
        raise CaseError("the JSON is nested too deeply") from None
    except ValueError as error:
        raise CaseError(f"not valid JSON: {error}") from None
    if not isinstance(data, dict):
        raise CaseError("the JSON is not an object, so not a case")
    return parse_pandapower(text) if data.get("_class") == "pandapowerNet" else data


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs):
        keys = [key for key, _ in pairs]
        first = {key: k for k, key in reversed(list(enumerate(keys)))}
        raise ValueError(f"the key {next(key for k, key in enumerate(keys) if first[key] != k)[:40]!r} is given twice")
    return found


def _from_mapping(
    data: Mapping[str, Any], name: str, source: str, ignore: Collection[str], with_devices: bool = True
) -> Case:
    name = data["name"] if isinstance(data.get("name"), str) and data["name"] else name
    if is_pandapower(data):
        return read_pandapower(data, name, source, ignore, with_devices)
    if is_powermodels(data):
        return read_powermodels(data, name, source, ignore)
    return case_from_fields(data, name, source, ignore)
