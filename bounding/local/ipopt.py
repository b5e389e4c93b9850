"""IPOPT, from the CasADi wheel, in this process."""

import math
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import casadi
import numpy as np

from bounding.backends.native.library import library
from bounding.local.pivot_groups import PivotGroups
from bounding.machine.exhaustion import map_casadi_blas_buffer
from bounding.notices import notify
from bounding.stop import Stop
from cases.arrays import Array
from cases.trusted.basics import is_fixed
from relaxations.algebra.intervals import Interval

_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    # Without this, IPOPT would read an ipopt.opt in the working folder.
    "option_file_name": "",
    "tol": 1e-8,
    "constr_viol_tol": 1e-8,
    "acceptable_constr_viol_tol": 1e-7,
    # Moving a point back inside relaxed bounds would break the balance at a strong branch.
    "bound_relax_factor": 0.0,
    "max_iter": 400,
    # MUMPS's matching and scaling cost a quarter of the time on these networks, and save no iterations. Its other
    # orderings were within a tenth of this one's time on case13659_pegase.
    "mumps_pivot_order": 0,
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_mem_percent": 50,
    "min_refinement_steps": 0,
}
# Stay near the start, so as to find the optimum that it points to.
_NEAR = {
    "mu_init": 1e-4,
    **dict.fromkeys(("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac"), 1e-4),
}
# IPOPT leaves an idle unit about `tol` above its limit. Where the whole cost is near zero, that is most of it.
_POLISH = {**dict.fromkeys(_NEAR, 1e-8), "tol": 1e-13, "acceptable_tol": 1e-9, "acceptable_iter": 5, "max_iter": 60}
_MODES = {"far": {}, "near": _NEAR, "polish": _POLISH}
_FEASIBLE = 1e-4
_INFEASIBLE = "Infeasible_Problem_Detected"
_ORDERLY_ENDS = "Solve_Succeeded", "Solved_To_Acceptable_Level", "User_Requested_Stop", _INFEASIBLE
_DERIVATIVES = {"grad_f": "nlp_grad_f", "jac_g": "nlp_jac_g", "hess_lag": "nlp_hess_l"}


@dataclass(frozen=True, eq=False)
class NlpAnswer:
    """IPOPT's last point and multipliers. These are positive at an upper bound.

    IPOPT has `converged` to a local optimum, or to a point of `least_violation` nearby, or it has given up.
    """

    x: Array
    on_bounds: Array
    on_rows: Array
    converged: bool
    least_violation: bool
    iterations: int


class GiveUp(NamedTuple):
    """From each of these `iterations` on, a solve that is far from feasible asks once whether it is `hopeless`."""

    iterations: tuple[int, ...]
    hopeless: Callable[[], bool]


@cache
def load_ipopt() -> None:
    """Load the library now, so that this is not counted as solving."""
    casadi.load_nlpsol("ipopt")


