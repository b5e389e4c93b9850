"""The polar model that the search solves. Tests hold it equal to the Pyomo one.

CasADi differentiates one branch, and constant sparse matrices sum the branches' terms. Differentiating a whole
network's expressions would take longer than solving it.
"""

from functools import cache
from typing import Any

import casadi
import numpy as np
from numpy.polynomial import polynomial
from scipy import sparse

from bounding.ipopt import Nlp
from bounding.stop import Stop
from cases.arrays import Array, sum_by
from cases.network import Network
from cases.point import Point, Prices
from relaxations.intervals import Interval, joined


class PolarSolver:
    """The variables are vm, va, u, and the cost of each piecewise injection.

    The rows are each bus's P and Q, the limited ends, the limited angles, the links and the lines of costs.
    """

    def __init__(self, network: Network, stop: Stop) -> None:
        self._network, self._unit = network, price_unit(network)
        buses, pairs, links, costs = network.buses, network.pairs, network.links, network.costs
        injections, n = network.injections, len(buses)
        self._sizes = [n, n, 2 * len(injections), len(costs.piecewise)]
        self._balanced = np.flatnonzero(np.tile(has_balance(network), 2))
        self._rated = np.flatnonzero(np.isfinite(network.ends.limit))
        self._angled = angled_pairs(network)
        load, rating = np.append(buses.load.real, buses.load.imag)[self._balanced], network.ends.limit[self._rated]
        limits = [
            Interval(load, load),
            Interval(rating * -np.inf, rating / 2),
            Interval(pairs.lower, pairs.upper)[self._angled],
            Interval(np.where(links.equal, links.limit, -np.inf), links.limit),
            Interval(costs.intercept / self._unit, np.full(len(costs.owner), np.inf)),
        ]
        self._heights = [len(part.lo) for part in limits]
        free = np.full(len(costs.piecewise), np.inf)
        bounds = joined(
            Interval(buses.vmin, buses.vmax),
            Interval(*(np.where(buses.reference, buses.angle, side * np.inf) for side in (-1, 1))),
            Interval(injections.finite_lower, injections.finite_upper),
            Interval(-free, free),
        )
        x, cost, rows, derivatives = self._functions()
        self._nlp = Nlp(x, cost, rows, bounds, joined(*limits), stop, derivatives)

    def solve(self, start: Point, near: bool = False) -> Point:
        """Where IPOPT ends from this start, feasible or not. The point has prices if IPOPT converged."""
        network = self._network
        envelopes = network.costs.envelopes(start.u) / self._unit
        answer = self._nlp.solve(np.concatenate([start.vm, start.va, start.u, envelopes]), near)
        vm, va, u, _ = np.split(answer.x, np.cumsum(self._sizes)[:-1])
        if not answer.converged:
            return Point(vm, va, u)
        voltage, _, injection, _ = np.split(answer.on_bounds * self._unit, np.cumsum(self._sizes)[:-1])
        balance, flow, angle, *_ = np.split(answer.on_rows * self._unit, np.cumsum(self._heights))
        p, q = -sum_by(self._balanced, balance, 2 * len(vm)).reshape(2, -1)
        flow, angle = sum_by(self._rated, flow, len(network.ends)), sum_by(self._angled, angle, len(network.pairs))
        return Point(vm, va, u, Prices(p + 1j * q, voltage, injection, flow, angle))

    def _linear(self, row_of: Array) -> sparse.coo_array:
        """The linear terms of the rows. `row_of` places each bus's P and Q."""
        network, n = self._network, len(self._network.buses)
        pairs, links, costs, at = network.pairs, network.links, network.costs, network.injections.bus
        _, _, angle, link, line = np.split(np.arange(sum(self._heights)), np.cumsum(self._heights)[:-1])
        terms: list[tuple[Array, Array, Array | float]] = [
            (row_of[np.append(at, n + at)], 2 * n + np.arange(2 * len(at)), 1.0),
            (angle, n + pairs.i[self._angled], 1.0),
            (angle, n + pairs.j[self._angled], -1.0),
            (link, 2 * n + links.first, links.a),
            (link, 2 * n + links.second, links.b),
            (line, sum(self._sizes[:3]) + np.searchsorted(costs.piecewise, costs.owner), 1.0),
            (line, 2 * n + costs.owner, -costs.slope / self._unit),
        ]
        row, column, value = map(np.concatenate, zip(*(np.broadcast_arrays(*term) for term in terms), strict=True))
        return sparse.coo_array((value, (row, column)), (sum(self._heights), sum(self._sizes)))

    def _functions(self) -> tuple[Any, Any, Any, dict[str, Any]]:
        network, height, width = self._network, sum(self._heights), sum(self._sizes)
        ends, n, m = network.ends, len(network.buses), len(network.branches)
        x, weights, scale = casadi.MX.sym("x", width), casadi.MX.sym("weights", height), casadi.MX.sym("scale")
        row_of, rated = np.zeros(2 * n, int), np.zeros(2 * m, int)
        row_of[self._balanced], rated[self._rated] = (
            np.arange(len(self._balanced)),
            len(self._balanced) + np.arange(len(self._rated)),
        )
        # A branch's six terms go to these rows with these factors, and depend on these four variables.
        row = np.concatenate([row_of[ends.bus], row_of[n + ends.bus], rated]).reshape(6, m).T
        factor = np.append(-np.ones(4 * m), 1 / (2 * ends.limit)).reshape(6, m).T
        column = np.append(ends.bus, n + ends.bus).reshape(4, m).T
        data = np.concatenate([ends.y_self.real, ends.y_self.imag, ends.y_mutual.real, ends.y_mutual.imag]).reshape(
            8, m
        )
        local = casadi.reshape(_picked(x, column.ravel(), 1.0), 4, m), casadi.DM(data)
        on_terms = casadi.reshape(_picked(weights, row.ravel(), factor.ravel()), 6, m)
        terms, slopes, bends = (
            casadi.vec(function.map(m)(*local, *more)) if m else casadi.MX(0, 1)
            for function, more in zip(_branch(network.flow_limit), ([], [], [on_terms]), strict=True)
        )

        shunt = np.append(-network.buses.shunt.real, network.buses.shunt.imag)
        shunted = np.flatnonzero(shunt)
        at, bus, shunt, linear = row_of[shunted], shunted % n, shunt[shunted], self._linear(row_of)
        vm, each = _picked(x, bus, 1.0), np.arange(width)
        coefficients = np.zeros((len(network.costs.coefficients), width))
        coefficients[1:, 2 * n : sum(self._sizes[:3])] = network.costs.coefficients[1:] / self._unit
        coefficients[1, sum(self._sizes[:3]) :] = 1
        cost, gradient, curvature = (_polynomials(polynomial.polyder(coefficients, order), x) for order in range(3))
        rows = _summed(np.append(row, at), np.append(factor, shunt), casadi.vertcat(terms, vm**2), height)
        rows += casadi.mtimes(casadi.DM(sparse.csc_matrix(linear)), x)
        jacobian = _matrix(
            (height, width),
            (np.tile(row, 4), np.repeat(column, 6, axis=1), np.tile(factor, 4), slopes),
            (at, bus, 2 * shunt, vm),
            (linear.row, linear.col, linear.data, casadi.DM.ones(linear.nnz)),
        )
        first, second = np.tile(column, 4), np.repeat(column, 4, axis=1)
        hessian = _matrix(
            (width, width),
            (first, second, 1.0 * (first <= second), bends),
            (bus, bus, 2 * shunt, _picked(weights, at, 1.0)),
            (each, each, np.where(coefficients[2:].any(axis=0), 1.0, 0.0), scale * curvature),
        )
        cost, nothing = casadi.sum1(cost), casadi.MX.sym("p", 0)
        derivatives = {
            "grad_f": casadi.Function("grad_f", [x, nothing], [cost, gradient]),
            "jac_g": casadi.Function("jac_g", [x, nothing], [rows, jacobian]),
            "hess_lag": casadi.Function("hess_lag", [x, nothing, scale, weights], [hessian]),
        }
        return x, cost, rows, derivatives


