"""The same program through CVXPY, which reaches SCS and MOSEK."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solution import Solution
from scipy import sparse

from bounding.backends.cones import real_embedding, real_order
from bounding.backends.endings import Ending
from bounding.backends.protocol import Answer, Effort, Goal, Solve
from bounding.stop import Stop
from cases.arrays import Array
from cases.errors import InputError
from relaxations.algebra.program import ConicProgram
from relaxations.algebra.rows import Cone

_SCS_SOLVED, _SCS_INTERRUPTED, _SCS_INFEASIBLE = 1, -5, (-2, -7)


@dataclass
class Cvxpy:
    """The back end. `name` is that of a CVXPY solver, in lower case."""

    name: str
    attempts: int = 1

    def require(self) -> None:
        """Refuse a solver that cannot run here, before its failures could pass for weak bounds."""
        if self.name.upper() not in cp.installed_solvers():
            raise InputError(f"the solver {self.name} is not installed: pip install 'opf-bnb[{self.name}]'")
        x = cp.Variable()
        try:
            cp.Problem(cp.Minimize(x), [x >= 0]).solve(self.name.upper())
        except Exception as error:
            raise InputError(f"the solver {self.name} cannot run: {error}") from None

    def prepare(self, program: ConicProgram, effort: Effort, stop: Stop) -> Solve:
        x, q = cp.Variable(len(program.lo)), cp.Parameter(len(program.lo))
        constraints, multipliers = cone_constraints(program, x)
        problem = cp.Problem(cp.Minimize(quadratic_part(program, x) + q @ x), constraints)

        def solve(values: Array, goal: Goal) -> Answer:
            q.value = values
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                infeasible = self._solve(problem, self._options(effort, stop), stop)
            ending = (
                Ending.INFEASIBLE
                if infeasible
                else Ending.CONVERGED
                if problem.status == cp.OPTIMAL
                else Ending.STALLED
            )
            return Answer(np.full(x.size, np.nan) if infeasible else x.value, multipliers(), infeasible, ending=ending)

        return solve

    def _solve(self, problem: cp.Problem, options: dict[str, Any], stop: Stop) -> bool:
        """Whether the problem is infeasible. If so, the constraints' dual values are the certificate.

        These are the steps of `Problem.solve`, which would drop that certificate, and hide an interrupt.
        """
        data, chain, inverses = problem.get_problem_data(self.name.upper(), solver_opts=dict(options))
        raw = chain.solve_via_data(problem, data, warm_start=True, solver_opts=dict(options))
        infeasible = False
        if self.name == "scs":
            # SCS takes Ctrl-C for itself, and only says so in its status.
            stop.interrupted |= raw["info"]["status_val"] == _SCS_INTERRUPTED
            if infeasible := raw["info"]["status_val"] in _SCS_INFEASIBLE:
                raw["info"]["status_val"] = _SCS_SOLVED
        solution = chain.solver.invert(raw, inverses[-1])
        if infeasible or "infeasible" in solution.status:
            extra = solution.attr.get(cp.settings.EXTRA_STATS)
            # MOSEK's certificate is not among the dual values, but beside them.
            ray = extra["IIS"] if isinstance(extra, dict) and "IIS" in extra else solution.dual_vars
            if not ray:
                raise cp.SolverError("it reports an infeasible program, and gives no certificate")
            anywhere = {0: np.zeros(data[cp.settings.PARAM_PROB].x.size)}
            infeasible, solution = True, Solution(cp.OPTIMAL, 0.0, anywhere, ray, solution.attr)
        elif solution.status not in cp.settings.SOLUTION_PRESENT:
            raise cp.SolverError(f"its status is {solution.status}")
        for reduction, inverse in reversed(list(zip(chain.reductions[:-1], inverses[:-1], strict=True))):
            solution = reduction.invert(solution, inverse)
        problem.unpack(solution)
        return infeasible

    def _options(self, effort: Effort, stop: Stop) -> dict[str, Any]:
        seconds = min(max(stop.remaining, 1e-3), 1e9)
        if self.name == "scs":
            accuracy, iterations = (1e-5, 2_000) if effort.rough else (1e-8, 50_000)
            return {
                "eps_abs": accuracy,
                "eps_rel": accuracy,
                "max_iters": iterations,
                "time_limit_secs": seconds,
            }
        if self.name == "mosek":
            parameters = {"MSK_IPAR_NUM_THREADS": 1, "MSK_DPAR_OPTIMIZER_MAX_TIME": seconds}
            return {"mosek_params": parameters, "accept_unknown": True}
        return {"dynamic_regularization_enable": False, "static_regularization_constant": 1e-7}


def quadratic_part(program: ConicProgram, x: cp.Variable) -> cp.Expression | float:
    curved = np.flatnonzero(program.cost.p)
    return cp.sum_squares(cp.multiply(np.sqrt(program.cost.p[curved] / 2), x[curved])) if len(curved) else 0.0


def cone_constraints(program: ConicProgram, x: cp.Variable) -> tuple[list[cp.Constraint], Callable[[], Array]]:
    """The program's rows as constraints on x, and a function that collects their multipliers after a solve."""
    embedding = real_embedding(program.blocks)
    matrix, constant = (embedding @ program.A).tocsr(), embedding @ program.b
    constraints: list[cp.Constraint] = []
    readers: list[Callable[[Any], Array]] = []
    start = 0

    def take(height: int, unpack: sparse.sparray | None = None) -> cp.Expression:
        nonlocal start
        rows = slice(start, start := start + height)
        if unpack is None:
            return constant[rows] - matrix[rows] @ x
        return unpack @ constant[rows] - (unpack @ matrix[rows]) @ x

    for block in program.blocks:
        count, order = len(block.index), real_order(block)
        if block.cone == Cone.ZERO:
            constraints.append(take(count) == 0)
            readers.append(np.negative)
        elif block.cone == Cone.NONNEGATIVE:
            constraints.append(take(count) >= 0)
            readers.append(np.asarray)
        elif block.cone == Cone.SECOND_ORDER:
            cones = cp.reshape(take(count * order), (count, order), order="C")
            constraints.append(cp.SOC(cones[:, 0], cones[:, 1:], axis=1))
            readers.append(
                lambda dual: np.column_stack([np.ravel(dual[0]), np.reshape(dual[1], (np.size(dual[0]), -1))])
            )
        else:
            unpack = _unpacking(order)
            for _ in range(count):
                constraints.append(cp.reshape(take(unpack.shape[1], unpack), (order, order), order="C") >> 0)
                readers.append(lambda dual: np.ravel(dual) @ _unpacking(len(dual)))

    def multipliers() -> Array:
        parts = [np.ravel(read(c.dual_value)) for read, c in zip(readers, constraints, strict=True)]
        return np.concatenate(parts) @ embedding

    return constraints, multipliers


def _unpacking(order: int) -> sparse.csr_array:
    """From the scaled triangle of `real_embedding` to the whole matrix."""
    column, row = np.tril_indices(order)
    weight = np.where(row == column, 0.5, np.sqrt(0.5))
    places = np.concatenate([row * order + column, column * order + row]), np.tile(np.arange(len(row)), 2)
    return sparse.csr_array((np.tile(weight, 2), places))
