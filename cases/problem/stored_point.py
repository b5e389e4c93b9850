"""The operating point that a solved case holds in its tables, or a result in its solution."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cases.errors import CaseError
from cases.problem.point import Point, turned_angles
from cases.tables.case import Case
from cases.tables.columns import Bus, DcLine, Gen
from cases.trusted.problem.network import Network


def stored_point(network: Network, case: Case, solved: Case) -> Point:
    """The voltages and dispatch in `solved`, as a point of the network that was built from `case`."""
    buses, injections = network.buses, network.injections
    for name in ("bus", "gen", *(["dcline"] if len(injections.dcline_row) else [])):
        found, wanted = len(getattr(solved, name)), len(getattr(case, name))
        if found != wanted:
            raise CaseError(f"{solved.source}: it has {found} {name} rows, and {case.source} has {wanted}")
    # A written case may have all its bus numbers raised alike.
    shift = solved.bus[:, Bus.BUS_I].min() - case.bus[:, Bus.BUS_I].min()
    rows = {number - shift: row for row, number in enumerate(solved.bus[:, Bus.BUS_I].tolist())}
    gen, dcline = solved.gen[injections.gen_row], solved.dcline[injections.dcline_row]
    moved = (gen[:, Gen.GEN_BUS] - shift != case.gen[injections.gen_row, Gen.GEN_BUS]).any()
    if moved or not rows.keys() >= set(buses.id.tolist()):
        raise CaseError(f"{solved.source}: its buses or generators are not those of {case.source}")
    bus = solved.bus[[rows[number] for number in buses.id.tolist()]]
    active = gen[:, Gen.PG], -dcline[:, DcLine.PF], dcline[:, DcLine.PT]
    u = np.concatenate([*active, gen[:, Gen.QG], dcline[:, DcLine.QF], dcline[:, DcLine.QT]])
    if not all((abs(part) < 1e12).all() for part in (u, bus[:, [Bus.VM, Bus.VA]])):
        raise CaseError(f"{solved.source}: a stored voltage or output is NaN, infinite or too large")
    va = turned_angles(buses, np.radians(bus[:, Bus.VA]))
    return Point(bus[:, Bus.VM].copy(), va, u / network.base_mva)


def solution_point(network: Network, case: Case, solution: Mapping[str, list[dict[str, Any]]]) -> Point:
    """A result's dispatch, on its own case or a changed copy. What was out of service in it is idle, at 1 per unit."""
    bus, gen, dcline = case.bus.copy(), case.gen.copy(), case.dcline.copy()
    rows = {number: row for row, number in enumerate(bus[:, Bus.BUS_I].tolist())}
    bus[:, [Bus.VM, Bus.VA]], gen[:, [Gen.PG, Gen.QG]], dcline[:, DcLine.PF : DcLine.VF] = (1, 0), 0, 0
    try:
        for entry in solution["bus"]:
            bus[rows[entry["id"]], [Bus.VM, Bus.VA]] = entry["vm"], entry["va"]
        for entry in solution["gen"]:
            gen[entry["row"] - 1, [Gen.GEN_BUS, Gen.PG, Gen.QG]] = entry["bus"], entry["pg"], entry["qg"]
        for entry in solution["dcline"]:
            dcline[entry["row"] - 1, DcLine.PF : DcLine.VF] = [entry[name] for name in ("pf", "pt", "qf", "qt")]
    except (LookupError, TypeError, ValueError):
        raise CaseError(f"the result: its buses or generators are not those of {case.source}") from None
    return stored_point(network, case, replace(case, source="the result", bus=bus, gen=gen, dcline=dcline))
