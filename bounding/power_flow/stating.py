"""The power flow that a case states: as MATPOWER's `runpf` reads it, or pandapower's `runpp` for its networks."""

from dataclasses import replace

import numpy as np

from bounding.notices import notify
from bounding.power_flow.circuit import Circuit
from bounding.power_flow.problem import FlowProblem, supplied_part, with_slacks, without_reactive_limits
from bounding.power_flow.solution import with_dc_start
from cases.arrays import Array
from cases.errors import CaseError
from cases.tables.case import Case
from cases.tables.columns import Bus, BusType, DcLine, Gen
from cases.tables.runpp import MISSING_LIMIT
from cases.trusted.problem.loops import spanning_forest
from cases.trusted.problem.network import Network

_HOLD_VOLTAGE = ("ext_grid", "gen", "xward")


def flow_problem(case: Case, network: Network, reactive_limits: bool = False, share_slack: bool = False) -> FlowProblem:
    """`network` is the case's, with no control and no margin."""
    injections, buses = network.injections, network.buses
    gen, bus = case.gen[injections.gen_row], case.bus[buses.row]
    power, voltage = _set_points(case, network)
    limits = np.array([injections.powers(side)[1] for side in (injections.lower, injections.upper)])
    kind, is_terminal = bus[injections.bus, Bus.BUS_TYPE], np.arange(len(injections)) >= len(gen)
    holds = (kind != BusType.PQ) | np.isin(injections.bus, injections.bus[is_terminal])
    at_reference, slack = np.flatnonzero(kind == BusType.REF), np.zeros(len(injections))
    slack[at_reference[np.unique(injections.bus[at_reference], return_index=True)[1]]] = 1
    has_start = (bus[:, Bus.VM] > 0) & (abs(bus[:, [Bus.VM, Bus.VA]]) < 1e6).all(axis=1)
    problem = FlowProblem(
        Circuit(network, np.ones(len(network.branches), bool)),
        buses.island,
        np.where(has_start, bus[:, Bus.VM], 1),
        _unwrapped(network, np.where(has_start, np.radians(bus[:, Bus.VA]), buses.angle)),
        running=np.ones(len(injections), bool),
        power=power,
        voltage=np.where(holds, voltage, np.nan),
        slack=slack,
        share=np.pad(_shares(gen), (0, is_terminal.sum())) if share_slack else None,
        slack_moves=True,
        reactive_limits=limits,
        reactive_ranges=limits,
        load_shares=np.zeros((2, len(buses)), complex),
        is_load=np.zeros(len(injections), bool),
    )
    problem = _as_in_runpp(problem, case, voltage) if case.runpp else _with_a_slack_in_each_island(problem, voltage)
    problem = problem if reactive_limits else without_reactive_limits(problem)
    # In `runpp`, a unit that holds no voltage keeps to its reactive limits from the first round on.
    power.imag[problem.is_load] = np.clip(power.imag, *problem.reactive_limits)[problem.is_load]
    problem = replace(problem, power=power)
    _require_usable(problem, case)
    problem = supplied_part(problem)
    return with_dc_start(problem) if case.runpp else problem


def reactive_ranges_at(network: Network, active: Array) -> Array:
    """Each unit's least and most Q at this P, on its capability curve."""
    injections, lines = network.injections, network.problem.tables["capability"]
    lower, upper = (injections.powers(side)[1].copy() for side in (injections.lower, injections.upper))
    along = (active[lines["GEN"]] * network.base_mva - lines["PC1"]) / (lines["PC2"] - lines["PC1"])
    on_line = (lines["QC1"] + along * (lines["QC2"] - lines["QC1"])) / network.base_mva
    np.maximum.at(lower, lines["GEN"][lines["SIDE"] <= 0], on_line[lines["SIDE"] <= 0])
    np.minimum.at(upper, lines["GEN"][lines["SIDE"] >= 0], on_line[lines["SIDE"] >= 0])
    return np.array([np.minimum(lower, upper), upper])


def _set_points(case: Case, network: Network) -> tuple[Array, Array]:
    """Each unit's P + jQ, and its voltage. A DC line delivers what it is sent, less its losses."""
    gen, line = case.gen[network.injections.gen_row], case.dcline[network.injections.dcline_row]
    delivered = line[:, DcLine.PF] * (1 - line[:, DcLine.LOSS1]) - line[:, DcLine.LOSS0]
    power = np.concatenate([gen[:, Gen.PG], -line[:, DcLine.PF], delivered]).astype(complex)
    power.imag = np.concatenate([gen[:, Gen.QG], line[:, DcLine.QF], line[:, DcLine.QT]])
    voltage = np.concatenate([gen[:, Gen.VG], line[:, DcLine.VF], line[:, DcLine.VT]])
    for name, values in (("PG", power.real), ("QG", power.imag), ("VG", voltage)):
        for k in np.flatnonzero(~(abs(values) < 1e12))[:1]:
            raise CaseError(f"{case.source}: {name} of {_unit_name(network, k)} is {values[k]:g}, and is no set-point")
    return power / network.base_mva, voltage


