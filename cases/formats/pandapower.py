"""pandapower networks, through pandapower's own converter."""

import copy
import logging
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from cases.arrays import Array
from cases.case import SETTINGS
from cases.columns import Branch, Bus, Gen
from cases.errors import CaseError

# Elements that the converter drops, or puts in tables of its own.
_UNSUPPORTED = (
    "dcline",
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
_UNLIMITED = 1e9

Labels = dict[str, list[dict[str, Any]]]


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


def read_pandapower(net: Any, ignore: Collection[str]) -> tuple[dict[str, Any], Labels, list[str]]:
    """The fields, the element and index that each row stands for, and warnings. `net` is left as it is."""
    from pandapower.converter.pypower.to_ppc import to_ppc

    net, warnings = copy.deepcopy(net), []
    for name in (name for name in _UNSUPPORTED if name in net and net[name]["in_service"].any()):
        if name not in ignore:
            raise CaseError(f"pandapower's '{name}' is not supported; to solve without it, pass --ignore {name}")
        net[name] = net[name].iloc[:0]
        warnings.append(f"the table '{name}' is ignored, as asked")
    if net.load.filter(like="const_").to_numpy().any():
        warnings.append("voltage-dependent loads are read as constant power, as in runopp")
    if not len(net.poly_cost) and not len(net.pwl_cost):
        warnings.append("the network has no costs, so total generation is minimised, as in runopp")
    logger = logging.getLogger("pandapower")
    logger.addHandler(heard := _Listener())
    try:
        converted = to_ppc(net, init="flat", mode="opf")
    except Exception as error:
        raise CaseError(f"pandapower cannot convert it: {' '.join([str(error), *heard.errors])}") from None
    finally:
        logger.removeHandler(heard)

    bus, gen = converted["bus"].real[:, : Bus.LAM_P].copy(), converted["gen"].real[:, : Gen.PC1].copy()
    kept = converted["internal"]["branch_is"]
    if "branch_r_asym" in converted or "branch_x_asym" in converted:
        raise CaseError("an impedance that differs by direction is not supported")
    branch = converted["branch"].real[:, : Branch.PF].copy()
    g, g_more, b_more = (
        np.real(converted.get(f"branch_{name}", np.zeros(len(branch)))) for name in ("g", "g_asym", "b_asym")
    )
    limits = gen[:, [Gen.QMAX, Gen.QMIN, Gen.PMAX, Gen.PMIN]]
    gen[:, [Gen.QMAX, Gen.QMIN, Gen.PMAX, Gen.PMIN]] = np.where(
        abs(limits) >= _UNLIMITED, np.copysign(np.inf, limits), limits
    )
    branch[np.isnan(branch[:, Branch.RATE_A]), Branch.RATE_A] = 0

    ids, bus_labels = _bus_ids(net, len(bus))
    for table, columns in ((bus, [Bus.BUS_I]), (gen, [Gen.GEN_BUS]), (branch, [Branch.F_BUS, Branch.T_BUS])):
        table[:, columns] = ids[table[:, columns].astype(int)]
    if cut_off := int(net.bus.in_service.sum()) - sum(len(label["indices"]) for label in bus_labels):
        warnings.append(f"{cut_off} buses have no path to a source, and are left out, as in runopp")
    fields = {"version": "2", "baseMVA": converted["baseMVA"], "bus": bus, "gen": gen, "branch": branch}
    fields |= {
        "gencost": converted["gencost"],
        "branch_shunt": np.column_stack([g, 0 * g, g + g_more, b_more]) / 2,
        SETTINGS: {"convention": "pglib", "flow_limit": "current"},
    }
    labels = {
        "bus": bus_labels,
        "gen": _generators(net, converted["internal"]["gen_is"]),
        "branch": _branches(net, kept),
    }
    return fields, labels, warnings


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


def _generators(net: Any, kept: Array) -> list[dict[str, Any]]:
    labels: list[dict[str, Any]] = [{"element": None, "index": None} for _ in kept]
    for name in net._gen_order:
        lookup = np.asarray(net._pd2ppc_lookups.get(name) if net._pd2ppc_lookups.get(name) is not None else [])
        for index in np.flatnonzero(lookup >= 0).tolist():
            labels[lookup[index]] = {"element": name.removesuffix("_controllable"), "index": index}
    return [label for label, runs in zip(labels, kept, strict=True) if runs]


def _branches(net: Any, kept: Array) -> list[dict[str, Any]]:
    labels: list[dict[str, Any]] = [{"element": None, "index": None} for _ in kept]
    for name, (start, stop) in net._pd2ppc_lookups["branch"].items():
        indices = net[name].index[net._impedance_bb_switches] if name == "switch" else net[name].index
        # A three-winding transformer is three branches: every high-voltage side, then medium, then low.
        labels[start:stop] = [{"element": name, "index": int(indices[k % len(indices)])} for k in range(stop - start)]
    return [label for label, runs in zip(labels, kept, strict=True) if runs]
