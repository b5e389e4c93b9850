"""The cost tables of a problem: the terms of polynomials, and the segments of piecewise costs."""

import numpy as np

from cases.arrays import Array
from cases.errors import CaseError
from cases.tables.case import Case
from cases.tables.columns import Cost, CostModel
from cases.tables.validate import Table
from cases.trusted.problem.tables import LARGEST, MAX_DEGREE, table

# Rows of a case's cost table, the entries of u that they price, and -1 if those are minus the priced power, or else 1.
Part = tuple[Table, Array, int]


def priced_parts(case: Case, gen: Table, dcline: Table) -> list[Part]:
    rows, count = len(case.gencost), len(case.gen)
    if not rows and count:
        raise CaseError("the case has no costs (gencost); pass them with --costs FILE, or pass --objective loss")
    if rows not in (count, 2 * count):
        cause = f"gencost has {rows} rows, and {count} generators need {count} or {2 * count}"
        raise CaseError(case.cost_faults.get("gencost", cause))
    size, entries = len(gen) + 2 * len(dcline), np.arange(len(gen))
    parts = [(Table("gencost", case.gencost, gen.rows), entries, 1)]
    if rows > count:
        parts.append((Table("gencost", case.gencost, gen.rows + count), entries + size, 1))
    if len(dcline) and len(case.dclinecost):
        if len(case.dclinecost) != len(case.dcline):
            cause = f"dclinecost has {len(case.dclinecost)} rows for {len(case.dcline)} DC lines"
            raise CaseError(case.cost_faults.get("dclinecost", cause))
        senders = len(gen) + np.arange(len(dcline))
        parts.append((Table("dclinecost", case.dclinecost, dcline.rows), senders, -1))
    return parts


def stated_costs(parts: list[Part]) -> dict[str, Array]:
    terms, segments = [table("polynomial", [], 0, 0)], [table("segment", [], 0, 0, 0, 0)]
    for rows, entries, sign in parts:
        _check(rows)
        model, count = rows[Cost.MODEL], rows[Cost.NCOST].astype(int)
        for n in np.unique(count):
            if (chosen := (count == n) & (model == CostModel.POLYNOMIAL)).any():
                coefficients = rows.cells[chosen, Cost.COST : Cost.COST + n][:, ::-1] * sign ** np.arange(n)
                row, degree = np.nonzero(coefficients)
                terms.append(table("polynomial", entries[chosen][row], degree, coefficients[row, degree]))
            if (chosen := (count == n) & (model == CostModel.PW_LINEAR)).any():
                segments.append(_segments(rows.where(chosen), n, entries[chosen], sign))
    polynomial = np.concatenate(terms)
    order = np.lexsort((polynomial["DEGREE"], polynomial["ENTRY"]))
    return {"polynomial": polynomial[order], "segment": np.concatenate(segments)}


def _check(rows: Table) -> None:
    model, count = rows[Cost.MODEL], rows[Cost.NCOST]
    piecewise = model == CostModel.PW_LINEAR
    rows.refuse(~np.isin(model, list(CostModel)), "MODEL is {}, not 1 (piecewise) or 2 (polynomial)", model)
    rows.refuse(~(count >= 0) | (count != np.floor(count)), "NCOST is {}, not a count", count)
    rows.refuse(piecewise & (count < 2), "a piecewise cost needs two points, and NCOST is {}", count)
    rows.refuse(~piecewise & (count > MAX_DEGREE + 1), f"degrees above {MAX_DEGREE} are not supported")
    data = rows.cells[:, Cost.COST :]
    needed = np.where(piecewise, 2, 1) * count.clip(max=LARGEST)
    rows.refuse(needed > data.shape[1], "NCOST is {}, but the row is too short for that", count)
    used = np.arange(data.shape[1]) < needed[:, None]
    rows.refuse((used & ~(abs(data) <= LARGEST)).any(axis=1), "a cost is NaN, infinite or too large")


def _segments(rows: Table, points: int, entries: Array, sign: int) -> Array:
    data = rows.cells[:, Cost.COST : Cost.COST + 2 * points]
    x, y = data[:, 0::2], data[:, 1::2]
    repeated = (np.diff(x) == 0) & (np.diff(y) == 0)
    falling = ((np.diff(x) <= 0) & ~repeated).any(axis=1) | repeated.all(axis=1)
    rows.refuse(falling, "the points of a piecewise cost must rise in MW")
    row, start = np.nonzero(~repeated)
    ends = sign * x[row, start], y[row, start], sign * x[row, start + 1], y[row, start + 1]
    return table("segment", entries[row], *ends)
