"""From a pandapower network to a case."""

import copy
from collections.abc import Collection, Mapping
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from cases.arrays import Array
from cases.errors import CaseError
from cases.formats.pandapower.capability import with_moving_limits
from cases.formats.pandapower.cautions import cautions, cautions_of_optimising, if_devices_move
from cases.formats.pandapower.converter import UNSUPPORTED_ELEMENTS, Conversion, convert, renumber
from cases.formats.pandapower.costs import converters_costs, cost_tables
from cases.formats.pandapower.devices import changers
from cases.formats.pandapower.elements import added_bus_limits, dc_lines, normalise, voltage_limits
from cases.formats.pandapower.first_reading import first_misreadings
from cases.formats.pandapower.labels import (
    branch_labels,
    bus_ids,
    bus_labels,
    bus_rows,
    element_cells,
    generator_labels,
)
from cases.formats.pandapower.loads import bus_loads
from cases.formats.pandapower.power_flow import read_runpp
from cases.tables.case import SETTINGS, Case, case_from_fields, refuse_unsupported, with_loads_apart
from cases.tables.columns import Branch, Bus, BusType, Gen
from cases.trusted.basics import rounded_up

_ONE_ANGLE = "of the external grids in one island, only one keeps its angle, as in runopp"
_NO_COSTS = "the network has no costs, so total generation is minimised, as in runopp"


def is_pandapower(data: Mapping[str, Any]) -> bool:
    return type(data).__name__ == "pandapowerNet"


def parse_pandapower(text: str) -> Any:
    try:
        import pandapower
    except ImportError:
        raise CaseError("a pandapower network needs the extra: pip install 'opf-bnb[pandapower]'") from None
    try:
        return pandapower.from_json_string(text, convert=True)
    except Exception as error:
        raise CaseError(f"pandapower cannot read it: {error}") from None


def read_pandapower(given: Any, name: str, source: str, ignore: Collection[str], with_devices: bool = True) -> Case:
    """Each row is labelled by the element and index that it stands for. The `given` network is left as it is.

    Listing the devices that could move takes longer than all the rest.
    """
    net = copy.deepcopy(given)
    optional = [*UNSUPPORTED_ELEMENTS, *(["dcline"] if "dcline" in ignore else [])]
    present = [table for table in optional if table in net and net[table]["in_service"].any()]
    warnings = refuse_unsupported(present, ignore)
    for table in present:
        net[table]["in_service"] = False
    try:
        misreadings = normalise(net)
        conversion = convert(net)
        fields, labels = _fields(net, conversion, ignore, warnings)
        of_optimising = list(cautions_of_optimising(net))
        case = case_from_fields(fields, name, source, ignore, [*warnings, *cautions(net), *of_optimising])
        misreadings += first_misreadings(given, net, conversion, case)
        case = with_moving_limits(replace(case, labels=labels, misreadings=tuple(misreadings)), net, ignore)
        devices = tuple(changer.device for changer in changers(net, case)) if with_devices else ()
        row_of = {index: row for row, label in enumerate(labels["bus"]) for index in label["indices"]}
        runpp = read_runpp(given, net, case, row_of, [*of_optimising, _ONE_ANGLE, _NO_COSTS])
        case = replace(case, devices=devices, warnings_if_devices_move=if_devices_move(case.warnings))
        case = replace(case, runpp=runpp, elements=element_cells(given))
        return with_loads_apart(_with_machine_bases(case), bus_loads(net, case.bus[:, [Bus.PD, Bus.QD]], row_of))
    except CaseError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise CaseError(f"the network's tables are not as pandapower defines them: {error}") from None


def _with_machine_bases(case: Case) -> Case:
    """A unit with no `sn_mva` gets MATPOWER's default, since a workbook cannot hold NaN. The problem stays the same."""
    if not (missing := np.isnan(case.gen[:, Gen.MBASE])).any():
        return case
    gen = case.gen.copy()
    gen[missing, Gen.MBASE] = case.base_mva
    return replace(case, gen=gen, earlier_readings=(case,))


