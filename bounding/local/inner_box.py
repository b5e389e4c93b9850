"""A small box near a dispatch, just inside its limits, in which the checker can show an exact solution.

Nothing here is trusted. A move off the binding limits costs their prices times the margins, whatever its direction. So
the shortest move serves, and needs no prices.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU

from bounding.stop import Stop
from cases.arrays import Array
from cases.problem.cost_values import total_cost
from cases.problem.point import Point, currents
from cases.trusted.basics import Rejected, require
from cases.trusted.definite import symmetric_factors
from cases.trusted.grid import Grid
from cases.trusted.problem.network import Network
from cases.trusted.upper_bound.enclosure import boxes, proved_cost
from cases.trusted.upper_bound.power_flow import PowerFlow
from cases.trusted.upper_bound.slopes import Sloped

# A variable this near a limit is on it. Its radius is these shares of the others', in turn, as a margin there costs.
_ON_LIMIT, _SHARES_ON_LIMITS = 1e-7, (1.0, 1e-3)
# Another box is tried if one costs this share more than the dispatch.
_GOOD_ENOUGH = 1e-7
# The radius is _SAFETY times the least that could pass the test. A move aims at _AIM times each margin.
_SAFETY, _AIM = 1.5, 2.0
_NEWTON_STEPS, _ACTIVE_SETS, _POWER_STEPS = 6, 25, 6
# After a longer move than this, the equations are linearised again.
_LONG_MOVE = 1e-5
# A variable within _NEAR_LIMIT of a limit moves _EASE times as easily as the others.
_NEAR_LIMIT, _EASE = 1e-6, 0.01
# A limit may give way by _GIVE * its multiplier, so that dependent limits can be active together.
_GIVE = 1e-11
# A load margin is in the link of every load, which makes a dense block of the Gram matrix. With more links than this,
# it is held at a share below its value instead.
_MOST_DENSE_ROWS, _LOAD_STEP_BACK = 300, 1e-7


class InnerBox(NamedTuple):
    centre: Array
    radius: Array
    cost: float


def inner_box(network: Network, point: Point, stop: Stop) -> InnerBox | str:
    """The cheapest box found, or why there is none."""
    try:
        flow = PowerFlow(Grid(network))
    except Rejected as error:
        return str(error)
    cost, found = total_cost(network.costs, point.u), []
    start, reason = _variables(flow, point), ""
    free = ~flow.fixed
    if network.margin and network.margin.of == "load" and len(network.links) > _MOST_DENSE_ROWS:
        t = flow.u[network.margin.entry]
        start[t], free[t] = start[t] * (1 - _LOAD_STEP_BACK), False
    on_limit = np.minimum(start - flow.limits.lo, flow.limits.hi - start) < _ON_LIMIT
    for share in _SHARES_ON_LIMITS:
        try:
            with np.errstate(all="ignore"):
                found.append(_box_near(flow, start, np.where(on_limit, share, 1.0) * free, stop))
        except Rejected as error:
            # With less freedom to move, the test would only be harder to pass.
            reason = str(error)
            break
        if found[-1].cost - cost <= _GOOD_ENOUGH * abs(cost):
            break
    return min(found, key=lambda box: box.cost) if found else reason


def _variables(flow: PowerFlow, point: Point) -> Array:
    network = flow.grid.network
    branches, count = network.branches, len(network.branches)
    series = branches.shunt[count:] * point.voltage[branches.target] - currents(network, point)[count:]
    series *= np.exp(-1j * point.va[branches.target])
    x = np.concatenate([point.vm, point.va, point.u, series.real, series.imag])
    x[flow.fixed] = flow.limits[flow.fixed].middle
    return x


def _box_near(flow: PowerFlow, x: Array, shape: Array, stop: Stop) -> InnerBox:
    """Look for one box near the point.

    The box's radii are in proportion to `shape`. A variable with none stays where it is.
    """
    movable = flow.fixed | (shape > 0)
    shape = np.minimum(shape, (flow.limits.hi - flow.limits.lo) / _ON_LIMIT)
    safety, reason = _SAFETY, ""
    for _ in range(_NEWTON_STEPS):
        require(not stop(), "the time was up")
        equations, excess = flow.on(boxes(flow, x, 0 * x)[0])
        jacobian = _matrix(equations, flow)
        shaped = sparse.csr_array(jacobian @ sparse.diags_array(shape))
        factors, scale = _normal_factors(shaped, 0.0)
        radius = safety * shape * _least_radius(factors, scale * (equations.value.radius + abs(jacobian) @ _digit(x)))
        own = sparse.eye_array(flow.size, format="csr")
        rows = sparse.vstack([_matrix(excess, flow), own, -own], format="csr")
        margins = np.concatenate([_spread(excess, radius) + 4 * excess.value.radius, *[radius + _digit(x)] * 2])
        room = np.concatenate([-excess.value.middle, flow.limits.hi - x, x - flow.limits.lo])
        room[len(excess) :][np.tile(flow.fixed, 2)] = np.inf
        # Variables on their limits are the last to move, so that few of them pass one.
        ease = sparse.diags_array(
            np.where(room[len(excess) :].reshape(2, -1).min(axis=0) < _NEAR_LIMIT, _EASE, 1.0) * movable
        )
        move = ease @ _shortest_move(jacobian @ ease, -equations.value.middle, rows @ ease, room, margins, stop)
        x = x + move
        if not abs(move).max() < _LONG_MOVE:
            continue
        left = flow.on(boxes(flow, x, 0 * x)[0], with_slopes=False).equations.value.middle
        x -= shape * (shaped.T @ (scale * factors.solve(scale * left)))
        try:
            return InnerBox(x, radius, proved_cost(flow, x, radius))
        except Rejected as error:
            if reason:
                raise
            safety, reason = safety * 2 * _SAFETY, str(error)
    raise Rejected(reason or "no point near the dispatch was found that is strictly within its limits")


def _matrix(functions: Sloped, flow: PowerFlow) -> sparse.csr_array:
    """The derivatives by the variables that can move."""
    row, column, slope = functions.jacobian()
    matrix = sparse.csr_array((slope.middle * ~flow.fixed[column], (row, column)), (len(functions), flow.size))
    matrix.eliminate_zeros()
    return matrix


def _spread(functions: Sloped, radius: Array) -> Array:
    """How far intervals let each function vary on a box. That is more than it does, where terms cancel."""
    row, column, slope = functions.jacobian()
    return np.bincount(row, slope.largest * radius[column], len(functions))


def _normal_factors(rows: sparse.csr_array, give: Array | float) -> tuple[SuperLU, Array]:
    """The factors of the rows' Gram matrix, once each row is scaled to the norm 1, and those scales."""
    gram = rows @ rows.T
    scale = 1 / np.sqrt(np.maximum(gram.diagonal(), 1e-200))
    scaled = sparse.diags_array(scale) @ gram @ sparse.diags_array(scale)
    factors = symmetric_factors(scaled + sparse.diags_array(give + 0 * scale))
    if factors is None:
        raise Rejected("the power-flow equations are singular at the dispatch")
    return factors, scale


