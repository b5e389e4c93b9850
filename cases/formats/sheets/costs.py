"""A table of costs, read by its headings into MATPOWER's layout."""

import itertools
import re
from collections.abc import Collection, Sequence

import numpy as np

from cases.arrays import Array
from cases.errors import CaseError
from cases.formats.sheets.cells import NumberForm
from cases.formats.sheets.keys import Parent, following, row_names, row_numbers
from cases.formats.sheets.sheet import Sheet, listed
from cases.tables.columns import Cost, CostModel

COST_HEADER = ("MODEL", "NCOST")
BUS_HEADINGS = ("BUS", "GEN_BUS")
FIXED = ("MODEL", "STARTUP", "SHUTDOWN", "NCOST")
_MOST_VALUES = 2000
_QUADRATIC = ("C2", "C1", "C0")
_POWER = re.compile(r"C(\d{1,4})")
_POINT = re.compile(r"([XP]|[YF])(\d{1,4})")
_IN_TURN = re.compile(r"COST[_.]?(\d{0,4})")
_LIKE_A_KEY = re.compile(r"GEN|UNIT|NAME|BUS|NODE|PLANT|MACHINE|ROW|INDEX|NUMBER|(^|_)(ID|NO|NR)\b")
_NUMBERED = re.compile(r"(\D*)(\d{1,4})")
_EXAMPLES = ("C2, C1, C0", "X1, Y1, X2, Y2", "COST1, COST2, COST3")
_NAME_THEM = f"name those of the costs as {', or '.join(_EXAMPLES)}"


def with_values_headed(sheet: Sheet, warnings: list[str]) -> Sheet:
    """The sheet with COST1, COST2 and so on over values that have no headings of their own.

    MATPOWER names only the first, COST. The others then have none, or only numbers that run on.
    """
    last_named = "COST" if "COST" in sheet.header else "NCOST"
    after = next(place for place, name in sheet.places.items() if name == last_named) + 1
    start, end = after - (last_named == "COST"), _end_of_numbering(sheet.places, after)
    own = {name for name in sheet.header if _POWER.fullmatch(name) or _POINT.fullmatch(name)}
    in_turn = {place for place, name in sheet.places.items() if _IN_TURN.fullmatch(name)}
    if own or not len(sheet) or not in_turn <= set(range(start, end) if last_named == "COST" else ()):
        return sheet
    is_blank = end == after
    if is_blank:
        model, count = sheet.numbers(COST_HEADER, COST_HEADER).T
        most = (np.nan_to_num(count).clip(0, _MOST_VALUES) * np.where(model == CostModel.PW_LINEAR, 2, 1)).max()
        end = min([start + int(most), *(place for place in sheet.places if place >= after)])
    headed = sheet.renamed({place: f"COST{place - start + 1}" for place in range(start, end)})
    if last_named == "NCOST" and end > start:
        if is_blank and end in headed.unheaded.values():
            raise CaseError(f"{sheet.source} has more columns with no heading than NCOST asks for; {_NAME_THEM}")
        warnings.append(f"{sheet.source}: the columns after NCOST are read in MATPOWER's order; {_NAME_THEM}")
    return headed


def _end_of_numbering(places: dict[int, str], start: int) -> int:
    """The place after headings such as 6, 7, 8 or a2, a1, a0. Those that rise from 0 might be powers, so are none."""
    if not (first := _NUMBERED.fullmatch(places.get(start, ""))):
        return start
    stem, number = first[1], int(first[2])
    step = -1 if number and places.get(start + 1) == f"{stem}{number - 1}" else 1
    length = next(k for k in itertools.count(1) if places.get(start + k) != f"{stem}{number + step * k}")
    return start + length * (number > 0)


def cost_rows(sheet: Sheet, keys: Collection[str], warnings: list[str]) -> Array:
    """MATPOWER's table, in the sheet's order, from one with MODEL and NCOST. `keys` are the columns that name a row."""
    powers, points, in_turn = _value_columns(sheet)
    fixed, data = [name for name in FIXED if name in sheet.header], [*powers, *points, *in_turn]
    warnings += sheet.cautions({*fixed, *data, *keys}, "not costs")
    numbers = _amounts(sheet, [*fixed, *data], COST_HEADER)
    head = np.zeros((len(sheet), Cost.COST))
    head[:, [Cost[name] for name in fixed]] = numbers[:, : len(fixed)]
    values, piecewise = numbers[:, len(fixed) :], head[:, Cost.MODEL] == CostModel.PW_LINEAR
    counts = head[:, Cost.NCOST] * np.where(piecewise, 2, 1)
    if powers and points:
        values = _of_own_model(sheet, values, len(powers), piecewise, counts, warnings)
    elif powers:
        values = _from_powers(sheet, powers, values, ~piecewise, counts, warnings)
    elif points and not _are_in_order(sheet, points):
        _refuse(sheet, ~piecewise, "MODEL is not 1, and the headings are those of a piecewise cost's points")
    too_few = f"NCOST asks for more values than there are columns of costs, named as {', or '.join(_EXAMPLES)}"
    _refuse(sheet, counts > values.shape[1], too_few)
    spare = np.arange(values.shape[1]) >= counts[:, None]
    if points and (beyond := sheet.rows[(spare & (np.nan_to_num(values) != 0)).any(axis=1)].tolist()):
        warnings.append(f"{sheet.source}: the rows {listed(beyond)} have values beyond their NCOST, which are left out")
    return np.hstack([head, np.where(spare & np.isnan(values), 0, values)])