def price_unit(network: Network) -> float:
    """A cost to divide by, so that IPOPT sees prices of about ten."""
    costs = network.costs
    slopes = np.concatenate([abs(costs.coefficients[1:]).sum(axis=0), abs(costs.slope)])
    return float(np.median(slopes[slopes > 0])) / 10 if slopes.any() else 1.0


def has_balance(network: Network) -> Array:
    """Whether a bus has anything to balance with. An empty row would make IPOPT's system singular."""
    touched = np.isin(np.arange(len(network.buses)), np.concatenate([network.ends.bus, network.injections.bus]))
    return touched | (network.buses.shunt != 0)


def angled_pairs(network: Network) -> Array:
    """The pairs whose angle needs a row. That between two references is fixed by their own bounds."""
    pairs, reference = network.pairs, network.buses.reference
    return np.flatnonzero(pairs.limited & ~(reference[pairs.i] & reference[pairs.j]) & (pairs.lower <= pairs.upper))


@cache
def _branch(flow_limit: str) -> tuple[Any, Any, Any]:
    """P, Q and the square of what the limit applies to, at both ends; their slopes; and a weighted sum's curvature."""
    x, data, weights = casadi.SX.sym("x", 4), casadi.SX.sym("y", 8), casadi.SX.sym("weights", 6)
    both, angle, w = x[0] * x[1], x[2] - x[3], x[:2] ** 2
    real, imaginary = both * casadi.cos(angle), both * casadi.sin(angle) * casadi.DM([1, -1])
    p = w * data[0:2] + real * data[4:6] + imaginary * data[6:8]
    q = imaginary * data[4:6] - real * data[6:8] - w * data[2:4]
    loading = {"active": p**2, "apparent": p**2 + q**2, "current": (p**2 + q**2) / w}[flow_limit]
    terms = casadi.vertcat(p, q, loading)
    slopes, bends = casadi.jacobian(terms, x), casadi.hessian(casadi.dot(weights, terms), x)[0]
    return (
        casadi.Function("terms", [x, data], [terms]),
        casadi.Function("slopes", [x, data], [casadi.vec(casadi.densify(slopes))], {"cse": True}),
        casadi.Function("bends", [x, data, weights], [casadi.vec(casadi.densify(bends))], {"cse": True}),
    )


