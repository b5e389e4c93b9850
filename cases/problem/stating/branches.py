"""The branch table of a problem."""

import numpy as np

from cases.arrays import Array
from cases.tables.case import Case
from cases.tables.columns import Branch
from cases.tables.validate import Table
from cases.trusted.problem.tables import LARGEST, NO_RATING, RATE_KINDS, table


def branch_table(branch: Table, case: Case, ends: list[Array], flow_limit: str, warnings: list[str]) -> Array:
    source, target = ends
    branch.require_finite([Branch.BR_R, Branch.BR_X, Branch.BR_B, Branch.TAP, Branch.SHIFT])
    status, tap, rating = branch[Branch.BR_STATUS], branch[Branch.TAP], branch[Branch.RATE_A]
    impedance = np.hypot(branch[Branch.BR_R], branch[Branch.BR_X])
    tie = (impedance == 0) & _flags(branch, case, "branch_tie")
    limits_current = _flags(branch, case, "branch_current_rating")
    branch.refuse(status != 1, "BR_STATUS is {}, not 0 or 1", status)
    branch.refuse(source == target, "both ends are at bus {}", branch[Branch.F_BUS])
    branch.refuse((impedance < 1 / LARGEST) & ~tie, "zero impedance (BR_R and BR_X are both 0)")
    branch.refuse((tap != 0) & (tap < 1 / LARGEST), "TAP is {}, and must be positive, or 0 for a line", tap)
    branch.refuse(abs(branch[Branch.SHIFT]) > 720, "SHIFT is {} degrees, over two turns", branch[Branch.SHIFT])
    branch.refuse(~(rating >= 0), "RATE_A is {}, and must be positive, or 0 for no limit", rating)
    shunts = case.extension("branch_shunt")[branch.rows]
    branch.refuse(~(abs(shunts) <= LARGEST).all(axis=1), "a shunt at its ends is not a usable number")
    pq_rating = case.extension("branch_pq_limit")[branch.rows, 0]
    branch.refuse(~(pq_rating >= 0), "its limit on P and Q is {}, and must be positive, or 0 for none", pq_rating)
    if flow_limit == "mixed":
        kind = np.where(limits_current, RATE_KINDS.index("current"), RATE_KINDS.index("apparent"))
    else:
        kind = np.full(len(branch), RATE_KINDS.index(flow_limit))
    return table(
        "branch",
        branch.rows + 1,
        source,
        target,
        *(branch[column] for column in (Branch.BR_R, Branch.BR_X, Branch.BR_B)),
        *shunts.T,
        np.where(tap == 0, 1.0, tap),
        branch[Branch.SHIFT],
        _flow_limit(rating),
        kind,
        _flow_limit(pq_rating),
        *_angle_limits(branch, warnings),
    )


def _flags(branch: Table, case: Case, name: str) -> Array:
    flag = case.extension(name)[branch.rows, 0]
    branch.refuse((flag != 0) & (flag != 1), f"its entry in {name} is {{}}, not 0 or 1", flag)
    return flag == 1


def _flow_limit(rating: Array) -> Array:
    return np.where((rating == 0) | (rating >= NO_RATING), np.inf, rating)


def _angle_limits(branch: Table, warnings: list[str]) -> tuple[Array, Array]:
    lo, hi = branch.limits(Branch.ANGMIN, Branch.ANGMAX)
    open_below, open_above = lo <= -360, hi >= 360
    free = (open_below & open_above) | ((lo == 0) & (hi == 0))
    one_sided = open_below != open_above
    if one_sided.any():
        warnings.append(
            f"{one_sided.sum()} one-sided angle limits (the first in branch row "
            f"{branch.rows[one_sided][0] + 1}): the open side is read as 180 degrees"
        )
    lo, hi = np.where(open_below, -180, lo), np.where(open_above, 180, hi)
    branch.refuse(lo > hi, "a one-sided angle limit lies beyond 180 degrees; give both sides")
    return np.where(free, -np.inf, lo), np.where(free, np.inf, hi)
