"""Newton's method on the power-flow equations, and a quicker method for a network that differs in a few nodes."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from bounding.power_flow.equations import Equations
from cases.arrays import Array

# MATPOWER and pandapower give up after 10. Near the nose of the voltage curve, a solution can take more.
MOST_STEPS = 25
# A mismatch this many times the first one never comes back.
_DIVERGED = 1e8
# After a step that is this small, and that left this share of the mismatch, the same factors serve for the next.
_SMALL_STEP, _QUICK_FALL = 0.03, 0.03
_MOST_BROYDEN_STEPS = 30


class NotConverged(Exception):
    """Its text says why."""


class Root(NamedTuple):
    x: Array
    steps: int


def newton(equations: Equations) -> Root:
    """Raises `NotConverged`, which does not show that there is no solution."""
    x, last_step, jacobian = equations.start(), np.inf, _Jacobian(equations)
    with np.errstate(all="ignore"):
        first = before = abs(mismatch := equations.mismatch(x)).max()
        for steps in range(MOST_STEPS + 1):
            if equations.is_met(mismatch, last_step):
                return Root(x, steps)
            if steps == MOST_STEPS or not (size := abs(mismatch).max()) < _DIVERGED * (1 + first):
                break
            if not (last_step < _SMALL_STEP and size < _QUICK_FALL * before):
                jacobian.factor(x)
            step = jacobian.solve(mismatch) * equations.free
            x, last_step, before = x - step, abs(step).max(), size
            mismatch = equations.mismatch(x)
    raise NotConverged(f"Newton's method did not converge in {steps} steps")


class _Jacobian:
    """Its LU factors. The order that the first factorisation finds is kept for the later ones.

    None may outlive its power flow: while SciPy's factors are alive, a fork by Ray prints tracebacks.
    """

    def __init__(self, equations: Equations) -> None:
        self._equations = equations
        self._factors: SuperLU | None = None
        self._pattern: sparse.csc_array | None = None
        self._place = self._order = np.arange(len(equations.free))

    def factor(self, x: Array) -> None:
        row, column, value = self._equations.slopes(x, np.arange(len(x) // 2))
        if not np.isfinite(value).all():
            raise NotConverged("Newton's method reached a voltage of zero")
        if self._factors is None:
            matrix, ordering = sparse.csc_array((value, (row, column)), (len(x), len(x))), "MMD_AT_PLUS_A"
        else:
            if self._pattern is None:
                self._place, self._order = self._factors.perm_c.copy(), np.argsort(self._factors.perm_c)
                places = self._place[row], self._place[column]
                self._pattern = sparse.csc_array((np.arange(len(row)), places), (len(x), len(x)))
            entries = value[self._pattern.data], self._pattern.indices, self._pattern.indptr
            matrix, ordering = sparse.csc_array(entries, self._pattern.shape), "NATURAL"
        try:
            self._factors = splu(matrix, ordering, 1e-3, relax=1, panel_size=1, options={"SymmetricMode": True})
        except RuntimeError:
            raise NotConverged("Newton's method met a singular Jacobian") from None

    def solve(self, right: Array) -> Array:
        assert self._factors
        return (
            self._factors.solve(right)
            if self._pattern is None
            else self._factors.solve(right[self._order])[self._place]
        )


class Nearby:
    """Solves equations that differ from these in the rows of a few nodes, with no new factorisation.

    The factors of the intact Jacobian, corrected for those rows by Woodbury's identity, start Broyden's method.
    """

    def __init__(self, intact: Equations, x: Array) -> None:
        self._intact, self._x, self._jacobian = intact, x, _Jacobian(intact)
        self._jacobian.factor(x)

    def root(self, equations: Equations, nodes: Array) -> Root:
        """Newton's method takes over where this one fails."""
        if np.array_equal(equations.references, self._intact.references):
            with np.errstate(all="ignore"):
                found = self._by_broyden(equations, np.unique(nodes[equations.free[nodes]]))
            if found:
                return found
        return newton(equations)

    def _by_broyden(self, equations: Equations, nodes: Array) -> Root | None:
        rows, size = np.append(nodes, nodes + len(self._x) // 2), len(self._x)
        (row, column, new), old = equations.slopes(self._x, nodes), self._intact.slopes(self._x, nodes)
        columns, place = np.unique(np.append(column, old[1]), return_inverse=True)
        change, unit_columns = np.zeros((len(rows), len(columns))), np.zeros((size, len(rows)), order="F")
        np.add.at(change, (np.searchsorted(rows, np.append(row, old[0])), place), np.append(new, -old[2]))
        unit_columns[rows, np.arange(len(rows))] = 1
        spread = self._jacobian.solve(unit_columns)
        try:
            correction = np.linalg.solve(np.eye(len(rows)) + change @ spread[columns], change)
        except np.linalg.LinAlgError:
            return None

        x, steps, squares = equations.start(), list[Array](), list[float]()
        first = abs(mismatch := equations.mismatch(x)).max()
        while not equations.is_met(mismatch, abs(steps[-1]).max() if steps else np.inf):
            if len(steps) == _MOST_BROYDEN_STEPS or not abs(mismatch).max() <= 2 * first:
                return None
            step = self._jacobian.solve(-mismatch)
            step = (step - spread @ (correction @ step[columns])) * equations.free
            # The product form of Broyden's update, from Kelley (1995), section 7.3.
            for earlier, later, square in zip(steps, steps[1:], squares, strict=False):
                step += later * (earlier @ step / square)
            if steps:
                step /= 1 - steps[-1] @ step / squares[-1]
            steps.append(step)
            squares.append(step @ step)
            mismatch = equations.mismatch(x := x + step)
        return Root(x, len(steps))
