"""From a `Case` to a file that MATPOWER can load, a workbook or a folder of CSV files."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cases.errors import InputError
from cases.files import StrPath, atomic_write, require_writable
from cases.formats.mat import write_mat
from cases.formats.matlab.writer import identifier, write_matlab
from cases.formats.sheets.writer import Rows, csv_bytes, workbook_bytes
from cases.tables.case import SETTINGS, TABLES, Case
from cases.tables.columns import Branch, Bus, DcLine, Gen

_BUS_COLUMNS: dict[str, list[int]] = {
    "bus": [Bus.BUS_I],
    "gen": [Gen.GEN_BUS],
    "branch": [Branch.F_BUS, Branch.T_BUS],
    "dcline": [DcLine.F_BUS, DcLine.T_BUS],
}


# The files that a case and its result may have in a folder. Those that a new case lacks must not stay behind.
_CSV_FILES = {f"{name}.csv" for name in (*TABLES, "info", SETTINGS, "summary", "binding", "violations")}


def require_case_path(path: StrPath) -> None:
    folder = Path(path)
    if not _is_folder(path):
        if folder.suffix.lower() not in (".m", ".mat", ".xlsx"):
            raise InputError(
                f"cannot write {path}: a case file's name ends in .m or .mat or .xlsx, and a folder's in /"
            )
        require_writable(path)
    elif not os.path.exists(folder):
        require_writable(path)
    elif not folder.is_dir():
        raise InputError(f"cannot write {path}: it is a file, not a folder")
    else:
        require_writable(folder / "bus.csv")
        taken = sorted(name for name in _CSV_FILES if (folder / name).exists())
        if taken and f"{SETTINGS}.csv" not in taken:
            raise InputError(
                f"cannot write {path}: it has a {taken[0]} that opf-bnb did not write; name another folder"
            )


def _is_folder(path: StrPath) -> bool:
    suffix = Path(path).suffix.lower()
    named_as_one = os.fspath(path).endswith(("/", os.sep)) or (not suffix and bool(os.fspath(path)))
    return named_as_one or (os.path.isdir(path) and suffix not in (".m", ".mat", ".xlsx"))


def is_for_sheets(path: StrPath) -> bool:
    return _is_folder(path) or Path(path).suffix.lower() == ".xlsx"


def save_case(case: Case, path: StrPath) -> None:
    """Write .m or .mat. MATPOWER needs positive bus numbers, so all are raised if one is not."""
    require_case_path(path)
    tables = {
        name: getattr(case, name).copy() for name in TABLES if name in ("gen", "branch") or len(getattr(case, name))
    }
    tables["bus"] = case.net_bus_table()
    shift = max(1 - case.bus[:, Bus.BUS_I].min(initial=1), 0)
    for name in tables.keys() & _BUS_COLUMNS.keys():
        tables[name][:, _BUS_COLUMNS[name]] += shift
    fields = _storable(
        {"version": "2", "baseMVA": case.base_mva, **tables, **case.extras, SETTINGS: {"format": 1, **case.settings}}
    )
    content = write_mat(fields) if Path(path).suffix.lower() == ".mat" else write_matlab(Path(path).stem, fields)
    with atomic_write(path) as file:
        file.write(content)


def save_sheets(sheets: Mapping[str, Rows], path: StrPath) -> None:
    """Write a workbook, or a folder of CSV files.

    A folder cannot be replaced at once. It is no case without info.csv, so that goes first and comes back last, and a
    write that is cut short leaves no mixture of two cases to be read.
    """
    require_case_path(path)
    if not _is_folder(path):
        with atomic_write(path) as file:
            file.write(workbook_bytes(sheets))
        return
    contents = {f"{name}.csv": csv_bytes(rows) for name, rows in sheets.items()}
    try:
        Path(path).mkdir(exist_ok=True)
        for name in ["info.csv", *(_CSV_FILES - contents.keys())]:
            Path(path, name).unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    for name in sorted(contents, key=lambda name: (name == "info.csv", name != f"{SETTINGS}.csv")):
        with atomic_write(Path(path, name)) as file:
            file.write(contents[name])


def _storable(value: Any, depth: int = 0) -> Any:
    """The value as MATLAB would hold it, or None. Fields that MATLAB cannot hold are left out."""
    if isinstance(value, str):
        return str(value)
    if depth > 8:
        return None
    if isinstance(value, Mapping):
        named = {k: _storable(v, depth + 1) for k, v in value.items() if isinstance(k, str) and identifier(k) == k}
        return {name: field for name, field in named.items() if field is not None}
    try:
        array = np.asarray(value)
    except ValueError:
        return None
    if array.ndim > 2 or (array.dtype == object and not array.ndim):
        return None
    array = array if array.ndim == 2 else array.reshape(-1, 1)
    if array.dtype.kind in "biuf":
        return array.astype(float)
    if array.dtype.kind not in "OU":
        return None
    cells = np.empty(array.shape, object)
    for index, cell in np.ndenumerate(array):
        cells[index] = np.zeros((0, 0)) if (stored := _storable(cell, depth + 1)) is None else stored
    return cells
