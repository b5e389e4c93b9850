"""The tables of the controls, of their choices, and of the limit on changes."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cases.arrays import Array
from cases.errors import InputError
from cases.problem.stating.additions import Elements, looped_jumpers
from cases.tables.case import Case
from cases.tables.columns import Branch, Bus, Gen
from cases.tables.controls import Control
from cases.tables.reading import Reading
from cases.trusted.problem.network import JUMPER_IMPEDANCE
from cases.trusted.problem.tables import MOST_VALUES, SETTINGS, STATUSES, TABLE_OF, table

# A setting this near a choice, as a share of its size or of 1, is that choice.
_SAME_SETTING = 1e-9


class PlacedControl(NamedTuple):
    """A control of one element in service: its `row` in the case, from 0, and its `place` in the problem."""

    control: Control
    row: int
    place: int


def placed_controls(case: Case, controls: Iterable[Control], tables: Mapping[str, Array]) -> list[PlacedControl]:
    """A control for each controlled setting in service. A row that names an element overrides one that does not."""
    elements, found = Elements(case, tables), {}
    for control in sorted(controls, key=lambda control: control.id is not None):
        rows = _rows_with_device(case, control.column) if control.id is None else [elements.row(control)]
        for row in rows:
            if (place := int(elements.places[control.table][row])) >= 0:
                found[SETTINGS.index(control.column), place] = PlacedControl(control, row, place)
    return [found[key] for key in sorted(found)]


def settings_of(case: Case, placed: Sequence[PlacedControl]) -> list[float]:
    """What this case has for each of the controls."""
    columns = {column: case_settings(case, column) for column in {own.control.column for own in placed}}
    return [float(columns[own.control.column][own.row]) for own in placed]


def _rows_with_device(case: Case, column: str) -> list[int]:
    values = case_settings(case, column)
    return np.flatnonzero(values != (1 if column == "TAP" else 0)).tolist()


def case_settings(case: Case, column: str) -> Array:
    """The setting of each row of the case. A line's TAP of 0 counts as 1, and a status is 0 or 1."""
    if column == "GEN_STATUS":
        return 1.0 * (case.gen[:, Gen.GEN_STATUS] > 0)
    values = case.bus[:, Bus.BS] if column == "BS" else case.branch[:, Branch[column]]
    if column == "BR_STATUS":
        return 1.0 * (values != 0)
    return np.where(values == 0, 1.0, values) if column == "TAP" else values


def with_candidates(case: Case, controls: Iterable[Control]) -> Case:
    """The case with each element in service whose status is controlled by its id."""
    tables = {"gen": case.gen.copy(), "branch": case.branch.copy()}
    named = [own for own in controls if own.column in STATUSES and own.id and 0 < own.id <= len(tables[own.table])]
    for own in named:
        assert own.id
        tables[own.table][own.id - 1, Gen.GEN_STATUS if own.table == "gen" else Branch.BR_STATUS] = 1
    return replace(case, gen=tables["gen"], branch=tables["branch"], earlier_readings=()) if named else case


def controls_stated_in(stated: Mapping[str, Array], elements: Mapping[str, Array]) -> tuple[Control, ...]:
    """The controls of a proof's `stated` tables, each of the element that has its place in the tables `elements`.

    Which choice is the case's own is left out, since only the case can say.
    """
    values, found = defaultdict(list), []
    for number, value, _ in stated["choice"].tolist():
        values[number].append(value)
    for number, (setting, place, least, most) in enumerate(stated["control"].tolist()):
        name = TABLE_OF[column := SETTINGS[setting]]
        if place >= len(elements[name]):
            raise InputError(f"the proof has a control of a {name} that the case lacks")
        id = int(elements[name]["BUS_I" if name == "bus" else "ROW"][place])
        found.append(Control(column, id, least, most, "the proof's controls", values=tuple(values[number])))
    return tuple(found)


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
    settings = settings_of(case, placed)
    choices = [_choices(n, own.values, settings[n]) for n, (own, _, _) in enumerate(placed) if own.values]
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
