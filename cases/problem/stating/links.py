"""The tables of a problem that tie a generator's Q to its P: capability curves, and dispatchable loads."""

from collections.abc import Iterator

import numpy as np

from cases.arrays import Array
from cases.tables.columns import Gen
from cases.tables.validate import Table
from cases.trusted.problem.tables import table


def power_factor_table(gen: Table, dispatchable_loads: bool) -> Array:
    """The fixed power factors of dispatchable loads.

    Q = P Qlim / Pmin. With both Q limits zero, the limits already say so.
    """
    chosen = (gen[Gen.PMIN] < 0) & (gen[Gen.PMAX] == 0) & ((gen[Gen.QMIN] != 0) | (gen[Gen.QMAX] != 0))
    loads = gen.where(chosen := chosen & dispatchable_loads)
    loads.refuse(
        (loads[Gen.QMIN] != 0) & (loads[Gen.QMAX] != 0),
        "a dispatchable load (PMIN < 0, PMAX = 0) needs QMIN or QMAX to be zero; "
        "to read it as a plain generator, pass --convention pglib",
    )
    loads.require_finite([Gen.PMIN, Gen.QMIN, Gen.QMAX])
    return table("power_factor", np.flatnonzero(chosen), loads[Gen.PMIN], loads[Gen.QMIN] + loads[Gen.QMAX])


def capability_table(gen: Table, further_lines: Array) -> Array:
    """The lines of the capability curves. `further_lines` is the case's table `gen_capability`."""
    sides = (Gen.QC1MAX, Gen.QC2MAX, Gen.QMAX, 1), (Gen.QC1MIN, Gen.QC2MIN, Gen.QMIN, -1)
    curves = _curve_lines(gen, further_lines)
    return np.concatenate([_between(*(_lines(curve, *side) for side in sides)) for curve in curves])


def _curve_lines(gen: Table, further_lines: Array) -> Iterator[Table]:
    """The generators, and then the same with each further pair of lines in the place of their own."""
    yield gen
    if not len(further_lines):
        return
    for lines in np.hsplit(further_lines[gen.rows], further_lines.shape[1] // 4):
        if (given := lines.any(axis=1)).any():
            other = gen.where(np.ones(len(gen), bool))
            other.cells[~given, Gen.PC1 : Gen.PC2 + 1] = 0
            other.cells[:, Gen.QC1MIN : Gen.QC2MAX + 1] = lines
            yield other


def _lines(gen: Table, q1: Gen, q2: Gen, box: Gen, side: int) -> Array:
    """The half plane under (side 1) or over (side -1) the line through (PC1, q1) and (PC2, q2).

    As in MATPOWER, a line counts only if it cuts into the box of the P and Q limits.
    """
    gen.require_finite([Gen.PC1, Gen.PC2])
    reactive = gen.cells[:, [Gen.QMAX, Gen.QC1MIN, Gen.QC1MAX, Gen.QC2MIN, Gen.QC2MAX]]
    fixed = (reactive == gen[Gen.QMIN][:, None]).all(axis=1)
    given = ((gen[Gen.PC1] != 0) | (gen[Gen.PC2] != 0)) & ~fixed
    curves = gen.where(given)
    curves.require_finite([q1, q2])
    run, rise = curves[Gen.PC2] - curves[Gen.PC1], curves[q2] - curves[q1]
    curves.refuse(run <= 0, "a capability curve needs PC1 < PC2")
    a, b = -side * rise, side * run
    limit = a * curves[Gen.PC1] + b * curves[q1]
    farthest = np.select([a > 0, a < 0], [curves[Gen.PMAX], curves[Gen.PMIN]], 0.0)
    cuts = a * farthest + b * curves[box] > limit
    points = (curves[column][cuts] for column in (Gen.PC1, Gen.PC2, q1, q2))
    return table("capability", np.flatnonzero(given)[cuts], side, *points)


def _between(under: Array, over: Array) -> Array:
    """Both sides of the curves. Two that are one line from the origin are an equation: no box fits between them."""
    _, i, j = np.intersect1d(under["GEN"], over["GEN"], return_indices=True)
    same = (under["QC1"][i] == 0) & (over["QC1"][j] == 0) & (under["QC2"][i] == over["QC2"][j])
    same &= (under["PC1"][i] == 0) | (under["QC2"][i] == 0)
    under["SIDE"][i[same]] = 0
    return np.append(under, np.delete(over, j[same]))
