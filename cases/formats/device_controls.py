"""The controls that a case's own devices give. A device that no control states exactly is held, with a warning."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from cases.arrays import Array
from cases.errors import InputError
from cases.formats.sheets.sheet import listed
from cases.problem.stating.additions import looped_jumpers
from cases.tables.case import Case
from cases.tables.columns import Branch, Bus, BusType
from cases.tables.controls import MOST_STEPS, Control
from cases.tables.devices import Device, Run
from cases.trusted.problem.tables import MOST_VALUES, SETTING_LIMITS

# Sums that agree to so many decimals are one setting, reached in two ways.
_DECIMALS = 10
# However few digits a file prints, a setting that is further from a step than this share of it lies between two.
_NEAR = 0.1
_TOO_MANY = f"it has over {MOST_STEPS:,} settings"


class _HeldError(Exception):
    """Says why a device cannot move."""


def device_controls(case: Case) -> tuple[tuple[Control, ...], list[str]]:
    """One control for each cell in service that devices move. Returns the case's warnings too, as they then are."""
    held: dict[str, list[str]] = defaultdict(list)
    warnings = [new for old in case.warnings if (new := case.warnings_if_devices_move.get(old, old))]
    controls, edited, count = [], [], 0
    for now, devices in _by_cell(case, held):
        try:
            control = _control(devices, held)
        except _HeldError as cause:
            held[str(cause)] += [device.name for device in devices]
            continue
        if not control.min == control.max == now:
            controls.append(control)
            edited += [control.origin] * (now != devices[0].cell)
        if (count := count + len(control.values)) > MOST_VALUES:
            raise InputError(
                f"its devices have over {MOST_VALUES:,} settings; give those to move in a table of controls"
            )
    causes = [f"{listed(names)} cannot move: {cause}" for cause, names in held.items()]
    if not controls:
        none = "only PSS/E files and pandapower networks give ranges to taps and shunts, and this case has none"
        raise InputError(
            f"--controls case finds nothing to move: {'; '.join(causes) or none}; give a table of controls"
        )
    if edited:
        warnings.append(f"the case was changed at {listed(edited)}, and the file's settings take the place of that")
    return tuple(controls), [*warnings, *causes]


def _by_cell(case: Case, held: dict[str, list[str]]) -> Iterator[tuple[float, list[Device]]]:
    """The value of each cell in service, with those of its devices that can move. The others are added to `held`."""
    live = case.bus[case.bus[:, Bus.BUS_TYPE] != BusType.NONE]
    buses, ends = (
        dict(zip(live[:, Bus.BUS_I].tolist(), live, strict=True)),
        case.branch[:, [Branch.F_BUS, Branch.T_BUS]],
    )
    closed = (case.branch[:, Branch.BR_STATUS] != 0) & np.isin(ends, live[:, Bus.BUS_I]).all(axis=1)
    looped = np.zeros(len(closed), bool)
    looped[closed] = looped_jumpers(ends[closed], np.hypot(*case.branch[closed][:, [Branch.BR_R, Branch.BR_X]].T))
    cells: dict[tuple[str, int], list[Device]] = defaultdict(list)
    for device in case.devices:
        is_shunt = device.column == "BS"
        if device.column and not (device.id in buses if is_shunt else closed[device.id - 1]):
            continue
        if device.obstacle:
            held[device.obstacle].append(device.name)
        elif np.isinf(buses[device.id if is_shunt else ends[device.id - 1, 0]][Bus.VMAX]):
            held["its bus has no voltage limits"].append(device.name)
        elif not is_shunt and looped[device.id - 1]:
            held["it lies on a loop with almost no impedance"].append(device.name)
        else:
            cells[device.column, device.id].append(device)
    for (column, id), devices in cells.items():
        now = buses[id][Bus.BS] if column == "BS" else case.branch[id - 1, Branch[column]]
        yield 1.0 if column == "TAP" and not now else float(now), devices


def _control(devices: Sequence[Device], held: dict[str, list[str]]) -> Control:
    """The control of a cell, whose devices add up."""
    first = devices[0]
    smooth = [device for device in devices if device.banks[0][0].positions is None]
    stepped = [device for device in devices if device not in smooth]
    moves = _sums([_moves(device) for device in stepped])
    down, up = (sum(end(device.banks[0][0][:2]) - device.present for device in smooth) for end in (min, max))
    if smooth and (np.diff(moves) > up - down).any():
        held["its steps are too wide for the continuous shunt at its bus to fill"] += [own.name for own in stepped]
        moves, devices = np.zeros(1), smooth
    values = np.array([moves[0] + down, moves[-1] + up]) if smooth else moves
    # The file's own setting keeps all its digits, so that it is no change.
    values = np.where(abs(values) < 10.0**-_DECIMALS, first.cell, np.round(first.cell + values, _DECIMALS))
    least, most = SETTING_LIMITS[first.column]
    if not least <= values[0] <= values[-1] <= most:
        raise _HeldError(f"its {first.column} would not stay within {least:g} to {most:g}")
    origin = " and ".join(device.name for device in devices)
    control = Control(first.column, first.id, float(values[0]), float(values[-1]), origin)
    return control if smooth else control.with_values(values.tolist())


def _moves(device: Device) -> Array:
    """How far each of its settings is from the present one."""
    moves = _sums([_settings(bank) for bank in device.banks], -device.present)
    nearest = abs(moves).argmin()
    step = np.diff(moves[max(nearest - 1, 0) : nearest + 2]).min(initial=np.inf)
    if abs(moves[nearest]) <= min(device.rounding, _NEAR * step) + 10.0**-_DECIMALS:
        moves[nearest] = 0
    return moves


def _settings(bank: Sequence[Run]) -> Array:
    if sum(run.positions or 0 for run in bank) > MOST_STEPS:
        raise _HeldError(_TOO_MANY)
    return np.concatenate([np.linspace(run.first, run.last, run.positions or 0) for run in bank])


def _sums(terms: Sequence[Array], start: float = 0.0) -> Array:
    """Each sum of one number from every term, in rising order."""
    sums = np.array([start])
    for term in terms:
        if len(sums) * len(term) > MOST_VALUES:
            raise _HeldError(_TOO_MANY)
        sums = np.sort(np.add.outer(sums, term), axis=None)
        sums = sums[np.append(True, np.diff(sums) > 10.0 ** (1 - _DECIMALS))]
        if len(sums) > MOST_STEPS:
            raise _HeldError(_TOO_MANY)
    return sums