class Nlp:
    """Minimise `cost` over x in `bounds` with `rows` in `limits`. Derivatives are built once, for all starts.

    With `labels` of the variables and rows, as `PivotGroups` takes them, IPOPT uses our factorisation and not MUMPS.
    """

    def __init__(
        self,
        x: Any,
        cost: Any,
        rows: Any,
        bounds: Interval,
        limits: Interval,
        stop: Stop,
        derivatives: dict[str, Any] | None = None,
        labels: tuple[Array, Array] | None = None,
    ) -> None:
        self._problem = {"x": x, "f": casadi.densify(cost), "g": casadi.densify(rows)}
        bounds, limits = _with_equations(bounds), _with_equations(limits)
        self._ranges = {"lbx": bounds.lo, "ubx": bounds.hi, "lbg": limits.lo, "ubg": limits.hi}
        self._watch = _Watch(len(bounds.lo), limits, stop)
        self._derivatives = derivatives or {}
        self._solvers: dict[str, Any] = {}
        self._groups = PivotGroups(*labels, bounds, limits) if labels and library() else None

    def solve(
        self, start: Array, mode: str = "far", give_up: GiveUp | None = None, most_iterations: float = math.inf
    ) -> NlpAnswer:
        """Run IPOPT from a start.

        `mode` is 'far', 'near' to stay near the start, or 'polish' to take a local optimum to more digits.
        """
        answer, status = self._attempt(start, mode, give_up, most_iterations)
        # A solve with a budget, or one that polishes, only tries to improve on a point that is known.
        if self._groups and status not in _ORDERLY_ENDS and mode != "polish" and most_iterations == math.inf:
            notify(f"a local solve ended with {status} on our factorisation, so IPOPT went on with the slower MUMPS")
            self._groups, self._solvers = None, {}
            answer, _ = self._attempt(start, mode, give_up, most_iterations)
        return answer

    def _attempt(
        self, start: Array, mode: str, give_up: GiveUp | None, most_iterations: float
    ) -> tuple[NlpAnswer, str]:
        if not self._groups:
            map_casadi_blas_buffer()
        if mode not in self._solvers:
            options = {
                "ipopt": _OPTIONS | _MODES[mode] | (self._groups.options if self._groups else {}),
                "iteration_callback": self._watch,
                **dict.fromkeys(("print_time", "show_eval_warnings", "calc_lam_p", "inputs_check"), False),
                "no_nlp_grad": True,
            }
            made = self._solvers[mode] = casadi.nlpsol("local", "ipopt", self._problem, options | self._derivatives)
            self._derivatives = {name: made.get_function(function) for name, function in _DERIVATIVES.items()}
        solver = self._solvers[mode]
        self._watch.begin(give_up, most_iterations)
        with self._groups.in_use() if self._groups else nullcontext():
            found = solver(x0=start, **self._ranges)
        if self._watch.error:
            raise self._watch.error
        x, on_bounds, on_rows = (np.array(found[name].nonzeros()) for name in ("x", "lam_x", "lam_g"))
        stats = solver.stats()
        status, converged = stats["return_status"], bool(stats["success"])
        if status == "Insufficient_Memory":
            raise MemoryError("IPOPT could not allocate its work space")
        return NlpAnswer(x, on_bounds, on_rows, converged, status == _INFEASIBLE, stats["iter_count"]), status


def _with_equations(ranges: Interval) -> Interval:
    """The ranges, with those of almost no width as equations.

    A barrier has no room in a range that only outward rounding has opened, so that becomes its middle.
    """
    fixed = is_fixed(ranges.lo, ranges.hi)
    lo, hi = ranges.lo.copy(), ranges.hi.copy()
    lo[fixed] = hi[fixed] = ranges[fixed].middle
    return Interval(lo, hi)


class _Watch(casadi.Callback):
    """Called at each iteration, to ask whether to stop. CasADi would swallow an exception, so it is kept in `error`."""

    def __init__(self, variables: int, limits: Interval, stop: Stop) -> None:
        super().__init__()
        self._stop, self._limits, rows = stop, limits, len(limits.lo)
        self._sizes = {"f": 1, "x": variables, "lam_x": variables, "g": rows, "lam_g": rows}
        self._place_of_rows = casadi.nlpsol_out().index("g")
        self.begin(None, math.inf)
        self.construct("watch", {})

    def begin(self, give_up: GiveUp | None, most_iterations: float) -> None:
        self._give_up, self._most_iterations, self._iteration = give_up, most_iterations, 0
        self._pauses = list(give_up.iterations if give_up else ())
        self.error: BaseException | None = None

    def get_n_in(self) -> int:
        return casadi.nlpsol_n_out()

    def get_sparsity_in(self, index: int) -> Any:
        return casadi.Sparsity.dense(self._sizes.get(casadi.nlpsol_out(index), 0))

    def eval(self, arguments: Any) -> list[int]:
        self._iteration += 1
        try:
            if self._give_up and self._pauses and self._iteration >= self._pauses[0] and not self._stop():
                rows = np.array(arguments[self._place_of_rows].nonzeros())
                if not np.maximum(self._limits.lo - rows, rows - self._limits.hi).max(initial=0) < _FEASIBLE:
                    del self._pauses[0]
                    if self._give_up.hopeless():
                        return [1]
        except BaseException as error:
            self.error = error
        return [int(self._stop() or self.error is not None or self._iteration > self._most_iterations)]
