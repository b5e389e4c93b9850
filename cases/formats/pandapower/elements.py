"""Fixed elements, voltage limits and DC lines, read from pandapower's tables."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from cases.arrays import Array
from cases.errors import CaseError
from cases.formats.pandapower.capability import ROOM, limit_fixed_units
from cases.formats.pandapower.labels import listed
from cases.tables.columns import Branch, Bus, DcLine, Gen
from cases.tables.misreading import Misreading

# Whether an element is controllable where its table does not say.
CONTROLLABLE = {"ext_grid": False, "gen": True, "sgen": False, "load": False, "storage": False}
# What pandapower gives a bus without limits.
LOWEST_VOLTAGE, HIGHEST_VOLTAGE = 0.0, 2.0
# What `ignore` calls the voltage limits of the buses that pandapower adds.
ADDED_LIMITS = "auxiliary_bus_limits"


def normalise(net: Any) -> list[Misreading]:
    """Make None a missing value, and give each fixed generator and static generator the output that it has.

    Returns what earlier releases got wrong in those outputs.
    """
    import pandas as pd

    for name in (*CONTROLLABLE, "bus", "dcline", "line", "trafo", "trafo3w"):
        table = net[name]
        if not table.index.is_unique:
            raise CaseError(f"the table '{name}' has an index twice")
        for column in table.columns:
            if str(column).startswith(("min_", "max_")):
                table[column] = pd.to_numeric(table[column]).astype(float)
        if name in CONTROLLABLE:
            given = table["controllable"] if "controllable" in table else [None] * len(table)
            table["controllable"] = np.array([CONTROLLABLE[name] if pd.isna(one) else bool(one) for one in given], bool)
    fixed = ~net.gen.controllable
    net.gen.loc[fixed, "p_mw"] *= net.gen.scaling[fixed]
    net.gen.loc[fixed, "scaling"] = 1.0
    _clip_fixed_rows(net.sgen, "p_mw")
    misreadings = limit_fixed_units(net)
    _clip_fixed_rows(net.sgen, "q_mvar")
    return misreadings


def _clip_fixed_rows(table: Any, value: str) -> None:
    lowest, highest = (_column(table, f"{side}_{value}") for side in ("min", "max"))
    clipped = np.fmin(np.fmax(_column(table, value), lowest), highest)
    table[value] = np.where(table.controllable | table[value].isna(), table[value], clipped)


def _column(table: Any, name: str) -> Array:
    return table[name].to_numpy(float) if name in table else np.full(len(table), np.nan)


def voltage_limits(net: Any, bus: Array, gen: Array, units: list[dict[str, Any]], row_of: Mapping[int, int]) -> None:
    """Set the limits of the buses that stand for the network's own, and of those inside extended wards.

    The limits of each fused bus and of each generator all hold. A set point takes the place of them all.
    """
    own = list(set(row_of.values()))
    lowest, highest = bus[:, Bus.VMIN].copy(), bus[:, Bus.VMAX].copy()
    lowest[own] = highest[own] = np.nan
    running = net.gen.loc[[unit["index"] for unit in units if unit["element"] == "gen"]]
    for table, at in ((net.bus, net.bus.index), (running, running.bus)):
        supplied = np.array([index in row_of for index in at], bool)
        rows = np.array([row_of[index] for index in at[supplied]], int)
        np.fmax.at(lowest, rows, _column(table, "min_vm_pu")[supplied])
        np.fmin.at(highest, rows, _column(table, "max_vm_pu")[supplied])
    bus[:, Bus.VMIN], bus[:, Bus.VMAX] = (
        np.nan_to_num(lowest, nan=LOWEST_VOLTAGE),
        np.nan_to_num(highest, nan=HIGHEST_VOLTAGE),
    )

    held: dict[int, float] = {}
    for unit, row in zip(units, gen[:, Gen.GEN_BUS].astype(int).tolist(), strict=True):
        name, index = unit["element"], unit["index"]
        if name == "xward" or (name in ("ext_grid", "gen") and not net[name].controllable.at[index]):
            voltage = float(net[name].vm_pu.at[index])
            if not np.isclose(held.setdefault(row, voltage), voltage):
                raise CaseError(f"{name} {index} holds its bus at {voltage:g} per unit, and another at {held[row]:g}")
            bus[row, Bus.VMIN], bus[row, Bus.VMAX] = voltage - ROOM, voltage + ROOM


def added_bus_limits(
    bus: Array, branch: Array, labels: list[dict[str, Any]], ignore: Collection[str], warnings: list[str]
) -> None:
    """Warn of the limits that `runopp` invents for the buses that it adds, or lift them if they are to be ignored.

    An open end of a branch is held between 0.9 and 1.1, and a star point within the limits of its high-voltage bus.
    """
    added = np.array([label["element"] not in ("bus", "xward") for label in labels])
    if ADDED_LIMITS in ignore and added.any():
        bus[added, Bus.VMIN], bus[added, Bus.VMAX] = LOWEST_VOLTAGE, HIGHEST_VOLTAGE
        warnings.append("open ends of branches and star points have no voltage limits, as asked")
    ends = branch[:, [Branch.F_BUS, Branch.T_BUS]].astype(int)
    own, other = ends.ravel(), ends[:, ::-1].ravel()
    narrower = (bus[own, Bus.VMIN] > bus[other, Bus.VMIN] + ROOM) | (bus[own, Bus.VMAX] < bus[other, Bus.VMAX] - ROOM)
    if held := [labels[row] for row in np.unique(own[added[own] & ~added[other] & narrower])]:
        warnings.append(
            f"as in runopp, the voltage at an open end or star point of {listed(held)} has narrower limits than a bus "
            f"beside it; to lift them, pass --ignore {ADDED_LIMITS}"
        )


def dc_lines(net: Any, id_of: Mapping[int, int], warnings: list[str]) -> tuple[Array, list[int]]:
    """MATPOWER's table of the DC lines that run between supplied buses, and their indices.

    As in `runpp`, a line delivers what it is sent less `loss_percent` of that, and less `loss_mw`. As in `runopp`, it
    keeps the direction of its `p_mw`, where 0 counts as backward, and both ends are between 0 and `max_p_mw`.
    """
    running = net.dcline[net.dcline.in_service.astype(bool)]
    lines = running[running.from_bus.isin(list(id_of)) & running.to_bus.isin(list(id_of))]
    if len(lines) < len(running):
        warnings.append(f"{len(running) - len(lines)} DC lines have an end that is not supplied, and are left out")
    kept, loss, forward = (
        1 - _column(lines, "loss_percent") / 100,
        _column(lines, "loss_mw"),
        _column(lines, "p_mw") > 0,
    )
    most = np.nan_to_num(_column(lines, "max_p_mw"), nan=np.inf, posinf=np.inf)
    if (bad := ~((kept > 0) & (kept <= 1) & (loss >= 0) & (most * kept >= loss))).any():
        raise CaseError(f"dcline {lines.index[bad][0]}: its losses must be at least 0, and less than its max_p_mw")
    table = np.zeros((len(lines), len(DcLine)))
    table[:, DcLine.F_BUS], table[:, DcLine.T_BUS] = (
        [id_of[at] for at in lines[end]] for end in ("from_bus", "to_bus")
    )
    table[:, DcLine.BR_STATUS] = 1
    table[:, DcLine.VF], table[:, DcLine.VT] = _column(lines, "vm_from_pu"), _column(lines, "vm_to_pu")
    # Backward, the to end sends. MATPOWER applies a negative PMIN there, and writes the losses in the from end's P.
    table[:, DcLine.PMIN], table[:, DcLine.PMAX] = np.where(forward, loss / kept, -most), np.where(forward, most, 0)
    table[:, DcLine.LOSS0], table[:, DcLine.LOSS1] = np.where(forward, [loss, 1 - kept], [loss / kept, 1 - 1 / kept])
    for end, lowest, highest in (("from", DcLine.QMINF, DcLine.QMAXF), ("to", DcLine.QMINT, DcLine.QMAXT)):
        for column, side, missing in ((lowest, "min", -np.inf), (highest, "max", np.inf)):
            limit = _column(lines, f"{side}_q_{end}_mvar")
            table[:, column] = np.where(np.isnan(limit), missing, limit)
    return table, lines.index.tolist()
