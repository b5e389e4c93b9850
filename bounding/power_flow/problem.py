"""What a power flow is given: set-points, the roles of the units, and what is in service."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bounding.power_flow.circuit import Circuit
from cases.arrays import Array, sum_by
from cases.trusted.problem.loops import components
from cases.trusted.problem.network import Network


@dataclass(frozen=True, eq=False)
class FlowProblem:
    """All is in per unit and radians. A unit is one of the network's injections.

    Attributes:
        circuit: The branches that are closed.
        island: For each bus, the number of its island, or -1 if no slack supplies it.
        vm: For each bus, the voltage at which Newton's method starts.
        va: The same for angles. The bus of a slack keeps its own.
        running: For each unit, whether it is in service and supplied.
        power: For each unit, its set-point P + jQ.
        voltage: For each unit, the voltage that it holds with its Q, or NaN if it holds none.
        slack: For each unit, its weight among the slack units of its bus, or 0 if it is none.
        share: If the slack is shared, each unit's weight among those of its island.
        slack_moves: Whether another unit takes over from a slack that stops or reaches a reactive limit.
        reactive_limits: The least and the most Q to which each unit is held. They are infinite if not enforced.
        reactive_ranges: The ranges in proportion to which the units of a bus share its Q.
        load_shares: The share of each bus's load that goes with |V|, and the share that goes with |V|^2. The real
            part is that of P, and the imaginary part that of Q.
        is_load: For each unit, whether those shares apply to it too.
    """

    circuit: Circuit
    island: Array
    vm: Array
    va: Array
    running: Array
    power: Array
    voltage: Array
    slack: Array
    share: Array | None
    slack_moves: bool
    reactive_limits: Array
    reactive_ranges: Array
    load_shares: Array
    is_load: Array

    @property
    def network(self) -> Network:
        return self.circuit.network

    @property
    def unit_node(self) -> Array:
        return self.circuit.node[self.network.injections.bus]

    @property
    def unit_island(self) -> Array:
        return self.island[self.network.injections.bus]

    @cached_property
    def varying_load(self) -> Array:
        """Of each bus's load at 1 per unit, the part that goes with |V|, and the part that goes with |V|^2."""
        at, shares = self.network.injections.bus, self.load_shares
        if not shares.any():
            return shares
        load = self.network.buses.load - sum_by(at, self.power * self.is_load, len(self.island))
        return shares.real * load.real + 1j * shares.imag * load.imag

    def load_at(self, vm: Array) -> Array:
        """Each bus's load, less its fixed generation."""
        return self.network.buses.load + self.varying_load[0] * (vm - 1) + self.varying_load[1] * (vm**2 - 1)

    def slack_groups(self) -> tuple[Array, Array, Array]:
        """Each group of units takes up one unknown amount of P, and holds the angle of one bus.

        Returns those buses, and each unit's group and its part of that amount.
        """
        at, slacks = self.network.injections.bus, np.flatnonzero(self.slack)
        key, weight = (self.unit_node, self.slack) if self.share is None else (self.unit_island, self.share)
        keys, first = np.unique(key[slacks], return_index=True)
        group = np.minimum(np.searchsorted(keys, key), len(keys) - 1)
        # In an island where no unit has a share, the slack takes it all.
        weight = np.where(sum_by(group, weight, len(keys))[group] > 0, weight, self.slack)
        return at[slacks[first]], group, weight / sum_by(group, weight, len(keys))[group]


def with_slacks(problem: FlowProblem) -> FlowProblem:
    """As in MATPOWER, an island that lacks a slack gets the first unit at its first bus that holds a voltage."""
    island = problem.unit_island
    spare = np.flatnonzero(~np.isnan(problem.voltage) & ~np.isin(island, island[problem.slack > 0]))
    if not (problem.slack_moves and len(spare)):
        return problem
    spare, slack = spare[np.argsort(problem.network.injections.bus[spare], kind="stable")], problem.slack.copy()
    slack[spare[np.unique(island[spare], return_index=True)[1]]] = 1
    return replace(problem, slack=slack)


def without_reactive_limits(problem: FlowProblem) -> FlowProblem:
    return replace(problem, reactive_limits=np.outer([-np.inf, np.inf], np.ones(len(problem.power))))


def supplied_part(problem: FlowProblem) -> FlowProblem:
    """The problem without the islands that have no slack."""
    is_supplied = np.zeros(len(problem.island) + 1, bool)
    is_supplied[problem.unit_island[problem.slack > 0]] = True
    island = np.where(is_supplied[problem.island], problem.island, -1)
    return _with_running(replace(problem, island=island), island[problem.network.injections.bus] >= 0)


def without_branch(problem: FlowProblem, k: int) -> FlowProblem:
    """What is left supplied once this branch is open."""
    circuit = problem.circuit.without(k)
    island = components(problem.network.branches, np.flatnonzero(circuit.closed), len(problem.island))
    return supplied_part(replace(problem, circuit=circuit, island=island))


def without_unit(problem: FlowProblem, k: int) -> FlowProblem:
    """What is left supplied once this unit has stopped."""
    stopped = _with_running(problem, np.arange(len(problem.running)) != k)
    at, slack = problem.network.injections.bus, stopped.slack.copy()
    if problem.slack_moves and problem.slack[k]:
        slack[np.flatnonzero((at == at[k]) & ~np.isnan(stopped.voltage))[:1]] = 1
    return supplied_part(with_slacks(replace(stopped, slack=slack)))


def _with_running(problem: FlowProblem, running: Array) -> FlowProblem:
    running, generators = running & problem.running, len(problem.network.injections.gen_row)
    # A DC line needs both its ends.
    running[generators:] = np.tile(running[generators:].reshape(2, -1).all(axis=0), 2)
    return replace(
        problem,
        running=running,
        power=problem.power * running,
        voltage=np.where(running, problem.voltage, np.nan),
        slack=problem.slack * running,
        share=None if problem.share is None else problem.share * running,
    )
