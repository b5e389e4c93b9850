"""Discrete problems side by side with SCIP, and with Gurobi if it is installed: one thread each, and a gap of 0.01%.

SCIP counts with the faster of its two forms. A run that does not close counts as the time limit. Our time includes
building the models, and a peer's does not.
"""

import argparse
import math
import sys
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from statistics import geometric_mean
from typing import Any, NamedTuple

import bnb
from scripts.benchmarks.ledger import Ledger
from scripts.benchmarks.measure import print_header, print_row
from scripts.benchmarks.peers import Build, PeerResult, run_gurobi, run_scip
from scripts.checks.choices.peer_model import discrete_model
from scripts.checks.choices.selections import listed_choices

OURS = "opf-bnb"
# A peer accepts points that miss its equations slightly, which a tight constraint's price magnifies.
_SLACK = 5e-5
CONTROLS: dict[str, list[dict[str, Any]]] = {
    "lines": [{"table": "branch", "id": None, "column": "BR_STATUS"}],
    "units": [{"table": "gen", "id": None, "column": "GEN_STATUS"}],
    "tap steps": [
        {"table": "branch", "id": None, "column": "TAP", "min": 0.9, "max": 1.1, "step": 0.05},
        {"table": "bus", "id": 9, "column": "BS", "min": 0, "max": 19, "step": 19},
    ],
}


class Problem(NamedTuple):
    """A case of PGLib-OPF, and a name in CONTROLS."""

    case: str
    controls: str
    max_changes: int | None = None

    def __str__(self) -> str:
        return f"{self.case}, {self.controls}" + (f", at most {self.max_changes}" if self.max_changes else "")


PROBLEMS = [
    *(Problem(case + kind, "lines") for case in ("case3_lmbd", "case5_pjm", "case14_ieee") for kind in ("", "__sad")),
    Problem("case14_ieee__sad", "tap steps"),
    Problem("case24_ieee_rts", "units", 2),
    Problem("case30_ieee", "lines", 1),
]


def _ours(problem: Problem, time_limit: float) -> PeerResult:
    options: dict[str, Any] = {"controls": CONTROLS[problem.controls], "max_changes": problem.max_changes}
    result = bnb.solve(bnb.read_case(f"pglib_opf_{problem.case}"), workers=1, time_limit=time_limit, **options)
    lower = math.inf if result.status == "infeasible" else result.lower_bound or -math.inf
    return PeerResult(result.status, lower, result.upper_bound or math.inf, result.seconds)


def _model(problem: Problem, trigonometry: Any = None) -> Build:
    case = bnb.read_case(f"pglib_opf_{problem.case}")
    choices = listed_choices(case, CONTROLS[problem.controls])
    return partial(discrete_model, case, choices, problem.max_changes, trigonometry)


def _scip(polar: bool, problem: Problem, time_limit: float) -> PeerResult:
    from pyscipopt import cos, sin

    return run_scip(_model(problem, (cos, sin) if polar else None), time_limit)


def _gurobi(problem: Problem, time_limit: float) -> PeerResult:
    from gurobipy import GRB, GurobiError

    try:
        return run_gurobi(_model(problem), time_limit)
    except GurobiError as error:
        if error.errno != GRB.Error.SIZE_LIMIT_EXCEEDED:
            raise
    return PeerResult("too large", -math.inf, math.inf, 0)


def _row_of(solve: Callable[[Problem, float], PeerResult], problem: Problem, time_limit: float) -> dict[str, Any]:
    return asdict(solve(problem, time_limit))


def _is_closed(run: PeerResult) -> bool:
    return run.status in ("optimal", "infeasible")


def _shown(run: PeerResult) -> str:
    if _is_closed(run):
        return f"{run.seconds:.2f} s"
    if run.status == "too large":
        return "over its licence"
    return "open, no dispatch" if run.upper == math.inf else f"open at {min(1 - run.lower / run.upper, 1):.2%}"


def _print_ratio(peer: str, rows: list[dict[str, PeerResult]], time_limit: float) -> None:
    ratios, closed = [], 0
    for row in rows:
        if theirs := [run for name, run in row.items() if name.startswith(peer) and run.status != "too large"]:
            ours, *others = (run.seconds if _is_closed(run) else time_limit for run in (row[OURS], *theirs))
            ratios.append(min(others) / ours)
            closed += any(map(_is_closed, theirs))
    if ratios:
        print(f"{peer} takes {geometric_mean(ratios):.1f} times as long, and closes {closed} of {len(ratios)}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--time-limit", type=float, default=60)
    parser.add_argument("--only", default="", help="run the problems whose names hold this text")
    parser.add_argument("--ledger", type=Path, default=Path("benchmarks/choices-versus.json"))
    given = parser.parse_args()
    solvers: dict[str, Callable[[Problem, float], PeerResult]] = {OURS: _ours}
    solvers |= {"SCIP, rectangular": partial(_scip, False), "SCIP, polar": partial(_scip, True)}
    solvers |= {"Gurobi": _gurobi} if find_spec("gurobipy") else {}
    # Each solver loads its libraries here, off the clock.
    for solve in solvers.values():
        solve(PROBLEMS[0], 1)
    ledger, rows, disagreements = Ledger(given.ledger), [], []
    print_header("Problem", *solvers, "Best cost")
    for problem in (problem for problem in PROBLEMS if given.only in str(problem)):
        runs = {name: partial(_row_of, solve, problem, given.time_limit) for name, solve in solvers.items()}
        row = {
            name: PeerResult(**ledger.get(f"{problem} {name} {given.time_limit}", run)) for name, run in runs.items()
        }
        rows.append(row)
        best = min(run.upper for run in row.values())
        print_row(str(problem), *map(_shown, row.values()), f"{best:.4f}")
        disagreements += [f"{name} on {problem}" for name, run in row.items() if run.lower > best * (1 + _SLACK)]
    print(f"{OURS} closes {sum(_is_closed(row[OURS]) for row in rows)} of {len(rows)}.")
    for peer in ("SCIP", "Gurobi"):
        _print_ratio(peer, rows, given.time_limit)
    if disagreements:
        sys.exit(f"a bound is over another solver's cost: {'; '.join(disagreements)}")
    print("No bound is over another solver's cost.")


if __name__ == "__main__":
    main()
