"""A convex objective that is nowhere above the case's cost. Convex quadratics are kept exactly."""

import numpy as np
from numpy.polynomial import polynomial

from cases.arrays import Array
from cases.problem.cost_values import piecewise_costs, polynomial_costs
from cases.trusted.basics import is_fixed
from cases.trusted.problem.network import Costs, Network
from relaxations.algebra.affine import Affine
from relaxations.algebra.intervals import Interval
from relaxations.algebra.program import Objective
from relaxations.algebra.rows import Rows, nonnegative, semidefinite
from relaxations.lifting.box import Box
from relaxations.lifting.space import Space

_ROOM = 1e-8
_LINES = 24
_CELLS = 16 * _LINES


def cost_rows(space: Space, box: Box) -> list[Rows]:
    """Lines under each piecewise or curved cost, which bound a variable that stands for that cost."""
    costs, rows = space.network.costs, []
    if len(costs.piecewise):
        place = np.searchsorted(costs.piecewise, costs.owner)
        cost, unit = _piecewise(space)
        line = costs.slope * space.u[costs.owner] + costs.intercept
        if (may_stop := space.network.zero_unless[costs.owner] >= 0).any():
            # While a unit is stopped, each of its lines has the highest one's intercept.
            stopped, idle = 1 - _running(space, costs.owner), costs.highest_intercepts[costs.owner] * may_stop
            line = line + stopped * idle - stopped * (costs.intercept * may_stop)
        rows.append(nonnegative("piecewise cost", cost[place] * unit[place] - line).scaled(1 / unit[place]))
    if len(costs.curved):
        cost, unit = curved_costs(space)
        place = np.tile(np.arange(len(costs.curved)), _LINES)
        slope, intercept = supporting_lines(costs.coefficients[:, costs.curved], box.u[costs.curved])
        line = slope.ravel() * space.u[costs.curved[place]] + intercept.ravel()
        under = nonnegative("curved cost", cost[place] * unit[place] - line, costs.curved[place])
        under = under.depending_on(box.layout.u.start + costs.curved[place])
        rows.append(under.scaled(1 / unit[place], slope=slope.ravel()))
    return rows


def objective(space: Space) -> Objective:
    """The program's objective. Call this after every row is built, when the number of variables is known."""
    costs = space.network.costs
    quadratic = costs.coefficients[:3].copy()
    quadratic[:, costs.curved] = 0
    p, q = np.zeros(space.size + 1), np.zeros(space.size + 1)
    p[space.u.columns[:, 0]], q[space.u.columns[:, 0]] = 2 * quadratic[2], quadratic[1]
    squared = np.flatnonzero(square := _square_columns(space))
    p[space.u.columns[squared, 0]], q[square[squared]] = 0, quadratic[2, squared]
    for entries, variables in ((costs.piecewise, _piecewise), (costs.curved, curved_costs)):
        if len(entries):
            cost, unit = variables(space)
            q[cost.columns[:, 0]] = unit
    return Objective(p[1:], q[1:], float(quadratic[0].sum() - (1e-13 + 1e-15 * len(space.u)) * abs(quadratic[0]).sum()))


def squared_outputs(space: Space, box: Box, entry: Array) -> tuple[Affine, list[Rows]]:
    """Variables for the squares of these injections, which the cost then uses, and the rows that hold them.

    The square of a unit that may stop is at least u^2 over its status.
    """
    column = _square_columns(space)
    if len(new := entry[column[entry] == 0]):
        name = f"squared output {new[0]}"
        made = space.variables(name, lambda box: box.u[new].squared(), lambda point: point.u[new] ** 2)
        column[new] = made.columns[:, 0]
    square, u, output = Affine.of(column[entry]), space.u[entry], box.u[entry]
    # A stopped unit would leave no room in its rows.
    room = _ROOM * (space.network.zero_unless[entry] >= 0)
    running, secant = _running(space, entry), (output.lo + output.hi) * u - output.lo * output.hi - square
    if room.any():
        running, secant = running + room, secant + room
    return square, [
        semidefinite("output squared", [square, running], [u], entry),
        nonnegative("output secant", secant, entry),
    ]


