"""Wide tables: a row for each scenario, named in the first column, and a column for each quantity, as `bus 2 PD`."""

import re
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np

from cases.arrays import Array
from cases.errors import CaseError, InputError
from cases.formats.row_tables.quantities import COLUMNS, Quantity, named_column, require_unit, written_forms
from cases.formats.row_tables.source import group_names, with_rows
from cases.formats.sheets.sheet import Sheet, listed

# What people call the column that names the rows.
NAME_HEADINGS = ("SCENARIO", "HOUR", "TIME", "TIMESTAMP", "DATETIME", "DATE", "SNAPSHOT", "PERIOD", "SAMPLE", "NAME")
UNIT = r"(?:_*[(\[](?P<unit>[^()\[\]]*)[)\]])?"

_TABLES = "|".join(COLUMNS).upper()
_KNOWN = "|".join(sorted({column.upper() for columns in COLUMNS.values() for column in columns}))
# A heading that can be read, which no title is. And one that is surely meant as a quantity's.
HEADING = re.compile(rf"(?:{_TABLES})[_.:]*[0-9]+[_.:]*(?:{_KNOWN})(?:_*[(\[].*[)\]])?")
ALMOST_HEADING = re.compile(rf"(?:.*[\W_])?(?:{_TABLES}|{_KNOWN})[\W_]*\d.*|.*\d[\W_]*(?:{_KNOWN})(?:[\W_].*)?")
_PARTS = re.compile(rf"(?P<table>[A-Z][A-Z_]*?|TRAFO3W)[_.:]*(?P<id>[0-9]{{1,15}})[_.:]*(?P<column>[A-Z]\w*?){UNIT}")
# What pandas makes of a column with no heading, and of a heading that is there again.
_UNNAMED, _REPEATED = re.compile(r"UNNAMED:_\d+"), re.compile(r"(.+)\.\d+")
# What a last row is called if it sums up the others.
_SUMS = ("total", "totals", "grand total", "sum")
# A column with no more than this share of empty cells is a profile with gaps, and not a list of exceptions.
_GAP_SHARE = 0.1


class Wide(NamedTuple):
    """`values` has a row for each of the `names`, and a column for each of the `quantities`. NaN is an empty cell."""

    sheet: Sheet
    names: list[str]
    quantities: list[Quantity]
    values: Array


def read_wide(sheet: Sheet, warnings: list[str], needs_names: bool = True) -> Wide:
    """Every heading is understood or refused. Whether a case has the elements is not checked."""
    label = _label_column(sheet)
    if label in sheet.unheaded and sheet.has_bare_labels(label):
        sheet, label = sheet.renamed({sheet.unheaded[label]: "SCENARIO"}), "SCENARIO"
    spare = [name for name in sheet.header if _UNNAMED.fullmatch(name)]
    columns = [name for name in sheet.header if name != label and not _is_spare(sheet, name, spare)]
    quantities = _quantities(sheet, columns)
    warnings += sheet.cautions((*sheet.header, *_index_columns(sheet)), "")
    for row in with_rows(sheet).short_rows[:1]:
        # A cell that was left out has moved the rest to other columns, or the file has been cut short.
        raise sheet.error(row, "it has fewer cells than the header has names; an empty cell needs its separator")
    if label is None and (needs_names or len(sheet) > 1):
        raise CaseError(f"{sheet.source} has no column that names the rows; put one first, such as 'scenario'")
    names = _names(sheet, label, warnings) if label else [""]
    forms = {name: written_forms(quantity.column) for name, quantity in zip(columns, quantities, strict=True)}
    values = sheet.numbers(columns, (), forms)
    for name, empty in zip(columns, np.isnan(values).T, strict=True):
        for k in np.flatnonzero(empty & sheet.filled(name))[:1]:
            raise sheet.error(sheet.rows[k], f"{name} is nan, not a number; to set nothing, leave the cell empty")
    if blank := [quantities[k] for k in np.flatnonzero(np.isnan(values).all(axis=0))]:
        warnings.append(f"{sheet.source}: the columns {listed(blank)} are empty, and set nothing")
    warnings += _gaps(sheet, quantities, values)
    return Wide(sheet, names, quantities, values)


def _index_columns(sheet: Sheet) -> list[str]:
    """The columns before the first heading, where pandas writes its index."""
    return [name for name, place in sheet.unheaded.items() if place < min(sheet.places)]


