"""Tables of set-points, for one run or for each scenario of a batch."""

import os
import re
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np

from cases.arrays import Array
from cases.errors import CaseError, InputError
from cases.formats.row_tables.in_memory import Columns, array_of, columns_of, is_frame, names_of, sheet_of
from cases.formats.row_tables.quantities import require_unit, written_forms
from cases.formats.row_tables.source import column_cautions, group_names, opened_book, with_rows
from cases.formats.row_tables.wide import ALMOST_HEADING, HEADING, NAME_HEADINGS, UNIT, read_wide, shown
from cases.formats.sheets.books import is_workbook, open_book
from cases.formats.sheets.sheet import MOST_CELLS, Sheet, listed
from cases.tables.case import Case
from cases.tables.columns import Gen
from cases.tables.set_points import SetPoints

# Outside these, a voltage is in another unit or stands for none.
LOWEST_VG, HIGHEST_VG = 0.5, 1.5

_TITLE = "set-points"
_VALUES = ("PG", "QG", "VG")
_VALUE = re.compile(rf"(?P<column>PG|QG|VG){UNIT}")
_ANY_VALUE = re.compile(f"{_VALUE.pattern}|{HEADING.pattern}")
_FORMS = (
    "a file, a DataFrame, a list or dictionary with gen, PG and VG, a pair (PG, VG), or an array of those 3 columns"
)

# Each scenario's name, or None if the table names none, and PG, QG and VG by scenario and generator.
_Table = tuple[list[str] | None, Array]


def is_set_points(given: Any) -> bool:
    """Whether a start is a table of set-points, and not a solved case."""
    if isinstance(given, Mapping):
        return not any(key in given for key in ("branch", "baseMVA", "ext_grid"))
    if not isinstance(given, str | os.PathLike):
        return isinstance(given, list | tuple | Iterator) or hasattr(given, "__array__")
    path = Path(given)
    try:
        if is_workbook(path):
            return not {"bus", "branch"} <= set(open_book(path).names)
        if path.suffix.lower() == ".txt" and path.is_file():
            return open_book(path).only_table(("GEN", "PG"), _TITLE) is not None
        return path.suffix.lower() in (".csv", ".tsv") and not path.is_dir()
    except (CaseError, OSError):
        # The reader of cases names the fault.
        return False


def read_set_points(given: Any, case: Case, warnings: list[str]) -> SetPoints:
    """The set-points of one run. What is passed over is added to the `warnings`."""
    _, values = _read(given, case, None, warnings)
    if len(values) > 1:
        raise InputError(f"{_subject(given)}: there are set-points of {len(values):,} scenarios, which need a batch")
    return SetPoints(*values[0])


def read_scenario_set_points(given: Any, case: Case, names: list[str], warnings: list[str]) -> dict[str, SetPoints]:
    """The set-points of each of a batch's scenarios, in the order of its `names`.

    With no `names`, the table's own are the scenarios. The rows of arrays are then named from "1", and so is a table
    with no names.
    """
    own, values = _read(given, case, names, warnings)
    if own is None:
        return dict.fromkeys(names or ["1"], SetPoints(*values[0]))
    place_of = {_plain(name): place for place, name in enumerate(own)}
    wanted = {_plain(name): name for name in names or own}
    for name in [name for name in own if _plain(name) not in wanted][:1]:
        close = get_close_matches(name, [one for one in names if _plain(one) not in place_of], 1)
        remedy = f"did you mean {close[0]!r:.60}?" if close else f"its scenarios are {listed(names)}"
        raise InputError(f"{_subject(given)}: the batch has no scenario {name!r:.60}; {remedy}")
    if missing := [name for name in names if _plain(name) not in place_of]:
        raise InputError(f"{_subject(given)}: there are no set-points for the scenarios {listed(missing)}")
    return {name: SetPoints(*values[place_of[_plain(name)]]) for name in names or own}


def _plain(name: str) -> str:
    return unicodedata.normalize("NFC", name).replace("\xa0", " ")


