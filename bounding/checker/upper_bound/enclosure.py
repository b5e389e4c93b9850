"""The proved upper bound: a box that holds an exact solution of the power-flow equations, and is within every limit."""

import math

import numpy as np
from scipy import sparse

from bounding.checker.definite import outweighs
from bounding.checker.grid import costs_nothing
from bounding.checker.multipliers import least_sum
from bounding.checker.ranges import EPS, Range, outward
from bounding.checker.records import require
from bounding.checker.upper_bound.power_flow import PowerFlow
from bounding.checker.upper_bound.slopes import Sloped
from bounding.checker.variables import horner
from cases.arrays import Array
from cases.problem.costs import Costs


def proved_cost(flow: PowerFlow, centre: Array, radius: Array) -> float:
    """No less than the cost of some exactly feasible point. A box that does not show one is `Rejected`.

    The box of a fixed variable is its range, whatever is given for it.
    """
    require((radius >= 0) & (radius <= 1), "a radius of the box is out of range")
    radius, (start, box) = radius * ~flow.fixed, boxes(flow, centre, radius)
    require((flow.limits.lo <= box.lo) & (box.hi <= flow.limits.hi), "the box passes a limit on a voltage or an output")
    equations, excess = flow.on(box)
    require(excess.value.hi <= 0, "the box passes a limit on a flow, an angle or a capability")
    residual = flow.on(start, with_slopes=False).equations.value.largest
    require(_holds_a_zero(equations, residual, radius), "Krawczyk's test does not show a solution in the box")
    costs, u = flow.grid.network.costs, box[flow.u]
    cost = 0.0 if costs_nothing(costs, u) else _most_cost(costs, u)
    require(math.isfinite(cost), "the cost on the box is out of range")
    return cost


def boxes(flow: PowerFlow, centre: Array, radius: Array) -> tuple[Range, Range]:
    """The centre and the box, each with the whole range of every fixed variable."""
    start = Range(np.where(flow.fixed, flow.limits.lo, centre), np.where(flow.fixed, flow.limits.hi, centre))
    wide, moves = outward(centre - radius, centre + radius), ~flow.fixed & (radius > 0)
    return start, Range(np.where(moves, wide.lo, start.lo), np.where(moves, wide.hi, start.hi))


def _holds_a_zero(equations: Sloped, residual: Array, radius: Array) -> bool:
    """Krawczyk's test, with a pseudo-inverse that is never formed, on the ellipsoid within the box.

    For |y| <= 1, the m equations at centre + radius y are B y + f(y), where B is a fixed matrix and |f| <= e. Since
    f f' <= m diag(e^2), it is enough that B B' - m diag(e^2) is definite. Then B has full row rank, and
    y -> -pinv(B) f(y) maps the unit ball into itself. By Brouwer's theorem it has a fixed point, where B y + f = 0.
    """
    count, (row, column, slope) = len(equations), equations.jacobian()
    if not count:
        return True
    terms = slope * radius[column]
    # Powers of two scale exactly.
    scale = np.exp2(-np.frexp(np.sqrt(np.bincount(row, terms.middle**2, count)))[1].astype(float))
    terms, lengths = terms * scale[row], np.bincount(row, minlength=count)
    matrix = sparse.csr_array((terms.middle, (row, column)), (count, len(radius)))
    matrix.eliminate_zeros()
    # Terms in one place are summed, which rounds too.
    error = residual * scale + np.bincount(row, terms.radius + lengths[row] * EPS * terms.largest, count)
    needed = count * (error * (1 + 1e-6)) ** 2 + 1e-290
    return bool((needed < 4 * lengths).all() and np.isfinite(matrix.data).all()) and outweighs(matrix, needed)


def _most_cost(costs: Costs, u: Range) -> float:
    top = np.full(len(u.lo), -np.inf)
    np.maximum.at(top, costs.owner, (u[costs.owner] * costs.slope + costs.intercept).hi)
    return -least_sum(-np.append(horner(costs.coefficients, u).hi, top[costs.piecewise]))
