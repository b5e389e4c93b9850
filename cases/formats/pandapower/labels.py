"""The pandapower element that each row of the converter's tables stands for, and the cells of those elements."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from cases.arrays import Array
from cases.formats.pandapower.loads import load_labels, motor_powers
from cases.tables.columns import Branch

_MOST_LISTED = 5
_LIMITS = "min_p_mw max_p_mw min_q_mvar max_q_mvar"
_INJECTION = f"bus in_service controllable p_mw q_mvar scaling {_LIMITS}"
# What a scenario may set, and what else decides the effect of that on the case.
_KEPT = {
    "bus": "vn_kv min_vm_pu max_vm_pu",
    "load": _INJECTION,
    "storage": _INJECTION,
    "sgen": f"{_INJECTION} reactive_capability_curve",
    "gen": f"{_INJECTION} reactive_capability_curve vm_pu min_vm_pu max_vm_pu slack",
    "ext_grid": f"bus in_service controllable vm_pu {_LIMITS}",
    "motor": "bus in_service",
    "ward": "bus in_service ps_mw qs_mvar",
    "xward": "bus in_service ps_mw qs_mvar",
    "line": "from_bus to_bus in_service max_i_ka max_loading_percent df parallel",
    "trafo": "hv_bus lv_bus in_service sn_mva max_loading_percent df parallel",
    "trafo3w": "hv_bus in_service",
    "impedance": "from_bus to_bus in_service",
    "dcline": "in_service",
}


def listed(labels: Iterable[dict[str, Any]]) -> str:
    """The first few of these elements, for a message."""
    names = list(dict.fromkeys(f"{label['element']} {label['index']}" for label in labels))
    return ", ".join(names[:_MOST_LISTED]) + f" and {len(names) - _MOST_LISTED} more" * (len(names) > _MOST_LISTED)


def element_cells(net: Any) -> dict[str, dict[str, Array]]:
    """A case's `elements`: columns of the network as it was given, as floats with NaN for what is missing.

    Each table has its `index` too, and whether a row is `priced` by a cost.
    """
    import pandas as pd

    costs = [cost for table in (net.poly_cost, net.pwl_cost) for cost in zip(table.et, table.element, strict=True)]
    tables = {}
    for name, columns in _KEPT.items():
        table, missing = net[name], np.full(len(net[name]), np.nan)
        cells = {
            column: pd.to_numeric(table[column], errors="coerce").to_numpy(float, copy=True, na_value=np.nan)
            for column in columns.split()
            if column in table and len(table)
        }
        priced = table.index.isin([index for kind, index in costs if kind == name])
        tables[name] = dict.fromkeys(columns.split(), missing) | cells
        tables[name] |= {"index": np.array(table.index, int), "priced": priced.astype(float)}
    tables["motor"]["p_mw"], tables["motor"]["q_mvar"] = motor_powers(net).T
    return tables


def bus_rows(net: Any, count: int) -> dict[int, int]:
    """The row of each bus that is supplied, by rising index. Closed switches give several the same row."""
    places = {index: net._pd2ppc_lookups["bus"][index] for index in sorted(net.bus.index[net.bus.in_service].tolist())}
    return {index: int(row) for index, row in places.items() if 0 <= row < count}


def bus_labels(
    net: Any, count: int, row_of: dict[int, int], branch: Array, of_branches: list[dict[str, Any]]
) -> list[dict[str, Any]]:
    """A bus is named by the first that it stands for. One that the converter adds is named by the branch it is in."""
    indices: list[list[int]] = [[] for _ in range(count)]
    for index, row in row_of.items():
        indices[row].append(index)
    ends = branch[:, [Branch.F_BUS, Branch.T_BUS]].astype(int).tolist()
    within = {row: label for pair, label in zip(ends, of_branches, strict=True) for row in pair}
    return [
        ({"element": "bus", "index": fused[0]} if fused else within[row]) | {"indices": fused, "loads": loads}
        for row, (fused, loads) in enumerate(zip(indices, load_labels(net, count, row_of), strict=True))
    ]


def bus_ids(net: Any, labels: list[dict[str, Any]]) -> Array:
    """A bus of the network keeps its index, and the added ones follow the highest."""
    added = int(net.bus.index.max()) + np.cumsum([not label["indices"] for label in labels])
    return np.array([label["index"] if label["indices"] else new for label, new in zip(labels, added, strict=True)])


def generator_labels(net: Any, kept: Array, grids: Any) -> list[dict[str, Any]]:
    labels: list[dict[str, Any]] = [{"element": None, "index": None} for _ in kept]
    for name in net._gen_order:
        lookup = np.asarray(net._pd2ppc_lookups.get(name) if net._pd2ppc_lookups.get(name) is not None else [])
        for index in np.flatnonzero(lookup >= 0).tolist():
            own = int(grids[index]) if name == "ext_grid" else index
            labels[lookup[index]] = {"element": name.removesuffix("_controllable"), "index": own}
    return [label for label, runs in zip(labels, kept, strict=True) if runs]


def branch_labels(net: Any, kept: Array) -> list[dict[str, Any]]:
    labels: list[dict[str, Any]] = [{"element": None, "index": None} for _ in kept]
    for name, (start, stop) in net._pd2ppc_lookups["branch"].items():
        indices = net[name].index[net._impedance_bb_switches] if name == "switch" else net[name].index
        # A three-winding transformer is three branches: every high-voltage side, then medium, then low.
        labels[start:stop] = [{"element": name, "index": int(indices[k % len(indices)])} for k in range(stop - start)]
    return [label for label, runs in zip(labels, kept, strict=True) if runs]
