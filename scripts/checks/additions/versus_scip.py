"""Small random networks with constraints, objectives and controls, held against SCIP on a model of its own."""

import argparse
import math
import sys
from collections import Counter
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import bnb
from bnb.api.write_case import with_result
from cases.tables.reading import Reading
from scripts.benchmarks.ledger import Ledger
from scripts.benchmarks.peers import solve_with_scip
from scripts.checks.additions.drawing import GOAL, drawn_additions, with_other_settings
from scripts.checks.random_cases import random_case

# SCIP accepts points that miss its equations slightly, which a tight constraint's price magnifies.
_SCIP_TOLERANCE, _SLACK = 1e-8, 5e-5


def compared(seed: int, seconds: float) -> dict[str, Any]:
    """One network's statuses, and its `faults`. The additions are drawn around a dispatch of the least loss."""
    case, random = random_case(seed), np.random.default_rng([seed, 7])
    if (found := bnb.local(case, objective="loss")).solution is None:
        return {"status": "no dispatch to draw around", "scip": "", "faults": []}
    additions = drawn_additions(with_result(case, found), Reading(), random)
    # SCIP's model has a shift's sine and cosine, which tell it only within a quarter turn of zero.
    controls = [row for row in additions.controls if row["column"] != "SHIFT" or max(-row["min"], row["max"]) < 45]
    case = with_other_settings(case, additions._replace(controls=controls), random)
    options: dict[str, Any] = {"constraints": additions.constraints, "controls": controls or None}
    options |= [{}, {"minimize": GOAL}, {"maximize": GOAL}][seed % 3]
    ours = bnb.solve(case, time_limit=4 * seconds, workers=1, **options)
    scip, ends = solve_with_scip(case, seconds, _SCIP_TOLERANCE, options), (ours.lower_bound, ours.upper_bound)
    lower, upper = (side * math.inf if end is None else end for side, end in zip((-1, 1), ends, strict=True))
    lower, upper = (-upper, -lower) if "maximize" in options else (lower, upper)
    slack = _SLACK * (100 + min(abs(lower), abs(upper)))
    faults = {
        "infeasible": ours.status == "infeasible" and scip.upper < math.inf,
        "above SCIP's solution": lower > scip.upper + slack,
        "under SCIP's bound": scip.status == "optimal" and upper < scip.lower - slack,
    }
    return {"status": ours.status, "scip": scip.status, "faults": [name for name, broken in faults.items() if broken]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--seconds", type=float, default=2, help="SCIP's time limit")
    parser.add_argument("--ledger", type=Path, default=Path("benchmarks/additions-versus-scip.json"))
    given = parser.parse_args()
    ledger, rows = Ledger(given.ledger), []
    for seed in range(given.count):
        rows.append(ledger.get(f"{seed} {given.seconds}", partial(compared, seed, given.seconds)))
        print(seed, *rows[-1].values(), flush=True)
    for whose in ("status", "scip"):
        print(whose, dict(Counter(row[whose] for row in rows)))
    print("with faults:", faulty := sum(bool(row["faults"]) for row in rows))
    sys.exit(bool(faulty))


if __name__ == "__main__":
    main()
