"""The settings of controls, put into the pandapower network that they were found for."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from cases.errors import InputError
from cases.formats.pandapower.devices import Changer, changers
from cases.tables.case import Case
from cases.tables.columns import Branch, Bus
from cases.tables.controls import MOST_STEPS

# The tables that `apply_settings` may change.
CONTROLLED_TABLES = ("trafo", "trafo3w", "shunt")
# A setting that is this near to one of a device's is that one.
_ROUNDING = 1e-8


def apply_settings(net: Any, case: Case, controls: Iterable[Mapping[str, Any]]) -> None:
    """`case` is the network as it is now. Each setting is reached from there, so to apply them twice does no harm."""
    bus_rows = {number: row for row, number in enumerate(case.bus[:, Bus.BUS_I].tolist())}
    of_cell: dict[tuple[str, int], list[Changer]] = defaultdict(list)
    for changer in changers(net, case):
        if not changer.device.obstacle:
            of_cell[changer.device.column, changer.device.id].append(changer)
    for control in controls:
        if _move_by_steps(net, of_cell[control["column"], control["id"]], control["setting"]):
            continue
        if control["column"] == "BS":
            row = bus_rows[control["id"]]
            _add_susceptance(
                net, case.labels["bus"][row]["indices"], control, control["setting"] - case.bus[row, Bus.BS]
            )
            continue
        label, now = case.labels["branch"][control["id"] - 1], case.branch[control["id"] - 1]
        if control["column"] == "SHIFT" and label["element"] == "trafo":
            net.trafo.loc[label["index"], "shift_degree"] += control["setting"] - now[Branch.SHIFT]
        elif control["column"] == "TAP" and label["element"] in ("trafo", "trafo3w"):
            _scale_ratio(net, label["element"], label["index"], control["setting"] / (now[Branch.TAP] or 1))
        else:
            raise InputError(f"pandapower has no {control['column']} to set for {label['element']} {label['index']}")


def _move_by_steps(net: Any, devices: Sequence[Changer], setting: float) -> bool:
    """Whether whole positions of a cell's devices give the setting. If so, as few of them as possible move."""
    if not devices:
        return False
    # For each change of the cell, the shortest list of moves that makes it.
    reached: dict[int, tuple[float, list[tuple[Changer, float]]]] = {0: (0.0, [])}
    for changer in devices:
        earlier = list(reached.values())
        if len(earlier) * len(changer.positions) > 100 * MOST_STEPS:
            break
        for position, move in zip(changer.positions, (changer.settings - changer.device.present).tolist(), strict=True):
            for total, moves in earlier:
                key = round((total + move) / _ROUNDING)
                if key not in reached or len(moves) + 1 < len(reached[key][1]):
                    reached[key] = total + move, [*moves, (changer, position)]
    wanted = setting - devices[0].device.cell
    ways = [moves for total, moves in reached.values() if abs(total - wanted) <= _ROUNDING]
    for changer, position in min(ways, key=len, default=[]):
        net[changer.table].loc[changer.element, changer.field] = int(position)
    return bool(ways)


def _scale_ratio(net: Any, table: str, index: int, factor: float) -> None:
    """A tap on the high-voltage side moves, perhaps between two steps. Any other would change the impedance too.

    A transformer with no such tap gets another rated voltage on that side.
    """
    own = net[table].loc[index].fillna(0)
    is_plain = own.get("tap_changer_type", "Ratio") == "Ratio" and not own.get("tap_step_degree")
    is_plain = is_plain and not (own.get("tap_dependency_table") or own.get("tap_at_star_point"))
    if is_plain and own.tap_side == "hv" and own.tap_step_percent:
        steps_in_one = 100 / own.tap_step_percent
        position = (steps_in_one + own.tap_pos - own.tap_neutral) * factor - steps_in_one + own.tap_neutral
        net[table]["tap_pos"] = net[table].tap_pos.astype(float)
        net[table].loc[index, "tap_pos"] = position
    elif table == "trafo":
        net.trafo.loc[index, "vn_hv_kv"] *= factor
    else:
        raise InputError(f"trafo3w {index} has no plain tap on its high-voltage side, so its ratio cannot be set")


def _add_susceptance(net: Any, buses: list[int], control: Mapping[str, Any], mvar: float) -> None:
    """A shunt with no losses takes another step, which need not be whole. If there is none, one is added."""
    import pandapower

    shunts = net.shunt[
        net.shunt.bus.isin(buses) & net.shunt.in_service & (net.shunt.p_mw == 0) & (net.shunt.q_mvar != 0)
    ]
    shunts = shunts[~shunts.step_dependency_table.eq(True)] if "step_dependency_table" in shunts else shunts
    if not buses:
        raise InputError(f"bus {control['id']} lies inside an element, so pandapower can have no shunt there")
    if len(shunts):
        own, rated = shunts.iloc[0], net.bus.vn_kv.at[shunts.bus.iloc[0]]
        voltage = own.vn_kv if own.vn_kv > 0 else rated
        net.shunt["step"] = net.shunt.step.astype(float)
        net.shunt.loc[shunts.index[0], "step"] -= mvar / own.q_mvar * (voltage / rated) ** 2
    elif mvar:
        pandapower.create_shunt(net, buses[0], q_mvar=-mvar, name="control")
