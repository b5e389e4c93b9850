"""Reactive capability curves, which take the place of a unit's `min_q_mvar` and `max_q_mvar`.

As in pandapower, a curve is straight between its points and level beyond them. A fixed unit has the limits at its
`p_mw`. Those of a controllable unit move with its output: they are a box, cut by a half plane for each sloping segment.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cases.arrays import Array
from cases.errors import CaseError
from cases.tables.case import Case
from cases.tables.columns import Gen
from cases.tables.extensions import CAPABILITY_LINES
from cases.tables.misreading import Misreading

# pandapower gives each limit this much room.
ROOM = 1e-10
# The column that says whether a unit has a curve, and what `ignore` calls the curves that cannot be followed.
CURVES = "reactive_capability_curve"
CHARACTERISTICS = "q_capability_characteristic"
_LIMITS = ["min_q_mvar", "max_q_mvar"]
# Slopes, in MVAr for each MW, that differ by no more than their rounding.
_SAME_SLOPE = 1e-11
_FROZEN = Misreading("held a controllable unit's reactive capability curve at its p_mw")
_CLIPPED_TWICE = Misreading("held a static generator to the reactive limits that its capability curve replaces")


@dataclass(frozen=True)
class _Region:
    """The P and Q that a unit may give. Each row of `lower` and `upper` is a line's Q at the two `ends` of P."""

    ends: Array
    least: float
    most: float
    lower: Array
    upper: Array


class _UnsupportedError(Exception):
    """Its text completes "the reactive capability curve of gen 0 ..."."""


def limit_fixed_units(net: Any) -> list[Misreading]:
    """Put the limits at each fixed unit's `p_mw` into its columns. Returns what earlier releases got wrong in that."""
    misreadings = []
    for name, index, curves in _curves(net, controllable=False):
        table = net[name]
        own = table.reindex(columns=_LIMITS).loc[index].to_numpy(float)
        found = np.array([curve(table.p_mw.at[index]) for curve in curves], float)
        limits = np.where(np.isnan(found), own, found)
        table.loc[index, _LIMITS] = limits
        if name == "sgen" and table.in_service.at[index]:
            q = table.q_mvar.at[index]
            misreadings += [_CLIPPED_TWICE] * bool(_clipped(_clipped(q, own), limits) != _clipped(q, limits))
    return misreadings


def _clipped(value: float, limits: Array) -> float:
    return float(np.fmin(np.fmax(value, limits[0]), limits[1]))


def with_moving_limits(case: Case, net: Any, ignore: Collection[str]) -> Case:
    """The case with its controllable units' curves. The first line on each side goes in MATPOWER's own columns."""
    gen, lines = case.gen.copy(), np.zeros((len(case.gen), CAPABILITY_LINES, 4))
    row_of = {(label["element"], label["index"]): row for row, label in enumerate(case.labels["gen"])}
    warnings, frozen = list(case.warnings), False
    for name, index, curves in _curves(net, controllable=True):
        if (row := row_of.get((name, index))) is None:
            continue
        unit = net[name].loc[index]
        try:
            region = _region(unit, curves)
        except _UnsupportedError as cause:
            warnings.append(_refuse_unless_ignored(f"the reactive capability curve of {name} {index} {cause}", ignore))
            frozen = True
            continue
        gen[row, [Gen.QMIN, Gen.QMAX]] = region.least - ROOM, region.most + ROOM
        if count := max(len(region.lower), len(region.upper)):
            gen[row, [Gen.PC1, Gen.PC2]] = region.ends
            lines[row, :count] = gen[row, [Gen.QMIN, Gen.QMAX, Gen.QMIN, Gen.QMAX]]
            lines[row, : len(region.lower), 0::2], lines[row, : len(region.upper), 1::2] = region.lower, region.upper
        frozen |= count > 0 or [float(curve(unit.p_mw)) for curve in curves] != [region.least, region.most]
    gen[:, Gen.QC1MIN : Gen.QC2MAX + 1] = lines[:, 0]
    further = lines[:, 1:].reshape(len(gen), -1)
    return replace(
        case,
        gen=gen,
        gen_capability=further if further.any() else case.gen_capability,
        warnings=tuple(warnings),
        misreadings=(*case.misreadings, *[_FROZEN] * frozen),
    )


