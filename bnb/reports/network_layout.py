"""Places for the buses in a drawing, from the network's graph alone."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from cases.arrays import Array, sum_by
from cases.trusted.problem.network import Network

_LANDMARKS = 100
_ROUNDS = 60


def bus_places(network: Network) -> Array:
    """One row (x, y) for each bus, with a branch about 1 long.

    It starts from the principal axes of the distances to a few landmarks (Harel and Koren, 2002). Then it lowers the
    stress of the distances to those landmarks and to near buses (Ortmann, Klimenta and Brandes, 2016).
    """
    count, pairs, roots = len(network.buses), network.pairs, network.buses.roots
    # Islands are chained, so that every distance is finite.
    i, j = np.append(pairs.i, roots[:-1]), np.append(pairs.j, roots[1:])
    graph = sparse.csr_array((np.ones(2 * len(i)), (np.append(i, j), np.append(j, i))), shape=(count, count))
    landmarks, hops, nearest = [], [], np.full(count, np.inf)
    for _ in range(min(_LANDMARKS, count, max(20, 2_000_000 // count))):
        landmarks.append(int(nearest.argmax()))
        hops.append(shortest_path(graph, "D", unweighted=True, indices=landmarks[-1]))
        nearest = np.minimum(nearest, hops[-1])
    far = np.array(hops)
    centred = far.T - far.mean(axis=1)
    axes = np.linalg.svd(centred.T @ centred)[0][:, [0, min(1, len(far) - 1)]]
    at = (centred @ axes) @ np.array([1, 1j]) / np.sqrt(len(far))
    at += np.random.default_rng(0).normal(0, 0.3, (count, 2)) @ np.array([1, 1j])

    near = sparse.coo_array(graph @ graph + 1e6 * graph)
    own, other, length = near.row, near.col, np.where(near.data >= 1e6, 1.0, 2.0)
    weight = (own != other) / length**2
    # A landmark stands for the buses that are nearest to it.
    stands_for = np.bincount(far.argmin(axis=0), minlength=len(far))[:, None]
    far_weight = np.where(far > 2, np.minimum(stands_for, far**2) / np.maximum(far, 1) ** 2, 0)
    total = np.maximum(sum_by(own, weight, count) + far_weight.sum(axis=0), 1e-9)
    for _ in range(_ROUNDS):
        wanted = sum_by(own, weight * (at[other] + length * _direction(at[own] - at[other])), count)
        anchors = at[landmarks][:, None]
        wanted += (far_weight * (anchors + far * _direction(at - anchors))).sum(axis=0)
        at += 0.8 * (wanted / total - at)
    return np.column_stack([at.real, at.imag])


def _direction(difference: Array) -> Array:
    return difference / np.maximum(abs(difference), 1e-9)
