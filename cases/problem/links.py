"""Linear rows that tie two injections: dispatchable loads, capability curves and DC lines."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace

import numpy as np

from cases.arrays import Array, Frozen
from cases.rounding import CONVERSION
from cases.tables.columns import DcLine, Gen
from cases.tables.validate import Table


@dataclass(frozen=True, eq=False)
class Links(Frozen):
    """a u[first] + b u[second] <= limit, with equality where `equal`. `kind` names the feature."""

    kind: Array
    first: Array
    second: Array
    a: Array
    b: Array
    limit: Array
    equal: Array

    def __len__(self) -> int:
        return len(self.first)

    def excess(self, u: Array) -> Array:
        return self.a * u[self.first] + self.b * u[self.second] - self.limit


def read_links(gen: Table, dcline: Table, base_mva: float, dispatchable_loads: bool, further_lines: Array) -> Links:
    """Every link among the injections, which are the generators and then the DC terminals.

    `further_lines` is the case's table `gen_capability`.
    """
    size = len(gen) + 2 * len(dcline)
    sides = (Gen.QC1MAX, Gen.QC2MAX, Gen.QMAX, 1), (Gen.QC1MIN, Gen.QC2MIN, Gen.QMIN, -1)
    parts = [
        _between(*(_capability(lines, size, base_mva, *side) for side in sides))
        for lines in _curve_lines(gen, further_lines)
    ]
    parts.append(_dc_losses(dcline, len(gen), base_mva))
    if dispatchable_loads:
        parts.append(_power_factors(gen, size))
    return joined_links(*parts)


def joined_links(*parts: Links) -> Links:
    return Links(*(np.concatenate([getattr(part, f.name) for part in parts]) for f in fields(Links)))


def equalities(kind: str, first: Array, second: Array, a: Array, b: Array, limit: Array) -> Links:
    return _links(kind, first, second, a, b, limit, True)


def _links(kind: str, first: Array, second: Array, a: Array, b: Array, limit: Array, equal: bool) -> Links:
    norm = np.hypot(a, b)
    count = len(first)
    return Links(np.full(count, kind), first, second, a / norm, b / norm, limit / norm, np.full(count, equal))


def _power_factors(gen: Table, size: int) -> Links:
    """Q = P Qlim / Pmin. With both Q limits zero, the limits already say so."""
    chosen = (gen[Gen.PMIN] < 0) & (gen[Gen.PMAX] == 0) & ((gen[Gen.QMIN] != 0) | (gen[Gen.QMAX] != 0))
    loads, k = gen.where(chosen), np.flatnonzero(chosen)
    loads.refuse(
        (loads[Gen.QMIN] != 0) & (loads[Gen.QMAX] != 0),
        "a dispatchable load (PMIN < 0, PMAX = 0) needs QMIN or QMAX to be zero; "
        "to read it as a plain generator, pass --convention pglib",
    )
    loads.require_finite([Gen.PMIN, Gen.QMIN, Gen.QMAX])
    reactive = loads[Gen.QMIN] + loads[Gen.QMAX]
    return _links("dispatchable load", k, size + k, reactive, -loads[Gen.PMIN], np.zeros(len(k)), True)


def _curve_lines(gen: Table, further_lines: Array) -> Iterator[Table]:
    """The generators, and then the same with each further pair of lines in the place of their own."""
    yield gen
    # Generators that stand for a margin or for shed load have no row there.
    listed = np.flatnonzero(gen.rows < len(further_lines))
    for lines in np.hsplit(further_lines[gen.rows[listed]], further_lines.shape[1] // 4):
        if (given := lines.any(axis=1)).any():
            other = gen.where(np.ones(len(gen), bool))
            other.cells[np.setdiff1d(np.arange(len(gen)), listed[given]), Gen.PC1 : Gen.PC2 + 1] = 0
            other.cells[listed, Gen.QC1MIN : Gen.QC2MAX + 1] = lines
            yield other


def _capability(gen: Table, size: int, base_mva: float, q1: Gen, q2: Gen, box: Gen, side: int) -> Links:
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
    k = np.flatnonzero(given)[cuts]
    limit += 2 * CONVERSION * (abs(a * curves[Gen.PC1]) + abs(b * curves[q1]))
    return _links("capability curve", k, size + k, a[cuts], b[cuts], limit[cuts] / base_mva, False)


def _between(under: Links, over: Links) -> Links:
    """Both sides of the curves. Two that are one line are an equation, since no box fits between them."""
    _, i, j = np.intersect1d(under.first, over.first, return_indices=True)
    same = (under.a[i] == -over.a[j]) & (under.b[i] == -over.b[j]) & (under.limit[i] == -over.limit[j])
    rest = Links(*(np.delete(getattr(over, f.name), j[same]) for f in fields(Links)))
    return joined_links(replace(under, equal=np.isin(np.arange(len(under)), i[same])), rest)


def _dc_losses(dcline: Table, start: int, base_mva: float) -> Links:
    """What arrives is what was sent, less LOSS0 + LOSS1 times it. The from terminal injects minus that."""
    dcline.require_finite([DcLine.LOSS0, DcLine.LOSS1])
    k = start + np.arange(len(dcline))
    loss = dcline[DcLine.LOSS0] / base_mva
    return _links("DC line", k, k + len(k), 1 - dcline[DcLine.LOSS1], np.ones(len(k)), -loss, True)
