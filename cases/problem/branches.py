"""Branches from their table, and the two views of them that models use: ends and bus pairs."""

import numpy as np

from cases.arrays import Array, sum_by
from cases.problem.network import TIE_IMPEDANCE, Branches, Buses, Ends, Pairs
from cases.rounding import CONVERSION, rounded_outward, rounded_up
from cases.tables.case import Case
from cases.tables.columns import Branch
from cases.tables.validate import LARGEST, Table

_NO_RATING = 1e10
# The admittance that stands for a jumper's where variables are scaled and pairs are ranked.
_JUMPER_WEIGHT = 1e3


def read_branches(branch: Table, case: Case, ends: list[Array], flow_limit: str, warnings: list[str]) -> Branches:
    source, target = ends
    branch.require_finite([Branch.BR_R, Branch.BR_X, Branch.BR_B, Branch.TAP, Branch.SHIFT])
    status, tap, rating = branch[Branch.BR_STATUS], branch[Branch.TAP], branch[Branch.RATE_A]
    impedance = branch[Branch.BR_R] + 1j * branch[Branch.BR_X]
    impedance[(impedance == 0) & _flags(branch, case, "branch_tie")] = TIE_IMPEDANCE
    kind = np.where(_flags(branch, case, "branch_current_rating"), "current", "apparent")
    branch.refuse(status != 1, "BR_STATUS is {}, not 0 or 1", status)
    branch.refuse(source == target, "both ends are at bus {}", branch[Branch.F_BUS])
    branch.refuse(abs(impedance) < 1 / LARGEST, "zero impedance (BR_R and BR_X are both 0)")
    branch.refuse((tap != 0) & (tap < 1 / LARGEST), "TAP is {}, and must be positive, or 0 for a line", tap)
    branch.refuse(abs(branch[Branch.SHIFT]) > 720, "SHIFT is {} degrees, over two turns", branch[Branch.SHIFT])
    branch.refuse(~(rating >= 0), "RATE_A is {}, and must be positive, or 0 for no limit", rating)
    shunt = np.tile(0.5j * branch[Branch.BR_B], 2)
    if len(case.branch_shunt):
        more = case.branch_shunt[branch.rows]
        branch.refuse(~(abs(more) <= LARGEST).all(axis=1), "a shunt at its ends is not a usable number")
        shunt += (more[:, 0::2] + 1j * more[:, 1::2]).T.ravel()
    pq_rating = case.extension("branch_pq_limit")[branch.rows, 0]
    branch.refuse(~(pq_rating >= 0), "its limit on P and Q is {}, and must be positive, or 0 for none", pq_rating)
    return Branches(
        branch.rows,
        source,
        target,
        impedance,
        shunt,
        np.where(tap == 0, 1.0, tap),
        np.radians(branch[Branch.SHIFT]),
        _flow_limit(rating, case.base_mva),
        _flow_limit(pq_rating, case.base_mva),
        *_angle_limits(branch, warnings),
        kind if flow_limit == "mixed" else np.full(len(branch), flow_limit),
    )


def _flags(branch: Table, case: Case, table: str) -> Array:
    flag = case.extension(table)[branch.rows, 0]
    branch.refuse((flag != 0) & (flag != 1), f"its entry in {table} is {{}}, not 0 or 1", flag)
    return flag == 1


def _flow_limit(rating: Array, base_mva: float) -> Array:
    return np.where((rating == 0) | (rating >= _NO_RATING), np.inf, rounded_up(rating / base_mva))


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
    return rounded_outward(np.where(free, -np.inf, np.radians(lo)), np.where(free, np.inf, np.radians(hi)))


def branch_ends(branches: Branches, pair: Array) -> Ends:
    series = 1 / branches.impedance
    near, far = series + branches.shunt.reshape(2, -1)
    ratio = branches.turns
    sign = np.where(branches.source < branches.target, 1, -1)
    return Ends(
        bus=np.concatenate([branches.source, branches.target]),
        other=np.concatenate([branches.target, branches.source]),
        y_self=np.concatenate([near / branches.tap**2, far]),
        y_mutual=np.concatenate([-series / ratio.conj(), -series / ratio]),
        limit=np.tile(branches.limit, 2),
        pq_limit=np.tile(branches.pq_limit, 2),
        pair=np.tile(pair, 2),
        sign=np.concatenate([sign, -sign]),
        limit_kind=np.tile(branches.limit_kind, 2),
    )


def bus_pairs(buses: Buses, branches: Branches) -> tuple[Pairs, Array]:
    """The pairs, and the pair of each branch. Further references of an island are tied to its first."""
    tied = np.setdiff1d(np.flatnonzero(buses.reference), buses.roots)
    root = buses.roots[buses.island[tied]]
    fixed = buses.angle[root] - buses.angle[tied]
    source, target = np.append(branches.source, root), np.append(branches.target, tied)
    error = CONVERSION * (abs(buses.angle[root]) + abs(buses.angle[tied]))
    lo, hi = np.append(branches.angle_min, fixed - error), np.append(branches.angle_max, fixed + error)
    tap, shift = np.append(branches.tap, np.ones(len(tied))), np.append(branches.shift, fixed)
    strength = np.append(1 / abs(branches.impedance), np.zeros(len(tied)))

    forward = source < target
    keys, pair = np.unique(np.minimum(source, target) * len(buses) + np.maximum(source, target), return_inverse=True)
    lower, upper = np.full(len(keys), -np.inf), np.full(len(keys), np.inf)
    np.maximum.at(lower, pair, np.where(forward, lo, -hi))
    np.minimum.at(upper, pair, np.where(forward, hi, -lo))
    by_strength = np.argsort(-strength, kind="stable")
    strongest = by_strength[np.unique(pair[by_strength], return_index=True)[1]]
    centre = np.where(forward, shift, -shift)[strongest]
    limited = np.isfinite(lower)
    strength[branches.jumpers] = _JUMPER_WEIGHT
    pairs = Pairs(
        i=keys // len(buses),
        j=keys % len(buses),
        lower=np.where(limited, lower, centre - np.pi),
        upper=np.where(limited, upper, centre + np.pi + 1e-14),
        limited=limited,
        ratio=np.where(forward, tap, 1 / tap)[strongest],
        shift=centre,
        admittance=sum_by(pair, strength, len(keys)),
    )
    return pairs, pair[: len(branches)]