def _polynomials(coefficients: Array, x: Any) -> Any:
    value = casadi.MX(casadi.DM(coefficients[-1]))
    for coefficient in coefficients[-2::-1]:
        value = value * x + coefficient
    return value


def _picked(vector: Any, index: Array, factor: Array | float) -> Any:
    return vector[index.tolist(), 0] * factor if len(index) else casadi.MX(0, 1)


def _summed(place: Array, factor: Array, values: Any, count: int) -> Any:
    """Each value, times its factor, is added at its place."""
    used = np.flatnonzero(factor)
    adder = sparse.csc_matrix((factor[used], (place[used], used)), (count, len(place)))
    return casadi.densify(casadi.mtimes(casadi.DM(adder), values))


def _matrix(shape: tuple[int, int], *parts: tuple[Array, Array, Array, Any]) -> Any:
    """The sparse matrix that is the sum of the parts: rows, columns, constant factors and values."""
    row, column, factor = (np.concatenate([np.ravel(part[k]) for part in parts]) for k in range(3))
    key = column.astype(np.int64) * shape[0] + row
    keys = np.unique(key[factor != 0])
    starts = np.searchsorted(keys, np.arange(shape[1] + 1) * shape[0])
    pattern = casadi.Sparsity(*shape, starts.tolist(), (keys % max(shape[0], 1)).tolist())
    values = casadi.vertcat(*(part[3] for part in parts))
    return casadi.MX(pattern, _summed(np.searchsorted(keys, key), factor, values, len(keys)))