def _is_spare(sheet: Sheet, name: str, unnamed: list[str]) -> bool:
    """Whether this is an empty column with no heading, or an index, that pandas has read and given a heading."""
    return name in unnamed and (name == sheet.header[0] or not sheet.filled(name).any())


def _label_column(sheet: Sheet) -> str | None:
    """The column that names the rows. An index yields to a column of names, if it only counts or that is so headed."""
    unnamed = [name for name in sheet.header[:1] if _UNNAMED.fullmatch(name)]
    index, headed = next(iter(unnamed + _index_columns(sheet)), None), sheet.header[len(unnamed) :]
    if "SCENARIO" in headed:
        return "SCENARIO"
    if not headed or ALMOST_HEADING.fullmatch(headed[0]):
        return next((name for name in headed if name in NAME_HEADINGS), index)
    is_count = index is None or all(map(str.isdecimal, sheet.labels(index)))
    return headed[0] if is_count or headed[0] in NAME_HEADINGS else index


def _names(sheet: Sheet, label: str, warnings: list[str]) -> list[str]:
    names, places = group_names(sheet, label)
    for k in np.flatnonzero(places != np.arange(len(sheet)))[:1]:
        cause = f"its name {names[places[k]]!r:.60} is that of row {sheet.rows[places[k]]}"
        raise sheet.error(sheet.rows[k], f"{cause}; give each row a name of its own")
    if len(names) > 1 and names[-1].lower().rstrip(":") in _SUMS:
        warnings.append(f"{sheet.source}, row {sheet.rows[-1]}: {names[-1]!r} is taken for a scenario like the others")
    is_usual = label in NAME_HEADINGS or label in sheet.unheaded or _UNNAMED.fullmatch(label)
    is_count = all(map(str.isdecimal, names)) and len(set(np.diff(list(map(float, names))).tolist())) == 1
    if not is_usual and not is_count and all(re.fullmatch(r"[-+]?\d+([.,]\d+)?", name) for name in names):
        warnings.append(f"{sheet.source}: the numbers under {shown(label)} name the rows, and set nothing")
    return names


def _quantities(sheet: Sheet, columns: list[str]) -> list[Quantity]:
    found: dict[Quantity, str] = {}
    for name in columns:
        try:
            if (again := _REPEATED.fullmatch(name)) and again[1] in columns:
                raise InputError(f"it is what pandas calls a second column {shown(again[1])}; keep only one")
            if (earlier := found.setdefault(_quantity(name), name)) != name:
                raise InputError(f"it sets the same as {shown(earlier)}; keep only one")
        except InputError as error:
            raise CaseError(f"{sheet.source}, the column {shown(name)}: {error}") from None
    if not found:
        raise CaseError(f"{sheet.source} has no column with a heading such as 'bus 2 PD'")
    return list(found)


def _quantity(heading: str) -> Quantity:
    if not (parts := _PARTS.fullmatch(heading)):
        raise InputError(f"a heading is a table, an id and a column, as in 'bus 2 PD'{_suggestion(heading)}")
    table, column = named_column(parts["table"], parts["column"])
    require_unit(column, parts["unit"])
    return Quantity(table, int(parts["id"]), column)


def _suggestion(heading: str) -> str:
    """The heading that has these words in the right order, if they are enough for one."""
    if len(ids := re.findall(r"\d+", heading)) != 1:
        return "; only the first column names the rows, so remove any other that sets nothing"
    words = re.findall(r"[A-Z]+", heading)
    options = {
        f"{table} {column}".upper(): f"{table} {ids[0]} {column}" for table in COLUMNS for column in COLUMNS[table]
    }
    close = get_close_matches(" ".join(sorted(words, key=lambda word: word.lower() not in COLUMNS)), options, 1, 0.4)
    return f"; did you mean {options[close[0]]!r}?" if close else ""


def _gaps(sheet: Sheet, quantities: list[Quantity], values: Array) -> list[str]:
    empty = np.isnan(values)
    if not (gaps := empty & (empty.mean(axis=0) <= _GAP_SHARE)).any():
        return []
    k, column = np.argwhere(gaps)[0]
    others = f", as are {gaps.sum() - 1:,} more in columns that are nearly full" * bool(gaps.sum() > 1)
    return [f"{sheet.source}, row {sheet.rows[k]}: {quantities[column]} is empty{others}; the case's own value holds"]


def shown(heading: str) -> str:
    """A heading in quotes, much as it was typed."""
    return repr(re.sub(r"_(?=[\d(\[])|(?<=\d)_", " ", heading).lower()[:60])
