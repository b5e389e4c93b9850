"""The polar model that the search solves. Tests hold it equal to the Pyomo one.

CasADi differentiates one branch, and constant sparse matrices sum the branches' terms. Differentiating a whole
network's expressions would take longer than solving it.
"""

import math
from itertools import product
from typing import Any, NamedTuple

import casadi
import numpy as np
from numpy.polynomial import polynomial
from scipy import sparse

from bounding.local.branch_functions import BATCH, batched_branch_functions, branch_functions, product_functions
from bounding.local.ipopt import GiveUp, Nlp, NlpAnswer
from bounding.local.jumper_drops import JumperDrops
from bounding.machine.exhaustion import has_room_for_mumps
from bounding.stop import Stop
from cases.arrays import Array, sum_by
from cases.problem.cost_values import piecewise_costs, total_cost
from cases.problem.edited import without_traces_of_shedding
from cases.problem.jumpers import jumper_forest
from cases.problem.links import with_variables
from cases.problem.point import Point, Prices
from cases.trusted.problem.network import Network
from relaxations.algebra.intervals import Interval, joined, symmetric

# A local optimum that costs under this share of `objective_scale` is solved again to a finer tolerance, since IPOPT's
# usual one would be most of its cost.
_TINY_COST = 1e-2
# A smaller network is solved quickly anyway. It keeps MUMPS, whose pivoting is the safer, and has no batches to make.
LARGE_BUSES = 1000


class _Terms(NamedTuple):
    """Some branches' six terms go to the rows `row` times `factor`, and depend on the four variables in `column`."""

    functions: tuple[Any, ...]
    data: Array
    column: Array
    row: Array
    factor: Array


