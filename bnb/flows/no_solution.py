"""The proof, by a relaxation, that a power flow has no solution."""

import math
from dataclasses import dataclass

from bnb.search.settings import make_settings
from bnb.search.tasks.bounds import BoundTask
from bnb.search.workspace import Workspace
from bounding.machine.exhaustion import surviving_exhaustion
from bounding.power_flow.enclosing import VOLTAGE_RANGE, enclosing_network
from bounding.power_flow.problem import FlowProblem
from bounding.stop import Stop
from cases.trusted.basics import Rejected
from relaxations.lifting.box import initial_box

# The cheaper one goes first.
_RELAXATIONS = ("soc", "sdp")


@dataclass(frozen=True)
class Verdict:
    """The `status` of a power flow that Newton's method did not solve, and its `reason` in words."""

    status: str
    reason: str


def verdict_on(problem: FlowProblem, failure: str, stop: Stop, seconds: float) -> Verdict:
    """It is "no_solution" only if multipliers prove that, in the time allowed, and "undecided" otherwise."""
    try:
        network = enclosing_network(problem)
    except Rejected as error:
        return Verdict("undecided", f"{failure}, and no relaxation could be stated ({error})")
    stop, cause = stop.within(seconds), "no relaxation rules a solution out"
    for name in _RELAXATIONS:
        settings = make_settings(relaxation=name, cuts="none", tightening="off", workers=1)
        with surviving_exhaustion("a proof that there is no solution was given up"):
            if (
                BoundTask(initial_box(network), math.inf, 0).attempt(Workspace(network, settings, stop)).lower
                == math.inf
            ):
                return Verdict("no_solution", _claim(problem, name))
        if stop():
            cause = "the time for a proof ran out"
            break
    return Verdict("undecided", f"{failure}, and {cause}")


def _claim(problem: FlowProblem, relaxation: str) -> str:
    within = " and every unit within its reactive limits" * bool(abs(problem.reactive_limits).min() < math.inf)
    return (
        f"the relaxation {relaxation} proves that there is no solution with voltages from {VOLTAGE_RANGE[0]:g} to "
        f"{VOLTAGE_RANGE[1]:g} per unit{within}"
    )
