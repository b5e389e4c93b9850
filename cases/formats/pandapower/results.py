"""A dispatch, put into the result tables of the pandapower network that it was found for."""

import copy
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from cases.errors import InputError
from cases.formats.pandapower.capability import CURVES
from cases.formats.pandapower.converter import UNSUPPORTED_ELEMENTS
from cases.formats.pandapower.elements import normalise
from cases.formats.pandapower.loads import LOADS, fixed_rows
from cases.formats.pandapower.reader import is_pandapower, read_pandapower
from cases.formats.pandapower.settings import CONTROLLED_TABLES, apply_settings
from cases.formats.pandapower.switching import Element, add_references, stopped_elements, switch
from cases.tables.case import Case
from cases.tables.columns import Bus
from cases.tables.defaults import TOLERANCE
from cases.trusted.problem.tables import STATUSES

Solution = dict[str, list[dict[str, Any]]]
# How far pandapower's power flow may be from the dispatch, in per unit.
_AGREEMENT = 1e-4
# The mismatch at which its iteration stops. At a load margin the Jacobian may be singular, so a dispatch that meets the
# equations must need no step.
_MISMATCH = 2 * TOLERANCE
_OTHER_NETWORK = "the result is not of this network, or the network has changed"


def read_to_fill(net: Any) -> Case:
    """The network's case, without whatever a run may have been told to ignore."""
    _require_network(net)
    return read_pandapower(net, net.name or "case", "the network", [*UNSUPPORTED_ELEMENTS, CURVES])


def fill_results(
    net: Any,
    solution: Solution,
    objective: float | None,
    load_factor: float,
    shed_mw: Mapping[int, float],
    controls: Sequence[Mapping[str, Any]],
    growing: Collection[int] = (),
) -> None:
    """Fill the tables by pandapower's own power flow at the dispatch, which also shows that the network is right.

    The dispatch serves `load_factor` times each load, less the `shed_mw` of each bus. If `growing` has bus ids, the
    factor is only on their loads. The network gets the settings of the `controls` too.
    """
    import pandapower

    _require_network(net)
    if "indices" not in solution["bus"][0]:
        raise InputError("the result is not of a pandapower network")
    work, at_bus = copy.deepcopy(net), {index: bus for bus in solution["bus"] for index in bus["indices"]}
    try:
        stopped = _set_controls(work, controls) if controls else set()
        changed = {*CONTROLLED_TABLES, *(own["element"] for own in controls if own["column"] in STATUSES)}
        settled = {name: work[name].copy() for name in changed if controls}
        _set_dispatch(work, solution, at_bus)
        _set_loads(work, at_bus, load_factor, shed_mw, set(growing))
        references = add_references(work, at_bus) if stopped else []
        # A bus that lies inside an element goes with it.
        _power_flow_from(work, [bus for bus in solution["bus"] if (bus["element"], bus["index"]) not in stopped])
        _require_agreement(work, at_bus)
        _share_out(work, solution, references)
    except (LookupError, UserWarning, pandapower.LoadflowNotConverged) as error:
        raise InputError(f"{_OTHER_NETWORK} ({error!r})") from None
    for price in ("lam_p", "lam_q"):
        work.res_bus[price] = np.array([at_bus.get(index, {}).get(price) for index in work.res_bus.index], float)
    for name in work:
        if name.startswith("res_"):
            net[name] = work[name]
    net.update(settled)
    net["res_cost"], net["OPF_converged"] = objective, True


def _require_network(net: Any) -> None:
    if not is_pandapower(net):
        raise InputError(f"only a pandapower network can be filled, not {type(net).__name__}")


def _set_controls(net: Any, controls: Sequence[Mapping[str, Any]]) -> set[Element]:
    """Returns the elements that are switched off."""
    statuses = [own for own in controls if own["column"] in STATUSES]
    # Only what is in service has a row. If the network was filled before, this gives it the result's rows again.
    switch(net, [(own["element"], own["index"]) for own in statuses], True)
    case = read_to_fill(net)
    apply_settings(net, case, [own for own in controls if own["column"] not in STATUSES])
    switch(net, stopped := stopped_elements(case, statuses), False)
    return stopped


def _set_dispatch(net: Any, solution: Solution, at_bus: dict[int, dict[str, Any]]) -> None:
    normalise(net)
    net["user_pf_options"] = {}
    for table in UNSUPPORTED_ELEMENTS:
        if table in net:
            net[table]["in_service"] = False
    voltage = {bus["id"]: bus["vm"] for bus in solution["bus"]}
    for unit in solution["gen"]:
        name, index = unit["element"], unit["index"]
        if name in ("ext_grid", "gen"):
            bus = at_bus[net[name].bus.at[index]]
            second = {"va_degree": bus["va"]} if name == "ext_grid" else {"p_mw": unit["pg"], "scaling": 1.0}
            _put(net[name], index, vm_pu=bus["vm"], **second)
        elif name in ("sgen", "load", "storage"):
            sign = 1 if name == "sgen" else -1
            _put(net[name], index, p_mw=sign * unit["pg"], q_mvar=sign * unit["qg"], scaling=1.0)
        elif name == "xward":
            _put(net.xward, index, vm_pu=voltage[unit["bus"]])
    net.dcline["in_service"] = net.dcline.index.isin([line["index"] for line in solution["dcline"]])
    for line in solution["dcline"]:
        given = net.dcline.loc[line["index"]]
        voltages = {f"vm_{end}_pu": at_bus[given[f"{end}_bus"]]["vm"] for end in ("from", "to")}
        _put(net.dcline, line["index"], p_mw=line["pf"] if given.p_mw > 0 else line["pt"], **voltages)