def _subject(given: Any) -> str:
    return os.fspath(given) if isinstance(given, str | os.PathLike) else f"the {_TITLE}"


def _read(given: Any, case: Case, names: list[str] | None, warnings: list[str]) -> _Table:
    with _opened(given, case, names, warnings) as sheet:
        is_wide = not any(map(_VALUE.fullmatch, sheet.header)) and any(map(ALMOST_HEADING.fullmatch, sheet.header))
        own, values, rows = (_from_wide if is_wide else _from_rows)(sheet, case, warnings)
        _check(sheet, case, own, values, rows, warnings)
    return own, values


@contextmanager
def _opened(given: Any, case: Case, names: list[str] | None, warnings: list[str]) -> Iterator[Sheet]:
    if not isinstance(given, str | os.PathLike):
        yield sheet_of(_with_gens(_columns(given, len(case.gen)), len(case.gen), names), _TITLE)
        return
    with opened_book(given) as book:
        if (sheet := book.only_table(_ANY_VALUE, _TITLE)) is None:
            raise CaseError("it has no header with the columns gen, PG and VG, which a table of set-points needs")
        warnings += book.warnings
        yield sheet


def _columns(given: Any, count: int) -> Columns:
    """The columns of any table in memory. Those of bare arrays get their headings."""
    given = list(given) if isinstance(given, Iterator) else given
    is_list = isinstance(given, list | tuple)
    has_headings = isinstance(given, Mapping) or getattr(getattr(given, "dtype", None), "names", None)
    if has_headings or is_frame(given) or (is_list and any(isinstance(row, Mapping) for row in given)):
        return columns_of(given, _TITLE)
    if is_list and len(given) == 2 and (isinstance(given, tuple) or any(hasattr(one, "shape") for one in given)):
        return [("PG", given[0]), ("VG", given[1])]
    array = array_of(given, f"the table of {_TITLE}")
    if array.shape == (2, 3) and count == 3:
        raise InputError(
            f"the {_TITLE} could be two rows of gen, PG and VG, or a pair; pass a pair as a tuple (PG, VG)"
        )
    if array.ndim == 2 and array.shape[1] == 3:
        return list(zip(("GEN", "PG", "VG"), array.T, strict=True))
    if array.ndim > 1 and len(array) == 2 and array.shape[-1] == count:
        return [("PG", array[0]), ("VG", array[1])]
    raise InputError(f"the {_TITLE} have the shape {array.shape}, and must be {_FORMS}")


def _with_gens(columns: Columns, count: int, names: list[str] | None) -> Columns:
    """The columns with a row for each scenario and generator, and with a `gen` if they go by the case's order."""
    heads = names_of(columns)
    given = {k: columns[k][1] for k, name in heads.items() if _VALUE.fullmatch(name) and columns[k][1] is not None}
    arrays = {k: array_of(values, f"the {_TITLE}: {heads[k]}") for k, values in given.items()}
    if not arrays:
        return columns
    if "GEN" not in heads.values():
        for k in [k for k, values in arrays.items() if values.shape[-1:] != (count,)][:1]:
            cause = f"{heads[k]} has the shape {arrays[k].shape}, and the case has {count:,} generators"
            raise InputError(f"the {_TITLE}: {cause}; give an entry for each, or their rows in a column gen")
        gens = np.arange(1, count + 1)
        if 0 not in heads and not np.array_equal(index := np.asarray(columns[0][1]), gens - 1):
            if set(index.tolist()) != set(gens.tolist()):
                raise InputError(f"the {_TITLE} have no column gen; if the index has the rows, from 1, name it 'gen'")
            gens = index
        columns, heads = [*columns, ("GEN", gens)], heads | {len(columns): "GEN"}
    if not (shapes := {values.shape for values in arrays.values() if values.ndim > 1}):
        return columns
    if len(shape := max(shapes)) > 2 or len(shapes) > 1:
        raise InputError(f"the {_TITLE} have the shapes {listed(shapes)}, and need one: (scenarios, generators)")
    if "SCENARIO" not in heads.values():
        if names and len(names) != shape[0]:
            raise InputError(f"the {_TITLE} have {shape[0]:,} rows, and the batch has {len(names):,} scenarios")
        own = names or [str(row) for row in range(1, shape[0] + 1)]
        columns, heads = [*columns, ("SCENARIO", own)], heads | {len(columns): "SCENARIO"}
    return [(key, _spread(values, shape, heads.get(k, ""))) for k, (key, values) in enumerate(columns)]