def quadratic_rows(sheet: Sheet, keys: Collection[str], warnings: list[str]) -> Array:
    """MATPOWER's table, in the sheet's order, from one with only c2, c1 and c0."""
    if any(_POWER.fullmatch(name) and name not in _QUADRATIC for name in sheet.header):
        raise CaseError(f"{sheet.source}: a cost above degree 2 needs MATPOWER's columns MODEL and NCOST")
    if alone := [name for name in COST_HEADER if name in sheet.header]:
        raise CaseError(f"{sheet.source} has the column {alone[0]}; it needs both MODEL and NCOST, or neither")
    given = [name for name in _QUADRATIC if name in sheet.header]
    for name in sheet.header:
        if (like := re.match(r"C_?([02])(?!\d)", name)) and f"C{like[1]}" not in given:
            cause = f"if it is c{like[1]} for P in MW, name it so, and otherwise remove it"
            raise CaseError(f"{sheet.source}: the column {name!r:.40} is ambiguous; {cause}")
    warnings += sheet.cautions({*given, *keys}, "not costs")
    table = np.tile([CostModel.POLYNOMIAL, 0.0, 0, len(_QUADRATIC), 0, 0, 0], (len(sheet), 1))
    table[:, [Cost.COST + _QUADRATIC.index(name) for name in given]] = _amounts(sheet, given, given)
    return table


def generators_rows(sheet: Sheet, generators: Parent, buses: Array, warnings: list[str], twice: bool) -> Array:
    """Each generator's row of costs, as `following` gives it. The generators are at these `buses`.

    A column of buses is checked. It is itself the key if there is no other, and no two generators share a bus.
    """
    columns = [name for name in BUS_HEADINGS if name in sheet.header]
    stated = sheet.numbers(columns, columns)
    is_keyed = row_numbers(sheet, "gen") or (generators.names and row_names(sheet, "gen"))
    if (
        columns
        and not is_keyed
        and np.array_equal(np.sort(stated[:, 0]), np.unique(buses))
        and len(sheet) == len(buses)
    ):
        rows = np.argsort(stated[:, 0])[np.argsort(np.argsort(buses))]
    else:
        rows = following(sheet, generators, warnings, twice)
        if not is_keyed:
            _refuse_other_keys(sheet, generators, buses)
    actual = np.resize(buses, len(rows))
    for k, column in np.argwhere(stated[rows] != actual[:, None])[:1]:
        cause = f"generator {k % len(buses) + 1} is at bus {actual[k]:.15g}, not {stated[rows[k], column]:.15g}"
        raise sheet.error(sheet.rows[rows[k]], cause + "; a column gen can give each row's generator" * (not is_keyed))
    return rows


def _refuse_other_keys(sheet: Sheet, generators: Parent, buses: Array) -> None:
    """Rows are not taken as they stand where a column that is left out shows them to be in another order."""
    numbers, at = [str(k + 1) for k in range(len(buses))], [f"{bus:.15g}" for bus in buses]
    for name in filter(_LIKE_A_KEY.search, sheet.header):
        labels = [label.removesuffix(".0") for label in sheet.labels(name)]
        known = {"gen": numbers, "bus": at, "gen_name": [str(own) for own in generators.names or ()]}
        if meant := [
            key for key, own in known.items() if sorted(own) == sorted(labels) and labels not in known.values()
        ]:
            cause = f"the column {name!r:.40} lists the generators in another order than {generators.source}"
            raise CaseError(f"{sheet.source}: {cause}; name it {' or '.join(meant)}, or remove it")


def _amounts(sheet: Sheet, columns: Sequence[str], required: Collection[str]) -> Array:
    money = [name for name in columns if name not in COST_HEADER and name[0] not in "XP"]
    if len(signs := sheet.currencies(money)) > 1:
        raise CaseError(f"{sheet.source} has costs in {' and '.join(signs)}; use one currency throughout")
    return sheet.numbers(columns, required, dict.fromkeys(money, NumberForm.PLAIN | NumberForm.MONEY))