class PolarSolver:
    """The variables are vm, va, u, the cost of each piecewise injection, and the drops across jumpers.

    The rows are each bus's P and Q, the limited ends, the limited angles, the links, the lines of costs, the P and Q
    that are limited on their own, and the jumpers' drops. A margin t of ratings enters the rows of the limited ends.
    With one of voltage, vm - t and then vm + t of each bus follow the links. The products come after those.
    """

    def __init__(self, network: Network, stop: Stop, further_cost: Array | None = None) -> None:
        """`further_cost` has a quadratic's three coefficients for each entry of vm, va and u."""
        self._network, self._unit, self._further_cost = network, objective_scale(network), further_cost
        self.last_iterations, self._large = 0, len(network.buses) >= LARGE_BUSES
        buses, ends, pairs, links, costs = network.buses, network.ends, network.pairs, network.links, network.costs
        injections, n = network.injections, len(buses)
        self._sizes = [n, n, len(injections.lower), len(costs.piecewise), 2 * len(network.branches.jumpers)]
        self._drops = JumperDrops(network, sum(self._sizes)) if self._sizes[-1] else None
        self._balanced = np.flatnonzero(np.tile(has_balance(network), 2))
        margin = network.margin
        self._scaled = margin is not None and margin.of == "ratings"
        self._limit = margin.limit if margin and self._scaled else ends.limit
        self._widened = np.flatnonzero(np.isfinite(margin.vmax)) if margin else np.zeros(0, int)
        self._rated = np.flatnonzero(np.isfinite(self._limit))
        self._pq_rated = np.flatnonzero(np.isfinite(network.branches.pq_limit))
        self._angled = angled_pairs(network)
        load, rating = np.append(buses.load.real, buses.load.imag)[self._balanced], self._limit[self._rated]
        drops = self._drops.values if self._drops else np.zeros(0)
        linked = Interval(np.where(links.equal, links.limit, -np.inf), links.limit)
        limits = [
            Interval(load, load),
            Interval(rating * -np.inf, 0 * rating if self._scaled else rating / 2),
            Interval(pairs.lower, pairs.upper)[self._angled],
            joined(linked, self._widened_ranges(), symmetric(np.zeros(len(network.products)))),
            Interval(costs.intercept / self._unit, np.full(len(costs.owner), np.inf)),
            symmetric(np.repeat(network.branches.pq_limit[self._pq_rated], 4)),
            Interval(drops, drops),
        ]
        self._heights = [len(part.lo) for part in limits]
        bounds = joined(
            Interval(buses.vmin, buses.vmax),
            Interval(*(np.where(buses.reference, buses.angle, side * np.inf) for side in (-1, 1))),
            Interval(injections.finite_lower, injections.finite_upper),
            symmetric(np.full(sum(self._sizes[3:]), np.inf)),
        )
        x, cost, rows, derivatives = self._functions()
        # A margin is in a row of every bus or branch, and a sum may be too. That fills our factorisation in.
        is_sparse = margin is None and not len(injections.variable_bus)
        labels = self._pivot_labels() if is_sparse and (self._large or not has_room_for_mumps()) else None
        self._nlp = Nlp(x, cost, rows, bounds, joined(*limits), stop, derivatives, labels)

    def solve(
        self, start: Point, near: bool = False, give_up: GiveUp | None = None, most_iterations: float = math.inf
    ) -> Point:
        """Where IPOPT ends from this start, feasible or not. The point has prices if IPOPT converged."""
        answer = self._nlp.solve(self._variables(start), "near" if near else "far", give_up, most_iterations)
        self.last_iterations = answer.iterations
        point, costs = self._point(answer), self._network.costs
        point = without_traces_of_shedding(self._network, point)
        if answer.converged and 0 < abs(total_cost(costs, point.u)) < _TINY_COST * self._unit:
            polished = without_traces_of_shedding(self._network, self._point(self._nlp.solve(answer.x, "polish")))
            return polished if polished.prices and total_cost(costs, polished.u) < total_cost(costs, point.u) else point
        return point

    def least_violation(self, start: Point) -> Point | None:
        """The point at which IPOPT finds that it cannot lower the violation any further, if it finds one."""
        answer = self._nlp.solve(self._variables(start))
        return self._point(answer) if answer.least_violation else None

    def _widened_ranges(self) -> Interval:
        margin, k = self._network.margin, self._widened
        vmin, vmax = (margin.vmin[k], margin.vmax[k]) if margin else (np.zeros(0), np.zeros(0))
        return Interval(np.append(np.full(len(k), -np.inf), vmin), np.append(vmax, np.full(len(k), np.inf)))

    def _variables(self, point: Point) -> Array:
        envelopes = piecewise_costs(self._network.costs, point.u) / self._unit
        return np.concatenate([point.vm, point.va, point.u, envelopes, np.zeros(self._sizes[-1])])

    def _point(self, answer: NlpAnswer) -> Point:
        network, x = self._network, self._drops.exact(answer.x) if self._drops else answer.x
        vm, va, u, *_ = np.split(x, np.cumsum(self._sizes))
        if not answer.converged:
            return with_variables(network, Point(vm, va, u))
        voltage, _, injection, *_ = np.split(answer.on_bounds * self._unit, np.cumsum(self._sizes))
        balance, flow, angle, link, *_ = np.split(answer.on_rows * self._unit, np.cumsum(self._heights))
        voltage = voltage + sum_by(
            np.tile(self._widened, 2), link[len(network.links) :][: 2 * len(self._widened)], len(vm)
        )
        flow = flow * u[network.margin.entry] if network.margin and self._scaled else flow
        p, q = -sum_by(self._balanced, balance, 2 * len(vm)).reshape(2, -1)
        flow, angle = sum_by(self._rated, flow, len(network.ends)), sum_by(self._angled, angle, len(network.pairs))
        return with_variables(network, Point(vm, va, u, Prices(p + 1j * q, voltage, injection, flow, angle)))

    def _pivot_labels(self) -> tuple[Array, Array]:
        """A pivot for each bus, injection and jumper, for each branch's two limits, and for each other row."""
        network, n, branches = self._network, len(self._network.buses), self._network.branches
        counts = n, len(network.injections), len(branches.jumpers), len(branches), sum(self._heights[2:6])
        bus, injection, jumper, branch, own = np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1])
        costed = np.tile(injection, 2)[network.costs.piecewise]
        # A jumper's rows have almost no term in its drops. So they go with the voltage of its child in the forest, and
        # the drops with that bus's balance.
        voltage, drop = bus.copy(), jumper.copy()
        for place, _, child, _ in jumper_forest(network):
            voltage[child], drop[place] = jumper[place], bus[child]
        of_variables = voltage, voltage, injection, injection, costed, drop, drop
        of_rows = self._balanced % n, np.tile(branch, 2)[self._rated], own, jumper, jumper
        return np.concatenate(of_variables), np.concatenate(of_rows)

    def _column(self, entry: Array) -> Array:
        """The variable that is each of these entries of a box, or -1 for a flow."""
        n, first_u = len(self._network.buses), self._network.first_u
        return np.select([entry < n, entry >= first_u], [entry, 2 * n + entry - first_u], -1)

    def _linear(self, row_of: Array) -> sparse.coo_array:
        """The linear terms of the rows. `row_of` places each bus's P and Q."""
        network, n = self._network, len(self._network.buses)
        pairs, links, costs, at = network.pairs, network.links, network.costs, network.injections.bus
        _, _, angle, link, line, _, drop = np.split(np.arange(sum(self._heights)), np.cumsum(self._heights)[:-1])
        link, widened, product = np.split(link, np.cumsum([len(links), 2 * len(self._widened)]))
        linear = self._column(links.entry) >= 0
        terms: list[tuple[Array, Array, Array | float]] = [
            (row_of[np.append(at, n + at)], 2 * n + np.arange(2 * len(at)), 1.0),
            (angle, n + pairs.i[self._angled], 1.0),
            (angle, n + pairs.j[self._angled], -1.0),
            (link[links.row[linear]], self._column(links.entry[linear]), links.factor[linear]),
            (product, self._column(network.products.result), 1.0),
            (line, sum(self._sizes[:3]) + np.searchsorted(costs.piecewise, costs.owner), 1.0),
            (line, 2 * n + costs.owner, -costs.slope / self._unit),
        ]
        if network.margin:
            signs, t = np.repeat([-1.0, 1.0], len(self._widened)), np.array([2 * n + network.margin.entry])
            terms += [(widened, np.tile(self._widened, 2), 1.0), (widened, t, signs)]
        if self._drops:
            terms.append((drop[self._drops.rows.row], self._drops.rows.col, self._drops.rows.data))
        row, column, value = map(np.concatenate, zip(*(np.broadcast_arrays(*term) for term in terms), strict=True))
        return sparse.coo_array((value, (row, column)), (sum(self._heights), sum(self._sizes)))

    def _squares(self, row_of: Array) -> tuple[Array, Array, Array]:
        """The rows, variables and factors of the terms in a square: of shunts, and of a margin of ratings."""
        network, n = self._network, len(self._network.buses)
        shunt = np.append(-network.buses.shunt.real, network.buses.shunt.imag)
        shunted = np.flatnonzero(shunt)
        terms = [(row_of[shunted], shunted % n, shunt[shunted])]
        if network.margin and self._scaled:
            rows = len(self._balanced) + np.arange(len(self._rated))
            terms.append((rows, np.full(len(rows), 2 * n + network.margin.entry), -self._limit[self._rated] / 2))
        row, variable, factor = map(np.concatenate, zip(*terms, strict=True))
        return row, variable, factor

    def _branch_terms(self, row_of: Array) -> list[_Terms]:
        network, branches, ends = self._network, self._network.branches, self._network.ends
        n, m, k = len(network.buses), len(branches), branches.jumpers
        column = np.append(ends.bus, n + ends.bus).reshape(4, m).T
        data = np.concatenate([ends.y_self.real, ends.y_self.imag, ends.y_mutual.real, ends.y_mutual.imag])
        data, z, shunt = data.reshape(8, m).T, branches.impedance[k], branches.shunt[branches.jumper_ends]
        column[k, 2:] = sum(self._sizes[:4]) + np.arange(2 * len(k)).reshape(2, -1).T
        jumper_data = abs(z), z.real / abs(z), z.imag / abs(z), branches.tap[k], shunt.real, shunt.imag
        data[k] = np.concatenate(jumper_data).reshape(8, -1).T

        rated = np.zeros(2 * m, int)
        rated[self._rated] = len(self._balanced) + np.arange(len(self._rated))
        row = np.concatenate([row_of[ends.bus], row_of[n + ends.bus], rated]).reshape(6, m).T
        factor = np.append(-np.ones(4 * m), 1 / (2 * self._limit)).reshape(6, m).T
        # A branch whose P and Q are limited on their own is listed again, with those four terms in rows of their own.
        again = self._pq_rated
        own_rows = np.pad(sum(self._heights[:5]) + np.arange(4 * len(again)).reshape(-1, 4), ((0, 0), (0, 2)))
        row, factor = np.vstack([row, own_rows]), np.vstack([factor, np.tile([1.0, 1, 1, 1, 0, 0], (len(again), 1))])
        # So is a branch for each of its flows that is in a link.
        links = network.links
        linked = np.flatnonzero(self._column(links.entry) < 0)
        term, own = np.divmod(links.entry[linked] - n - len(network.pairs), max(m, 1))
        row = np.vstack([row, np.outer(sum(self._heights[:3]) + links.row[linked], np.ones(6, int))])
        factor = np.vstack([factor, np.eye(6)[term] * links.factor[linked, None]])
        branch = np.concatenate([np.arange(m), again, own])
        terms = []
        for kind, jumper in product(np.unique(branches.limit_kind).tolist(), (False, True)):
            chosen = np.flatnonzero((branches.limit_kind[branch] == kind) & (np.isin(branch, k) == jumper))
            batched = self._large and len(chosen) >= BATCH
            # The last batch is filled with repeats that count for nothing.
            filled = np.resize(chosen, len(chosen) + (-len(chosen) % BATCH if batched else 0))
            counted = factor[filled] * (np.arange(len(filled)) < len(chosen))[:, None]
            if len(chosen):
                functions = (batched_branch_functions if batched else branch_functions)(kind, jumper)
                terms.append(_Terms(functions, data[branch[filled]], column[branch[filled]], row[filled], counted))
        return terms

    def _product_terms(self) -> list[_Terms]:
        products, count = self._network.products, len(self._network.products)
        column = np.column_stack([self._column(products.factor), *[products.bus] * 3])
        row = np.outer(sum(self._heights[:4]) - count + np.arange(count), np.ones(6, int))
        data, factor = np.zeros((count, 8)), np.tile(-np.eye(6)[0], (count, 1))
        of_voltage = products.result < len(self._network.buses)
        chosen = {kind: of_voltage == kind for kind in np.unique(of_voltage).tolist()}
        return [_Terms(product_functions(kind), data[k], column[k], row[k], factor[k]) for kind, k in chosen.items()]

    def _functions(self) -> tuple[Any, Any, Any, dict[str, Any]]:
        network, n, height, width = self._network, len(self._network.buses), sum(self._heights), sum(self._sizes)
        x, weights, scale = casadi.MX.sym("x", width), casadi.MX.sym("weights", height), casadi.MX.sym("scale")
        row_of = np.zeros(2 * n, int)
        row_of[self._balanced] = np.arange(len(self._balanced))
        values, slopes, bends = [], [], []
        for functions, data, column, row, factor in self._branch_terms(row_of) + self._product_terms():
            count = len(data)
            local = casadi.reshape(_picked(x, column.ravel()), 4, count), casadi.reshape(_constant(data), 8, count)
            on_terms = casadi.reshape(_picked(weights, row.ravel()) * _constant(factor), 6, count)
            value, slope, bend = (
                casadi.vec(function.map(count // function.size2_in(0))(*local, *more))
                for function, more in zip(functions, ([], [], [on_terms]), strict=True)
            )
            first, second = np.tile(column, 4), np.repeat(column, 4, axis=1)
            values.append((row.ravel(), factor.ravel(), value))
            slopes.append((np.tile(row, 4), np.repeat(column, 6, axis=1), np.tile(factor, 4), slope))
            bends.append((first, second, 1.0 * (first <= second), bend))

        (at, squared, weight), linear = self._squares(row_of), self._linear(row_of)
        base, each = _picked(x, squared), np.arange(width)
        coefficients = np.zeros((len(network.costs.coefficients), width))
        coefficients[1:, 2 * n : sum(self._sizes[:3])] = network.costs.coefficients[1:] / self._unit
        coefficients[1, sum(self._sizes[:3]) : sum(self._sizes[:4])] = 1
        if self._further_cost is not None:
            coefficients[:3, : sum(self._sizes[:3])] += self._further_cost / self._unit
        cost, gradient, curvature = (_polynomials(polynomial.polyder(coefficients, order), x) for order in range(3))
        places, factors, terms = zip(
            *values, (at, weight, base**2), (linear.row, linear.data, _picked(x, linear.col)), strict=True
        )
        rows = _summed(np.concatenate(places), np.concatenate(factors), casadi.vertcat(*terms), height)
        jacobian = _matrix(
            (height, width),
            *slopes,
            (at, squared, 2 * weight, base),
            (linear.row, linear.col, linear.data, casadi.DM.ones(linear.nnz)),
        )
        hessian = _matrix(
            (width, width),
            *bends,
            (squared, squared, 2 * weight, _picked(weights, at)),
            (each, each, np.where(coefficients[2:].any(axis=0), 1.0, 0.0), scale * curvature),
        )
        cost, nothing = casadi.sum1(cost), casadi.MX.sym("p", 0)
        derivatives = {
            "grad_f": casadi.Function("grad_f", [x, nothing], [cost, gradient]),
            "jac_g": casadi.Function("jac_g", [x, nothing], [rows, jacobian]),
            "hess_lag": casadi.Function("hess_lag", [x, nothing, scale, weights], [hessian]),
        }
        return x, cost, rows, derivatives


def objective_scale(network: Network) -> float:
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


def _constant(values: Array) -> Any:
    """A column of these values. CasADi takes a list several times as fast as an array."""
    return casadi.DM(values.ravel().tolist())


def _polynomials(coefficients: Array, x: Any) -> Any:
    value = casadi.MX(_constant(coefficients[-1]))
    for coefficient in coefficients[-2::-1]:
        value = value * x + _constant(coefficient)
    return value


def _picked(vector: Any, index: Array) -> Any:
    return vector[index.tolist(), 0] if len(index) else casadi.MX(0, 1)


def _summed(place: Array, factor: Array, values: Any, count: int) -> Any:
    """Each value, times its factor, is added at its place."""
    used = factor != 0
    pattern = casadi.Sparsity(count, len(place), [0, *np.cumsum(used).tolist()], place[used].tolist())
    return casadi.mac(casadi.DM(pattern, _constant(factor[used])), values, casadi.DM.zeros(count))


def _matrix(shape: tuple[int, int], *parts: tuple[Array, Array, Array, Any]) -> Any:
    """The sparse matrix that is the sum of the parts: rows, columns, constant factors and values."""
    row, column, factor = (np.concatenate([np.ravel(part[k]) for part in parts]) for k in range(3))
    key = column.astype(np.int64) * shape[0] + row
    keys = np.unique(key[factor != 0])
    starts = np.searchsorted(keys, np.arange(shape[1] + 1) * shape[0])
    pattern = casadi.Sparsity(*shape, starts.tolist(), (keys % max(shape[0], 1)).tolist())
    values = casadi.vertcat(*(part[3] for part in parts))
    return casadi.MX(pattern, _summed(np.searchsorted(keys, key), factor, values, len(keys)))
