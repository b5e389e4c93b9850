"""The tables of what the user adds to a case: sums with their terms, and controls."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np

from cases.arrays import Array
from cases.errors import InputError
from cases.tables.case import Case
from cases.tables.columns import Branch, Bus, Gen
from cases.tables.constraints import Constraint, Term
from cases.tables.controls import Control
from cases.tables.reading import Reading
from cases.trusted.problem.network import JUMPER_IMPEDANCE
from cases.trusted.problem.tables import MOST_VALUES, QUANTITIES, SETTINGS, STATUSES, table

ADDED_TABLES = ("sum", "term", "control", "choice", "change_limit")
# A setting this near a choice, as a share of its size or of 1, is that choice.
_SAME_SETTING = 1e-9


class PlacedControl(NamedTuple):
    """A control of one element in service: its `row` in the case, from 0, and its `place` in the problem."""

    control: Control
    row: int
    place: int


class _Elements:
    """Finds the elements that the user names, among the problem's `tables`."""

    def __init__(self, case: Case, tables: Mapping[str, Array]) -> None:
        self._bus_rows = {number: row for row, number in enumerate(case.bus[:, Bus.BUS_I].tolist())}
        self.places = {name: np.full(len(getattr(case, name)), -1) for name in ("bus", "gen", "branch")}
        for name, places in self.places.items():
            places[tables[name]["ROW"] - 1] = np.arange(len(tables[name]))

    def row(self, named: Term | Control) -> int:
        assert named.id is not None
        count = len(self.places[named.table])
        row = self._bus_rows.get(named.id, -1) if named.table == "bus" else named.id - 1
        if not 0 <= row < count:
            extent = "" if named.table == "bus" else f": its rows are 1 to {count}"
            raise InputError(f"{named.origin}: the case has no {named.table} {named.id}{extent}")
        return row


def stated_sums(reading: Reading) -> list[Constraint]:
    """The objective's sum, and then those that have a limit. Any other changes nothing."""
    first = [own for own in reading.constraints if own.name == reading.sum]
    return first + [own for own in reading.constraints if own.has_limit and own.name != reading.sum]


def sum_tables(case: Case, reading: Reading, tables: Mapping[str, Array]) -> dict[str, Array]:
    """What is out of service has no output and no flow, so its terms are left out. A dead bus has no voltage to use."""
    _require_objective(reading)
    elements, sums = _Elements(case, tables), stated_sums(reading)
    numbers, terms = {own.name: n for n, own in enumerate(sums)}, []
    for own in reading.constraints:
        for term in own.terms:
            place = elements.places[term.table][elements.row(term)]
            if place < 0 and term.table == "bus":
                raise InputError(f"{term.origin}: bus {term.id} is out of service, so it has no voltage")
            if place >= 0 and term.factor and own.name in numbers:
                terms.append((numbers[own.name], QUANTITIES.index(term.column), place, term.factor))
    return {
        "sum": table("sum", [own.min for own in sums], [own.max for own in sums]),
        "term": table("term", *np.reshape(sorted(terms), (-1, 4)).T),
    }


def _require_objective(reading: Reading) -> None:
    names = [own.name for own in reading.constraints]
    if reading.sum is None or reading.sum in names:
        return
    close = get_close_matches(reading.sum, names, 1)
    remedy = f"did you mean {close[0]!r:.60}?" if close else f"choose from {', '.join(names[:8]):.300}"
    remedy = remedy if names else "give its terms with --constraints FILE"
    raise InputError(f"there is no sum named {reading.sum!r:.60} to {reading.objective}; {remedy}")


def placed_controls(case: Case, controls: Iterable[Control], tables: Mapping[str, Array]) -> list[PlacedControl]:
    """One for each setting in service that is controlled. A row that names an element overrides one that does not."""
    elements, found = _Elements(case, tables), {}
    for control in sorted(controls, key=lambda control: control.id is not None):
        rows = _rows_with_device(case, control.column) if control.id is None else [elements.row(control)]
        for row in rows:
            if (place := int(elements.places[control.table][row])) >= 0:
                found[SETTINGS.index(control.column), place] = PlacedControl(control, row, place)
    return [found[key] for key in sorted(found)]


def _rows_with_device(case: Case, column: str) -> list[int]:
    values = case_settings(case, column)
    return np.flatnonzero(values != (1 if column == "TAP" else 0)).tolist()


def case_settings(case: Case, column: str) -> Array:
    """The setting of each row of the case. A line's TAP of 0 counts as 1, and a status is 0 or 1."""
    if column == "GEN_STATUS":
        return 1.0 * (case.gen[:, Gen.GEN_STATUS] > 0)
    values = case.bus[:, Bus.BS] if column == "BS" else case.branch[:, Branch[column]]
    return np.where(values == 0, 1.0, values) if column == "TAP" else 1.0 * (values != 0) if column in STATUSES else values