def _value_columns(sheet: Sheet) -> tuple[list[str], list[str], list[str]]:
    """The headings of coefficients, of points, and of values that are only numbered, each in MATPOWER's order."""

    def ranked(pattern: re.Pattern[str]) -> list[tuple[int, bool, str]]:
        found = (match for name in sheet.header if (match := pattern.fullmatch(name)))
        return sorted((int(match.groups()[-1] or 0), match[1] in ("Y", "F"), match[0]) for match in found)

    powers, points, in_turn = ranked(_POWER), ranked(_POINT), ranked(_IN_TURN)
    expected = (
        [(k, False) for k in range(len(powers))],
        [(points[0][0] + k // 2, k % 2 == 1) for k in range(len(points))],
        [(in_turn[0][0] + k, False) for k in range(len(in_turn))],
    )
    for given, whole, example in zip((powers, points, in_turn), expected, _EXAMPLES, strict=True):
        if [entry[:2] for entry in given] != whole:
            names = listed(name for *_, name in given)
            raise CaseError(f"{sheet.source}: a column is missing beside {names}; they go as {example}")
    if in_turn and (powers or points):
        raise CaseError(f"{sheet.source} has both {in_turn[0][2]} and {(powers or points)[0][2]}, which is ambiguous")
    return [name for *_, name in powers[::-1]], [name for *_, name in points], [name for *_, name in in_turn]


def _from_powers(
    sheet: Sheet, powers: list[str], values: Array, polynomial: Array, counts: Array, warnings: list[str]
) -> Array:
    """The values with each row's own first, as MATPOWER has them.

    A row with fewer values than columns has them under their powers' headings. But matpowercaseframes puts the same
    headings over MATPOWER's table, where they come first. A row is read in the one way that leaves no value out.
    """
    places, width = np.arange(len(powers)), len(powers)
    short = (counts >= 0) & (counts < width)
    shifts = np.where(short, width - counts, 0).astype(int)[:, None]
    shifted = np.take_along_axis(values, (places + shifts) % width, axis=1)
    used = places < counts[:, None]

    def fits(cells: Array) -> Array:
        return ~(used & np.isnan(cells)).any(axis=1) & ~(~used & (np.nan_to_num(cells) != 0)).any(axis=1)

    in_order = _are_in_order(sheet, powers)
    by_heading, by_position = polynomial & fits(shifted), fits(values)
    differ = (np.nan_to_num(values) != np.nan_to_num(shifted)).any(axis=1)
    _refuse(sheet, ~polynomial & ~in_order, "MODEL is 1, and the headings are those of a polynomial")
    _refuse(sheet, short & ~by_heading & ~by_position, "NCOST is {:g}, and the row has other values than that", counts)
    ambiguous = f"NCOST is {{:g}}, and its values could start under {powers[0]} or end under C0; make NCOST {width}"
    _refuse(
        sheet, by_heading & by_position & differ & in_order, f"{ambiguous}, with each value under its power", counts
    )
    if first := sheet.rows[polynomial & ~by_heading & short].tolist():
        warnings.append(
            f"{sheet.source}: the rows {listed(first)} have an NCOST below {width} and start under {powers[0]}, "
            "so they are read as in MATPOWER, and not by the headings"
        )
    return np.where(by_heading[:, None], shifted, values)


def _of_own_model(sheet: Sheet, values: Array, powers: int, piecewise: Array, counts: Array, notes: list[str]) -> Array:
    """Of columns for both models, those of each row's own. The first `powers` are the polynomial's."""
    coefficients, points = values[:, :powers], values[:, powers:]
    other = np.where(piecewise, np.nan_to_num(coefficients).any(axis=1), np.nan_to_num(points).any(axis=1))
    _refuse(sheet, other, "it has both coefficients and points, and MODEL takes only one kind")
    names = [f"C{power}" for power in reversed(range(powers))]
    own = np.full((len(sheet), max(powers, points.shape[1])), np.nan)
    own[:, :powers] = _from_powers(sheet, names, coefficients, np.ones_like(piecewise), counts * ~piecewise, notes)
    own[piecewise, : points.shape[1]] = points[piecewise]
    return own


def _are_in_order(sheet: Sheet, columns: list[str]) -> bool:
    return list(filter(set(columns).__contains__, sheet.header)) == columns


def _refuse(sheet: Sheet, bad: Array, cause: str, *values: Array) -> None:
    for k in np.flatnonzero(bad)[:1]:
        raise sheet.error(sheet.rows[k], cause.format(*(value[k] for value in values)))