def _fields(
    tables: Any, conversion: Conversion, ignore: Collection[str], warnings: list[str]
) -> tuple[dict[str, Any], dict[str, list[dict[str, Any]]]]:
    net, converted = conversion.net, conversion.made
    bus, gen, branch, shunts = conversion.tables()
    row_of, of_branches = bus_rows(net, len(bus)), branch_labels(net, converted["internal"]["branch_is"])
    of_buses = bus_labels(tables, len(bus), row_of, branch, of_branches)
    ids, units = bus_ids(net, of_buses), generator_labels(net, converted["internal"]["gen_is"], tables.ext_grid.index)
    voltage_limits(tables, bus, gen, units, row_of)
    added_bus_limits(bus, branch, of_buses, ignore, warnings)
    apart = branch[:, Branch.F_BUS] != branch[:, Branch.T_BUS]
    _fold_into_buses(bus, branch[~apart], shunts[~apart], converted["baseMVA"])
    branch, shunts, of_branches = branch[apart], shunts[apart], list(compress(of_branches, apart))
    renumber(bus, gen, branch, ids)
    dcline, lines = dc_lines(tables, {index: ids[row] for index, row in row_of.items()}, warnings)

    if cut_off := int(net.bus.in_service.sum()) - len(row_of):
        warnings.append(f"{cut_off} buses have no path to a source, and are left out, as in runopp")
    if (
        len({row_of[at] for at in net.ext_grid.bus[net.ext_grid.in_service] if at in row_of})
        > (bus[:, Bus.BUS_TYPE] == BusType.REF).sum()
    ):
        warnings.append(_ONE_ANGLE)
    if len(tables.poly_cost) or len(tables.pwl_cost):
        gencost, dclinecost = cost_tables(tables, units, lines, row_of.keys(), converters_costs(net, tables, converted))
    else:
        warnings.append(_NO_COSTS)
        gencost, dclinecost = converted["gencost"], np.zeros((0, 4))
    fields = {"version": "2", "baseMVA": converted["baseMVA"], "bus": bus, "gen": gen, "branch": branch}
    fields |= {"gencost": gencost, "dcline": dcline, "dclinecost": dclinecost, "branch_shunt": shunts}
    fields[SETTINGS] = {"convention": "pglib", "flow_limit": "current"} | ({"dclines": 1} if lines else {})
    dc_labels = [{"element": "dcline", "index": index} for index in lines]
    return fields, {"bus": of_buses, "gen": units, "branch": of_branches, "dcline": dc_labels}


def _fold_into_buses(bus: Array, branch: Array, shunts: Array, base_mva: float) -> None:
    """A branch whose ends closed switches join is a shunt there. Its rating then limits that bus's voltage."""
    series = 1 / (branch[:, Branch.BR_R] + 1j * branch[:, Branch.BR_X])
    turns = np.where(branch[:, Branch.TAP] == 0, 1, branch[:, Branch.TAP]) * np.exp(
        1j * np.radians(branch[:, Branch.SHIFT])
    )
    near, far = (0.5j * branch[:, Branch.BR_B, None] + shunts[:, 0::2] + 1j * shunts[:, 1::2]).T
    through = series * (1 / turns - 1)
    into_ends = base_mva * np.array([(through + near / turns) / turns.conj(), far - through])
    at, rating = branch[:, Branch.F_BUS].astype(int), branch[:, Branch.RATE_A]
    np.add.at(bus[:, Bus.GS], at, into_ends.sum(axis=0).real)
    np.add.at(bus[:, Bus.BS], at, into_ends.sum(axis=0).imag)
    with np.errstate(divide="ignore", invalid="ignore"):
        highest = np.where(rating > 0, rating / abs(into_ends).max(axis=0), np.inf)
    np.minimum.at(bus[:, Bus.VMAX], at, rounded_up(highest))
