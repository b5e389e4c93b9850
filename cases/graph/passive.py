"""Passive buses, which have no load and no injection, and the linear relations that they put on the voltages.

No net current leaves a passive bus, so one voltage of its star is a combination of the others. Kron's reduction would
eliminate all such buses at once, but it joins every bus around a connected group of them: on case500_goc the largest
clique would grow from 22 buses to 155. So the relations are eliminated clique by clique, as in a sparse LU
factorisation, and no clique grows.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from cases.arrays import Array
from cases.graph.cliques import Extension
from cases.trusted.problem.network import Network

# In a relation whose largest coefficient is 1, a smaller one than this is what a cancellation has left.
_NEGLIGIBLE = 1e-10


def admittance_matrix(network: Network) -> sparse.csr_array:
    """Y, for which Y V lists the net current that each bus sends into its branches and its shunt."""
    return _by_buses(network, np.concatenate([network.ends.y_self, network.ends.y_mutual, network.buses.shunt]))


def admittance_sizes(network: Network) -> sparse.csr_array:
    """For each entry of Y, the sum of the magnitudes of its terms, to which its rounding error is proportional."""
    return _by_buses(network, abs(np.concatenate([network.ends.y_self, network.ends.y_mutual, network.buses.shunt])))


def _by_buses(network: Network, terms: Array) -> sparse.csr_array:
    ends, each = network.ends, np.arange(len(network.buses))
    places = np.concatenate([ends.bus, ends.bus, each]), np.concatenate([ends.bus, ends.other, each])
    return sparse.csr_array((terms, places), (len(each), len(each)))


def is_passive(network: Network) -> Array:
    """For each bus, whether its net current is zero. At zero voltage, a power of zero would not imply that."""
    buses = network.buses
    powerless = (buses.load == 0) & (np.bincount(network.injections.bus, minlength=len(buses)) == 0)
    return powerless & ((buses.vmin > 0) | buses.star_point)


@dataclass(frozen=True, eq=False)
class Relation:
    """The sum of `coefficients` times the voltages of `buses` is zero, but for rounding.

    It is the sum of the net currents of some passive buses, each times its entry in `weights`.
    """

    buses: Array
    coefficients: Array
    weights: dict[int, complex]


@dataclass(frozen=True, eq=False)
class ReducedClique:
    """The relations among the voltages of one clique.

    Attributes:
        dependent: For each of these buses, a relation that gives it in terms of `free` and later dependent ones. Those
            that are `shared` with the parent clique come last, and their relations lie among the shared buses.
        basis: Like `free`, buses whose voltages determine all the others, but chosen for their conditioning.
    """

    basis: list[int]
    free: list[int]
    dependent: dict[int, Relation]
    shared: set[int]


def reduced_cliques(network: Network, extension: Extension, passive: Sequence[int]) -> list[ReducedClique]:
    """Every relation that holds within each clique. The star of each bus of `passive` must lie in some clique."""
    cliques, parents, upward = extension.cliques, extension.parents, extension.upward
    shared = [set() if parent is None else {*cliques[n]} & {*cliques[parent]} for n, parent in enumerate(parents)]
    arriving = _currents_by_clique(network, extension, passive)
    own: dict[int, dict[int, Relation]] = {}
    for n in upward:
        own[n], rest = _eliminated(arriving[n], cliques[n], [bus for bus in cliques[n] if bus not in shared[n]])
        if (parent := parents[n]) is not None:
            arriving[parent] += rest
    # On the way back down, each clique learns what the rest of the network implies for its shared buses.
    rank = {bus: place for place, (bus, _) in enumerate(extension.steps)}
    rank |= dict.fromkeys(extension.core, len(rank))
    reduced: dict[int, ReducedClique] = {}
    for n in reversed(upward):
        dependent = own[n]
        if (parent := parents[n]) is not None:
            above, outside = cliques[parent], [bus for bus in cliques[parent] if bus not in shared[n]]
            _, inside = _eliminated(list(reduced[parent].dependent.values()), above, outside)
            dependent |= _eliminated(inside, cliques[n], sorted(shared[n], key=rank.__getitem__))[0]
        free = [bus for bus in cliques[n] if bus not in dependent]
        left_out, _ = _eliminated(list(dependent.values()), cliques[n], [*dependent, *free])
        reduced[n] = ReducedClique([bus for bus in cliques[n] if bus not in left_out], free, dependent, shared[n])
    return [reduced[n] for n in range(len(cliques))]


def _currents_by_clique(network: Network, extension: Extension, passive: Sequence[int]) -> list[list[Relation]]:
    """The net currents of the passive buses, by the clique that has each one's star.

    A star lies in the clique at which its first bus is eliminated, unless it is all in the core.
    """
    matrix, step = admittance_matrix(network), {bus: (n, clique) for n, (bus, clique) in enumerate(extension.steps)}
    found: list[list[Relation]] = [[] for _ in extension.cliques]
    for bus in passive:
        row = slice(matrix.indptr[bus], matrix.indptr[bus + 1])
        star, size = matrix.indices[row], abs(matrix.data[row]).max()
        in_core = len(step), extension.core_stars.get(bus)
        _, clique = min(step.get(member, in_core) for member in star.tolist())
        if clique is not None and size > 0:
            found[clique].append(Relation(star, matrix.data[row] / size, {bus: 1 / size}))
    return found


def _eliminated(
    relations: list[Relation], clique: list[int], buses: list[int]
) -> tuple[dict[int, Relation], list[Relation]]:
    """Gaussian elimination of `buses`: a relation for each pivot, and the other relations, which are free of them."""
    if not relations:
        return {}, []
    members = np.array(clique)
    columns, matrix = np.searchsorted(members, buses), np.zeros((len(relations), len(clique)), complex)
    for entries, relation in zip(matrix, relations, strict=True):
        entries[np.searchsorted(members, relation.buses)] = relation.coefficients
    weights, waiting = [relation.weights for relation in relations], list(range(len(relations)))

    def relation_of(row: int, divisor: complex) -> Relation:
        kept = np.flatnonzero(matrix[row])
        scaled = {bus: weight / divisor for bus, weight in weights[row].items()}
        return Relation(members[kept], matrix[row, kept] / divisor, scaled)

    pivots = {}
    while waiting and (sizes := abs(matrix[waiting][:, columns])).any():
        # Of the large entries, take one in the earliest bus, so that neighbouring cliques tend to agree on a basis.
        place = int(np.argmax(sizes.max(axis=0) >= 0.2 * sizes.max()))
        row, column = waiting.pop(int(np.argmax(sizes[:, place]))), columns[place]
        pivot = matrix[row, column]
        pivots[clique[column]] = relation_of(row, pivot / abs(pivot) * abs(matrix[row]).max())
        for other in [other for other in waiting if matrix[other, column]]:
            factor, before = matrix[other, column] / pivot, abs(matrix[other])
            matrix[other] -= factor * matrix[row]
            matrix[other, abs(matrix[other]) <= _NEGLIGIBLE * before] = 0
            weights[other] = dict(weights[other])
            for bus, weight in weights[row].items():
                weights[other][bus] = weights[other].get(bus, 0) - factor * weight
    return pivots, [relation_of(row, abs(matrix[row]).max()) for row in waiting if matrix[row].any()]
