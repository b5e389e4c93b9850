"""The semidefinite rows of a chordal extension in which some buses share a clique with all their neighbours.

A passive bus among them has I = 0, and then W is singular on every clique that holds its star. A cone with no interior
stalls an interior-point method. So each cone keeps only a basis of its clique's voltages, and equations
I conj(V_j) = 0 give the other products. This is facial reduction.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy import sparse

from cases.arrays import Array, sum_by
from cases.graph.cliques import chordal_extension, neighbours
from cases.graph.passive import ReducedClique, Relation, admittance_matrix, reduced_cliques
from relaxations.algebra.affine import ROUNDING, Affine
from relaxations.algebra.rows import Cone, Rows, summed
from relaxations.lifting.gram import gram_rows
from relaxations.lifting.space import Space

# A relation, the dependent bus that it gives, and the bus whose conjugate voltage multiplies it.
Equation = tuple[Relation, int, int]


def star_clique_rows(space: Space, kind: str, widest: int | None) -> list[Rows]:
    extension = chordal_extension(space.network, space.stars, widest)
    reduced = reduced_cliques(space.network, extension, np.flatnonzero(space.substituted).tolist())
    bases = _without_subsets([clique.basis for clique in reduced if len(clique.basis) > 1])
    space.grams += bases
    rows = gram_rows(space, kind, bases)
    equations = list(_needed_equations(space, bases, [reduced[n] for n in extension.upward]))
    return rows + _equation_rows(space, equations) if equations else rows


def _without_subsets(groups: list[list[int]]) -> list[list[int]]:
    kept: list[list[int]] = []
    holding: dict[int, list[set[int]]] = {}
    for group in sorted(groups, key=len, reverse=True):
        members = set(group)
        if not any(members <= other for other in holding.get(group[0], ())):
            kept.append(group)
            for bus in group:
                holding.setdefault(bus, []).append(members)
    return kept


def _needed_equations(space: Space, bases: list[list[int]], upward: list[ReducedClique]) -> Iterator[Equation]:
    """The equations of the relations that the program needs.

    One equation for each product with a dependent bus, unless no row, cone or other equation uses that product.
    """
    around = neighbours(space.network)
    used = [near | {bus} for bus, near in enumerate(around)]
    for group in [*bases, *(around[bus] for bus in space.stars if not space.substituted[bus])]:
        for i, j in combinations(group, 2):
            used[i].add(j)
            used[j].add(i)
    for clique in upward:
        dependent = list(clique.dependent)
        for n, (bus, relation) in enumerate(clique.dependent.items()):
            for partner in (*dependent[n:], *clique.free):
                # The products of two shared buses are given further up the tree.
                if partner in used[bus] and not (bus in clique.shared and partner in clique.shared):
                    yield relation, bus, partner
                    for member in relation.buses.tolist():
                        used[member].add(partner)
                        used[partner].add(member)


def _equation_rows(space: Space, equations: list[Equation]) -> list[Rows]:
    numbers = {relation: n for n, relation in enumerate(dict.fromkeys(relation for relation, _, _ in equations))}
    which, bus, partner = np.array([(numbers[relation], bus, partner) for relation, bus, partner in equations]).T
    form, error, notes = _recomputed(space, list(numbers))
    rows = []
    # With the bus's own voltage, the imaginary part follows from the other equations.
    for part, turn, chosen in (("real", 1, np.arange(len(bus))), ("imaginary", -1j, np.flatnonzero(bus != partner))):
        terms, other, each = form[which[chosen]].tocoo(), partner[chosen], np.arange(len(chosen))
        products = (space.product(terms.col, other[terms.row]) * (turn * terms.data)).real
        blur = Affine.constant(0.0, len(each)).allowing(error[which[chosen]] * space.network.buses.vmax[other])
        block = summed(f"passive {part}", Cone.ZERO, 1, other, [(terms.row, products), (each, blur)])
        rows.append(replace(block, notes={"relation": which[chosen], **notes}, within_cliques=True))
    return rows


def _recomputed(space: Space, relations: list[Relation]) -> tuple[sparse.csr_array, Array, dict[str, Array]]:
    """Each relation's coefficients, the most that its sum can differ from zero, and the notes that a proof needs.

    They come from the weights alone, so validity does not depend on the accuracy of the elimination.
    """
    network, each = space.network, np.arange(len(relations))
    ends, vmax, shape = network.ends, network.buses.vmax, (len(relations), len(network.buses))
    owner = np.repeat(each, [len(relation.weights) for relation in relations])
    source = np.array([bus for relation in relations for bus in relation.weights])
    weight = np.array([weight for relation in relations for weight in relation.weights.values()], complex)
    holder = np.repeat(each, [len(relation.buses) for relation in relations])
    member = np.concatenate([relation.buses for relation in relations]).astype(int)
    weights = sparse.csr_array((weight, (owner, source)), shape)
    whole = weights @ admittance_matrix(network)
    form = whole.multiply(sparse.csr_array((np.ones(len(holder)), (holder, member)), shape)).tocsr()
    size = abs(ends.y_self) * vmax[ends.bus] + abs(ends.y_mutual) * vmax[ends.other]
    size = sum_by(ends.bus, size, len(vmax)) + abs(network.buses.shunt) * vmax
    error = 3 * (abs(whole - form) @ vmax + ROUNDING * (abs(weights) @ size))
    notes = {"owner": owner, "source": source, "real": weight.real, "imaginary": weight.imag}
    return form, error, notes | {"holder": holder, "member": member}
