"""The power-flow equations in polar form, with their derivatives."""

import numpy as np

from bounding.power_flow.problem import FlowProblem
from cases.arrays import Array, sum_by
from cases.trusted.basics import EPS

# The mismatch, in per unit, at which the equations count as met.
TOLERANCE = 1e-10
# Where rounding leaves more of a mismatch, as at a jumper, they count as met once a step is this small.
_LAST_STEP = 1e-9


class Equations:
    """The unknowns x are every node's angle and then its magnitude, and the rows are its P and then its Q.

    Where a slack group holds an angle, that place in x has the group's amount of P instead. The unknowns that are not
    `free` stay as they are, and so does the magnitude of a node that a unit holds. Their rows are left out.
    """

    def __init__(self, problem: FlowProblem) -> None:
        self.problem, circuit, count = problem, problem.circuit, len(problem.island)
        self._count, node, at = count, circuit.node, problem.network.injections.bus
        buses, self.group, self.weight = problem.slack_groups()
        self.references, self._angles = node[buses], problem.va[buses] - circuit.turn[buses]
        holding = np.flatnonzero(~np.isnan(problem.voltage))
        # Of several set-points at one node, the last counts, as in MATPOWER.
        self._held = np.full(count, np.nan)
        self._held[node[at[holding]]] = problem.voltage[holding] / circuit.scale[at[holding]]
        live = (problem.island >= 0) & (node == np.arange(count))
        self.free = np.append(live, live & np.isnan(self._held))

        self._load = sum_by(node, problem.load_at(np.zeros(count)), count) - sum_by(node[at], problem.power, count)
        self._varying = None
        if problem.varying_load.any():
            self._varying = [sum_by(node, problem.varying_load[n] * circuit.scale ** (n + 1), count) for n in (0, 1)]
        weight, reference, k = sum_by(node[at], self.weight, count), np.zeros(count, int), np.flatnonzero(self.weight)
        reference[node[at[k]]], sharing = self.references[self.group[k]], np.flatnonzero(weight)
        self._slack_terms = sharing, reference[sharing], weight[sharing]

    def start(self) -> Array:
        x = np.append(self.problem.va, np.where(np.isnan(self._held), self.problem.vm, self._held))
        x[self.references] = 0
        return x

    def voltages(self, x: Array) -> tuple[Array, Array]:
        """The nodes' magnitudes and angles."""
        va = x[: self._count].copy()
        va[self.references] = self._angles
        return x[self._count :], va

    def shortfall(self, x: Array) -> Array:
        """The complex power that each node needs, beyond its units' set-points and their part of the slack."""
        vm, va = self.voltages(x)
        voltage, (node, reference, weight) = vm * (np.cos(va) + 1j * np.sin(va)), self._slack_terms
        power = voltage * self.problem.circuit.node_currents(voltage).conj() + self._load
        if self._varying:
            power += (self._varying[0] + self._varying[1] * vm) * vm
        power[node] -= weight * x[reference]
        return power

    def mismatch(self, x: Array) -> Array:
        power = self.shortfall(x)
        return np.concatenate([power.real, power.imag]) * self.free

    def is_met(self, mismatch: Array, last_step: float) -> bool:
        if (size := abs(mismatch)).max() <= TOLERANCE or not last_step <= _LAST_STEP:
            return bool(size.max() <= TOLERANCE)
        rounding = 100 * EPS * abs(self.problem.circuit.admittance).sum(axis=1)
        return bool((size <= TOLERANCE + np.tile(rounding, 2)).all())

    def slopes(self, x: Array, nodes: Array) -> tuple[Array, Array, Array]:
        """The rows, columns and values of the Jacobian's entries in the rows of these nodes.

        Their places do not depend on x. A row that is left out has a 1 on the diagonal.
        """
        count, matrix, (vm, va) = self._count, self.problem.circuit.admittance, self.voltages(x)
        lengths = matrix.indptr[nodes + 1] - matrix.indptr[nodes]
        firsts = np.cumsum(lengths) - lengths
        entry = np.arange(lengths.sum()) + np.repeat(matrix.indptr[nodes] - firsts, lengths)
        i, j = np.repeat(nodes, lengths), matrix.indices[entry]
        terms = vm[i] * vm[j] * np.exp(1j * (va[i] - va[j])) * matrix.data[entry].conj()
        power, diagonal = np.add.reduceat(terms, firsts), i == j
        by_angle, by_magnitude = -1j * terms, terms / vm[j]
        by_angle[diagonal] += 1j * power
        by_magnitude[diagonal] += power / vm[nodes]
        if self._varying:
            by_magnitude[diagonal] += self._varying[0][nodes] + 2 * self._varying[1][nodes] * vm[nodes]

        row, column = np.concatenate([i, i, i + count, i + count]), np.concatenate([j, j + count] * 2)
        value = np.concatenate([by_angle.real, by_magnitude.real, by_angle.imag, by_magnitude.imag])
        moves, is_chosen = np.ones(2 * count, bool), np.zeros(count, bool)
        moves[self.references], is_chosen[nodes] = False, True
        kept, own = self.free[row] & moves[column], np.append(nodes, nodes + count)
        fixed, (node, reference, weight) = own[~self.free[own]], self._slack_terms
        sharing = is_chosen[node]
        return (
            np.concatenate([row[kept], fixed, node[sharing]]),
            np.concatenate([column[kept], fixed, reference[sharing]]),
            np.concatenate([value[kept], np.ones(len(fixed)), -weight[sharing]]),
        )
