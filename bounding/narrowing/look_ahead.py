"""Which range ends to tighten: those that keep the bound down most, as the multipliers of their rows show.

The *forecast* is the box that tightening every range would probably leave. A range's *score* estimates what tightening
it would add to the bound. It is the sum of z * (slack at the range's present width - slack at its forecast width), over
the rows that depend on the range, z being their multipliers. A bound's multipliers are zero on rows that are still
slack, so a solve on the forecast box may give a second set. None of this is a bound.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from bounding.narrowing.tightening import ACCURACY
from cases.arrays import Array, sum_by
from relaxations.algebra.intervals import Interval
from relaxations.algebra.program import Block, ConicProgram
from relaxations.algebra.rows import Rows
from relaxations.lifting.box import Box
from relaxations.model import Model

# A block's kind, and how many of that kind come before it.
_Key = tuple[str, int]
_AnyRows = TypeVar("_AnyRows", Rows, Block)


@dataclass(frozen=True, eq=False)
class Multipliers:
    """A solve's point, and for each block that depends on ranges, its cones' `index` and their unscaled multipliers."""

    x: Array
    of_blocks: dict[_Key, tuple[Array, Array]]

    @staticmethod
    def of(program: ConicProgram, x: Array, z: Array) -> "Multipliers":
        blocks = _keyed(block for block in program.blocks if block.has_ranges)
        return Multipliers(x, {key: (b.index, _by_cone(b, z[b.rows]) * _factor(b)) for key, b in blocks})


def forecast(box: Box, reach: Interval) -> Box:
    """The box that tightening would probably leave: a little wider than `reach`, the hull of known relaxed points.

    Tightening cannot cut off a point of the relaxation, and its solves stop a little short of the best range.
    """
    lo, hi = np.clip([reach.lo, reach.hi], box.lo, box.hi)
    return replace(box, lo=lo - ACCURACY * (lo - box.lo), hi=hi + ACCURACY * (box.hi - hi))


def scores_of_ranges(model: Model, box: Box, ahead: Box, solves: Sequence[Multipliers]) -> Array:
    """The score of each entry's range, in one row for each solve.

    Ranges are widened from the forecast `ahead` to the `box` in four groups: voltages and taps, angles, P, and Q.
    """
    layout, scores = box.layout, np.zeros((len(solves), len(box.lo)))
    active, reactive = model.network.injections.powers(np.r_[layout.u])
    parts = [np.r_[layout.vm], np.r_[layout.angle], np.r_[layout.p, active], np.r_[layout.q, reactive]]
    parts[0] = np.append(parts[0], model.network.products.factor)
    growth, narrow = box.ranges.width**2 - ahead.ranges.width**2, _dependent_rows(model, ahead)
    for part in parts:
        moved = np.isin(np.arange(len(box.lo)), part)
        back = replace(box, lo=np.where(moved, box.lo, ahead.lo), hi=np.where(moved, box.hi, ahead.hi))
        for key, wide in _dependent_rows(model, back).items():
            if (rows := narrow.get(key)) is None or rows.ranges is None:
                continue
            cone, entry = rows.ranges
            weight = (growth * moved)[entry]
            share = np.divide(weight, sum_by(cone, weight, rows.count)[cone], out=0 * weight, where=weight > 0)
            for score, solve in zip(scores, solves, strict=True):
                if key in solve.of_blocks and share.any():
                    score += sum_by(entry, share * _loss(rows, wide, solve.x, *solve.of_blocks[key])[cone], len(score))
    return scores


def shares_of_range_ends(box: Box, ahead: Box, values: Array, scores: Iterable[Array]) -> Array:
    """Each range end's mean share of these sets of scores: a row for the lower ends, and one for the upper.

    At a value x, the secant of x^2 lies (x - lo) (hi - x) above it. A range's two ends share its score in proportion to
    how much tightening each would lessen that error.
    """
    shares = [score / score.sum() for score in scores if score.sum() > 0]
    way = np.array([ahead.lo - box.lo, box.hi - ahead.hi])
    sides = way * (np.array([box.hi - values, values - box.lo]) + ACCURACY * box.ranges.width)
    return np.divide(sum(shares) * sides, len(shares) * sides.sum(axis=0), out=0 * sides, where=len(shares) * sides > 0)


def _dependent_rows(model: Model, box: Box) -> dict[_Key, Rows]:
    return dict(
        _keyed(rows for rows in model.relaxing_rows(model.widened(box)) if rows.ranges is not None and rows.count)
    )


def _keyed(blocks: Iterable[_AnyRows]) -> Iterator[tuple[_Key, _AnyRows]]:
    seen: Counter[str] = Counter()
    for block in blocks:
        yield (block.kind, seen[block.kind]), block
        seen[block.kind] += 1


def _loss(narrow: Rows, wide: Rows, x: Array, index: Array, z: Array) -> Array:
    """What widening each cone takes from the bound: its multipliers times the rise in its slack.

    A cone that the wide box leaves out is given the largest rise of any other.
    """
    rise = _aligned(wide.index, _slack(wide, x), narrow.index, np.nan) - _slack(narrow, x)
    rise = np.where(np.isnan(rise), np.nanmax(rise, axis=0, initial=0), rise)
    return np.maximum((rise * _aligned(index, z, narrow.index, 0.0)).sum(axis=1), 0)


def _aligned(index: Array, values: Array, wanted: Array, missing: float) -> Array:
    """The values of the cones of `wanted` elements. A family may leave a cone out in one box, and not in another."""
    if np.array_equal(index, wanted):
        return values
    found = np.full((len(wanted), values.shape[1]), missing)
    _, source, target = np.intersect1d(index, wanted, return_indices=True)
    found[target] = values[source]
    return found


def _slack(rows: Rows, x: Array) -> Array:
    return _by_cone(rows, sum_by(rows.row, rows.value * np.append(1, x)[rows.column], rows.height)) / _factor(rows)


def _by_cone(block: Rows | Block, values: Array) -> Array:
    return values.reshape(len(block.index), -1)


def _factor(block: Rows | Block) -> Array:
    return np.reshape(block.notes.get("factor", 1.0), (-1, 1))
