"""Costs, read from pandapower's `poly_cost` and `pwl_cost`.

A cost belongs to the element that its row names, and is a function of that element's power in its own sign
convention. It counts if the element is in service and supplied, whether or not it is controllable.
"""

import copy
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from cases.arrays import Array
from cases.errors import CaseError
from cases.formats.pandapower.elements import CONTROLLABLE
from cases.problem.cost_values import entry_costs
from cases.problem.stating.costs import stated_costs
from cases.tables.columns import Cost, CostModel
from cases.tables.validate import Table
from cases.trusted.problem.build import costs_of

_CONSUMERS = ("load", "storage")
_COEFFICIENTS = {
    "p": ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"),
    "q": ("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2"),
}


@dataclass(frozen=True)
class _Polynomial:
    """The coefficients rise in degree."""

    coefficients: Array

    def at(self, power: float) -> float:
        return float(polynomial.polyval(power, self.coefficients))

    def mirrored(self) -> "_Polynomial":
        return _Polynomial(self.coefficients * [1, -1, 1])

    def raised(self, constant: float) -> "_Polynomial":
        return _Polynomial(self.coefficients + np.array([constant, 0, 0]))

    def row(self) -> list[float]:
        return [CostModel.POLYNOMIAL, 0, 0, 3, *self.coefficients[::-1]]


@dataclass(frozen=True)
class _Piecewise:
    """Straight lines between points, and on past the first and the last. `name` is for messages."""

    name: str
    power: Array
    cost: Array

    def at(self, power: float) -> float:
        k = int(np.clip(np.searchsorted(self.power, power) - 1, 0, len(self.power) - 2))
        return float(self.cost[k] + (power - self.power[k]) * np.diff(self.cost)[k] / np.diff(self.power)[k])

    def mirrored(self) -> "_Piecewise":
        return replace(self, power=-self.power[::-1], cost=self.cost[::-1])

    def raised(self, constant: float) -> "_Piecewise":
        return replace(self, cost=self.cost + constant)

    def row(self) -> list[float]:
        slope = np.diff(self.cost) / np.diff(self.power)
        if (np.diff(slope) < -1e-9 * abs(slope).max()).any():
            raise CaseError(f"{self.name}: its slopes fall, and a piecewise cost that is not convex is not supported")
        return [CostModel.PW_LINEAR, 0, 0, len(self.power), *np.column_stack([self.power, self.cost]).ravel()]


_Curve = _Polynomial | _Piecewise
_FREE = _Polynomial(np.zeros(3))


def cost_tables(
    net: Any, units: list[dict[str, Any]], lines: list[int], supplied: Collection[int], converters: Array | None
) -> tuple[Array, Array]:
    """`gencost` for the generators' rows, which `units` labels, and `dclinecost` for the DC `lines`.

    Where the `converters` table has the same costs, it is the one returned: stored results know a case by its tables.
    """
    row_of = {(unit["element"], unit["index"]): row for row, unit in enumerate(units)}
    curves: dict[str, list[_Curve]] = {"p": [_FREE] * len(units), "q": [_FREE] * len(units)}
    of_lines: dict[int, _Curve] = dict.fromkeys(lines, _FREE)
    constant = 0.0
    for element, index, power, curve in _curves(net):
        table = net[element]
        if (element, index) in row_of:
            curves[power][row_of[element, index]] = curve.mirrored() if element in _CONSUMERS else curve
        elif element != "dcline":
            if table.in_service.at[index] and table.bus.at[index] in supplied:
                constant += curve.at(table[{"p": "p_mw", "q": "q_mvar"}[power]].at[index] * table.scaling.at[index])
        elif index in of_lines and power == "p":
            of_lines[index] = curve
        elif index in of_lines:
            if isinstance(curve, _Piecewise) or curve.coefficients[1:].any():
                raise CaseError(f"dcline {index}: a cost on its reactive power is not supported")
            constant += curve.at(0)
    if not units:
        raise CaseError("the network has no external grid or generator in service")
    curves["p"][0] = curves["p"][0].raised(constant)
    reactive = any(isinstance(curve, _Piecewise) or curve.coefficients.any() for curve in curves["q"])
    gencost = _table(curves["p"] + curves["q"] * reactive)
    if converters is not None and _same_costs(gencost, converters):
        gencost = converters
    return gencost, _table(list(of_lines.values()))


