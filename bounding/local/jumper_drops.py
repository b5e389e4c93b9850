"""The voltage across each jumper, in variables that a local solve can resolve.

A jumper's flow is its voltage drop over an impedance of almost zero. So the drops in magnitude and in angle, each
divided by abs(z), are variables of their own, and linear rows tie them to the buses' voltages.
"""

import numpy as np
from scipy import sparse

from cases.arrays import Array
from cases.problem.jumpers import jumper_forest, jumper_loops, loop_mismatches
from cases.trusted.problem.network import Network


class JumperDrops:
    """`rows` x = `values`, where x starts with every vm and every va, and ends with the drops of each.

    A jumper that closes a loop of jumpers has the sum of the drops around that loop as its row. Its own row would
    all but repeat the others'.
    """

    def __init__(self, network: Network, width: int) -> None:
        branches, n, k = network.branches, len(network.buses), network.branches.jumpers
        count, z = len(k), np.tile(abs(branches.impedance[k]), 2)
        each, source, target = np.arange(2 * count), branches.source[k], branches.target[k]
        # A last column holds the constant.
        columns = [
            np.append(source, n + source),
            np.append(target, n + target),
            width - 2 * count + each,
            width + 0 * each,
        ]
        values = [np.append(1 / branches.tap[k], np.ones(count)), -np.ones(2 * count), -z]
        values.append(np.append(np.zeros(count), -branches.shift[k]))
        entries = np.concatenate(values), (np.tile(each, 4), np.concatenate(columns))
        own = sparse.csr_array(entries, (2 * count, width + 1))

        # Each bus's vm and va, in those of its tree's root and the drops on the way from there.
        written: dict[int, sparse.csr_array] = {}
        in_tree = np.zeros(2 * count, bool)
        for jumper in jumper_forest(network):
            for row, offset in ((jumper.place, 0), (count + jumper.place, n)):
                parent, child = jumper.parent + offset, jumper.child + offset
                equation, in_tree[row] = own[[row]], True
                if parent in written:
                    equation = equation + own[row, parent] * (written[parent] - _unit(parent, width))
                written[child] = _unit(child, width) - equation / own[row, child]
        self._children = np.array(list(written), int)
        self._written = sparse.vstack([sparse.csr_array((0, width + 1)), *written.values()], format="csr")
        kept = sparse.diags_array(1.0 * ~np.isin(np.arange(width + 1), self._children))
        loops = own @ kept + own[:, self._children] @ self._written
        # Where a loop's transformers cancel, only rounding is left of its voltages and shifts, which z would magnify.
        closed = jumper_loops(network)
        cancelled = np.isin(each % count, closed.chord[loop_mismatches(network) == 0])
        of_drops = (np.arange(width + 1) >= width - 2 * count) & (np.arange(width + 1) < width)
        loops -= sparse.diags_array(1.0 * cancelled) @ loops @ sparse.diags_array(1.0 * ~of_drops)
        rows = sparse.diags_array(1.0 * in_tree) @ own + sparse.diags_array(~in_tree / z) @ loops
        self.rows, self.values = sparse.coo_array(rows[:, :width]), -rows[:, [width]].toarray().ravel()

    def exact(self, x: Array) -> Array:
        """x, with voltages that have its drops to the last digit. IPOPT meets the rows only to its tolerance."""
        x = x.copy()
        x[self._children] = self._written @ np.append(x, 1.0)
        return x


def _unit(column: int, width: int) -> sparse.csr_array:
    return sparse.csr_array(([1.0], ([0], [column])), (1, width + 1))