def _digit(x: Array) -> Array:
    return np.spacing(abs(x))


def _least_radius(gram: SuperLU, noise: Array) -> float:
    """The least r with r^2 gram >= m diag(noise^2), by the power method."""
    vector, size = np.random.default_rng(0).standard_normal(len(noise)), 0.0
    for _ in range(_POWER_STEPS):
        vector = noise * gram.solve(noise * vector / np.linalg.norm(vector))
        size = float(np.linalg.norm(vector))
    require(size * len(noise) < 1e-10, "the power-flow equations are nearly singular at the dispatch")
    return float(np.sqrt(size * len(noise)))


def _shortest_move(
    jacobian: sparse.csr_array, target: Array, rows: sparse.csr_array, room: Array, margins: Array, stop: Stop
) -> Array:
    """A short d with jacobian d = target and rows d + margins <= room, by primal-dual active sets."""
    aim, enough = room - _AIM * margins, room - (1 + _AIM) / 2 * margins
    active = aim < 0
    for _ in range(_ACTIVE_SETS):
        require(not stop(), "the time was up")
        system, wanted = sparse.vstack([jacobian, rows[active]], format="csr"), np.append(target, aim[active])
        give = np.repeat([0.0, _GIVE], [len(target), active.sum()])
        factors, scale = _normal_factors(system, give)
        weights = factors.solve(scale * wanted)
        weights += factors.solve(scale * (wanted - system @ (system.T @ (scale * weights))) - give * weights)
        move, following = system.T @ (scale * weights), active.copy()
        following[active] = weights[len(target) :] <= 0
        following |= ~active & (rows @ move > aim)
        if (following == active).all() or (rows @ move <= enough).all():
            break
        active = following
    return move