def converters_costs(net: Any, tables: Any, converted: dict[str, Any]) -> Array | None:
    """The `gencost` that pandapower's converter would make, if it would make one."""
    from pandapower.opf.make_objective import _make_objective

    if not len(tables.poly_cost) and not len(tables.pwl_cost):
        return np.array(converted["gencost"])
    priced = copy.copy(net)
    priced["poly_cost"], priced["pwl_cost"] = tables.poly_cost, tables.pwl_cost
    try:
        return np.array(_make_objective({"gen": converted["gen"]}, priced)["gencost"])
    except (ValueError, LookupError, TypeError):
        return None


def _curves(net: Any) -> Iterator[tuple[str, int, str, _Curve]]:
    """Each cost, with its element's table and index, and whether it prices 'p' or 'q'."""
    priced: set[tuple[str, int, str]] = set()
    for name in ("poly_cost", "pwl_cost"):
        for row in net[name].itertuples():
            label = f"{name} {row.Index}"
            if row.et not in (*CONTROLLABLE, "dcline") or row.element not in net[row.et].index:
                raise CaseError(f"{label} is the cost of {row.et} {row.element}, which is not in the network")
            if name == "poly_cost":
                curves = {power: _polynomial(label, row, columns) for power, columns in _COEFFICIENTS.items()}
            elif row.power_type in _COEFFICIENTS:
                curves = {row.power_type: _piecewise(label, row.points)}
            else:
                raise CaseError(f"{label}: its power_type is {row.power_type!r}, not 'p' or 'q'")
            for power, curve in curves.items():
                if (key := (row.et, int(row.element), power)) in priced:
                    raise CaseError(f"{label} is a second cost of {row.et} {row.element}")
                priced.add(key)
                yield *key, curve


def _polynomial(label: str, row: Any, columns: Iterable[str]) -> _Curve:
    coefficients = np.array([getattr(row, column) for column in columns], float)
    if not np.isfinite(coefficients).all():
        raise CaseError(f"{label}: a coefficient is missing or infinite")
    return _Polynomial(coefficients)


def _piecewise(label: str, points: Any) -> _Curve:
    """Each segment is (from, to, slope). As in pandapower, the first one's line runs through zero."""
    segments = np.array(points, float)
    if segments.ndim != 2 or segments.shape[1] != 3 or not np.isfinite(segments).all():
        raise CaseError(f"{label}: its points must be a list of [from, to, slope]")
    start, end, slope = segments.T
    if (start[1:] != end[:-1]).any() or (end < start).any() or end[-1] == start[0]:
        raise CaseError(f"{label}: each segment must start where the last one ended, and rise in power")
    wide = np.append(True, end > start)
    cost = np.cumsum(np.append(start[0] * slope[0], (end - start) * slope))
    return _Piecewise(label, np.append(start[0], end)[wide], cost[wide])


def _table(curves: list[_Curve]) -> Array:
    rows = [curve.row() for curve in curves]
    width = max(map(len, rows), default=Cost.COST)
    return np.array([row + [0] * (width - len(row)) for row in rows], float).reshape(-1, width)


def _same_costs(ours: Array, theirs: Array) -> bool:
    """Quadratics and maxima of lines are equal if they agree at, between and beyond the kinks of both."""
    if len(ours) != len(theirs):
        return False
    try:
        read = [stated_costs([(Table("", table), np.arange(len(table)), 1)]) for table in (ours, theirs)]
    except CaseError:
        return False
    both = [costs_of(tables, 1.0, np.arange(len(ours)), len(ours)) for tables in read]
    kinks = np.hstack([table[:, Cost.COST :: 2] for table in (ours, theirs)])
    kinks = np.sort(np.column_stack([kinks, kinks.min(axis=1) - 1, kinks.max(axis=1) + 1]), axis=1)
    for power in np.hstack([kinks, (kinks[:, 1:] + kinks[:, :-1]) / 2]).T:
        mine, other = (entry_costs(costs, power) for costs in both)
        if not np.allclose(mine, other, rtol=1e-12, atol=1e-12):
            return False
    return True
