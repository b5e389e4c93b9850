"""The polar model that the search solves, built from whole arrays. Tests hold it equal to the Pyomo one."""

from typing import Any

import casadi
import numpy as np
from scipy import sparse

from bounding.ipopt import Nlp
from bounding.stop import Stop
from cases.arrays import Array, sum_by
from cases.network import Network
from cases.point import Point, Prices
from relaxations.intervals import Interval, joined


class PolarSolver:
    """The variables are vm, va, u, and the cost of each piecewise injection."""

    def __init__(self, network: Network, stop: Stop) -> None:
        self._network = network
        buses, pairs, links, costs = network.buses, network.pairs, network.links, network.costs
        injections, n = network.injections, len(buses)
        self._sizes = [n, n, 2 * len(injections), len(costs.piecewise)]
        x = casadi.SX.sym("x", sum(self._sizes))
        vm, va, u, envelope = casadi.vertsplit(x, np.cumsum([0, *self._sizes]).tolist())
        self._unit = price_unit(network)
        self._balanced = np.flatnonzero(np.tile(has_balance(network), 2))
        self._rated = np.flatnonzero(np.isfinite(network.ends.limit))
        self._angled = angled_pairs(network)

        balance, loading = _physics(network, vm, va, u)
        load = np.concatenate([buses.load.real, buses.load.imag])[self._balanced]
        rating = network.ends.limit[self._rated]
        lines = _take(u, costs.owner) * (costs.slope / self._unit) + costs.intercept / self._unit
        rows = [
            (_take(balance, self._balanced), Interval(load, load)),
            (_take(loading, self._rated) / (2 * rating), Interval(rating * -np.inf, rating / 2)),
            (
                _take(va, pairs.i[self._angled]) - _take(va, pairs.j[self._angled]),
                Interval(pairs.lower, pairs.upper)[self._angled],
            ),
            (
                _take(u, links.first) * links.a + _take(u, links.second) * links.b,
                Interval(np.where(links.equal, links.limit, -np.inf), links.limit),
            ),
            (
                _take(envelope, np.searchsorted(costs.piecewise, costs.owner)) - lines,
                Interval(np.zeros(len(costs.owner)), np.full(len(costs.owner), np.inf)),
            ),
        ]
        self._heights = [len(limits.lo) for _, limits in rows]
        cost = casadi.SX.zeros(u.numel())
        for coefficient in costs.coefficients[:0:-1]:
            cost = (cost + coefficient / self._unit) * u
        free = np.full(len(costs.piecewise), np.inf)
        bounds = joined(
            Interval(buses.vmin, buses.vmax),
            Interval(*(np.where(buses.reference, buses.angle, side * np.inf) for side in (-1, 1))),
            Interval(injections.finite_lower, injections.finite_upper),
            Interval(-free, free),
        )
        stacked, limits = casadi.vertcat(*(row for row, _ in rows)), joined(*(limits for _, limits in rows))
        self._nlp = Nlp(x, casadi.sum1(casadi.vertcat(cost, envelope)), stacked, bounds, limits, stop)

    def solve(self, start: Point, near: bool = False) -> Point:
        """Where IPOPT ends from this start, feasible or not. The point has prices if IPOPT converged."""
        network = self._network
        envelope = network.costs.envelopes(start.u) / self._unit
        answer = self._nlp.solve(np.concatenate([start.vm, start.va, start.u, envelope]), near)
        vm, va, u, _ = np.split(answer.x, np.cumsum(self._sizes)[:-1])
        if not answer.converged:
            return Point(vm, va, u)
        voltage, _, injection, _ = np.split(answer.on_bounds * self._unit, np.cumsum(self._sizes)[:-1])
        balance, flow, angle, *_ = np.split(answer.on_rows * self._unit, np.cumsum(self._heights))
        p, q = -sum_by(self._balanced, balance, 2 * len(vm)).reshape(2, -1)
        flow, angle = (
            sum_by(self._rated, flow, len(network.ends)),
            sum_by(self._angled, angle, len(network.pairs)),
        )
        return Point(vm, va, u, Prices(p + 1j * q, voltage, injection, flow, angle))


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


def _take(vector: Any, index: Array) -> Any:
    return vector[index.tolist(), 0] if len(index) else casadi.SX(0, 1)


def _sum_at(bus: Array, values: Any, count: int) -> Any:
    adder = sparse.csc_matrix((np.ones(len(bus)), (bus, np.arange(len(bus)))), (count, len(bus)))
    return casadi.mtimes(casadi.DM(adder), values) if len(bus) else casadi.SX.zeros(count)


def _physics(network: Network, vm: Any, va: Any, u: Any) -> tuple[Any, Any]:
    """What each bus has left for its load, P then Q, and the square of what each end's limit applies to."""
    buses, branches, ends, at = network.buses, network.branches, network.ends, network.injections.bus
    angle = _take(va, branches.source) - _take(va, branches.target)
    both = _take(vm, branches.source) * _take(vm, branches.target)
    real, imaginary = both * casadi.cos(angle), both * casadi.sin(angle)
    real, imaginary = casadi.vertcat(real, real), casadi.vertcat(imaginary, -imaginary)
    w = vm**2
    own, y, m = _take(w, ends.bus), ends.y_self, ends.y_mutual
    p = own * y.real + real * m.real + imaginary * m.imag
    q = imaginary * m.real - real * m.imag - own * y.imag
    n, each = len(buses), np.arange(len(at))
    balance = casadi.vertcat(
        _sum_at(at, _take(u, each), n) - _sum_at(ends.bus, p, n) - w * buses.shunt.real,
        _sum_at(at, _take(u, len(at) + each), n) - _sum_at(ends.bus, q, n) + w * buses.shunt.imag,
    )
    loading = p**2 if network.flow_limit == "active" else p**2 + q**2
    return balance, loading / own if network.flow_limit == "current" else loading
