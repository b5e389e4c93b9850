"""Random changes to a proof's records: to their numbers, their indices, the problem, and the order of the steps."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator

from cases.trusted.problem.tables import COLUMNS, MARGINS, OBJECTIVES
from cases.trusted.records import Record

_FACTORS = (-1, 0, 1 + 1e-12, 1 - 1e-9, 1 + 1e-6, 0.999, 1.001, 0.9, 1.1, 0.5, 2, 10, 1e-9, 1e9)
_EXTREMES = (0.0, 1.0, -1.0, 1e-300, 1e-25, 1e25, -1e25, 1e99, -1e99, np.inf, -np.inf, np.nan)
_ODD_FIELDS: tuple[object, ...] = (None, "text", [], {}, True, -1, 2**70, [[1]], 1e200)


def _pick(random: Generator, choices: Any) -> Any:
    return choices[random.integers(len(choices))]


def _other_number(random: Generator, value: float) -> float:
    if random.random() < 0.15:
        return _pick(random, _EXTREMES)
    return value * _pick(random, _FACTORS) if value else random.normal() * 10.0 ** random.integers(-6, 2)


def _arrays(records: list[Record], kind: str) -> list[np.ndarray]:
    steps = [record for record in records if record.step != "problem"]
    return [
        array.reshape(-1) for one in steps for array in one.arrays.values() if array.size and array.dtype.kind == kind
    ]


def _numbers(random: Generator, records: list[Record]) -> None:
    if arrays := _arrays(records, "f"):
        array = _pick(random, arrays)
        if random.random() < 0.2:
            array *= _pick(random, _FACTORS)
        else:
            k = _pick(random, np.flatnonzero(array) if array.any() and random.random() < 0.7 else range(len(array)))
            array[k] = _other_number(random, array[k])


def _indices(random: Generator, records: list[Record]) -> None:
    if arrays := _arrays(records, "i"):
        array = _pick(random, arrays)
        k = random.integers(len(array))
        array[k] = _pick(random, [array[k] + 1, array[k] - 1, _pick(random, array), 0, 2**31 - 1])


def _fields(random: Generator, records: list[Record]) -> None:
    """A field of a header, such as a cutoff, a claimed range or the place of a split."""
    holders = [one for record in records for one in (record.fields, *record.fields.get("solves", ()))]
    holder, key = _pick(random, [(one, key) for one in holders for key in one if key not in ("arrays", "solves")])
    if random.random() < 0.2 or type(holder[key]) not in (int, float):
        holder[key] = copy.deepcopy(_pick(random, _ODD_FIELDS))
    elif type(holder[key]) is int:
        holder[key] += int(_pick(random, (-2, -1, 1, 2)))
    else:
        holder[key] = float(np.nan_to_num(_other_number(random, holder[key])))


def _rows(random: Generator, records: list[Record]) -> None:
    """A block of rows is called by another block's kind, or loses one of its arrays."""
    if not (priced := [record for record in records if type(record.fields.get("rows")) is list]):
        return
    record = _pick(random, priced)
    if random.random() < 0.2:
        del record.arrays[_pick(random, list(record.arrays))]
        return
    n, kinds = random.integers(len(record.fields["rows"])), [name for one in priced for name in one.fields["rows"]]
    old = record.fields["rows"][n]
    new = _pick(random, kinds).partition(":")[0]
    # A switch's row may keep its kind, and be of another part.
    if "/" in old and random.random() < 0.7:
        new = f"{_pick(random, ('closed', 'open', 'whole'))}/{old.partition('/')[2].partition(':')[0]}"
    record.fields["rows"][n] = new = f"{new}:9"
    record.arrays.update({name.replace(old, new): record.arrays.pop(name) for name in list(record.arrays)})


def _problem(random: Generator, records: list[Record]) -> None:
    tables, reading, share = records[1].arrays, records[0].fields["reading"], random.random()
    name = _pick(random, list(tables))
    cells, row = tables[name], random.integers(len(tables[name]))
    column = random.integers(cells.shape[1])
    if share < 0.05:
        reading["objective"] = _pick(random, OBJECTIVES + MARGINS)
    elif share < 0.1:
        reading["ceiling"] = float(np.nan_to_num(_other_number(random, reading.get("ceiling", 1.0))))
    elif share < 0.15 and len(cells) > 1:
        tables[name] = np.delete(cells, row, axis=0)
    elif share < 0.2:
        tables[name] = np.vstack([cells, cells[row]])
    elif share < 0.25:
        name = _pick(random, list(COLUMNS))
        tables[name] = random.integers(0, 3, (1, len(COLUMNS[name].split()))).astype(float)
    elif share < 0.3:
        tables[name] = random.permutation(cells)
    elif share < 0.4:
        cells[:, column] *= _pick(random, _FACTORS)
    elif share < 0.5:
        cells[row, column] += _pick(random, (-1, 1))
    else:
        cells[row, column] = _other_number(random, cells[row, column])


def _steps(random: Generator, records: list[Record]) -> None:
    """A step is dropped, repeated, moved, or made a leaf."""
    k, place, share = *random.integers(2, len(records), 2), random.random()
    if share < 0.3 and len(records) > 3:
        del records[k]
    elif share < 0.55:
        records.insert(place, copy.deepcopy(records[k]))
    elif share < 0.8:
        records.insert(place, records.pop(k))
    else:
        records[k] = Record("leaf", {"step": "leaf"}, {})


# In the order in which they are applied: a changed field may leave nothing for the others to work on.
ALTERATIONS: dict[str, Callable[[Generator, list[Record]], None]] = {
    "problem": _problem,
    "numbers": _numbers,
    "indices": _indices,
    "rows": _rows,
    "steps": _steps,
    "fields": _fields,
}
_SHARES = (0.3, 0.2, 0.12, 0.08, 0.12, 0.18)


def altered(honest: list[Record], random: Generator) -> tuple[list[Record], list[str]]:
    """A copy with up to three changes, and their kinds. Most lose their claim, so that only steps hold the bound."""
    records = copy.deepcopy(honest)
    if random.random() < 0.8:
        records[0].fields["lower_bound"] = None
        records[0].arrays.clear()
    chosen = random.choice(len(ALTERATIONS), _pick(random, (1, 1, 1, 2, 3)), replace=False, p=_SHARES)
    kinds = [list(ALTERATIONS)[n] for n in sorted(chosen)]
    with np.errstate(all="ignore"):
        for kind in kinds:
            ALTERATIONS[kind](random, records)
    return records, kinds
