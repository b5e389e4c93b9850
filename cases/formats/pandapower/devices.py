"""The tap changers and the shunts of a pandapower network, with the setting that each position gives."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from cases.arrays import Array
from cases.tables.case import Case
from cases.tables.columns import Branch, Bus
from cases.tables.controls import MOST_STEPS
from cases.tables.devices import Device, Run

_WINDINGS = ("hv", "mv", "lv")
Row = Mapping[str, Any]


class Changer(NamedTuple):
    """A device that the `field` of an element sets. Each of its `positions` gives one of the `settings`."""

    device: Device
    table: str
    element: int
    field: str
    positions: Array = np.zeros(0)
    settings: Array = np.zeros(0)

    def held(self, obstacle: str) -> "Changer":
        return self._replace(device=self.device._replace(obstacle=obstacle))

    def at(self, positions: Array, settings: Array) -> "Changer":
        if not np.isfinite(settings).all():
            return self.held("some of its positions give no setting")
        ends = float(settings[0]), float(settings[-1])
        is_even = abs(np.linspace(*ends, len(settings)) - settings).max() < 1e-12
        runs = (Run(*ends, len(settings)),) if is_even else tuple(Run(own, own, 1) for own in settings.tolist())
        return self._replace(device=self.device._replace(banks=(runs,)), positions=positions, settings=settings)


def changers(net: Any, case: Case) -> list[Changer]:
    """Those in service. `case` is the network as it is now."""
    with np.errstate(all="ignore"):
        return [*_taps(net, case), *_shunts(net, case)]


def _running(table: Any) -> Iterator[tuple[int, Row]]:
    table = table[table.in_service.astype(bool)]
    return zip(table.index.tolist(), table.to_dict("records"), strict=True)


def _number(row: Row, name: str, default: float = math.nan) -> float:
    return float(value) if isinstance(value := row.get(name), Real) and not math.isnan(value) else default


def _flag(row: Row, name: str) -> bool:
    return bool(value) if isinstance(value := row.get(name), np.bool_) else bool(_number(row, name, 0))


def _text(row: Row, name: str) -> str:
    return value if isinstance(value := row.get(name), str) else ""


def _positions(least: float, most: float) -> Array | None:
    usable = least.is_integer() and most.is_integer() and 0 <= most - least < MOST_STEPS
    return np.arange(least, most + 1) if usable else None


def _taps(net: Any, case: Case) -> Iterator[Changer]:
    ids = defaultdict(list)
    for id, label in enumerate(case.labels["branch"], 1):
        ids[label["element"], label["index"]].append(id)
    for table, prefixes in (("trafo", ("tap", "tap2")), ("trafo3w", ("tap",))):
        for index, row in _running(net[table]):
            moved = set()
            for tap in prefixes:
                if not any(_flag(row, f"{tap}_{name}") for name in ("step_percent", "step_degree", "dependency_table")):
                    continue
                named = Changer(Device(f"the {tap} of {table} {index}"), table, index, f"{tap}_pos")
                changer = _tap(named, row, tap, ids[table, index], case)
                if not changer.device.obstacle and changer.device.column in moved:
                    changer = changer.held("the transformer's first tap changer has the same effect")
                moved |= set() if changer.device.obstacle else {changer.device.column}
                yield changer


def _tap(changer: Changer, row: Row, tap: str, ids: list[int], case: Case) -> Changer:
    """pandapower refers an impedance to the low-voltage end of a branch, through any ratio that is there."""
    kind, side, has_star = _text(row, f"{tap}_changer_type"), _text(row, f"{tap}_side"), changer.table == "trafo3w"
    percent, degrees = _number(row, f"{tap}_step_percent", 0), _number(row, f"{tap}_step_degree", 0)
    at_star, neutral = has_star and _flag(row, "tap_at_star_point"), _number(row, f"{tap}_neutral")
    positions = _positions(_number(row, f"{tap}_min"), _number(row, f"{tap}_max"))
    if len(ids) != (3 if has_star else 1):
        return changer.held("a winding is not supplied, or closed switches join its ends")
    if _flag(row, "tap_dependency_table") or _flag(row, "tap_dependent_impedance"):
        return changer.held("a table gives its impedance at each position")
    if kind not in ("Ratio", "Symmetrical", "Ideal") or side not in (_WINDINGS if has_star else ("hv", "lv")):
        return changer.held(f"it lacks a {tap}_changer_type or a {tap}_side that pandapower knows")
    if positions is None or math.isnan(neutral):
        return changer.held(
            f"it needs a {tap}_neutral, and a whole {tap}_min and {tap}_max of under {MOST_STEPS:,} steps"
        )
    if at_star and (kind == "Ideal" or math.isnan(_number(row, "tap_step_degree"))):
        return changer.held("at a star point, pandapower moves only a ratio whose tap_step_degree is given")
    # The last is the present position.
    steps = np.append(positions, _number(row, f"{tap}_pos", neutral)) - neutral
    id = ids[_WINDINGS.index(side) if has_star else 0]
    if kind == "Ideal":
        angles = steps * degrees if degrees else 2 * np.degrees(np.arcsin(steps * percent / 200))
        column, cell = "SHIFT", float(case.branch[id - 1, Branch.SHIFT])
        settings = cell + (angles[:-1] - angles[-1]) * (1 if side == "hv" else -1)
    elif degrees % 180:
        return changer.held("its steps change both its ratio and its phase shift")
    elif (side == "hv") == at_star:
        return changer.held("a tap on its side would change its impedance too")
    else:
        ratios = abs(1 + steps * percent / 100 * (-1 if degrees % 360 else 1)) ** (-1 if at_star else 1)
        column, cell = "TAP", float(case.branch[id - 1, Branch.TAP]) or 1.0
        settings = cell * ratios[:-1] / ratios[-1]
    device = changer.device._replace(column=column, id=id, cell=cell, present=cell)
    return changer._replace(device=device).at(positions, settings)


def _shunts(net: Any, case: Case) -> Iterator[Changer]:
    buses = {index: bus for bus, own in zip(case.bus, case.labels["bus"], strict=True) for index in own["indices"]}
    for index, row in _running(net.shunt):
        if (bus := buses.get(row["bus"])) is None:
            continue
        rated = _number(row, "vn_kv", net.bus.vn_kv.at[row["bus"]])
        mvar = float(-_number(row, "q_mvar") * (bus[Bus.BASE_KV] / rated) ** 2)
        device = Device(f"shunt {index}", "BS", int(bus[Bus.BUS_I]), float(bus[Bus.BS]), mvar * _number(row, "step"))
        changer, positions = Changer(device, "shunt", index, "step"), _positions(0.0, _number(row, "max_step"))
        if _flag(row, "step_dependency_table"):
            yield changer.held("a table gives its power at each step")
        elif _number(row, "p_mw", 0):
            yield changer.held("its steps would change its losses too")
        elif positions is None:
            yield changer.held(f"it needs a whole max_step from 0 to {MOST_STEPS - 1:,}")
        elif mvar:
            yield changer.at(positions, mvar * positions)
