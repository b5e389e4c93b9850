"""The bounds that multipliers give: at a feasible point, an objective is at least itself less z'(rows)."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import sparse

from ..basics import EPS, Array, require
from ..grid import Grid
from ..intervals import Range, exact, joined, nearly_holds, outward
from ..records import Record
from .net_currents import NetCurrents
from .rows import PASSIVE, Deriver, depends_on_box
from .variables import Rows, Term, Variables
from .whole_form import WholeForm, depth


def entries_of(blocks: list[tuple[list[Term], int]]) -> tuple[Array, Array, Range]:
    """The row, column and coefficient of each entry, for blocks of these terms and heights, one under another."""
    parts: list[tuple[Array, ...]] = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0), np.zeros(0))]
    start = 0
    for terms, height in blocks:
        for column, coefficient, *own in terms:
            c, nothing = exact(coefficient), np.zeros(len(column))
            parts.append((start + (own[0] if own else np.arange(height)), column, c.lo + nothing, c.hi + nothing))
        start += height
    row, column, lo, hi = map(np.concatenate, zip(*parts, strict=True))
    return row, column, Range(lo, hi)


class Linear:
    """Rows of interval coefficients, to be summed with weights."""

    def __init__(self, blocks: list[tuple[list[Term], int]], width: int) -> None:
        (row, column, coefficient), start = entries_of(blocks), sum(height for _, height in blocks)
        middle, radius, counts = coefficient.middle, coefficient.radius, np.bincount(column, minlength=width)
        # A sum of n products is off by at most n + 2 roundings of their sizes.
        self._growth = (counts[:, None] + 2) * EPS
        self._middle, self._error = (
            sparse.coo_array((values, (column, row)), (width, start))
            for values in (middle, radius + abs(middle) * self._growth[column, 0])
        )
        self._size = sparse.coo_array((abs(middle) + radius, (column, row)), (width, start))

    def summed(self, weights: Array, error: Array | None = None) -> tuple[Array, Array]:
        """The coefficients of the sum for each column of weights, and bounds on their errors."""
        shape = len(self._growth), weights.shape[1]
        spread = self._error @ abs(weights) + (0 if error is None else self._size @ error)
        return (self._middle @ weights).reshape(shape), spread.reshape(shape) * (1 + 2 * self._growth) + 1e-290


@dataclass(frozen=True)
class Aim:
    """An objective: these terms, plus `price` times the cost less `cutoff`.

    With a `shift`, what its multipliers leave on the cliques is bounded as a form: see `Form.floor`. A `WholeForm`
    leaves that slope on each w.
    """

    terms: list[Term]
    price: float
    cutoff: float = 0.0
    shift: float | None = None


@dataclass(frozen=True)
class Priced:
    """A record's rows, and for each objective, its multipliers `z` and what they leave of it by pricing the rows.

    That has these `slopes` in the variables, which give at least `but_for_form` over their `ranges`. The least values
    of each variable's own terms, `linear` and `curved`, are part of that sum. With a `form`, it also has v* M v, to
    within an error, for one of the `matrices` and its error.
    """

    blocks: list[Rows]
    z: Array
    slopes: Range
    ranges: Range
    linear: Array
    curved: Array
    but_for_form: list[float]
    form: WholeForm | None
    matrices: list[tuple[sparse.csr_array, float]]

    @property
    def least(self) -> list[float]:
        if not self.form:
            return self.but_for_form
        both = zip(self.but_for_form, self.matrices, strict=True)
        return [least_sum(np.array([least, -error, -depth(matrix)])) for least, (matrix, error) in both]


class Lagrangian:
    """What the records of one run share: the variables, and the rows that do not depend on the box."""

    def __init__(self, grid: Grid, record: Record, most: int) -> None:
        self.shared, n, pairs = self.shared_by(record), len(grid.vm), len(grid.angle)
        self._cliques = cliques = [record.places(name, n, -1, -1) for name in record.blocks("clique")]
        products_of_cliques = sum(max(bus.size, 1) * bus.shape[1] for bus in cliques)
        require(products_of_cliques <= most, "its cliques are too large for this case")
        keys = [(bus[:, :, None] * n + bus[:, None])[bus[:, :, None] < bus[:, None]] for bus in cliques]
        self._currents = currents = cache(lambda: NetCurrents(grid, 8 * most))
        passive = record.blocks(*PASSIVE)
        require(len(passive) <= len(PASSIVE) and len(record.blocks("link")) <= 2, "it repeats links or passive rows")
        products = [currents().passive_products(name, record) for name in passive]
        nothing = np.zeros(0, int)
        stars = record.places("stars", n, -1) if "stars" in record.arrays else nothing
        self._anchor = record.places("anchor", n, n) if "anchor" in record.arrays else None
        if len(stars) and self._anchor is None:
            products.append(currents().star_products(stars))
        keys += [(np.minimum(i, j) * n + np.maximum(i, j))[i != j] for i, j in products]
        more, net_buses = np.concatenate([nothing, *keys]), nothing if self._anchor is None else stars
        jumpers = record.places("jumpers", len(grid.network.branches), -1) if "jumpers" in record.arrays else nothing
        ratio, shift = record.numbers("ratio", pairs), record.numbers("shift", pairs)
        self.x = x = Variables(grid, ratio, shift, more, jumpers, net_buses, bool(record.blocks("reference angle")))
        self._definitions, self._most = Linear([(x.definitions(), x.quantities)], x.count), most
        self._fixed = self._derived(record, grid.root_box(), False)
        # The cost takes a square's variable where rows hold one. A polynomial that is no convex quadratic has its own.
        costs = grid.network.costs
        squared = [record.arrays[name] for name in record.blocks("output squared")]
        lifted = np.isin(np.arange(len(x.u)), np.concatenate([np.zeros(0, int), *squared]))
        constant, linear, quadratic = costs.coefficients[:3] * ~np.isin(np.arange(len(x.u)), costs.curved)
        self._constant, self.curvature = Range(constant).sums(0 * x.u, 1), quadratic * ~lifted
        self._cost = np.zeros(x.count)
        self._cost[x.u], self._cost[x.square] = linear, quadratic * lifted
        self._cost[x.polynomial[costs.curved]] = self._cost[x.piecewise[costs.piecewise]] = 1

    @staticmethod
    def shared_by(record: Record) -> list[tuple[str, Array]]:
        """The arrays that do not depend on the box, and then the fixed rows once more, in their order."""
        names = [*(name for name in record.arrays if name not in ("z", "lo", "hi")), *record.fields["rows"]]
        return [(name, record.arrays[name]) for name in names if not depends_on_box(name)]

    def serves(self, record: Record) -> bool:
        return [(name, id(a)) for name, a in self.shared] == [(name, id(a)) for name, a in self.shared_by(record)]

    def _derived(self, record: Record, box: Range, varying: bool) -> tuple[list[Rows], Linear]:
        names = [name for name in record.fields["rows"] if depends_on_box(name) == varying]
        require(sum(record.arrays[name].size for name in names) <= self._most, "it has too many rows for this case")
        deriver = Deriver(self.x, self._currents, box)
        blocks = [deriver.rows(name, record) for name in names]
        return blocks, Linear([(rows.terms, len(rows.constant.lo)) for rows in blocks], self.x.quantities)

    def priced(self, record: Record, box: Range, objectives: list[Aim]) -> Priced:
        """Bound each objective from below, over the feasible points of the box."""
        x, size = self.x, self.x.grid.size
        wide = Range(record.numbers("lo", size), record.numbers("hi", size))
        require(nearly_holds(wide, box), "its rows are of a box that does not hold the node's")
        wide = wide | box
        require(wide.lo[x.grid.vm] >= 0, "its box has a negative voltage")
        varies = [depends_on_box(name) for name in record.fields["rows"]]
        require(varies == sorted(varies), "rows that depend on the box must come last")
        (first, fixed), (later, varying) = self._fixed, self._derived(record, wide, True)
        heights = [len(rows.constant.lo) for rows in first + later]
        z = record.numbers("z", len(objectives), sum(heights))
        for rows, part in zip(first + later, np.split(z, np.cumsum(heights)[:-1], axis=1), strict=False):
            require_dual(rows.order, rows.equal, part)

        objective = Linear([(objective.terms, 1) for objective in objectives], x.quantities)
        split = sum(heights[: len(first)])
        sums = objective.summed(np.eye(len(objectives))), fixed.summed(-z[:, :split].T), varying.summed(-z[:, split:].T)
        error = sum(spread + 4 * EPS * abs(middle) for middle, spread in sums) * (1 + 8 * EPS)
        middle, error = self._definitions.summed(sums[0][0] + sums[1][0] + sums[2][0], np.asarray(error))
        price, cutoff = np.array([[objective.price, objective.cutoff] for objective in objectives]).T[:, :, None]
        slope, ranges = outward(middle.T - error.T, middle.T + error.T) + Range(price) * self._cost, x.ranges(box)
        shifts, form = [objective.shift for objective in objectives], None
        matrices: list[tuple[sparse.csr_array, float]] = []
        if self._anchor is None:
            slope = x.without_products(slope, np.arange(x.count), self._cliques, shifts)
        else:
            ranges = joined(ranges, self._currents().squared_ranges(box, x.net_buses))
            form = WholeForm(x, self._currents(), self._anchor, ranges, 8 * self._most)
            slope, matrices = form.taken_from(slope, np.arange(x.count), shifts)
        linear, curved = least_terms(slope, ranges, x.u, Range(price) * self.curvature)
        constants = joined(Range(np.zeros(0)), *(rows.constant for rows in first + later))
        terms = np.hstack([linear, curved, (constants * -z).lo, ((self._constant - cutoff) * price).lo])
        least = [least_sum(row) for row in terms]
        return Priced(first + later, z, slope, ranges, linear, curved, least, form, matrices)


def least_terms(slope: Range, ranges: Range, curved: Array, p: Range) -> tuple[Array, Array]:
    """Lower bounds that sum to one on slope'x + p x^2, where p is given for the `curved` variables alone.

    A convex term is at least its tangent at any point. The best is where the sum is least.
    """
    own, slope = ranges[curved], Range(slope.lo.copy(), slope.hi.copy())
    at = np.where(p.lo > 0, np.clip(-slope[:, curved].middle / (2 * p.hi), own.lo, own.hi), 0)
    tangent = slope[:, curved] + p * (2 * at)
    slope.lo[:, curved], slope.hi[:, curved] = tangent.lo, tangent.hi
    return (slope * ranges).lo, (-p * Range(at).squared()).lo


def least_sum(terms: Array) -> float:
    return math.nextafter(math.fsum(terms.tolist()), -math.inf) if (abs(terms) < 1e290).all() else -math.inf


def require_dual(n: int, equal: Array | bool, z: Array) -> None:
    """The multipliers are of matrices of order n, or with n = 0, of rows that are nonnegative or `equal` to zero.

    Cholesky's method runs through only on a definite matrix, once its diagonal is cut by the most it can err.
    """
    if not n:
        require((z >= 0) | equal, "a multiplier of an inequality is negative")
        return
    z = z.reshape(-1, n * n)
    z, (row, column) = z[z.any(axis=1)], np.triu_indices(n, 1)
    require(z[:, :n] > 1e-250, "a matrix of multipliers is not semidefinite")
    matrices = np.zeros((len(z), n, n), complex)
    matrices[:, column, row] = z[:, n : n + len(row)] - 1j * z[:, n + len(row) :]
    matrices[:, np.arange(n), np.arange(n)] = z[:, :n] * (1 - n * (n + 4) * EPS)
    try:
        definite = np.isfinite(np.linalg.cholesky(matrices)).all()
    except np.linalg.LinAlgError:
        definite = np.False_
    require(definite, "a matrix of multipliers is not semidefinite")