def _spread(values: Any, shape: tuple[int, ...], heading: str) -> Array:
    """A column with an entry for each scenario and generator, from one with an entry for each of either or both."""
    array = array_of(values, f"the {_TITLE}: {heading}")
    try:
        return np.broadcast_to(array.reshape(-1, 1) if heading == "SCENARIO" else array, shape).ravel()
    except ValueError:
        raise InputError(f"the {_TITLE}: {heading} has the shape {array.shape}, which does not fit {shape}") from None


def _from_rows(sheet: Sheet, case: Case, warnings: list[str]) -> tuple[list[str] | None, Array, Array]:
    """A table with a row for each generator. The last array has the place in the sheet of each one's row."""
    heading_of = _value_headings(sheet)
    if "GEN" not in sheet.header:
        raise CaseError(f"{sheet.source} has no column gen, with each generator's row in the case, from 1")
    label = next((name for name in NAME_HEADINGS if name in sheet.header and name != "NAME"), "SCENARIO")
    buses: list[str] = [name for name in ("BUS", "GEN_BUS") if name in sheet.header]
    known = [label, "GEN", *buses, *(heading_of.get(column, column) for column in _VALUES)]
    warnings += column_cautions(sheet, _TITLE, known, ("SCENARIO", "QG"))
    names, owners = group_names(sheet, label) if label in with_rows(sheet).header else (None, np.zeros(len(sheet), int))
    columns = ["GEN", *buses, *heading_of.values()]
    forms = {heading_of["VG"]: written_forms("VG")} if "VG" in heading_of else {}
    numbers = dict(zip(columns, sheet.numbers(columns, ["GEN"], forms).T, strict=True))
    for k in np.flatnonzero(~np.isin(numbers["GEN"], np.arange(1, len(case.gen) + 1)))[:1]:
        raise sheet.error(sheet.rows[k], _no_such_gen(numbers["GEN"][k], case))
    gens = numbers["GEN"].astype(int) - 1
    for name in buses:
        own = case.gen[gens, Gen.GEN_BUS]
        for k in np.flatnonzero(sheet.filled(name) & (numbers[name] != own))[:1]:
            cause = f"gen {gens[k] + 1} is at bus {own[k]:.15g} in the case, and not at {numbers[name][k]:.15g}"
            raise sheet.error(sheet.rows[k], cause)
    values = _blank(sheet, len(names or [""]), case)
    rows = np.full(values[:, 0].shape, len(sheet))
    np.minimum.at(rows, (owners, gens), np.arange(len(sheet)))
    for k in np.flatnonzero((first := rows[owners, gens]) != np.arange(len(sheet)))[:1]:
        hint = "; rows of several scenarios need a column scenario" * (names is None)
        raise sheet.error(sheet.rows[k], f"gen {gens[k] + 1} is in row {sheet.rows[first[k]]} too{hint}")
    for column, name in heading_of.items():
        for k in np.flatnonzero(np.isnan(numbers[name]) & sheet.filled(name))[:1]:
            raise sheet.error(sheet.rows[k], f"{column} is nan, not a number; to give none, leave the cell empty")
        values[owners, _VALUES.index(column), gens] = numbers[name]
    return names, values, rows


