"""From a pandapower network to a case."""

import copy
import logging
from collections.abc import Collection, Mapping
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from cases.arrays import Array
from cases.errors import CaseError
from cases.formats.pandapower.costs import converters_costs, cost_tables
from cases.formats.pandapower.elements import dc_lines, normalise, voltage_limits
from cases.rounding import rounded_up
from cases.tables.case import SETTINGS, Case, case_from_fields, pandapower_shunts, refuse_unsupported
from cases.tables.columns import Branch, Bus, BusType, Gen

# Elements that the converter drops, or puts in tables of its own.
UNSUPPORTED_ELEMENTS = (
    "svc",
    "tcsc",
    "ssc",
    "vsc",
    "vsc_stacked",
    "vsc_bipolar",
    "line_dc",
    "asymmetric_load",
    "asymmetric_sgen",
)
# pandapower's stand-in for a missing limit.
_UNLIMITED = 1e9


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


def read_pandapower(net: Any, name: str, source: str, ignore: Collection[str]) -> Case:
    """Each row is labelled by the element and index that it stands for. `net` is left as it is."""
    net = copy.deepcopy(net)
    optional = [*UNSUPPORTED_ELEMENTS, *(["dcline"] if "dcline" in ignore else [])]
    present = [table for table in optional if table in net and net[table]["in_service"].any()]
    warnings = refuse_unsupported(present, ignore)
    for table in present:
        net[table]["in_service"] = False
    try:
        normalise(net)
        fields, labels = _fields(net, warnings)
    except CaseError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise CaseError(f"the network's tables are not as pandapower defines them: {error}") from None
    return replace(case_from_fields(fields, name, source, ignore, warnings), labels=labels)


def _fields(tables: Any, warnings: list[str]) -> tuple[dict[str, Any], dict[str, list[dict[str, Any]]]]:
    if tables.load.filter(like="const_").to_numpy().any():
        warnings.append("voltage-dependent loads are read as constant power, as in runopp")
    net, converted = _converted(tables)
    bus, gen = converted["bus"].real[:, : Bus.LAM_P].copy(), converted["gen"].real[:, : Gen.PC1].copy()
    if "branch_r_asym" in converted or "branch_x_asym" in converted:
        raise CaseError("an impedance that differs by direction is not supported")
    branch = converted["branch"].real[:, : Branch.PF].copy()
    branch[np.isnan(branch[:, Branch.RATE_A]), Branch.RATE_A] = 0
    limits = gen[:, [Gen.QMAX, Gen.QMIN, Gen.PMAX, Gen.PMIN]]
    gen[:, [Gen.QMAX, Gen.QMIN, Gen.PMAX, Gen.PMIN]] = np.where(
        abs(limits) >= _UNLIMITED, np.copysign(np.inf, limits), limits
    )

    ids, bus_labels = _bus_ids(net, len(bus))
    row_of = {index: row for row, label in enumerate(bus_labels) for index in label["indices"]}
    units = _generators(net, converted["internal"]["gen_is"], tables.ext_grid.index)
    voltage_limits(tables, bus, gen, units, row_of)
    shunts, branch_labels = (
        pandapower_shunts(converted, len(branch)),
        _branches(net, converted["internal"]["branch_is"]),
    )
    apart = branch[:, Branch.F_BUS] != branch[:, Branch.T_BUS]
    _fold_into_buses(bus, branch[~apart], shunts[~apart], converted["baseMVA"])
    branch, shunts, branch_labels = branch[apart], shunts[apart], list(compress(branch_labels, apart))
    for table, columns in ((bus, [Bus.BUS_I]), (gen, [Gen.GEN_BUS]), (branch, [Branch.F_BUS, Branch.T_BUS])):
        table[:, columns] = ids[table[:, columns].astype(int)]
    dcline, lines = dc_lines(tables, {index: ids[row] for index, row in row_of.items()}, warnings)

    if cut_off := int(net.bus.in_service.sum()) - len(row_of):
        warnings.append(f"{cut_off} buses have no path to a source, and are left out, as in runopp")
    if (
        len({row_of[at] for at in net.ext_grid.bus[net.ext_grid.in_service] if at in row_of})
        > (bus[:, Bus.BUS_TYPE] == BusType.REF).sum()
    ):
        warnings.append("of the external grids in one island, only one keeps its angle, as in runopp")
    if len(tables.poly_cost) or len(tables.pwl_cost):
        gencost, dclinecost = cost_tables(tables, units, lines, row_of.keys(), converters_costs(net, tables, converted))
    else:
        warnings.append("the network has no costs, so total generation is minimised, as in runopp")
        gencost, dclinecost = converted["gencost"], np.zeros((0, 4))
    fields = {"version": "2", "baseMVA": converted["baseMVA"], "bus": bus, "gen": gen, "branch": branch}
    fields |= {"gencost": gencost, "dcline": dcline, "dclinecost": dclinecost, "branch_shunt": shunts}
    fields[SETTINGS] = {"convention": "pglib", "flow_limit": "current"} | ({"dclines": 1} if lines else {})
    dc_labels = [{"element": "dcline", "index": index} for index in lines]
    return fields, {"bus": bus_labels, "gen": units, "branch": branch_labels, "dcline": dc_labels}


