"""The problem that MATPOWER's `runopf` would solve on a case."""

from dataclasses import replace

import numpy as np

from cases.arrays import Array
from cases.errors import CaseError
from cases.problem.stating.additions import SUM_TABLES
from cases.problem.stating.branches import branch_table
from cases.problem.stating.controls import control_tables, controls_stated_in, with_candidates
from cases.problem.stating.costs import priced_parts, stated_costs
from cases.problem.stating.links import capability_table, power_factor_table
from cases.problem.stating.listing import listed
from cases.problem.stating.sums import sum_tables
from cases.tables.case import Case
from cases.tables.columns import Branch, Bus, BusType, DcLine, Gen
from cases.tables.reading import Reading
from cases.tables.validate import Table
from cases.trusted.problem.tables import LARGEST, Problem, table

_LARGEST_ANGLE = 3600


def stated_problem(case: Case, reading: Reading, fallback: Problem | None = None) -> tuple[Problem, list[str]]:
    """Check the case, and keep what is in service. The `reading` is complete. Returns the warnings too.

    Where the reading has no constraints or no controls, they are taken from `fallback`, which is a proof's problem.
    """
    from_proof = fallback.tables if fallback and not reading.controls else None
    controls = controls_stated_in(from_proof, from_proof) if from_proof else reading.controls
    warnings, given, case = list(case.warnings), case, with_candidates(case, controls)
    bus = buses_in_service(case)
    gen, (gen_bus,) = _in_service(Table("gen", case.gen), Gen.GEN_STATUS, [Gen.GEN_BUS], case, bus)
    branch, branch_buses = _in_service(
        Table("branch", case.branch), Branch.BR_STATUS, [Branch.F_BUS, Branch.T_BUS], case, bus
    )
    dcline, terminals = _in_service(
        Table("dcline", case.dcline[: None if reading.dclines else 0]),
        DcLine.BR_STATUS,
        [DcLine.F_BUS, DcLine.T_BUS],
        case,
        bus,
    )
    if len(case.dcline) and not reading.dclines:
        warnings.append(f"{len(case.dcline)} DC lines are ignored, as in MATPOWER; --dclines models them")

    tables = {
        "branch": branch_table(branch, case, branch_buses, str(reading.flow_limit), warnings),
        "bus": _with_other_loads_fixed(_bus_table(bus, case), reading.at),
        "gen": table("gen", gen.rows + 1, gen_bus, *gen.limits(Gen.PMIN, Gen.PMAX), *gen.limits(Gen.QMIN, Gen.QMAX)),
        "dcline": _dcline_table(dcline, terminals),
        "capability": capability_table(gen, case.gen_capability),
        "power_factor": power_factor_table(gen, reading.convention == "matpower"),
        **stated_costs(priced_parts(case, gen, dcline) if reading.objective == "cost" else []),
    }
    if fallback and not reading.constraints:
        tables |= {name: fallback.tables[name] for name in SUM_TABLES}
    else:
        tables |= sum_tables(case, reading, tables)
    # A case that was saved again may have other bus numbers than the proof's, so its controls go by their places.
    reading = replace(reading, controls=controls_stated_in(from_proof, tables)) if from_proof else reading
    tables |= control_tables(given, reading, tables, warnings)
    ceiling = None if reading.ceiling is None else float(reading.ceiling)
    return Problem(reading.objective, ceiling, float(case.base_mva), tables), warnings


def buses_in_service(case: Case) -> Table:
    """Check the numbers and types of the buses, and keep those in service."""
    bus = Table("bus", case.bus)
    ids, kind = bus[Bus.BUS_I], bus[Bus.BUS_TYPE]
    bus.refuse(~(abs(ids) < 2**53) | (ids != np.floor(ids)), "the bus number {} is not a whole number", ids)
    repeated = np.ones(len(bus), bool)
    repeated[np.unique(ids, return_index=True)[1]] = False
    bus.refuse(repeated, "bus {} is listed twice", ids)
    bus.refuse(~np.isin(kind, list(BusType)), "BUS_TYPE is {}, not 1, 2, 3 or 4", kind)
    bus = bus.where(kind != BusType.NONE)
    if not len(bus):
        raise CaseError("the case has no bus in service")
    return bus


def _in_service(
    rows: Table, status: Gen | Branch | DcLine, columns: list[Gen | Branch | DcLine], case: Case, bus: Table
) -> tuple[Table, list[Array]]:
    """The rows that run, and the index among the buses in service of each bus that they touch."""
    rows.require_finite([status])
    # MATPOWER runs a generator whose status is positive, but a branch whose status is not zero.
    rows = rows.where(rows[status] != 0 if status is Branch.BR_STATUS else rows[status] > 0)
    index = np.full(len(case.bus), -1)
    index[bus.rows] = np.arange(len(bus))
    touched = np.array([index[rows.lookup(column, case.bus[:, Bus.BUS_I])] for column in columns])
    keep = (touched >= 0).all(axis=0)
    return rows.where(keep), list(touched[:, keep])


def _bus_table(bus: Table, case: Case) -> Array:
    fixed = case.extension("bus_fixed_generation")[bus.rows]
    bus.refuse(~(abs(fixed) <= LARGEST).all(axis=1), "its fixed generation is not a usable number")
    bus.require_finite([Bus.PD, Bus.QD, Bus.GS, Bus.BS])
    vmin, vmax = bus.limits(Bus.VMIN, Bus.VMAX)
    star_point = (vmin == -np.inf) & (vmax == np.inf)
    bus.where(~star_point).require_finite([Bus.VMAX])
    bus.refuse(vmax <= 0, "VMAX is {}, and must be positive", vmax)
    reference = bus[Bus.BUS_TYPE] == BusType.REF
    bus.refuse(reference & ~(abs(bus[Bus.VA]) <= _LARGEST_ANGLE), "VA is {}, not a usable angle", bus[Bus.VA])
    identity = bus.rows + 1, bus[Bus.BUS_I], reference, np.where(reference, bus[Bus.VA], 0)
    return table("bus", *identity, bus[Bus.PD], bus[Bus.QD], *fixed.T, bus[Bus.GS], bus[Bus.BS], vmin, vmax)


def _with_other_loads_fixed(bus: Array, growing: tuple[int, ...]) -> Array:
    """State each load that does not grow as negative fixed generation, which no margin moves.

    The net load keeps every bit, since 0 - (fixed - load) rounds as load - fixed does.
    """
    if not growing:
        return bus
    if unknown := sorted(set(growing) - set(bus["BUS_I"].tolist())):
        raise CaseError(f"the case has no {listed('bus', unknown)} in service")
    bus, others = bus.copy(), ~np.isin(bus["BUS_I"], growing)
    for load, fixed in (("PD", "PG_FIXED"), ("QD", "QG_FIXED")):
        bus[fixed][others] -= bus[load][others]
        bus[load][others] = 0
    return bus


def _dcline_table(dcline: Table, terminals: list[Array]) -> Array:
    pairs = (DcLine.PMIN, DcLine.PMAX), (DcLine.QMINF, DcLine.QMAXF), (DcLine.QMINT, DcLine.QMAXT)
    limits = [side for pair in pairs for side in dcline.limits(*pair)]
    dcline.require_finite([DcLine.LOSS0, DcLine.LOSS1])
    return table("dcline", dcline.rows + 1, *terminals, *limits, dcline[DcLine.LOSS0], dcline[DcLine.LOSS1])
