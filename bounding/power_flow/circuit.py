"""The closed branches and the shunts of a network, as the admittances that a power flow needs."""

import copy

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from cases.arrays import Array, sum_by
from cases.trusted.problem.loops import spanning_forest
from cases.trusted.problem.network import JUMPER_IMPEDANCE, Network

# Under this impedance, in per unit, the voltages at a branch's ends have too few digits left to tell its current.
_TIE_IMPEDANCE = 1e-11


class Circuit:
    """Buses that ties join are one node, which has the number of one of them. Any other bus is a node of its own.

    A bus's voltage is that of its `node`, times `scale`, and turned by `turn`. `admittance` is the nodes' matrix, and
    has an entry on every place of its diagonal.
    """

    def __init__(self, network: Network, closed: Array) -> None:
        self.network, self.closed = network, closed
        branches, count = network.branches, len(network.buses)
        size = abs(branches.impedance)
        self._ties = np.flatnonzero(closed & (size < _TIE_IMPEDANCE))
        self._series = np.where(closed & (size >= _TIE_IMPEDANCE), 1 / branches.impedance, 0)
        self.node, self.scale, self.turn = np.arange(count), np.ones(count), np.zeros(count)
        for place, parent, child, forward in spanning_forest(network, self._ties) if len(self._ties) else ():
            k, side = self._ties[place], -1 if forward else 1
            self.node[child], self.scale[child] = self.node[parent], self.scale[parent] * branches.tap[k] ** side
            self.turn[child] = self.turn[parent] + side * branches.shift[k]
        self._ratio = self.scale * np.exp(1j * self.turn)
        self.admittance = self._without_jumpers = self._matrix(self._series)
        self._jumpers = np.flatnonzero((self._series != 0) & (size < JUMPER_IMPEDANCE))
        if len(self._jumpers):
            self._without_jumpers = self._matrix(np.where(size < JUMPER_IMPEDANCE, 0, self._series))
            to_buses = sparse.csr_array((self._ratio, (np.arange(count), self.node)), (count, count))
            self._across_jumpers = self._across(self._jumpers) @ to_buses

    def without(self, k: int) -> "Circuit":
        """The circuit with this branch open. Unless it is a jumper, only four entries change."""
        closed = self.closed.copy()
        closed[k] = False
        if abs(self.network.branches.impedance[k]) < JUMPER_IMPEDANCE:
            return Circuit(self.network, closed)
        opened = copy.copy(self)
        opened.closed, opened._series = closed, self._series * closed
        opened.admittance = opened._without_jumpers = self._less_branch(self.admittance, k)
        if len(self._jumpers):
            opened._without_jumpers = self._less_branch(self._without_jumpers, k)
        return opened

    def node_currents(self, voltage: Array) -> Array:
        """The current that leaves each node. A jumper's is formed once, so that its rounding error cancels."""
        current = self._without_jumpers @ voltage
        if len(self._jumpers):
            current += self._across_jumpers.T.conj() @ (self._series[self._jumpers] * (self._across_jumpers @ voltage))
        return current

    def end_currents(self, voltage: Array, injected: Array) -> tuple[Array, Array]:
        """The current into each branch end, and the small drops across ties that the buses' `voltage` leaves out.

        The ties carry what is left of the power that is `injected` at their buses.
        """
        branches, buses = self.network.branches, self.network.buses
        near, far, drop = voltage[branches.source] / branches.turns, voltage[branches.target], 0 * voltage
        series, shunt = self._series * (near - far), branches.shunt.reshape(2, -1) * self.closed

        def at_ends() -> Array:
            return np.append((series + shunt[0] * near) / branches.turns.conj(), shunt[1] * far - series)

        if len(self._ties):
            spare = (injected / voltage).conj() - buses.shunt * voltage
            spare -= sum_by(self.network.ends.bus, at_ends(), len(buses))
            series[self._ties], drop = self._tie_currents(spare)
        return at_ends(), drop

    def _tie_currents(self, spare: Array) -> tuple[Array, Array]:
        """The series currents that take this current away from each bus, and each bus's drop from its node."""
        impedance, across = self.network.branches.impedance[self._ties], self._across(self._ties)
        # A wider spread of impedances would cost the currents their digits.
        admittance = 1 / (impedance * np.maximum(1, 1e-6 * abs(impedance).max() / abs(impedance)))
        hung, drop = np.flatnonzero(self.node != np.arange(len(spare))), np.zeros(len(spare), complex)
        matrix = across[:, hung].T.conj() @ sparse.diags_array(admittance) @ across[:, hung]
        drop[hung] = spsolve(sparse.csc_array(matrix), spare[hung])
        return admittance * (across @ drop), drop

    def _across(self, chosen: Array) -> sparse.csr_array:
        """Takes the buses' voltages to the drop across the series impedance of each chosen branch."""
        branches = self.network.branches
        places = np.tile(np.arange(len(chosen)), 2), np.append(branches.source[chosen], branches.target[chosen])
        entries = np.append(1 / branches.turns[chosen], -np.ones(len(chosen)))
        return sparse.csr_array((entries, places), (len(chosen), len(self.node)))

    def _entries(self, k: Array, series: Array) -> tuple[Array, Array, Array]:
        """The rows, columns and values that these branches add to the nodes' matrix."""
        branches = self.network.branches
        source, target, turns = branches.source[k], branches.target[k], branches.turns[k]
        near, far = series + branches.shunt.reshape(2, -1)[:, k]
        row, column = np.concatenate([source, source, target, target]), np.concatenate([source, target] * 2)
        value = np.concatenate([near / branches.tap[k] ** 2, -series / turns.conj(), -series / turns, far])
        return self.node[row], self.node[column], self._ratio[row].conj() * value * self._ratio[column]

    def _matrix(self, series: Array) -> sparse.csr_array:
        k, count = np.flatnonzero(self.closed), len(self.node)
        shunts = np.arange(count), np.arange(count), sum_by(self.node, self.network.buses.shunt * self.scale**2, count)
        row, column, value = map(np.append, self._entries(k, series[k]), shunts)
        return sparse.csr_array((value, (row, column)), (count, count))

    def _less_branch(self, matrix: sparse.csr_array, k: int) -> sparse.csr_array:
        less = copy.copy(matrix)
        less.data = matrix.data.copy()
        for row, column, value in zip(*self._entries(np.array([k]), self._series[[k]]), strict=True):
            start, end = matrix.indptr[row : row + 2]
            less.data[start + np.searchsorted(matrix.indices[start:end], column)] -= value
        return less
