"""The network dictionaries of PowerModels.jl, in per unit or in mixed units."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cases.arrays import Array
from cases.errors import CaseError
from cases.formats.matlab.limits import MAX_ELEMENTS
from cases.tables.case import SETTINGS, UNSUPPORTED, Case, case_from_fields
from cases.tables.columns import Bus, BusType, CostModel, DcLine
from cases.trusted.problem.tables import MAX_DEGREE


def is_powermodels(data: Mapping[str, Any]) -> bool:
    return isinstance(data.get("bus"), Mapping) or "nw" in data


class _Item:
    """One component, whose refusals name it."""

    def __init__(self, kind: str, key: Any, values: Any) -> None:
        self.name = f"{kind} {str(key)[:40]}"
        if not isinstance(values, Mapping):
            raise CaseError(f"{self.name} is not a dictionary")
        self.values = values
        self.index = self("index", float(key) if str(key).isdecimal() and len(str(key)) < 16 else None)
        if not self.index.is_integer():
            raise CaseError(f"{self.name}: its index is not a whole number")

    def __call__(self, field: str, default: float | None = None) -> float:
        return self.number(field, self.values.get(field, default))

    def number(self, field: str, value: Any) -> float:
        if not isinstance(value, int | float | np.number) or (isinstance(value, int) and abs(value) > 1e300):
            raise CaseError(f"{self.name}: '{field}' is {'missing' if value is None else 'not one number'}")
        return float(value)

    def limit(self, field: str) -> float:
        """JSON has no infinity, so Julia writes null."""
        infinite = math.inf if "max" in field else -math.inf
        return infinite if self.values.get(field, 0) is None else self(field)


def read_powermodels(data: Mapping[str, Any], name: str, source: str, ignore: Collection[str]) -> Case:
    """The case, with each row labelled by its index."""
    if data.get("multinetwork") or "nw" in data or "conductors" in data:
        raise CaseError("multi-network and multi-conductor PowerModels data is not supported")
    if not isinstance(data.get("per_unit"), bool | int):
        raise CaseError("'per_unit' is missing, so the units are unknown; set it to true or false")
    base = data.get("baseMVA")
    if not isinstance(base, int | float) or not 0 < base < 1e12:
        raise CaseError("baseMVA must be one positive number")
    mva, degrees = (base, 180 / math.pi) if data["per_unit"] else (1.0, 1.0)
    kinds = "bus", "load", "shunt", "gen", "branch", "dcline"
    bus, load, shunt, gen, branch, dcline = (_items(data, kind) for kind in kinds)
    fields = {key: data[key] for key in UNSUPPORTED.intersection(data)} | {
        "version": "2",
        "baseMVA": base,
        "bus": _buses(bus, load, shunt, mva, degrees),
        "gen": [_generator(item, mva, base) for item in gen],
        "branch": [_branch(item, mva, degrees) for item in branch],
        "branch_shunt": [_branch_shunt(item) for item in branch],
        "branch_pq_limit": _pq_limits(branch, bus, mva),
        "dcline": [_dc_line(item, mva) for item in dcline],
        "gencost": _costs(gen, mva),
        "dclinecost": _costs(dcline, mva),
        SETTINGS: {"convention": "pglib", "dclines": 1},
    }
    labelled = {"gen": gen, "branch": branch, "dcline": dcline}
    labels = {table: [{"index": int(item.index)} for item in items] for table, items in labelled.items()}
    case = replace(case_from_fields(fields, name, source, ignore), labels=labels)
    if not (case.dcline[:, DcLine.PMIN] < 0).any():
        return case
    return replace(case, dcline=_limited_as_in_matpower(case.dcline), earlier_readings=(case,))


def _items(data: Mapping[str, Any], kind: str) -> list[_Item]:
    table = data.get(kind) or {}
    if not isinstance(table, Mapping):
        raise CaseError(f"'{kind}' is not a dictionary of components")
    return sorted((_Item(kind, key, values) for key, values in table.items()), key=lambda item: item.index)


def _buses(buses: list[_Item], loads: list[_Item], shunts: list[_Item], mva: float, degrees: float) -> list[Any]:
    rows = {}
    for b in buses:
        if b.index in rows:
            raise CaseError(f"{b.name}: its index is used twice")
        # Early versions kept loads and shunts on the bus.
        attached = [b(field, 0) * mva for field in ("pd", "qd", "gs", "bs")]
        state = b("area", 1), b("vm", 1), b("va", 0) * degrees, b("base_kv", 0), b("zone", 1)
        rows[b.index] = [b.index, b("bus_type"), *attached, *state, b.limit("vmax"), b.limit("vmin")]
    for items, place, columns in ((loads, "load_bus", (Bus.PD, Bus.QD)), (shunts, "shunt_bus", (Bus.GS, Bus.BS))):
        for item in (item for item in items if item("status", 1)):
            if item(place) not in rows:
                raise CaseError(f"{item.name}: bus {item(place):g} is not in the bus table")
            for column in columns:
                rows[item(place)][column] += item(column.name.lower()) * mva
    references = [row for row in rows.values() if row[Bus.BUS_TYPE] == BusType.REF]
    # PowerModels fixes every reference at angle 0. A common angle only turns the network, and is kept.
    if len({row[Bus.VA] for row in references}) > 1:
        for row in references:
            row[Bus.VA] = 0.0
    return list(rows.values())


def _generator(g: _Item, mva: float, base: float) -> list[float]:
    reactive = g("pg", 0), g("qg", 0), g.limit("qmax"), g.limit("qmin")
    state = g("vg", 1), base, g("gen_status", 1) != 0
    return [g("gen_bus"), *(value * mva for value in reactive), *state, g.limit("pmax") * mva, g.limit("pmin") * mva]


def _charging(b: _Item) -> tuple[float, float]:
    return (b("br_b") / 2,) * 2 if "br_b" in b.values and "b_fr" not in b.values else (b("b_fr"), b("b_to"))


def _branch(b: _Item, mva: float, degrees: float) -> list[float]:
    ratings = [b(name) * mva if b.values.get(name) is not None else 0 for name in ("rate_a", "rate_b", "rate_c")]
    angles = [
        b.limit(name) * degrees if name in b.values else side for name, side in (("angmin", -360), ("angmax", 360))
    ]
    series = b("f_bus"), b("t_bus"), b("br_r"), b("br_x"), sum(_charging(b))
    return [*series, *ratings, b("tap", 1), b("shift", 0) * degrees, b("br_status", 1) != 0, *angles]


def _branch_shunt(b: _Item) -> list[float]:
    source, target = _charging(b)
    return [b("g_fr", 0), (source - target) / 2, b("g_to", 0), (target - source) / 2]


def _pq_limits(branches: list[_Item], buses: list[_Item], mva: float) -> list[list[float]]:
    """PowerModels bounds P and Q by `c_rating_a` times the larger Vmax of the two ends, unless `rate_a` is less."""
    vmax, limits = {bus.index: bus.limit("vmax") for bus in buses}, []
    for b in branches:
        limit = math.inf
        if b.values.get("c_rating_a") is not None:
            if not b("c_rating_a") > 0:
                raise CaseError(f"{b.name}: 'c_rating_a' must be positive")
            limit = b("c_rating_a") * max(vmax.get(b(end), math.inf) for end in ("f_bus", "t_bus"))
        rating = b("rate_a") if b.values.get("rate_a") else math.inf
        limits.append([limit * mva if limit < rating else 0.0])
    return limits


def _limited_as_in_matpower(dcline: Array) -> Array:
    """PMIN and PMAX limit the from end here. MATPOWER reads a negative one as a limit on the to end."""
    moved = dcline.copy()
    for column in (DcLine.PMIN, DcLine.PMAX):
        limit = dcline[:, column]
        with np.errstate(all="ignore"):
            arriving = limit - dcline[:, DcLine.LOSS0] - dcline[:, DcLine.LOSS1] * np.where(limit > -np.inf, limit, 0)
        if ((limit < 0) & (arriving >= 0)).any():
            raise CaseError("a DC line that gains power at its reverse limit is not supported")
        moved[:, column] = np.where(limit < 0, arriving, limit)
    return moved


def _dc_line(d: _Item, mva: float) -> list[float]:
    """PowerModels counts each terminal's power into the line, and limits P at both."""
    kept, loss = 1 - d("loss1"), d("loss0")
    if not kept > 0:
        raise CaseError(f"{d.name}: 'loss1' must be under 1")
    least = max(d.limit("pminf"), (loss - d.limit("pmaxt")) / kept)
    most = min(d.limit("pmaxf"), (loss - d.limit("pmint")) / kept)
    least = most if 0 < least - most < 1e-12 * (1 + abs(most)) else least
    flows = [d("pf", 0) * mva, *(-d(name, 0) * mva for name in ("pt", "qf", "qt"))]
    reactive = [-d.limit(name) * mva for name in ("qmaxf", "qminf", "qmaxt", "qmint")]
    limits = least * mva, most * mva, *reactive, loss * mva, d("loss1")
    return [d("f_bus"), d("t_bus"), d("br_status", 1) != 0, *flows, d("vf", 1), d("vt", 1), *limits]


def _costs(items: list[_Item], mva: float) -> list[list[float]]:
    if not any("cost" in item.values for item in items):
        return []
    rows = []
    for item in items:
        listed, model = item.values.get("cost", []), item("model", CostModel.POLYNOMIAL)
        if not isinstance(listed, list | tuple | np.ndarray):
            raise CaseError(f"{item.name}: 'cost' is not a list")
        terms = [item.number("cost", term) for term in listed]
        if model == CostModel.PW_LINEAR:
            count, terms = len(terms) / 2, [term * (1 if k % 2 else mva) for k, term in enumerate(terms)]
        elif len(terms) > MAX_DEGREE + 1:
            raise CaseError(f"{item.name}: degrees above {MAX_DEGREE} are not supported")
        else:
            count, terms = len(terms), [term * max(mva, 1e-12) ** (k + 1 - len(terms)) for k, term in enumerate(terms)]
        rows.append([model, 0, 0, count, *terms])
    width = max(map(len, rows))
    if width * len(rows) > MAX_ELEMENTS:
        raise CaseError(f"the costs make a table larger than the limit of {MAX_ELEMENTS:,} elements")
    return [row + [0] * (width - len(row)) for row in rows]
