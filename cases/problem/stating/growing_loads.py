"""The loads that grow in a load margin, from the buses, areas and zones that a user names."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from cases.arrays import Array
from cases.errors import CaseError, InputError
from cases.problem.stating.listing import PLURALS, listed
from cases.problem.stating.problem import buses_in_service
from cases.tables.case import Case
from cases.tables.columns import Bus
from cases.tables.reading import Reading

Places = int | str | Iterable[int | str]
_NUMBERS = int, float, np.integer, np.floating
_COLUMNS = {"bus": Bus.BUS_I, "area": Bus.BUS_AREA, "zone": Bus.ZONE}
_KINDS = {word: kind for kind, plural in PLURALS.items() for word in (kind, plural)}
_PLACE = re.compile(rf"(?:({'|'.join(_KINDS)})\s*[:=]?\s*)?(-?[0-9]{{1,16}})(?:[\s,;]+(?:and\s+)?|$)")
_EXAMPLES = 'name buses, areas or zones by their numbers, as in "2,3", "area 1" or "zone 2, bus 7"'


def named_places(given: Places) -> dict[str, list[int]]:
    """Read the numbers that are named, in rising order for each kind that has any."""
    items = given.ravel().tolist() if isinstance(given, np.ndarray) else given
    each = items if isinstance(items, Iterable) and not isinstance(items, str | bytes | Mapping) else [items]
    found = {place for item in each for place in _places_in(item)}
    if not found:
        raise InputError(f"--at names nothing; {_EXAMPLES}")
    numbers = {kind: sorted(number for own, number in found if own == kind) for kind in _COLUMNS}
    return {kind: own for kind, own in numbers.items() if own}


def _places_in(item: object) -> Iterator[tuple[str, int]]:
    """Read one number or text. A bare number is of the kind before it, as in "area 1, 2", or else is a bus."""
    if isinstance(item, _NUMBERS) and not isinstance(item, bool) and -(2**53) < item < 2**53 and item == int(item):
        yield "bus", int(item)
        return
    if not isinstance(item, str):
        raise InputError(f"--at cannot use {item!r:.40}; {_EXAMPLES}")
    text, kind, start = item.strip().lower(), "bus", 0
    while start < len(text):
        if not (place := _PLACE.match(text, start)):
            raise InputError(f"--at cannot read {text[start:]!r:.40}; {_EXAMPLES}")
        kind, start = _KINDS.get(place[1], kind), place.end()
        yield kind, int(place[2])


def with_growing_loads(case: Case, reading: Reading, places: Mapping[str, list[int]]) -> tuple[Case, Reading]:
    """Give the reading the buses of these places that have a load in service. The case gets any warnings."""
    try:
        loaded = np.zeros(len(case.bus), bool)
        loaded[buses_in_service(case).rows] = True
        loaded &= case.bus[:, [Bus.PD, Bus.QD]].any(axis=1)
        rows = {kind: _rows_of(case, kind, numbers, loaded) for kind, numbers in places.items()}
    except InputError as error:
        raise CaseError(f"{case.source}: {error}") from None
    growing = [row for own in rows.values() for found in own.values() for row in found if loaded[row]]
    words = ", ".join(listed(kind, numbers) for kind, numbers in places.items())
    if not growing:
        raise CaseError(f"{case.source}: there is no load in service at {words}, so nothing can grow")
    warnings = [
        f"there is no load in service at {listed(kind, idle)}, so nothing grows there"
        for kind, own in rows.items()
        if (idle := [number for number, found in own.items() if not loaded[found].any()])
    ]
    at = tuple(sorted({int(number) for number in case.bus[growing, Bus.BUS_I]}))
    return replace(case, warnings=(*case.warnings, *warnings)), replace(reading, at=at, at_words=words)


def _rows_of(case: Case, kind: str, numbers: list[int], loaded: Array) -> dict[int, list[int]]:
    """For each number, its rows of the bus table."""
    fused = [label["indices"] for label in case.labels.get("bus", ()) if "indices" in label]
    if fused and kind != "bus":
        raise InputError(
            f"pandapower's converter keeps no {PLURALS[kind]}, so name the buses, "
            "as in at=net.bus.index[net.bus.zone == 2]"
        )
    rows: dict[int, list[int]] = {}
    for row, names in enumerate(fused or case.bus[:, [_COLUMNS[kind]]].tolist()):
        for name in names:
            rows.setdefault(name, []).append(row)
    if unknown := [number for number in numbers if number not in rows]:
        known = sorted(int(name) for name in rows if float(name).is_integer())
        hint = " in service and supplied" * bool(fused) if kind == "bus" else f"; it has {listed(kind, known)}"
        raise InputError(f"the case has no {listed(kind, unknown)}{hint}")
    if fused:
        _require_whole_groups([fused[row] for row in np.flatnonzero(loaded)], set(numbers))
    return {number: rows[number] for number in numbers}


def _require_whole_groups(groups: list[list[int]], named: set[int]) -> None:
    """Refuse a choice of only some of the buses that are joined as one.

    The case has one load for all the buses of a group, and does not say which of them it is at.
    """
    for group in groups:
        if named.intersection(group) and not named.issuperset(group):
            raise InputError(
                f"closed switches join {listed('bus', group)}, so their loads can only grow together; "
                f"name all of {','.join(map(str, group))}"
            )
