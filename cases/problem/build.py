"""From a case's tables to the problem that MATPOWER's `runopf` would solve."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from cases.arrays import Array
from cases.errors import CaseError, InputError
from cases.problem.branches import branch_ends, bus_pairs, read_branches
from cases.problem.costs import Costs, generation_costs, read_costs
from cases.problem.links import joined_links, read_links
from cases.problem.network import Branches, Buses, Injections, Network
from cases.problem.ranges.injections import finite_ranges
from cases.problem.ranges.star_points import with_star_ranges
from cases.problem.stand_ins import StandIns, stand_ins
from cases.rounding import rounded_outward
from cases.tables.case import Case
from cases.tables.columns import Branch, Bus, BusType, DcLine, Gen
from cases.tables.reading import Reading
from cases.tables.validate import LARGEST, Table

_LARGEST_ANGLE = 3600


def build_network(case: Case, reading: Reading | None = None) -> Network:
    """Check the case, and keep what is in service."""
    try:
        with np.errstate(over="raise", divide="raise"):
            reading = (reading or Reading()).completed(case)
            if reading.objective in ("cost", "loss"):
                return _build(case, reading)
            plain = _build(case, replace(reading, objective="loss", ceiling=None))
            added = stand_ins(case, plain, reading.objective, reading.ceiling)
            return replace(_build(added.case, reading, added), warnings=plain.warnings)
    except FloatingPointError:
        raise CaseError(f"{case.source}: a value is too large or too small to compute with") from None
    except InputError as error:
        raise CaseError(f"{case.source}: {error}") from None


def _build(case: Case, reading: Reading, added: StandIns | None = None) -> Network:
    warnings = list(case.warnings)
    base = case.base_mva
    bus = _buses_in_service(case)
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

    branches = read_branches(branch, case, branch_buses, str(reading.flow_limit), warnings)
    buses = _read_buses(bus, case, branches, gen_bus, warnings)
    pairs, pair_of_branch = bus_pairs(buses, branches)
    ends = branch_ends(branches, pair_of_branch)

    at = np.concatenate([gen_bus, *terminals])
    buses = with_star_ranges(buses, ends, at)
    limits = _injection_limits(gen, dcline, base)
    links = read_links(gen, dcline, base, reading.convention == "matpower", case.gen_capability)
    if added:
        links, costs = joined_links(links, added.links(len(gen), len(at))), added.costs(len(gen), len(at))
    elif reading.objective == "loss":
        costs = generation_costs(len(gen), 2 * len(at), base)
    else:
        costs = _costs(case, gen, dcline)
    count = added.count if added else 0
    margin = replace(added.margin, entry=len(gen) - count) if added and added.margin else None
    finite = finite_ranges(buses, ends, at, limits, links, costs, margin)
    injections = Injections(gen.rows, dcline.rows, at, *limits, *finite)
    parts = buses, branches, ends, pairs, injections, links, costs
    return Network(case.name, base, *parts, str(reading.flow_limit), tuple(warnings), margin, count)


def _buses_in_service(case: Case) -> Table:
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
    table: Table, status: Gen | Branch | DcLine, columns: list[Gen | Branch | DcLine], case: Case, bus: Table
) -> tuple[Table, list[Array]]:
    """The rows that run, and the index among the buses in service of each bus that they touch."""
    table.require_finite([status])
    # MATPOWER runs a generator whose status is positive, but a branch whose status is not zero.
    table = table.where(table[status] != 0 if status is Branch.BR_STATUS else table[status] > 0)
    index = np.full(len(case.bus), -1)
    index[bus.rows] = np.arange(len(bus))
    touched = np.array([index[table.lookup(column, case.bus[:, Bus.BUS_I])] for column in columns])
    keep = (touched >= 0).all(axis=0)
    return table.where(keep), list(touched[:, keep])


def _read_buses(bus: Table, case: Case, branches: Branches, gen_bus: Array, warnings: list[str]) -> Buses:
    base, fixed = case.base_mva, case.extension("bus_fixed_generation")[bus.rows]
    bus.refuse(~(abs(fixed) <= LARGEST).all(axis=1), "its fixed generation is not a usable number")
    bus.require_finite([Bus.PD, Bus.QD, Bus.GS, Bus.BS])
    vmin, vmax = bus.limits(Bus.VMIN, Bus.VMAX)
    star_point = (vmin == -np.inf) & (vmax == np.inf)
    bus.where(~star_point).require_finite([Bus.VMAX])
    bus.refuse(vmax <= 0, "VMAX is {}, and must be positive", vmax)
    ids = bus[Bus.BUS_I].astype(np.int64)
    edges = np.ones(len(branches)), (branches.source, branches.target)
    count, island = connected_components(sparse.coo_array(edges, shape=(len(bus),) * 2), directed=False)
    reference = bus[Bus.BUS_TYPE] == BusType.REF
    bus.refuse(reference & ~(abs(bus[Bus.VA]) <= _LARGEST_ANGLE), "VA is {}, not a usable angle", bus[Bus.VA])
    candidates = np.concatenate([gen_bus, np.arange(len(bus))])
    first = candidates[np.unique(island[candidates], return_index=True)[1]]
    added = first[~np.isin(np.arange(count), island[reference])]
    if len(added):
        shown = ", ".join(map(str, ids[added[:5]])) + (", ..." if len(added) > 5 else "")
        warnings.append(f"islands without a reference bus were given one: bus {shown}")
    reference[added] = True
    return Buses(
        row=bus.rows,
        id=ids,
        load=(bus[Bus.PD] - fixed[:, 0] + 1j * (bus[Bus.QD] - fixed[:, 1])) / base,
        shunt=(bus[Bus.GS] + 1j * bus[Bus.BS]) / base,
        vmin=np.maximum(vmin, 0),
        vmax=vmax,
        island=island,
        reference=reference,
        angle=np.radians(np.where(bus[Bus.BUS_TYPE] == BusType.REF, bus[Bus.VA], 0)),
        demand=(bus[Bus.PD] + 1j * bus[Bus.QD]) / base,
        star_point=star_point,
    )


def _injection_limits(gen: Table, dcline: Table, base: float) -> tuple[Array, Array]:
    """As in MATPOWER, a DC line's negative limit applies at its to end, which is then the one that sends."""
    least, most = dcline.limits(DcLine.PMIN, DcLine.PMAX)
    parts = [
        gen.limits(Gen.PMIN, Gen.PMAX),
        (np.where(most >= 0, -most, -np.inf), np.where(least >= 0, -least, np.inf)),
        (np.where(least < 0, least, -np.inf), np.where(most < 0, most, np.inf)),
        gen.limits(Gen.QMIN, Gen.QMAX),
        dcline.limits(DcLine.QMINF, DcLine.QMAXF),
        dcline.limits(DcLine.QMINT, DcLine.QMAXT),
    ]
    return rounded_outward(*(np.concatenate(side) / base for side in zip(*parts, strict=True)))


def _costs(case: Case, gen: Table, dcline: Table) -> Costs:
    rows, count = len(case.gencost), len(case.gen)
    if not rows and count:
        raise CaseError("the case has no costs (gencost); pass them with --costs FILE, or pass --objective loss")
    if rows not in (count, 2 * count):
        cause = f"gencost has {rows} rows, and {count} generators need {count} or {2 * count}"
        raise CaseError(case.cost_faults.get("gencost", cause))
    size, entries = len(gen) + 2 * len(dcline), np.arange(len(gen))
    parts = [(Table("gencost", case.gencost, gen.rows), entries, case.base_mva)]
    if rows > count:
        parts.append((Table("gencost", case.gencost, gen.rows + count), entries + size, case.base_mva))
    if len(dcline) and len(case.dclinecost):
        if len(case.dclinecost) != len(case.dcline):
            cause = f"dclinecost has {len(case.dclinecost)} rows for {len(case.dcline)} DC lines"
            raise CaseError(case.cost_faults.get("dclinecost", cause))
        senders = len(gen) + np.arange(len(dcline))
        parts.append((Table("dclinecost", case.dclinecost, dcline.rows), senders, -case.base_mva))
    return read_costs(parts, 2 * size)
