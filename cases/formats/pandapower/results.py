"""A dispatch, put into the result tables of the pandapower network that it was found for."""

import copy
from typing import Any

import numpy as np

from cases.errors import InputError
from cases.formats.pandapower.elements import normalise
from cases.formats.pandapower.reader import UNSUPPORTED_ELEMENTS, is_pandapower

Solution = dict[str, list[dict[str, Any]]]
# How far pandapower's power flow may be from the dispatch, in per unit.
_AGREEMENT = 1e-4
_OTHER_NETWORK = "the result is not of this network, or the network has changed"


def fill_results(net: Any, solution: Solution, cost: float | None) -> None:
    """pandapower's own power flow, at the dispatch, fills the tables. It also shows that the network is right."""
    import pandapower

    if not is_pandapower(net):
        raise InputError(f"only a pandapower network can be filled, not {type(net).__name__}")
    if "indices" not in solution["bus"][0]:
        raise InputError("the result is not of a pandapower network")
    work, at_bus = copy.deepcopy(net), {index: bus for bus in solution["bus"] for index in bus["indices"]}
    try:
        _set_dispatch(work, solution, at_bus)
        vm, va = ([at_bus.get(index, {"vm": 1.0, "va": 0.0})[key] for index in work.bus.index] for key in ("vm", "va"))
        options = {"calculate_voltage_angles": True, "voltage_depend_loads": False, "numba": False}
        pandapower.runpp(work, init_vm_pu=vm, init_va_degree=va, max_iteration=50, **options)
        _require_agreement(work, at_bus)
    except (LookupError, pandapower.LoadflowNotConverged) as error:
        raise InputError(f"{_OTHER_NETWORK} ({error!r})") from None
    _share_out(work, solution)
    for price in ("lam_p", "lam_q"):
        work.res_bus[price] = np.array([at_bus.get(index, {}).get(price) for index in work.res_bus.index], float)
    for name in work:
        if name.startswith("res_"):
            net[name] = work[name]
    net["res_cost"], net["OPF_converged"] = cost, True


def _set_dispatch(net: Any, solution: Solution, at_bus: dict[int, dict[str, Any]]) -> None:
    normalise(net)
    net["user_pf_options"] = {}
    for table in UNSUPPORTED_ELEMENTS:
        if table in net:
            net[table]["in_service"] = False
    for unit in solution["gen"]:
        name, index = unit["element"], unit["index"]
        if name in ("ext_grid", "gen"):
            bus = at_bus[net[name].bus.at[index]]
            second = {"va_degree": bus["va"]} if name == "ext_grid" else {"p_mw": unit["pg"], "scaling": 1.0}
            _put(net[name], index, vm_pu=bus["vm"], **second)
        elif name in ("sgen", "load", "storage"):
            sign = 1 if name == "sgen" else -1
            _put(net[name], index, p_mw=sign * unit["pg"], q_mvar=sign * unit["qg"], scaling=1.0)
    net.dcline["in_service"] = net.dcline.index.isin([line["index"] for line in solution["dcline"]])
    for line in solution["dcline"]:
        given = net.dcline.loc[line["index"]]
        voltages = {f"vm_{end}_pu": at_bus[given[f"{end}_bus"]]["vm"] for end in ("from", "to")}
        _put(net.dcline, line["index"], p_mw=line["pf"] if given.p_mw > 0 else line["pt"], **voltages)


def _require_agreement(net: Any, at_bus: dict[int, dict[str, Any]]) -> None:
    found = net.res_bus.loc[list(at_bus)]
    wanted = np.array([bus["vm"] * np.exp(1j * np.radians(bus["va"])) for bus in at_bus.values()])
    apart = abs(found.vm_pu.to_numpy() * np.exp(1j * np.radians(found.va_degree.to_numpy())) - wanted).max()
    if not apart <= _AGREEMENT:
        raise InputError(f"{_OTHER_NETWORK}: its voltages differ by {apart:.2g} per unit")


def _share_out(net: Any, solution: Solution) -> None:
    """A power flow shares a bus's output among its generators and DC lines by a rule of its own."""
    for unit in solution["gen"]:
        if unit["element"] in ("ext_grid", "gen"):
            _put(net[f"res_{unit['element']}"], unit["index"], p_mw=unit["pg"], q_mvar=unit["qg"])
    for line in solution["dcline"]:
        _put(net.res_dcline, line["index"], q_from_mvar=-line["qf"], q_to_mvar=-line["qt"])


def _put(table: Any, index: int, **values: float) -> None:
    if index not in table.index:
        raise KeyError(index)
    for column, value in values.items():
        table.loc[index, column] = value
