"""The test of global optimality from a local solve's multipliers (Molzahn, Lesieutre and DeMarco, 2014).

The local prices become multipliers of the `sdp` program. What they leave of the cost is a Hermitian form in the
voltages. If that is semidefinite, its Cholesky factor splits it among the cliques, and the safe bound meets the cost.
"""

import numpy as np

from cases.arrays import Array, above_diagonal, sum_by
from cases.graph.cliques import chordal_extension
from cases.problem.point import Point, Prices, flows
from cases.trusted.problem.network import Network
from relaxations.algebra.program import ConicProgram
from relaxations.lifting.gram import tree_basis
from relaxations.lifting.space import Space

# IPOPT's multipliers are inexact, so a Cholesky pivot may be this far under zero, relative to its diagonal entry. The
# safe bound stays valid, and is slightly lower.
_NOISE = 1e-5


def local_multipliers(space: Space, program: ConicProgram, point: Point) -> Array | None:
    """Multipliers for a program that has the rows of `sdp`, or None if the form is not semidefinite."""
    # The local prices say nothing of the multipliers of a jumper's own rows.
    if point.prices is None or len(space.network.branches.jumpers):
        return None
    z = _linear_multipliers(space, program, point, point.prices)
    columns = _factor(space.network, *_form(space, program.transposed[0] @ z, point))
    if columns is None:
        return None
    cliques = chordal_extension(space.network, ()).cliques
    for block in program.blocks:
        if block.kind != "clique":
            continue
        for clique, part in zip(block.index.tolist(), z[block.rows].reshape(len(block.index), -1), strict=True):
            buses, _, back = tree_basis(space, cliques[clique])
            vectors = back.conj().T @ np.array([[column.get(bus, 0) for column in columns[clique]] for bus in buses])
            matrix = vectors @ vectors.conj().T
            diagonal, above = matrix.diagonal().real, matrix[above_diagonal(len(buses))]
            if len(buses) == 2:
                part[:] = diagonal.sum(), diagonal[0] - diagonal[1], 2 * above[0].real, 2 * above[0].imag
            else:
                part[:] = np.concatenate([diagonal, 2**0.5 * above.real, 2**0.5 * above.imag])
    return z


def _linear_multipliers(space: Space, program: ConicProgram, point: Point, prices: Prices) -> Array:
    """The multipliers of the linear rows, from the local prices.

    Ranges of single variables need none: the safe bound minimises over them.
    """
    network, z = space.network, np.zeros(len(program.b))
    pairs, flow = network.pairs, flows(network, point)
    rating = prices.flow * np.where(np.isfinite(network.ends.limit), network.ends.limit, 0)
    angle = prices.angle / np.maximum(np.sqrt(space.strength) * point.vm[pairs.i] * point.vm[pairs.j], 1e-9)
    direction = np.exp(1j * np.angle(flow))
    by_kind = {
        "active balance": prices.balance.real,
        "reactive balance": prices.balance.imag,
        "flow limit": rating[:, None] * np.column_stack([np.ones(len(flow)), -direction.real, -direction.imag]),
        "current limit": rating / 2,
        "active limit max": rating * (flow.real > 0),
        "active limit min": rating * (flow.real < 0),
        "angle min": np.maximum(-angle, 0),
        "angle max": np.maximum(angle, 0),
    }
    for block in program.blocks:
        if block.kind in by_kind:
            z[block.rows] = by_kind[block.kind][block.index].ravel()
    return z


def _form(space: Space, slope: Array, point: Point) -> tuple[Array, Array]:
    """The diagonal, and the entry (i, j) of each pair, of the matrix M with V* M V = slope'x.

    The diagonal is set so that the point's voltages lie in the null space, which prices the voltage limits.
    """
    pairs, count, voltage = space.network.pairs, len(space.network.pairs), point.voltage
    on_d, on_s = slope[space.names["products 0"].columns[:, 0] - 1].reshape(2, count) * space.strength
    above = space.turns * (0.5j * on_s - on_d)
    terms = np.tile((voltage[pairs.i].conj() * above * voltage[pairs.j]).real, 2)
    return -sum_by(np.append(pairs.i, pairs.j), terms, len(voltage)) / np.maximum(point.vm**2, 1e-9), above


def _factor(network: Network, diagonal: Array, above: Array) -> list[list[dict[int, complex]]] | None:
    """For each clique, vectors l on its buses, such that the sum of all l l* is about the matrix."""
    extension, pivots = chordal_extension(network, ()), diagonal.tolist()
    rows: list[dict[int, complex]] = [{} for _ in pivots]
    for i, j, entry in zip(network.pairs.i.tolist(), network.pairs.j.tolist(), above.tolist(), strict=True):
        rows[i][j], rows[j][i] = entry, entry.conjugate()
    columns: list[list[dict[int, complex]]] = [[] for _ in extension.cliques]
    noise = _NOISE * (abs(diagonal) + np.median(abs(diagonal))) + 1e-12
    for bus, clique in extension.steps:
        if pivots[bus] < -noise[bus]:
            return None
        if clique is None or not rows[bus]:
            continue
        root = max(pivots[bus], 1e-3 * noise[bus]) ** 0.5
        column = {other: entry.conjugate() / root for other, entry in rows[bus].items()}
        for i, left in column.items():
            del rows[i][bus]
            pivots[i] -= abs(left) ** 2
            for j, right in column.items():
                if i != j:
                    rows[i][j] = rows[i].get(j, 0) - left * right.conjugate()
        columns[clique].append(column | {bus: root})
    return columns
