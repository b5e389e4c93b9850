"""Ties the current out of a generator's only branch to the generator's quadratic cost."""

import numpy as np

from cases.arrays import Array
from cases.trusted.problem.network import Network
from relaxations.algebra.rows import Rows
from relaxations.cuts.flow_rlt import product_rows
from relaxations.lifting.box import Box
from relaxations.lifting.objective import lone_quadratics, squared_outputs
from relaxations.lifting.space import Space


class GenerationCut:
    """`flow-rlt` with P^2 itself in the place of its secant, at a bus with one generator and one branch.

    There P is the output u less the load. A variable t >= u^2 stands for u^2 both in this row and in the cost, so
    current that the flow does not explain has to be paid for. This matters where a network has too much reactive
    power, and a relaxation would burn it in such currents.
    """

    name = "generation"

    def rows(self, space: Space, box: Box) -> list[Rows]:
        network = space.network
        entry, end = space.once(self.name, lambda: lone_generators(network))
        if not len(entry):
            return []
        square, rows = squared_outputs(space, box, entry)
        u, load, q = space.u[entry], network.buses.load.real[network.ends.bus[end]], box.q[end]
        power = square - 2 * load * u + load**2 + (q.lo + q.hi) * space.flow[end].imag - q.lo * q.hi
        return rows + product_rows(space, box, self.name, end, power)


def lone_generators(network: Network) -> tuple[Array, Array]:
    """The injections with a convex quadratic cost that are alone at a bus with one branch end, and those ends."""
    at, count, entry = network.injections.bus, len(network.buses), lone_quadratics(network)
    entry = entry[((np.bincount(network.ends.bus, minlength=count) == 1) & (network.buses.shunt.real == 0))[at[entry]]]
    end = np.zeros(count, int)
    end[network.ends.bus] = np.arange(len(network.ends))
    return entry, end[at[entry]]
