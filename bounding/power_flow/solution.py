"""A whole power flow: Newton's method, the units' outputs, and the rounds that enforce reactive limits."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from bounding.notices import notify
from bounding.power_flow.equations import Equations
from bounding.power_flow.newton import NotConverged, Root, newton
from bounding.power_flow.problem import FlowProblem, with_slacks
from cases.arrays import Array, sum_by
from cases.problem.point import Point

# MATPOWER lets a reactive limit be passed by this many MVAr.
_PAST_LIMIT_MVAR = 5e-6


@dataclass(frozen=True, eq=False)
class FlowState:
    """A solved power flow. `current` enters each branch end. The `problem` has the roles of the last round.

    The units that are `limited` were set to a reactive limit.
    """

    problem: FlowProblem
    point: Point
    current: Array
    limited: Array
    steps: int


def solve_flow(problem: FlowProblem, first_root: Callable[[Equations], Root] = newton) -> FlowState:
    """Raises `NotConverged`. `first_root` solves the first round, in which no unit is yet at a limit.

    As in MATPOWER and pandapower, every unit that passes a limit is set to it at once, its bus gives up its voltage,
    and neither goes back.
    """
    given, limited, steps = problem, np.zeros(len(problem.power), bool), 0
    while True:
        equations = Equations(problem)
        x, more = (newton if limited.any() else first_root)(equations)
        (vm, va), power, steps = _bus_voltages(equations, x), _outputs(equations, x), steps + more
        allowed = np.clip(power.imag, *problem.reactive_limits)
        past = problem.running & (abs(allowed - power.imag) > _PAST_LIMIT_MVAR / problem.network.base_mva)
        if not past.any():
            return _state(problem, vm, _turned_back(given, va), power, limited, steps)
        limited |= past
        power.imag[past] = allowed[past]
        problem = _with_limits_reached(replace(problem, vm=vm, va=va, power=power), past)


def solve_from_either_start(problem: FlowProblem) -> FlowState:
    """From the problem's own voltages, or if that fails, from the angles of a DC power flow."""
    try:
        return solve_flow(problem, _newton_or_restart)
    except _BadStart:
        state = solve_flow(with_dc_start(problem))
    notify("Newton's method did not converge from the case's own voltages, so it started from a DC power flow")
    return state


class _BadStart(NotConverged):
    """The first round has failed."""


def _newton_or_restart(equations: Equations) -> Root:
    try:
        return newton(equations)
    except NotConverged as error:
        raise _BadStart(str(error)) from None


def with_dc_start(problem: FlowProblem) -> FlowProblem:
    """The problem with level voltages, and with the angles at which lossless branches would carry the set-points."""
    network, count = problem.network, len(problem.island)
    branches, at, k = network.branches, network.injections.bus, np.flatnonzero(problem.circuit.closed)
    source, target = branches.source[k], branches.target[k]
    # The magnitude keeps the matrix definite where reactances are negative or zero.
    strength = 1 / np.maximum(abs(branches.impedance[k]) * branches.tap[k], 1e-7)
    places = np.concatenate([source, target] * 2), np.concatenate([source, target, target, source])
    matrix = sparse.csr_array((np.concatenate([strength, strength, -strength, -strength]), places), (count, count))
    push = strength * branches.shift[k]
    power = sum_by(at, problem.power.real, count) - network.buses.load.real - network.buses.shunt.real
    power += sum_by(source, push, count) - sum_by(target, push, count)
    free = problem.island >= 0
    free[problem.slack_groups()[0]] = False
    va = np.where(free, 0, problem.va)
    if free.any():
        va[free] = spsolve(sparse.csc_array(matrix[free][:, free]), (power - matrix @ va)[free])
    return replace(problem, vm=np.full(count, np.nanmean(problem.voltage)), va=va)


def _bus_voltages(equations: Equations, x: Array) -> tuple[Array, Array]:
    (vm, va), circuit = equations.voltages(x), equations.problem.circuit
    # A step may have taken a magnitude through zero.
    return abs(vm[circuit.node]) * circuit.scale, (va + np.pi * (vm < 0))[circuit.node] + circuit.turn


def _outputs(equations: Equations, x: Array) -> Array:
    problem = equations.problem
    power = problem.power + equations.weight * x[equations.references][equations.group]
    k = np.flatnonzero(~np.isnan(problem.voltage))
    node = problem.unit_node[k]
    needed = equations.shortfall(x).imag + sum_by(node, power.imag[k], len(problem.island))
    power.imag[k] = _shared_out(needed[node], node, *problem.reactive_ranges[:, k])
    return power


def _shared_out(total: Array, node: Array, lower: Array, upper: Array) -> Array:
    """The units of a node each give the same share of their range. `total` is that of each unit's node.

    As in MATPOWER, an infinite limit counts as the sum of the sizes of the total and of the node's finite limits.
    """

    def of_node(values: Array) -> Array:
        return np.bincount(node, values)[node]

    far = abs(total) + of_node(np.nan_to_num(np.abs([lower, upper]), posinf=0).sum(axis=0))
    lower, upper = np.maximum(lower, -far), np.minimum(upper, far)
    middle, width = (lower + upper) / 2, upper - lower
    width = np.where(of_node(width) > 1e-14, width, 1)
    return np.where(
        of_node(np.ones(len(node))) == 1, total, middle + (total - of_node(middle)) * width / of_node(width)
    )


def _with_limits_reached(problem: FlowProblem, past: Array) -> FlowProblem:
    holding = ~np.isnan(problem.voltage)
    gives_up = np.isin(problem.unit_node, problem.unit_node[past & holding])
    if not problem.slack_moves:
        gives_up &= problem.slack == 0
    changed = with_slacks(
        replace(problem, voltage=np.where(gives_up, np.nan, problem.voltage), slack=problem.slack * ~gives_up)
    )
    if not np.isin(problem.unit_island[problem.running], changed.unit_island[changed.slack > 0]).all():
        raise NotConverged("every unit that could hold a voltage reached a reactive limit")
    return changed


def _turned_back(given: FlowProblem, va: Array) -> Array:
    """Where the slack has moved, each island is turned so that its first slack's bus has its own angle again."""
    buses, turn = given.network.injections.bus[given.slack > 0][::-1], np.zeros(len(va) + 1)
    turn[given.island[buses]] = given.va[buses] - va[buses]
    return va + turn[given.island]


def _state(problem: FlowProblem, vm: Array, va: Array, power: Array, limited: Array, steps: int) -> FlowState:
    injections, voltage = problem.network.injections, vm * np.exp(1j * va)
    injected = sum_by(injections.bus, power, len(vm)) - problem.load_at(vm)
    current, drop = problem.circuit.end_currents(voltage, injected)
    if drop.any():
        vm, va = vm * (1 + (drop / voltage).real), va + (drop / voltage).imag
    u = np.concatenate([power.real, power.imag, np.zeros(len(injections.variable_bus))])
    supplied = problem.island[problem.network.ends.bus] >= 0
    return FlowState(problem, Point(vm, va, u), current * supplied, limited, steps)
