"""What the voltages stored in a RAW file tell of things that its records leave open."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from cases.arrays import Array, sum_by
from cases.formats.psse.notes import Notes
from cases.formats.psse.parsing.line import Line
from cases.tables.case import Case
from cases.tables.columns import Branch, Bus, BusType, DcLine, Gen

# Machines ran if the imbalance at their buses is under this share of what it is without them.
_EXPLAINED = 0.1
# A file has MVAr to this many decimals.
_DECIMALS = 3
# PSS/E solves a line with no resistance and at most this reactance as a tie, and stores one voltage for both ends.
_ZERO_IMPEDANCE = 1e-4


@np.errstate(all="ignore")
def with_stored_state(case: Case, machines: Sequence[Line], notes: Notes) -> Case:
    """The case with the Q of its STATCOMs and DC converters, and without the machines at buses of type 1.

    Those do not run in PSS/E. Other programs give that type to a bus whose machines run at a fixed Q, so they do run if
    the stored state needs them.
    """
    gen, running = case.gen.copy(), _with_reactive_power(case, len(machines))
    at = _rows(case, gen[: len(machines), Gen.GEN_BUS])
    rows = np.flatnonzero((case.bus[at, Bus.BUS_TYPE] == BusType.PQ) & (gen[: len(at), Gen.GEN_STATUS] > 0))
    if not len(rows):
        return running
    gen[rows, Gen.GEN_STATUS] = 0
    # A STATCOM or a converter beside a machine may give the Q that seems to be the machine's.
    idle, node = _with_reactive_power(replace(case, gen=gen), len(machines)), _nodes(case)
    with_them, without = (abs(_surplus(one, node)[np.unique(node[at[rows]])]).sum() for one in (running, idle))
    ran = with_them + 10**-_DECIMALS < _EXPLAINED * without
    outcome = (
        "run, since the file's voltages balance only with them; in PSS/E they would not"
        if ran
        else "do not run, as in PSS/E; to run them, give the bus type 2"
    )
    for row in rows.tolist():
        notes.add(f"machines at a load bus, of type 1, {outcome}", machines[row], f"bus {gen[row, Gen.GEN_BUS]:.15g}")
    return running if ran else idle


def _with_reactive_power(case: Case, machines: int) -> Case:
    """The case in which STATCOMs and DC converters give the Q that their buses lack, within their limits.

    The file stores no Q for them. The values change no problem: they make a solved file's own point balance.
    """
    if len(case.gen) == machines and not len(case.dcline):
        return case
    gen, dcline, node = case.gen.copy(), case.dcline.copy(), _nodes(case)
    running, surplus = dcline[:, DcLine.BR_STATUS] > 0, _surplus(case, node).imag
    sources = [
        (dcline, running, DcLine.F_BUS, DcLine.QF, DcLine.QMINF, DcLine.QMAXF),
        (dcline, running, DcLine.T_BUS, DcLine.QT, DcLine.QMINT, DcLine.QMAXT),
        (gen, np.arange(len(gen)) >= machines, Gen.GEN_BUS, Gen.QG, Gen.QMIN, Gen.QMAX),
    ]
    # In the second pass, each source of a bus knows what the limits of the others force on them.
    for table, chosen, bus, q, least, most in sources * 2:
        for row, at in zip(np.flatnonzero(chosen), node[_rows(case, table[chosen, bus])], strict=True):
            wanted = np.clip(round(table[row, q] - surplus[at], _DECIMALS), table[row, least], table[row, most])
            surplus[at] += wanted - table[row, q]
            table[row, q] = wanted
    return replace(case, gen=gen, dcline=dcline)


def _rows(case: Case, numbers: Array) -> Array:
    """The rows of these buses. The table is sorted by number."""
    return np.searchsorted(case.bus[:, Bus.BUS_I], numbers)


def _nodes(case: Case) -> Array:
    """The node of each bus. Buses that ties join share one, since the voltages do not tell what a tie carries."""
    branch, live = case.branch, case.bus[:, Bus.BUS_TYPE] != BusType.NONE
    ends = _rows(case, branch[:, [Branch.F_BUS, Branch.T_BUS]].T)
    short = abs(branch[:, Branch.BR_X]) <= np.where(branch[:, Branch.TAP], 0, _ZERO_IMPEDANCE)
    ties = short & (branch[:, Branch.BR_R] == 0) & (branch[:, Branch.BR_STATUS] > 0) & live[ends].all(axis=0)
    graph = sparse.coo_array((np.ones(ties.sum()), tuple(ends[:, ties])), shape=(len(live),) * 2)
    return np.asarray(connected_components(graph, directed=False)[1])


def _surplus(case: Case, node: Array) -> Array:
    """The MW and MVAr that each node has left over in the stored state."""
    bus, live = case.bus, case.bus[:, Bus.BUS_TYPE] != BusType.NONE
    voltage = bus[:, Bus.VM] * np.exp(1j * np.radians(bus[:, Bus.VA]))
    gen, dcline = case.gen[case.gen[:, Gen.GEN_STATUS] > 0], case.dcline
    source, target = _rows(case, case.branch[:, [Branch.F_BUS, Branch.T_BUS]].T)
    branch, impedance = case.branch, case.branch[:, Branch.BR_R] + 1j * case.branch[:, Branch.BR_X]
    turns = np.where(branch[:, Branch.TAP], branch[:, Branch.TAP], 1) * np.exp(1j * np.radians(branch[:, Branch.SHIFT]))
    near, far = voltage[source] / turns, voltage[target]
    current = np.where(impedance, (near - far) / impedance, 0)
    shunts = case.extension("branch_shunt")
    near_shunt, far_shunt = shunts[:, 0::2].T + 1j * (shunts[:, 1::2].T + branch[:, Branch.BR_B] / 2)
    scale = case.base_mva * branch[:, Branch.BR_STATUS] * live[source] * live[target]
    injections = [
        (_rows(case, gen[:, Gen.GEN_BUS]), gen[:, Gen.PG] + 1j * gen[:, Gen.QG]),
        (_rows(case, dcline[:, DcLine.F_BUS]), -dcline[:, DcLine.PF] + 1j * dcline[:, DcLine.QF]),
        (_rows(case, dcline[:, DcLine.T_BUS]), dcline[:, DcLine.PT] + 1j * dcline[:, DcLine.QT]),
        (source, -scale * near * (near_shunt * near + current).conj()),
        (target, -scale * far * (far_shunt * far - current).conj()),
    ]
    drawn = bus[:, Bus.PD] + 1j * bus[:, Bus.QD] + (bus[:, Bus.GS] - 1j * bus[:, Bus.BS]) * bus[:, Bus.VM] ** 2
    surplus = sum(sum_by(at, power, len(bus)) for at, power in injections) - drawn
    return sum_by(node, np.where(np.isfinite(surplus), surplus, 0), len(bus))
