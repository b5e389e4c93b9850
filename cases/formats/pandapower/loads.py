"""Which of a pandapower network's fixed elements are loads. Its converter nets them all into one demand at each bus.

Loads are the rows of `load` that are not controllable, and motors. Static generators, storage units and the constant
power of wards are fixed generation, which is negative where they draw power.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cases.arrays import Array

LOADS = ("load", "motor")
_GENERATION = ("sgen", "storage", "ward", "xward")


def fixed_rows(net: Any, name: str) -> Any:
    """The rows of a table that are in service, and that the optimiser does not move."""
    table = net[name]
    running = table.in_service.astype(bool)
    return table[running & ~table.controllable if name in ("load", "sgen", "storage") else running]


def bus_loads(net: Any, netted: Array, row_of: Mapping[int, int]) -> Array:
    """The MW and MVAr of each bus's loads. `netted` is the converter's demand, and `row_of` each supplied bus's row."""
    loads, others = np.zeros_like(netted), np.zeros_like(netted)
    for name in (*LOADS, *_GENERATION):
        table = fixed_rows(net, name)
        table = table[table.bus.isin(list(row_of))]
        rows, power = np.array([row_of[at] for at in table.bus], int), _power(name, table)
        np.add.at(loads if name in LOADS else others, rows, power if name in LOADS else abs(power))
    # The converter sums in another order, and its rounding is not generation.
    return np.where(others > 0, loads, netted)


def load_labels(net: Any, buses: int, row_of: Mapping[int, int]) -> list[list[dict[str, Any]]]:
    """For each bus, the `element` and `index` of its loads."""
    labels: list[list[dict[str, Any]]] = [[] for _ in range(buses)]
    for name in LOADS:
        for index, at in fixed_rows(net, name).bus.items():
            if at in row_of:
                labels[row_of[at]].append({"element": name, "index": int(index)})
    return labels


def motor_powers(net: Any) -> Array:
    """The MW and MVAr that each motor draws while it is in service."""
    with np.errstate(all="ignore"):
        return _power("motor", net.motor)


def _power(name: str, table: Any) -> Array:
    """The MW and MVAr of each row, in its own sign convention."""
    if name.endswith("ward"):
        return np.array(table[["ps_mw", "qs_mvar"]], float)
    scaling = np.array(table[["scaling"]], float)
    if name != "motor":
        return np.array(table[["p_mw", "q_mvar"]], float) * scaling
    shaft, loading, efficiency, cosine = np.array(
        table[["pn_mech_mw", "loading_percent", "efficiency_percent", "cos_phi"]], float
    ).T
    drawn = (shaft * loading / efficiency)[:, None] * scaling
    return np.column_stack([drawn, abs(drawn) * np.tan(np.arccos(abs(cosine)))[:, None]])
