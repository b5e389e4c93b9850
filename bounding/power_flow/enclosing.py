"""An optimal power flow that every solution of a power flow meets. If it is infeasible, there is no solution."""

import numpy as np

from bounding.power_flow.problem import FlowProblem
from cases.arrays import Array, sum_by
from cases.trusted.problem.build import network_of
from cases.trusted.problem.network import Network
from cases.trusted.problem.tables import QUANTITIES, Problem, table

# In per unit. Nothing is claimed of solutions in which a voltage that no unit holds lies outside this range.
VOLTAGE_RANGE = 0.5, 1.5
# In per unit, the room that covers the rounding of a derived limit.
_ROOM = 1e-9


def enclosing_network(problem: FlowProblem) -> Network:
    """It has the supplied buses, no limit on any branch, and a slack with no limit.

    Each unit keeps its P, and gives any Q with which it holds its voltage. Under reactive limits it gives any Q
    within them instead, and holds no voltage, since a bus may give its own up. Raises `Rejected` if no finite
    ranges can be derived.
    """
    network, base, supplied = problem.network, problem.network.base_mva, problem.island >= 0
    own, place = network.problem.tables, np.cumsum(supplied) - 1
    branch = own["branch"][problem.circuit.closed & supplied[network.branches.source]]
    branch["FROM"], branch["TO"] = place[branch["FROM"]], place[branch["TO"]]
    branch["RATE_A"] = branch["PQ_LIMIT"] = branch["ANGMAX"] = np.inf
    branch["ANGMIN"] = -np.inf

    buses, group, weight = problem.slack_groups()
    at, count = network.injections.bus, len(supplied)
    # One added unit stands for all that a bus gives as a slack.
    of_bus, bus_group = sum_by(at, weight, count), np.zeros(count, int)
    bus_group[at[weight > 0]], sharing = group[weight > 0], np.flatnonzero(of_bus)
    slacks = np.tile([-np.inf, np.inf, 0, 0], (len(sharing), 1))
    varying = np.flatnonzero(problem.varying_load.any(axis=0) & supplied)
    limits = np.vstack([slacks, _unit_limits(problem)[problem.running], _varying_limits(problem)[varying]])
    gen_at = place[np.concatenate([sharing, at[problem.running], varying])]
    tables = {name: rows[:0] for name, rows in own.items()} | _shared_slack(bus_group[sharing], of_bus[sharing], base)
    tables |= {"bus": _bus_table(problem, buses)[supplied], "branch": branch}
    tables["gen"] = table("gen", 1 + np.arange(len(gen_at)), gen_at, *(limits * base).T)
    return network_of(Problem("loss", None, base, tables))


def _may_give_up(problem: FlowProblem) -> Array:
    """Whether each unit shares its node with one whose reactive limits are enforced."""
    is_limited = np.isfinite(problem.reactive_limits).any(axis=0) & ~np.isnan(problem.voltage)
    return np.isin(problem.unit_node, problem.unit_node[is_limited]) & (problem.slack_moves | (problem.slack == 0))


def _bus_table(problem: FlowProblem, references: Array) -> Array:
    network, circuit = problem.network, problem.circuit
    bus, at = network.problem.tables["bus"].copy(), network.injections.bus
    bus["VMIN"], bus["VMAX"] = VOLTAGE_RANGE
    holding = np.flatnonzero(~np.isnan(problem.voltage))[::-1]
    last = holding[np.unique(circuit.node[at[holding]], return_index=True)[1]]
    held = last[~_may_give_up(problem)[last]]
    bus["VMIN"][at[last]] = np.minimum(VOLTAGE_RANGE[0], problem.voltage[last])
    bus["VMAX"][at[last]] = np.maximum(VOLTAGE_RANGE[1], problem.voltage[last])
    bus["VMIN"][at[held]] = bus["VMAX"][at[held]] = problem.voltage[held]
    # A slack that may give up its voltage gives up its angle too. An island with no reference gets one.
    references = np.intersect1d(references, at[(problem.slack > 0) & ~_may_give_up(problem)])
    bus["REF"], bus["VA"] = 0, 0
    bus["REF"][references], bus["VA"][references] = 1, np.degrees(problem.va[references])
    bus["GS"] += problem.varying_load[1].real * network.base_mva
    bus["BS"] -= problem.varying_load[1].imag * network.base_mva
    return bus


def _unit_limits(problem: FlowProblem) -> Array:
    """PMIN, PMAX, QMIN and QMAX."""
    fixed = np.clip(problem.power.imag, *problem.reactive_limits)
    reactive = np.where(np.isnan(problem.voltage), fixed, problem.reactive_limits)
    return np.column_stack([problem.power.real, problem.power.real, *reactive])


def _varying_limits(problem: FlowProblem) -> Array:
    """The part of a load that goes with |V|^2 is a shunt. A unit at its bus makes up for all else that varies."""
    held = problem.voltage[~np.isnan(problem.voltage)]
    ends = held.min(initial=VOLTAGE_RANGE[0]), held.max(initial=VOLTAGE_RANGE[1])
    given = np.array([problem.varying_load[1] - problem.varying_load[0] * (vm - 1) for vm in ends])
    room = _ROOM * (1 + abs(given).max(axis=0))
    return np.column_stack(
        [side for part in (given.real, given.imag) for side in (part.min(0) - room, part.max(0) + room)]
    )


def _shared_slack(group: Array, weight: Array, base: float) -> dict[str, Array]:
    """The sums that keep the first generators in proportion to their `weight`, each to the heaviest of its `group`."""
    heaviest, order = np.zeros(group.max() + 1, int), np.argsort(weight)
    heaviest[group[order]] = order
    others = np.flatnonzero(heaviest[group] != np.arange(len(group)))
    leader, each = heaviest[group[others]], np.arange(len(others))
    factors = np.append(np.ones(len(others)), -weight[others] / weight[leader])
    return {
        "sum": table("sum", np.full(len(others), -_ROOM * base), _ROOM * base),
        "term": table("term", np.tile(each, 2), QUANTITIES.index("PG"), np.append(others, leader), factors),
    }
