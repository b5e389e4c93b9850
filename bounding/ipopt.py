"""IPOPT, from the CasADi wheel, in this process."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import casadi
import numpy as np

from bounding.stop import Stop
from cases.arrays import Array
from relaxations.intervals import Interval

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
    # MUMPS's matching and scaling cost a quarter of the time on these networks, and save no iterations.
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
_DERIVATIVES = {"grad_f": "nlp_grad_f", "jac_g": "nlp_jac_g", "hess_lag": "nlp_hess_l"}


@dataclass(frozen=True, eq=False)
class NlpAnswer:
    """IPOPT's last point and multipliers. These are positive at an upper bound."""

    x: Array
    on_bounds: Array
    on_rows: Array
    converged: bool


@cache
def load_ipopt() -> None:
    """Load the library now, so that this is not counted as solving."""
    casadi.load_nlpsol("ipopt")


class Nlp:
    """Minimise `cost` over x in `bounds` with `rows` in `limits`. Derivatives are built once, for all starts."""

    def __init__(
        self,
        x: Any,
        cost: Any,
        rows: Any,
        bounds: Interval,
        limits: Interval,
        stop: Stop,
        derivatives: dict[str, Any] | None = None,
    ) -> None:
        self._problem = {"x": x, "f": casadi.densify(cost), "g": casadi.densify(rows)}
        self._ranges = {"lbx": bounds.lo, "ubx": bounds.hi, "lbg": limits.lo, "ubg": limits.hi}
        self._watch = _Watch(len(bounds.lo), len(limits.lo), stop)
        self._derivatives = derivatives or {}
        self._solvers: dict[bool, Any] = {}

    def solve(self, start: Array, near: bool = False) -> NlpAnswer:
        if near not in self._solvers:
            options = {
                "ipopt": _OPTIONS | (_NEAR if near else {}),
                "iteration_callback": self._watch,
                **dict.fromkeys(("print_time", "show_eval_warnings", "calc_lam_p", "inputs_check"), False),
                "no_nlp_grad": True,
            }
            made = self._solvers[near] = casadi.nlpsol("local", "ipopt", self._problem, options | self._derivatives)
            self._derivatives = {name: made.get_function(function) for name, function in _DERIVATIVES.items()}
        solver = self._solvers[near]
        found = solver(x0=start, **self._ranges)
        x, on_bounds, on_rows = (np.array(found[name]).ravel() for name in ("x", "lam_x", "lam_g"))
        return NlpAnswer(x, on_bounds, on_rows, bool(solver.stats()["success"]))


class _Watch(casadi.Callback):
    """Called at each iteration, to ask whether to stop."""

    def __init__(self, variables: int, rows: int, stop: Stop) -> None:
        super().__init__()
        self._stop = stop
        self._sizes = {"f": 1, "x": variables, "lam_x": variables, "g": rows, "lam_g": rows}
        self.construct("watch", {})

    def get_n_in(self) -> int:
        return casadi.nlpsol_n_out()

    def get_sparsity_in(self, index: int) -> Any:
        return casadi.Sparsity.dense(self._sizes.get(casadi.nlpsol_out(index), 0))

    def eval(self, arguments: Any) -> list[int]:
        return [int(self._stop())]
