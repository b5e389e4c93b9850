"""Which buses get the bus-current cut: those where the relaxed point is worst."""

import numpy as np

from bounding.backends.work import HANDLING_WORK, work_of_matrices
from bounding.conic.ladder import Stars
from bounding.conic.relaxed_point import Relaxed
from cases.arrays import Array, sum_by
from cases.problem.network import Network
from relaxations.algebra.program import ConicProgram
from relaxations.cuts.bus_current import can_have_cut

# A bus's error is divided by this power of its work.
_WEIGHT_OF_WORK = 0.7


def bus_errors(network: Network, relaxed: Relaxed) -> Array:
    """How far each bus's pairs are from rank one, in per-unit power."""
    pairs = network.pairs
    return sum_by(np.append(pairs.i, pairs.j), np.tile(relaxed.magnitude_error, 2), len(network.buses))


def worst_buses(network: Network, relaxed: Relaxed, stars: Stars) -> Array:
    """The buses that could have the cut and are not among `stars`, with the largest errors first."""
    ranked = np.argsort(-bus_errors(network, relaxed), kind="stable")
    return ranked[can_have_cut(network)[ranked] & ~np.isin(ranked, stars)]


def star_work(network: Network, program: ConicProgram) -> Array:
    """For each bus, a guess at what its star would add to the work of a step: a matrix, and a bus in each clique."""
    pairs, count = network.pairs, len(network.buses)
    work = work_of_matrices(1 + np.bincount(np.append(pairs.i, pairs.j), minlength=count))
    for block in program.blocks:
        if "bus" in block.notes:
            growth = work_of_matrices(block.order + 1) - work_of_matrices(block.order)
            work += growth * np.bincount(block.notes["bus"].ravel(), minlength=count)
    return work


def wanted_buses(network: Network, relaxed: Relaxed, stars: Stars, work: Array, budget: float) -> Stars:
    """The buses to add to `stars`, until their `work` passes the `budget`.

    Those with the largest error for their work come first. A few buses in the largest cliques cost as much as
    hundreds elsewhere. A few buses close most easy cases, so a first choice among them keeps to large errors.
    """
    errors = bus_errors(network, relaxed)
    ranked = np.argsort(-errors / work**_WEIGHT_OF_WORK, kind="stable")
    ranked = ranked[can_have_cut(network)[ranked] & ~np.isin(ranked, stars)]
    if not stars and work[ranked].sum() > HANDLING_WORK:
        ranked = ranked[errors[ranked] >= errors[ranked].mean()]
    return tuple(ranked[: 1 + np.searchsorted(np.cumsum(work[ranked]), budget)].tolist())
