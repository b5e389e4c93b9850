"""Clarabel, called directly."""

from dataclasses import dataclass
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from bounding.backends.cones import real_embedding, real_order
from bounding.backends.endings import Ending
from bounding.backends.protocol import Answer, Effort, Goal, Solve
from bounding.notices import notify
from bounding.stop import Stop
from cases.arrays import Array
from relaxations.algebra.program import ConicProgram
from relaxations.algebra.rows import Cone

_COMMON = {
    "verbose": False,
    "max_threads": 1,
    # Our programs are already split into cliques. Clarabel's presolve and its own chordal decomposition would also
    # forbid reusing the set-up for another objective.
    "presolve_enable": False,
    "chordal_decomposition_enable": False,
    "dynamic_regularization_enable": False,
    "static_regularization_constant": 1e-7,
    "max_iter": 150,
}
_ROUGH = {
    **dict.fromkeys(("tol_feas", "tol_gap_abs", "tol_gap_rel"), 1e-5),
    "max_iter": 30,
    "iterative_refinement_enable": False,
}
# No settings solve every network accurately, so each new attempt at a program takes the next of these.
_SETTINGS_BY_ATTEMPT: tuple[dict[str, Any], ...] = (
    {},
    {"static_regularization_constant": 1e-9},
    {"equilibrate_enable": False, "static_regularization_constant": 1e-8},
)

# By the names of Clarabel's `SolverStatus`. Its others are failures.
_ENDINGS = {
    "Solved": Ending.CONVERGED,
    "AlmostSolved": Ending.STALLED,
    "InsufficientProgress": Ending.STALLED,
    "PrimalInfeasible": Ending.INFEASIBLE,
    "AlmostPrimalInfeasible": Ending.INFEASIBLE,
    "MaxIterations": Ending.STEP_LIMIT,
    "MaxTime": Ending.STOPPED,
    "CallbackTerminated": Ending.STOPPED,
}


@dataclass
class Clarabel:
    """The back end. `notice` says why it replaces another solver, if it does."""

    notice: str | None = None
    name = "clarabel"
    attempts = len(_SETTINGS_BY_ATTEMPT)

    def prepare(self, program: ConicProgram, effort: Effort, stop: Stop) -> Solve:
        if self.notice:
            notify(self.notice)
        settings = clarabel.DefaultSettings()
        for name, value in (_COMMON | (_ROUGH if effort.rough else {}) | _SETTINGS_BY_ATTEMPT[effort.attempt]).items():
            setattr(settings, name, value)
        embedding = real_embedding(program.blocks)
        matrix = (embedding @ program.A).tocsc()
        curvature = sparse.diags_array(program.cost.p, format="csc")
        solver = None

        def solve(q: Array, goal: Goal) -> Answer:
            nonlocal solver
            if solver is None:
                solver = clarabel.DefaultSolver(curvature, q, matrix, embedding @ program.b, _cones(program), settings)
                solver.set_termination_callback(lambda info: stop())
            else:
                solver.update(q=q)
            try:
                found = solver.solve()
            except BaseException as error:
                # A failed factorisation inside Clarabel arrives as a Rust panic, which is no `Exception`.
                if type(error).__name__ != "PanicException":
                    raise
                solver = None
                raise ArithmeticError(str(error)) from None
            ending = _ENDINGS.get(str(found.status), Ending.FAILED)
            return Answer(np.array(found.x), np.array(found.z) @ embedding, ending == Ending.INFEASIBLE, ending=ending)

        return solve


def _cones(program: ConicProgram) -> list[Any]:
    linear = {Cone.ZERO: clarabel.ZeroConeT, Cone.NONNEGATIVE: clarabel.NonnegativeConeT}
    cones = []
    for block in program.blocks:
        if block.cone in linear:
            cones.append(linear[block.cone](len(block.index)))
        else:
            kind = clarabel.SecondOrderConeT if block.cone == Cone.SECOND_ORDER else clarabel.PSDTriangleConeT
            cones += [kind(real_order(block))] * len(block.index)
    return cones