def _refuse_unless_ignored(fault: str, ignore: Collection[str]) -> str:
    if CURVES not in ignore:
        remedy = f"to hold such units to their min_q_mvar and max_q_mvar instead, pass --ignore {CURVES}"
        raise CaseError(f"{fault}, which is not supported; {remedy}")
    return f"{fault}, and is ignored, as asked"


def _curves(net: Any, controllable: bool) -> Iterator[tuple[str, int, list[Any]]]:
    """Each unit in service that has a curve, with pandapower's functions for its least and its most Q."""
    for name, index in flagged_units(net) if CHARACTERISTICS in net else ():
        if net[name].controllable.at[index] == controllable:
            number = net[name].id_q_capability_characteristic.astype(float).at[index]
            if number not in net[CHARACTERISTICS].index:
                raise CaseError(f"{name} {index} has a reactive capability curve that is not in {CHARACTERISTICS}")
            functions = net[CHARACTERISTICS].loc[int(number)]
            yield name, index, [functions.q_min_characteristic, functions.q_max_characteristic]


def flagged_units(net: Any) -> list[tuple[str, int]]:
    """The units in service that are said to have a curve."""
    return [
        (name, int(index))
        for name in ("gen", "sgen")
        if CURVES in net[name]
        for index in net[name].index[net[name][CURVES].astype("boolean").fillna(False) & net[name].in_service]
    ]


def _region(unit: Any, curves: list[Any]) -> _Region:
    if any(type(curve).__name__ != "Characteristic" for curve in curves):
        raise _UnsupportedError("is not made of straight lines")
    points = [np.array([curve.x_vals, curve.y_vals], float) for curve in curves]
    if not all(np.isfinite(side).all() and (np.diff(side[0]) > 0).all() for side in points):
        raise _UnsupportedError("lacks a value, or has points that do not rise in p_mw")
    knots = np.concatenate([side[0] for side in points])
    # Where P has no limit, one level piece stands for all that lies beyond the points.
    ends = np.array([unit.get("min_p_mw", np.nan), unit.get("max_p_mw", np.nan)], float)
    given = np.append(knots, ends[np.isfinite(ends)])
    ends = np.where(np.isfinite(ends), ends, [given.min() - 1, given.max() + 1])
    power = np.unique(np.clip(np.append(knots, ends), *ends))
    lowest, highest = (np.interp(power, *side) for side in points)
    lower, upper = -_lines_over(power, -lowest), _lines_over(power, highest)
    if len(lower) + len(upper) and str(unit.get("curve_style")) == "constantYValue":
        raise _UnsupportedError("has steps (constantYValue) between its min_p_mw and max_p_mw")
    return _Region(ends, float(lowest.min()), float(highest.max()), lower, upper)


def _lines_over(power: Array, limit: Array) -> Array:
    """The sloping lines of a concave limit, each as its values at the first and the last power."""
    slope = np.diff(limit) / np.diff(power)
    bend = np.diff(slope, prepend=np.inf) / (1 + abs(slope))
    if (outward := bend > _SAME_SLOPE).any():
        raise _UnsupportedError(f"is not convex at {power[np.argmax(outward)]:g} MW, between its min_p_mw and max_p_mw")
    new = np.flatnonzero((bend < -_SAME_SLOPE) & (slope != 0))
    if len(new) > CAPABILITY_LINES:
        raise _UnsupportedError(f"has more than {CAPABILITY_LINES} sloping segments on one side")
    return limit[new, None] + slope[new, None] * (power[[0, -1]] - power[new, None])