def with_candidates(case: Case, controls: Iterable[Control]) -> Case:
    """The case with each element in service whose status is controlled by its id."""
    tables = {"gen": case.gen.copy(), "branch": case.branch.copy()}
    named = [own for own in controls if own.column in STATUSES and own.id and 0 < own.id <= len(tables[own.table])]
    for own in named:
        assert own.id
        tables[own.table][own.id - 1, Gen.GEN_STATUS if own.table == "gen" else Branch.BR_STATUS] = 1
    return replace(case, gen=tables["gen"], branch=tables["branch"], earlier_readings=()) if named else case


def looped_jumpers(ends: Array, impedance: Array) -> Array:
    """For each branch, whether it is a jumper on a loop of jumpers. `ends` has a row with its two buses."""
    looped = abs(impedance) < JUMPER_IMPEDANCE
    if looped.any():
        import networkx as nx

        bridges = set(map(frozenset, nx.bridges(nx.MultiGraph(ends[looped].tolist()))))
        looped[looped] = [frozenset(both) not in bridges for both in ends[looped].tolist()]
    return looped


def control_tables(case: Case, reading: Reading, tables: dict[str, Array], warnings: list[str]) -> dict[str, Array]:
    placed = placed_controls(case, reading.controls, tables) if reading.controls else []
    _require_movable(placed, tables)
    used = {id(own.control) for own in placed}
    if idle := [control for control in reading.controls if id(control) not in used]:
        cause = "it is out of service" if idle[0].id is not None else f"no other {idle[0].table} has such a device"
        others = f", and neither do {len(idle) - 1} more" * (len(idle) > 1)
        warnings.append(f"{idle[0].origin}: the control moves nothing, since {cause}{others}")
    if (count := sum(len(own.control.values) for own in placed)) > MOST_VALUES:
        raise InputError(f"the controls have {count:,} steps in all, which is over the limit of {MOST_VALUES:,}")
    rows = [(SETTINGS.index(own.column), place, own.min, own.max) for own, _, place in placed]
    settings = {column: case_settings(case, column) for column in {own.control.column for own in placed}}
    choices = [_choices(n, own.values, settings[own.column][row]) for n, (own, row, _) in enumerate(placed) if own.values]
    limit = [min(reading.max_changes, len(choices))] if choices and reading.max_changes is not None else []
    return {
        "control": table("control", *np.reshape(rows, (-1, 4)).T),
        "choice": np.concatenate([table("choice", [], 0, 0), *choices]),
        "change_limit": table("change_limit", limit),
    }


def own_choice(values: Sequence[float], setting: float) -> int | None:
    """The place of the value that is the case's own setting, if one is."""
    nearest = int(np.argmin(distances := abs(np.array(values) - setting)))
    return nearest if distances[nearest] <= _SAME_SETTING * max(abs(setting), 1) else None


def _choices(control: int, values: Sequence[float], setting: float) -> Array:
    return table("choice", control, values, np.arange(len(values)) != own_choice(values, setting))


def _require_movable(placed: list[PlacedControl], tables: dict[str, Array]) -> None:
    branch, bus = tables["branch"][: None if placed else 0], tables["bus"]
    ends, impedance = np.column_stack([branch["FROM"], branch["TO"]]), branch["BR_R"] + 1j * branch["BR_X"]
    looped = looped_jumpers(ends, impedance)
    for control, row, place in placed:
        if control.column == "BR_STATUS" and control.min < 1:
            remedy = "; hold it closed by a row of its own, with a min and a max of 1" * (control.id is None)
            if abs(impedance[place]) < JUMPER_IMPEDANCE:
                cause = f"has an impedance under {JUMPER_IMPEDANCE:g} per unit, and switching such a jumper"
                raise InputError(f"{control.origin}: branch {row + 1} {cause} is not supported{remedy}")
            for number in bus["BUS_I"][ends[place]][np.isinf(bus["VMAX"][ends[place]])][:1]:
                cause = f"ends at bus {number}, which needs limits on its voltage if the branch is to open"
                raise InputError(f"{control.origin}: branch {row + 1} {cause}{remedy}")
        if control.column in STATUSES or control.min == control.max:
            continue
        if control.table == "branch" and looped[place]:
            cause = "is on a loop with almost no impedance, so the last digits of a setting would decide its flow"
            raise InputError(f"{control.origin}: branch {row + 1} {cause}")
        if np.isinf((at := bus[place if control.table == "bus" else ends[place, 0]])["VMAX"]):
            raise InputError(f"{control.origin}: a control is at bus {at['BUS_I']}, which needs limits on its voltage")
