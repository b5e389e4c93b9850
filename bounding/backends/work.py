"""Work: the time that a computation would take on a typical core, in seconds, predicted from its size.

The search weighs its choices by this and not by the clock, so that a run is repeatable. Only ratios matter.
"""

from collections.abc import Sequence

import numpy as np

from cases.arrays import Array
from relaxations.algebra.program import ConicProgram
from relaxations.algebra.rows import Cone

# For a back end that does not count its steps.
TYPICAL_STEPS = 20
# Handling a program in Python, however small. Building and planning one takes ten times this.
HANDLING_WORK = 4e-4


def work_of_matrices(orders: Sequence[int] | Array | int) -> Array:
    """The work of one interior-point step on a Hermitian matrix of each order: entries, scaling and elimination."""
    n = np.asarray(orders, float)
    return 1e-7 * n**2 + 6e-9 * n**4 + 1e-11 * n**6


def matrix_step_work(orders: Sequence[int] | Array) -> float:
    return float(work_of_matrices(orders).sum())


def low_rank_step_work(rows: int, coefficients: int) -> float:
    """The work of one low-rank step, for a program whose forms have this many `coefficients` on the left."""
    return 1e-3 + 4e-7 * rows + 7e-7 * coefficients


def full_strength_work(pairs: int) -> tuple[float, float]:
    """The work of one step of `sdp-full` with the default cuts, and of a whole bound.

    A bound takes more steps on a large network.
    """
    step = low_rank_step_work(20 * pairs, 8 * pairs)
    return step, step * 8 * pairs**0.2


def step_work(program: ConicProgram) -> float:
    if program.forms:
        return low_rank_step_work(len(program.b), program.forms.left.nnz)
    matrices = [block for block in program.blocks if block.cone in (Cone.HERMITIAN, Cone.SYMMETRIC)]
    return 3e-5 + 1e-7 * len(program.b) + sum(len(block.index) * matrix_step_work([block.order]) for block in matrices)


def solving_work(program: ConicProgram, solves: int, steps: int) -> float:
    """Building the program and planning its factorisation, these steps, and making each solve's bound safe."""
    handling, step = HANDLING_WORK + 3e-7 * len(program.b), step_work(program)
    return (10 + solves) * handling + (3 + (steps or TYPICAL_STEPS * solves)) * step