def _value_headings(sheet: Sheet) -> dict[str, str]:
    """The heading of each of PG, QG and VG that is there."""
    heading_of: dict[str, str] = {}
    for name in sheet.header:
        try:
            # pandas calls a second column PG.1.
            if parts := _VALUE.fullmatch(re.sub(r"\.\d+$", "", name)):
                require_unit(parts["column"], parts["unit"])
                if heading_of.setdefault(parts["column"], name) != name:
                    raise InputError(f"it is a second column {parts['column']}; keep only one")
        except InputError as error:
            raise CaseError(f"{sheet.source}, the column {shown(name)}: {error}") from None
    if not heading_of:
        raise CaseError(f"{sheet.source}: there is no column PG or VG among {listed(map(shown, sheet.header))}")
    return heading_of


def _from_wide(sheet: Sheet, case: Case, warnings: list[str]) -> tuple[list[str] | None, Array, Array]:
    """A table with a row for each scenario, in the terms of `_from_rows`."""
    wide = read_wide(sheet, warnings, needs_names=False)
    if len(wide.sheet) > len(sheet):
        raise CaseError(f"{sheet.source} has a row with a name and no set-points")
    values = _blank(sheet, len(wide.names), case)
    for quantity, column in zip(wide.quantities, wide.values.T, strict=True):
        if quantity.column not in _VALUES:
            cause = "set-points are a gen's PG, QG and VG; give any other change among the scenarios"
            raise CaseError(f"{sheet.source}, the column '{quantity}': {cause}")
        if not 1 <= quantity.id <= len(case.gen):
            raise CaseError(f"{sheet.source}, the column '{quantity}': {_no_such_gen(quantity.id, case)}")
        values[:, _VALUES.index(quantity.column), quantity.id - 1] = column
    rows = np.broadcast_to(np.arange(len(sheet))[:, None], values[:, 0].shape)
    return (wide.names if all(wide.names) else None), values, rows


def _blank(sheet: Sheet, scenarios: int, case: Case) -> Array:
    if scenarios * len(case.gen) > MOST_CELLS:
        raise CaseError(
            f"{sheet.source}: its scenarios times the case's generators are over the limit of {MOST_CELLS:,}"
        )
    return np.full((scenarios, len(_VALUES), len(case.gen)), np.nan)


def _no_such_gen(gen: float, case: Case) -> str:
    hint = "; rows count from 1, so add 1 to each" * bool(gen == 0)
    return f"the case has no gen {gen:.15g}: its rows are 1 to {len(case.gen)}{hint}"


def _check(sheet: Sheet, case: Case, names: list[str] | None, values: Array, rows: Array, warnings: list[str]) -> None:
    """Refuse values that cannot be meant. A VG of 0 for a generator that is out of service is none."""

    def error(scenario: int, gen: int, cause: str) -> CaseError:
        owner = f" in the scenario {names[scenario]!r:.60}" if names else ""
        return sheet.error(sheet.rows[rows[scenario, gen]], f"gen {gen + 1}{owner}: {cause}")

    is_out, pg, vg = case.gen[:, Gen.GEN_STATUS] <= 0, values[:, 0], values[:, 2]
    for scenario in np.flatnonzero(np.isnan(values).all(axis=(1, 2)))[:1]:
        owner = f" for the scenario {names[scenario]!r:.60}" if names else ""
        raise CaseError(f"{sheet.source}: every value{owner} is empty or NaN")
    for scenario, column, gen in np.argwhere(abs(values) >= 1e12)[:1]:
        raise error(
            scenario, gen, f"{_VALUES[column]} is {values[scenario, column, gen]}, and must be finite, and under 1e12"
        )
    vg[(vg == 0) & is_out] = np.nan
    for scenario, gen in np.argwhere((vg < LOWEST_VG) | (vg > HIGHEST_VG))[:1]:
        hint = "divide kV by the bus's BASE_KV" if vg[scenario, gen] > HIGHEST_VG else "to give none, leave it empty"
        cause = f"VG is {vg[scenario, gen]:.9g}, and must be in per unit, from {LOWEST_VG} to {HIGHEST_VG}"
        raise error(scenario, gen, f"{cause}; {hint}")
    if len(idle := np.flatnonzero(is_out & (np.nan_to_num(pg) != 0).any(axis=0))):
        warnings.append(f"{sheet.source}: gen {listed(idle + 1)} is out of service in the case, yet has a PG")