def _converted(tables: Any) -> tuple[Any, dict[str, Any]]:
    """The network as the converter has seen and marked it, and the converter's tables."""
    from pandapower.converter.pypower.to_ppc import to_ppc

    net = copy.copy(tables)
    for table in ("poly_cost", "pwl_cost", "dcline", *UNSUPPORTED_ELEMENTS):
        if table in net:
            net[table] = net[table].iloc[:0]
    # The converter takes an external grid's index for its position.
    net["ext_grid"] = net.ext_grid.reset_index(drop=True)
    logger = logging.getLogger("pandapower")
    logger.addHandler(heard := _Listener())
    try:
        return net, to_ppc(net, init="flat", mode="opf")
    except Exception as error:
        raise CaseError(f"pandapower cannot convert it: {' '.join([str(error), *heard.errors])}") from None
    finally:
        logger.removeHandler(heard)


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


class _Listener(logging.Handler):
    """pandapower logs the cause of a refusal, and leaves it out of the exception."""

    def __init__(self) -> None:
        super().__init__(logging.ERROR)
        self.errors: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.errors.append(record.getMessage())


def _bus_ids(net: Any, count: int) -> tuple[Array, list[dict[str, Any]]]:
    """A bus takes the index of the first that it stands for. Closed switches fuse buses, and some elements add one."""
    indices: list[list[int]] = [[] for _ in range(count)]
    for index in sorted(net.bus.index[net.bus.in_service].tolist()):
        if 0 <= (place := net._pd2ppc_lookups["bus"][index]) < count:
            indices[place].append(index)
    added = int(net.bus.index.max()) + np.cumsum([not fused for fused in indices])
    ids = np.array([fused[0] if fused else new for fused, new in zip(indices, added, strict=True)])
    return ids, [{"indices": fused} for fused in indices]


def _generators(net: Any, kept: Array, grids: Any) -> list[dict[str, Any]]:
    labels: list[dict[str, Any]] = [{"element": None, "index": None} for _ in kept]
    for name in net._gen_order:
        lookup = np.asarray(net._pd2ppc_lookups.get(name) if net._pd2ppc_lookups.get(name) is not None else [])
        for index in np.flatnonzero(lookup >= 0).tolist():
            own = int(grids[index]) if name == "ext_grid" else index
            labels[lookup[index]] = {"element": name.removesuffix("_controllable"), "index": own}
    return [label for label, runs in zip(labels, kept, strict=True) if runs]


def _branches(net: Any, kept: Array) -> list[dict[str, Any]]:
    labels: list[dict[str, Any]] = [{"element": None, "index": None} for _ in kept]
    for name, (start, stop) in net._pd2ppc_lookups["branch"].items():
        indices = net[name].index[net._impedance_bb_switches] if name == "switch" else net[name].index
        # A three-winding transformer is three branches: every high-voltage side, then medium, then low.
        labels[start:stop] = [{"element": name, "index": int(indices[k % len(indices)])} for k in range(stop - start)]
    return [label for label, runs in zip(labels, kept, strict=True) if runs]
