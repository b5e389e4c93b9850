"""The program that tightening solves: the relaxation, with the constraint cost <= cutoff."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from bounding.conic.lower_bound import cost_scale
from cases.arrays import Array
from relaxations.algebra.program import Block, ConicProgram, Objective
from relaxations.algebra.rows import Cone


def with_cutoff(program: ConicProgram, cutoff: float, centre: Array, gap: float) -> tuple[ConicProgram, float]:
    """The program with no objective and cost <= cutoff, and the cost that one unit of that row stands for.

    The row follows the program's own. It holds the cost's tangent at `centre`, and a new variable t for each
    quadratic term y^2 beyond that: (t + g) / 2 >= |((t - g) / 2, sqrt(g) y)|, g being the size expected of t.
    """
    cost, (height, n) = program.cost, program.A.shape
    nothing = np.zeros(n)
    if not np.isfinite(cutoff):
        return replace(program, cost=Objective(nothing, nothing)), np.inf
    unit = float(np.clip(gap, 1e-5 * cost_scale(program, cutoff), cost_scale(program, cutoff)))
    curved, slope = np.flatnonzero(cost.p), (cost.q + cost.p * centre) / unit
    sloped, count = np.flatnonzero(slope), len(curved)
    g, each = 1 / max(count, 1), np.arange(count)
    root, cone = np.sqrt(g * cost.p[curved] / 2 / unit), height + 1 + 3 * each
    matrix = program.A.tocoo()
    rows = np.concatenate([matrix.row, np.full(len(sloped) + count, height), cone, cone + 1, cone + 2])
    columns = np.concatenate([matrix.col, sloped, n + each, n + each, n + each, curved])
    values = np.concatenate([matrix.data, slope[sloped], np.ones(count), np.full(2 * count, -0.5), root])
    room = (cutoff - cost.constant + cost.p @ centre**2 / 2) / unit
    constants = np.column_stack([np.full(count, g / 2), np.full(count, -g / 2), root * centre[curved]])
    b = np.concatenate([program.b, [room], constants.ravel()])
    notes = {"factor": np.array([cost_scale(program, cutoff) / unit])}
    blocks = [Block("cutoff", Cone.NONNEGATIVE, 1, np.zeros(1, int), slice(height, height + 1), notes, dense=True)]
    if count:
        blocks.append(Block("cutoff term", Cone.SECOND_ORDER, 3, curved, slice(height + 1, len(b))))
    farthest = np.maximum(program.hi - centre, centre - program.lo)[curved]
    nothing = np.zeros(n + count)
    return ConicProgram(
        Objective(nothing, nothing),
        sparse.csc_array((values, (rows, columns)), (len(b), n + count)),
        b,
        (*program.blocks, *blocks),
        np.append(program.lo, np.zeros(count)),
        np.append(program.hi, cost.p[curved] * farthest**2 / 2 / unit),
        np.append(program.error, np.zeros(len(b) - height)),
        program.forms,
    ), unit
