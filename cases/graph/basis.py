"""The network's cycles in the form that a plug-in uses."""

from dataclasses import dataclass

import numpy as np

from cases.arrays import Array, Frozen
from cases.graph.cycles import cycle_basis, cycle_terms
from cases.trusted.problem.network import Network


@dataclass(frozen=True, eq=False)
class Cycle(Frozen):
    """A closed path along pairs of buses. The product of W around it is real and nonnegative at any operating point.

    In that product, `space.W[pairs]` is conjugated where `signs` is -1. So the angles of the `pairs`, times their
    `signs`, sum to whole turns. They sum to zero if `network.pairs.limited` holds for all of them.

    Attributes:
        buses: Its buses, in order. The first is not repeated.
        pairs: The pair that joins each of those buses to the next, and the last to the first.
        signs: 1 where the cycle runs along the pair from its `i` to its `j`, and otherwise -1.
    """

    buses: Array
    pairs: Array
    signs: Array


def cycles(network: Network) -> list[Cycle]:
    """A basis of short cycles, each a `Cycle`. Parallel branches make no cycle, and a radial network has none.

    Each call finds them anew, so keep them, as with `Space.once`.

    Args:
        network: The `Network`, such as `space.network`.
    """
    basis = cycle_basis(network)
    terms, starts = cycle_terms(network, basis), np.cumsum([0, *map(len, basis)])
    places = map(slice, starts, starts[1:])
    return [Cycle(np.array(buses), terms.pair[at], terms.sign[at]) for buses, at in zip(basis, places, strict=True)]