def _shares(gen: Array) -> Array:
    """The participation factors, or if the case has none, the PMAX of each generator that can move."""
    if (gen[:, Gen.APF] > 0).any():
        return np.where(np.isfinite(gen[:, Gen.APF]), gen[:, Gen.APF].clip(0), 0)
    most = gen[:, Gen.PMAX].clip(0) * (gen[:, Gen.PMAX] > gen[:, Gen.PMIN])
    return 1.0 * np.isinf(most) if np.isinf(most).any() else most


def _unwrapped(network: Network, va: Array) -> Array:
    """Solvers store angles within one turn. Limits hold for the differences themselves, so each is made the least."""
    branches, va = network.branches, va.copy()
    if (abs(va[branches.source] - va[branches.target] - branches.shift) > 1.5 * np.pi).any():
        for k, parent, child, forward in spanning_forest(network, np.arange(len(branches))):
            wanted = va[parent] + (-1 if forward else 1) * branches.shift[k]
            va[child] += 2 * np.pi * round((wanted - va[child]) / (2 * np.pi)) * ~network.buses.reference[child]
    return va


def _with_a_slack_in_each_island(given: FlowProblem, voltage: Array) -> FlowProblem:
    """Where no unit of an island holds a voltage, its first one does."""
    island, held = given.unit_island, given.voltage.copy()
    idle = np.flatnonzero(~np.isin(island, island[~np.isnan(held)]))
    first = idle[np.unique(island[idle], return_index=True)[1]]
    held[first] = voltage[first]
    problem = with_slacks(replace(given, voltage=held))
    for k in np.flatnonzero(problem.slack > given.slack).tolist():
        notify(f"an island has no generator at a reference bus: {_unit_name(given.network, k)} is its slack")
    return problem


def _as_in_runpp(problem: FlowProblem, case: Case, voltage: Array) -> FlowProblem:
    assert case.runpp
    network, data, base = problem.network, case.runpp, problem.network.base_mva
    rows, at = network.injections.gen_row, network.injections.bus
    terminals = (0, len(at) - len(rows))
    elements = np.array([case.labels["gen"][row]["element"] for row in rows.tolist()] + ["gen"] * terminals[1])
    holds, is_slack = np.isin(elements, _HOLD_VOLTAGE), np.pad(data.is_slack[rows], terminals)
    weight = np.pad(data.slack_weight[rows], terminals)
    slack = np.where(np.bincount(at, weight * is_slack)[at] > 0, weight, 1) * is_slack
    if problem.share is not None and not weight[~is_slack].any():
        notify("no generator has a slack_weight, so the slack is not shared with them, as in runpp")
    ranges = reactive_ranges_at(network, problem.power.real)
    limits = np.where(holds, ranges, np.pad(data.reactive_limits[rows].T, ((0, 0), terminals)) / base)
    limits[:, is_slack] = [[-np.inf], [np.inf]]
    return replace(
        problem,
        voltage=np.where(holds, voltage, np.nan),
        slack=slack,
        share=None if problem.share is None else weight,
        slack_moves=False,
        load_shares=data.load_shares[network.buses.row].T,
        is_load=~holds,
        reactive_limits=limits,
        reactive_ranges=ranges.clip(-MISSING_LIMIT / base, MISSING_LIMIT / base) * (elements != "ext_grid"),
    )


def _require_usable(problem: FlowProblem, case: Case) -> None:
    network, holding = problem.network, np.flatnonzero(~np.isnan(problem.voltage))
    if not problem.slack.any():
        raise CaseError(f"{case.source}: a power flow needs a slack, and no generator that could be one is in service")
    for k in holding[problem.voltage[holding] <= 0][:1]:
        raise CaseError(
            f"{case.source}: VG of {_unit_name(network, k)} is {problem.voltage[k]:g}, and must be positive"
        )
    node, last = problem.unit_node[holding], np.zeros(len(network.buses))
    last[node] = wanted = problem.voltage[holding] / problem.circuit.scale[network.injections.bus[holding]]
    for k in holding[abs(wanted - last[node]) > 1e-6]:
        bus = network.buses.id[network.injections.bus[k]]
        notify(f"units of one bus have different voltage set-points, and the last one counts: at bus {bus}")


def _unit_name(network: Network, k: int) -> str:
    gens, lines = network.injections.gen_row, network.injections.dcline_row
    return f"gen {gens[k] + 1}" if k < len(gens) else f"dcline {lines[(k - len(gens)) % len(lines)] + 1}"