def _running(space: Space, entry: Array) -> Affine:
    """The status of the unit of each of these entries of u, or 1 if it cannot stop."""
    status = space.network.zero_unless[entry]
    return Affine.of(np.where(status < 0, 0, space.u.columns[status, 0]))


def lone_quadratics(network: Network) -> Array:
    """The active injections that are alone at their bus, and have a convex quadratic cost.

    A fixed one is left out: it would leave no room between the cone and the secant of `squared_outputs`.
    """
    injections, costs = network.injections, network.costs
    at, count = injections.bus, len(injections)
    free = ~is_fixed(injections.lower[:count], injections.upper[:count])
    return np.setdiff1d(
        np.flatnonzero((np.bincount(at)[at] == 1) & free & (costs.coefficients[2, :count] > 0)), costs.curved
    )


def _square_columns(space: Space) -> Array:
    """The column of each injection's square, or 0."""
    return space.once("square columns", lambda: np.zeros(len(space.u), int))


def supporting_lines(coefficients: Array, ranges: Interval) -> tuple[Array, Array]:
    """Slopes and intercepts, one column for each polynomial, of lines that lie under it on its range.

    The slopes follow the convex envelope. Each intercept is the least on a grid, less the most that the
    polynomial can sag between two grid points.
    """
    grid = np.linspace(ranges.lo, ranges.hi, _CELLS + 1)
    values = polynomial.polyval(grid, coefficients, tensor=False)
    step = ranges.width / _CELLS
    slopes = np.empty((_LINES, len(step)))
    for n, cell in enumerate(np.linspace(0, _CELLS - 1, _LINES).astype(int)):
        # The envelope's slope on a cell is the min over later points of the max over earlier ones of a chord's.
        earlier, later = np.arange(cell, -1, -4), np.arange(_CELLS, cell, -4)
        chords = (values[later, None] - values[earlier]) / (later[:, None] - earlier)[:, :, None]
        slopes[n] = chords.max(axis=1).min(axis=0) / np.maximum(step, 1e-9)
    size, bend = (
        polynomial.polyval(ranges.largest, terms, tensor=False)
        for terms in (abs(coefficients), abs(polynomial.polyder(coefficients, 2)))
    )
    sag = bend * step**2 / 7.9 + 1e-12 * (size + abs(slopes) * ranges.largest)
    return slopes, (values - slopes[:, None] * grid).min(axis=1) - sag


def _piecewise_ranges(costs: Costs, u: Interval) -> Interval:
    lines = u[costs.owner] * costs.slope + costs.intercept
    place = np.searchsorted(costs.piecewise, costs.owner)
    lo, hi = np.full((2, len(costs.piecewise)), -np.inf)
    slack = 1e-12 * (lines.largest + abs(costs.intercept))
    np.maximum.at(lo, place, lines.lo - slack)
    np.maximum.at(hi, place, lines.hi + slack)
    return Interval(lo, hi)


def _curved_ranges(costs: Costs, u: Interval) -> Interval:
    coefficients, u = costs.coefficients[:, costs.curved], u[costs.curved]
    value = Interval(coefficients[-1], coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        value = value * u + coefficient
    return value.padded(1e-12 * polynomial.polyval(u.largest, abs(coefficients), tensor=False))


def _piecewise(space: Space) -> tuple[Affine, Array]:
    """The variables for piecewise costs, and the cost of one unit of each."""
    costs = space.network.costs
    unit = np.ones(len(costs.piecewise))
    np.maximum.at(unit, np.searchsorted(costs.piecewise, costs.owner), abs(costs.slope))
    return space.variables(
        "piecewise cost",
        lambda box: _piecewise_ranges(costs, box.u) * (1 / unit),
        lambda point: piecewise_costs(costs, point.u) / unit,
    ), unit


def curved_costs(space: Space) -> tuple[Affine, Array]:
    """The variables for costs that are not convex quadratics, and the cost of one unit of each."""
    costs = space.network.costs
    unit = 1 + abs(costs.coefficients[1:, costs.curved]).sum(axis=0)
    return space.variables(
        "curved cost",
        lambda box: _curved_ranges(costs, box.u) * (1 / unit),
        lambda point: polynomial_costs(costs, point.u)[costs.curved] / unit,
    ), unit
