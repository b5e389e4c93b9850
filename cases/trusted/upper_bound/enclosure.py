"""The proved upper bound: a box that holds an exact solution of the power-flow equations, and is within every limit."""

import math

import numpy as np
from scipy import sparse

from ..basics import EPS, Array, require
from ..definite import outweighs
from ..grid import cost_ranges, costs_nothing
from ..intervals import Range, joined, outward
from ..lower_bound.multipliers import least_sum
from .power_flow import PowerFlow
from .slopes import Sloped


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
    cost = 0.0 if costs_nothing(costs, u) else -least_sum(-joined(*cost_ranges(costs, u)).hi)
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