def _set_loads(
    net: Any, at_bus: dict[int, dict[str, Any]], factor: float, shed_mw: Mapping[int, float], growing: set[int]
) -> None:
    """Each load of a bus sheds the same share. The bus's `pd` is what it still serves."""
    served = {
        index: bus["pd"] / (bus["pd"] + shed_mw[bus["id"]]) for index, bus in at_bus.items() if bus["id"] in shed_mw
    }
    grown = {index: factor for index, bus in at_bus.items() if bus["id"] in growing or not growing}
    for name in LOADS:
        loads = fixed_rows(net, name)
        shares = [grown.get(at, 1.0) * served.get(at, 1.0) for at in loads.bus]
        net[name].loc[loads.index, "scaling"] = loads.scaling * shares


def _power_flow_from(net: Any, buses: list[dict[str, Any]]) -> None:
    """The steps of `runpp`, started from these voltages.

    `runpp` takes none for the buses that it adds. It starts the end of a line at a dead bus from an angle of 0, which
    behind a transformer of 150 degrees is too far off.
    """
    from pandapower.auxiliary import _add_auxiliary_elements
    from pandapower.pd2ppc import _pd2ppc
    from pandapower.powerflow import _ppci_to_net, _run_pf_algorithm
    from pandapower.results import init_results
    from pandapower.run import runpp

    # This takes no step, and only sets the options.
    runpp(net, init="flat", tolerance_mva=np.inf, max_iteration=50, voltage_depend_loads=False, numba=False)
    _add_auxiliary_elements(net)
    init_results(net)
    net["_ppc"], converted = _pd2ppc(net)
    if len(converted["bus"]) != len(buses):
        raise InputError(f"{_OTHER_NETWORK}: it has {len(converted['bus'])} live buses, and the result {len(buses)}")
    converted["bus"][:, [Bus.VM, Bus.VA]] = [[bus["vm"], bus["va"]] for bus in buses]
    _ppci_to_net(_run_pf_algorithm(converted, net._options | {"tolerance_mva": _MISMATCH}, VERBOSE=0), net)


def _require_agreement(net: Any, at_bus: dict[int, dict[str, Any]]) -> None:
    found = net.res_bus.loc[list(at_bus)]
    wanted = np.array([bus["vm"] * np.exp(1j * np.radians(bus["va"])) for bus in at_bus.values()])
    apart = abs(found.vm_pu.to_numpy() * np.exp(1j * np.radians(found.va_degree.to_numpy())) - wanted).max()
    if not apart <= _AGREEMENT:
        raise InputError(f"{_OTHER_NETWORK}: its voltages differ by {apart:.2g} per unit")


def _share_out(net: Any, solution: Solution, references: list[int]) -> None:
    """Give each generator and DC line its own output. A power flow shares out a bus's by a rule of its own.

    The external grids that are only the `references` of islands get none.
    """
    before = _free_output(net)
    net["res_ext_grid"] = net.res_ext_grid.drop(references)
    for unit in solution["gen"]:
        if unit["element"] in ("ext_grid", "gen"):
            _put(net[f"res_{unit['element']}"], unit["index"], p_mw=unit["pg"], q_mvar=unit["qg"])
    for line in solution["dcline"]:
        _put(net.res_dcline, line["index"], q_from_mvar=-line["qf"], q_to_mvar=-line["qt"])
    # Voltages alone would not show a change of load at a bus that has a generator.
    if not (apart := abs(_free_output(net) - before)) <= (_AGREEMENT + _MISMATCH * len(solution["bus"])) * net.sn_mva:
        raise InputError(f"{_OTHER_NETWORK}: its generation differs by {apart:.2g} MVA")


def _free_output(net: Any) -> complex:
    """The sum of the powers that a power flow finds itself."""
    units = sum(complex(table.p_mw.sum(), table.q_mvar.sum()) for table in (net.res_ext_grid, net.res_gen))
    return complex(units - 1j * (net.res_dcline.q_from_mvar.sum() + net.res_dcline.q_to_mvar.sum()))


def _put(table: Any, index: int, **values: float) -> None:
    if index not in table.index:
        raise KeyError(index)
    for column, value in values.items():
        table.loc[index, column] = value
