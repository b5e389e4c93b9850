"""The forest and the loops of a network's jumpers, which are branches of almost no impedance."""

import math
from functools import lru_cache

import numpy as np

from cases.arrays import Array
from cases.trusted.basics import CONVERSION
from cases.trusted.problem.loops import Loops, TreeBranch, closed_loops, spanning_forest
from cases.trusted.problem.network import Network


@lru_cache(maxsize=4)
def jumper_forest(network: Network) -> list[TreeBranch]:
    """A spanning forest of the jumpers. Its branches are numbered by their places among the network's jumpers."""
    return spanning_forest(network, network.branches.jumpers)


@lru_cache(maxsize=4)
def jumper_loops(network: Network) -> Loops:
    return closed_loops(network, network.branches.jumpers)


def loop_mismatches(network: Network) -> Array:
    """Once around each loop of jumpers, the transformers scale a voltage by 1 / (1 - mismatch).

    It is 0 if they cancel to the last digits of the case's numbers, and otherwise drives a current around the loop.
    """
    branches, loops = network.branches, jumper_loops(network)
    mismatch = np.zeros(len(loops.chord), complex)
    for n in np.flatnonzero(~loops.plain).tolist():
        k, sign = branches.jumpers[loops.place[loops.loop == n]], loops.sign[loops.loop == n]
        mismatch[n] = _mismatch(branches.tap[k], branches.shift[k], sign)
    return mismatch


def _mismatch(tap: Array, shift: Array, sign: Array) -> complex:
    """1 less the product of these turns ratios, each to the power of its sign, with no digits lost."""
    scale, angle = math.fsum(sign * np.log(tap)), math.remainder(math.fsum(sign * shift), 2 * math.pi)
    scale *= abs(scale) > CONVERSION * np.count_nonzero(tap != 1)
    angle *= abs(angle) > CONVERSION * abs(shift).sum()
    return complex(-np.expm1(complex(scale, angle)))
