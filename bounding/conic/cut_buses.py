"""Which buses get the bus-current cut: those where the relaxed point is worst."""

import numpy as np

from bounding.conic.levels import CutBuses
from bounding.conic.relaxed_point import Relaxed
from cases.arrays import Array, sum_by
from cases.trusted.problem.network import Network
from relaxations.cuts.bus_current import can_have_cut


def bus_errors(network: Network, relaxed: Relaxed) -> Array:
    """How far each bus's pairs are from rank one, in per-unit power."""
    pairs = network.pairs
    return sum_by(np.append(pairs.i, pairs.j), np.tile(relaxed.magnitude_error, 2), len(network.buses))


def worst_buses(network: Network, relaxed: Relaxed, cut_buses: CutBuses) -> Array:
    """The buses that could have the cut and are not among `cut_buses`, with the largest errors first."""
    ranked = np.argsort(-bus_errors(network, relaxed), kind="stable")
    return ranked[can_have_cut(network)[ranked] & ~np.isin(ranked, cut_buses)]
