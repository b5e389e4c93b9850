"""Which buses get the bus-current cut: more where the relaxed point is worst, and fewer where its rows are slack."""

import numpy as np

from bounding.backends.work import work_of_matrices
from bounding.conic.ladder import Stars
from bounding.conic.relaxed_point import Relaxed
from cases.arrays import Array, sum_by
from cases.graph.passive import is_passive
from cases.problem.network import Network
from relaxations.algebra.program import ConicProgram
from relaxations.cuts.bus_current import can_have_cut

# A first choice takes this share of the buses, but no fewer than this count. Each later one adds as many as there are.
_FIRST_SHARE, _FEWEST = 0.12, 16
# A bus's error is divided by this power of its work, which is at least that of its rows.
_WEIGHT_OF_WORK, _LEAST_WORK = 0.7, 2e-5
# The powers that give other sets to try: one that heeds the work less, and one that heeds it more.
OTHER_WEIGHTS_OF_WORK = 0.1, 1.5
# A bus is far from the errors if its own is under this share of the largest.
_SMALL_ERROR = 2e-3
# A bus's rows are slack if their price is under this share of the gap.
_SMALL_PRICE = 1e-6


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
    work = _LEAST_WORK + work_of_matrices(1 + np.bincount(np.append(pairs.i, pairs.j), minlength=count))
    for block in program.blocks:
        if "bus" in block.notes:
            growth = work_of_matrices(block.order + 1) - work_of_matrices(block.order)
            work += growth * np.bincount(block.notes["bus"].ravel(), minlength=count)
    return work


def wanted_buses(
    network: Network, relaxed: Relaxed, stars: Stars, most: int | None, work: Array, weight: float = _WEIGHT_OF_WORK
) -> Stars:
    """The buses to add to `stars`, such that there are no more than `most` in all.

    Those with the largest error for their `work` come first. A few buses in the largest cliques cost as much as
    hundreds elsewhere.
    """
    error = bus_errors(network, relaxed) * can_have_cut(network)
    count = max(len(stars), int(_FIRST_SHARE * len(error)), _FEWEST)
    ranked = np.argsort(-error / work**weight, kind="stable")
    ranked = ranked[(error[ranked] > _SMALL_ERROR * error.max(initial=0)) & ~np.isin(ranked, stars)]
    return tuple(ranked[: count if most is None else max(min(count, most - len(stars)), 0)].tolist())


def binding_buses(network: Network, relaxed: Relaxed, stars: Stars, prices: Array) -> Stars:
    """Those of `stars` to keep, given the `prices` of their rows as shares of the gap.

    A slack row is dropped only far from the relaxed point's errors. Near them it binds as soon as the next bus is
    added. A passive bus has equations, which are never slack.
    """
    error = bus_errors(network, relaxed)
    binding = is_passive(network) | (prices > _SMALL_PRICE) | (error > _SMALL_ERROR * error.max(initial=0))
    return tuple(bus for bus in stars if binding[bus])
