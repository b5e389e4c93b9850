"""A result's point, set up in pandapower with none of our reader, and what `runpp` makes of it."""

import copy
from typing import Any

import numpy as np
import pandapower as pp

import bnb


def power_flow_at(net: Any, result: bnb.Result) -> Any:
    """A solved copy of the network, with the result's dispatch, and its loads scaled or shed as the result says."""
    assert result.solution is not None
    net = copy.deepcopy(net)
    voltage = {index: bus["vm"] for bus in result.solution["bus"] for index in bus["indices"]}
    served = _served_shares(net, result)
    for name in ("load", "motor"):
        net[name].scaling *= [served.get(bus, 1.0) for bus in net[name].bus]
    for unit in result.solution["gen"]:
        table, index = net[unit["element"]], unit["index"]
        if unit["element"] == "gen":
            table.loc[index, ["p_mw", "vm_pu", "scaling"]] = unit["pg"], voltage[table.bus.at[index]], 1
        elif unit["element"] in ("sgen", "load"):
            sign = 1 if unit["element"] == "sgen" else -1
            table.loc[index, ["p_mw", "q_mvar", "scaling"]] = sign * unit["pg"], sign * unit["qg"], 1
    pp.runpp(net, numba=False, init="dc", tolerance_mva=1e-10, max_iteration=50)
    return net


def _served_shares(net: Any, result: bnb.Result) -> dict[int, float]:
    if result.margin is not None:
        return dict.fromkeys(net.bus.index, result.margin)
    demand = load_by_bus(net)
    shares: dict[int, float] = {}
    couplers = net.switch[(net.switch.et == "b") & net.switch.closed]
    for entry in result.shed or []:
        ends = couplers.loc[(couplers.bus == entry["bus"]) | (couplers.element == entry["bus"]), ["bus", "element"]]
        fused = {entry["bus"], *ends.to_numpy().ravel()}
        shares |= dict.fromkeys(fused, 1 - entry["mw"] / sum(demand.get(bus, 0) for bus in fused))
    return shares


def load_by_bus(net: Any) -> dict[int, float]:
    """The MW of the motors and of the loads that are not controllable, as a linear power flow serves them."""
    net = copy.deepcopy(net)
    if "controllable" in net.load:
        net.load.loc[net.load.controllable.eq(True), "in_service"] = False
    pp.rundcpp(net, numba=False)
    loads, motors = (net[f"res_{name}"].p_mw.groupby(net[name].bus).sum() for name in ("load", "motor"))
    return dict(loads.add(motors, fill_value=0))


def excess(solved: Any) -> float:
    """The most by which a voltage, in per unit, or a loading, as a share of the rating, is beyond its limit."""
    limits, voltage = solved.bus.reindex(columns=["min_vm_pu", "max_vm_pu"]), solved.res_bus.vm_pu
    found = [limits.min_vm_pu - voltage, voltage - limits.max_vm_pu]
    for name in ("line", "trafo", "trafo3w"):
        if "max_loading_percent" in solved[name]:
            found.append((solved[f"res_{name}"].loading_percent - solved[name].max_loading_percent) / 100)
    return float(np.nanmax(np.concatenate(found), initial=-1))


def differences(net: Any, result: bnb.Result) -> dict[str, float]:
    """How far the result is from `runpp` at its point. Powers are in per unit."""
    assert result.solution is not None
    solved, filled = power_flow_at(net, result), copy.deepcopy(net)
    result.fill_pandapower(filled)
    ours = {index: _phasor(bus["vm"], bus["va"]) for bus in result.solution["bus"] for index in bus["indices"]}
    live = solved.res_bus.dropna(subset="vm_pu")
    grid = next(unit for unit in result.solution["gen"] if unit["element"] == "ext_grid")
    tables = [f"res_{name}" for name in ("bus", "load", "motor", "sgen", "storage", "ward", "xward")]
    in_tables = np.concatenate([(solved[name] - filled[name])[["p_mw", "q_mvar"]].dropna() for name in tables])
    found = {
        "voltage": abs(_phasor(live.vm_pu, live.va_degree) - [ours[index] for index in live.index]).max(),
        "import": abs(complex(*solved.res_ext_grid.loc[grid["index"]]) - complex(grid["pg"], grid["qg"])) / net.sn_mva,
        "limits": max(excess(solved), 0),
        "filled tables": abs(in_tables).max() / net.sn_mva,
    }
    if result.margin is None and result.upper_bound is not None:
        shed = sum(load_by_bus(net).values()) - sum(load_by_bus(solved).values())
        found["shed"] = abs(shed - result.upper_bound) / net.sn_mva
    return {name: float(amount) for name, amount in found.items()}


def _phasor(magnitude: Any, degrees: Any) -> Any:
    return magnitude * np.exp(1j * np.radians(degrees))
