"""Small random networks with discrete controls, held against every selection solved as a plain case.

Each proof must verify too, and each dispatch must pass a plain check on the case that its selection makes.
"""

import argparse
import math
import sys
import tempfile
import time
from collections import Counter
from dataclasses import replace
from functools import partial
from itertools import combinations
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np

import bnb
from cases.tables.case import Case
from cases.tables.columns import Branch, Bus, Gen
from scripts.benchmarks.ledger import Ledger
from scripts.checks.choices.networks import discrete_case
from scripts.checks.choices.selections import Choice, Selection, listed_choices, plain_case, selections

# A dispatch that is feasible to the tolerance may cost this share less than an exact one.
_SLACK, _GAP = 1e-6, 1e-4
_CLOSED = ("optimal", "infeasible")


def compared(seed: int, seconds: float = 20) -> dict[str, Any]:
    """One network's status, its `features` and its `faults`. A run that does not close in time is a fault."""
    (case, controls, max_changes), started = discrete_case(seed), time.process_time()
    choices = listed_choices(case, controls)
    listed = list(selections(choices, max_changes))
    with tempfile.TemporaryDirectory() as folder:
        options = {"controls": controls, "max_changes": max_changes, "proof": Path(folder, "proof")}
        result = bnb.solve(case, workers=1, time_limit=seconds, **options)  # type: ignore[arg-type]
        verdict = bnb.verify(Path(folder, "proof"))
    chosen = _selection_of(result, choices)
    # The solver's own selection goes first, only so that the others can be cut short.
    least, most = enumerated([plain_case(case, choices, own) for own in sorted(listed, key=chosen.__ne__)], seconds)
    faults = {
        "it did not close": result.status not in _CLOSED,
        "enumeration did not close": least < most * (1 - 2 * _GAP),
        "the proof is rejected": not verdict.verified,
        "the proof has another status": result.status in _CLOSED and verdict.status != result.status,
        "a proved cost is under enumeration's bound": (verdict.proved_upper_bound or math.inf) < least,
        "the search met a contradiction": bool(result.contradictions),
    }
    for whose, (lower, upper) in (("result", _bounds(result)), ("proof", _bounds(verdict))):
        faults[f"the {whose}'s bound is over a plain case's cost"] = lower > most * (1 + _SLACK)
        faults[f"the {whose}'s cost is under enumeration's bound"] = upper < least * (1 - _SLACK)
    if chosen:
        faults["its selection is not allowed"] = chosen not in listed
        faults["its dispatch fails a plain check"] = not _passes(plain_case(case, choices, chosen), result)
    features = _features(case, choices, listed, chosen) | {
        "a limit on changes": max_changes is not None,
        "no feasible selection": least == math.inf,
        "a proved dispatch": verdict.proved_upper_bound is not None,
    }
    return {
        "status": result.status,
        "controls": len(choices),
        "selections": len(listed),
        "solve_seconds": round(result.seconds, 2),
        "all_seconds": round(time.process_time() - started, 2),
        "faults": [name for name, broken in faults.items() if broken],
        "features": [name for name, present in features.items() if present],
    }


def enumerated(cases: list[Case], seconds: float) -> tuple[float, float]:
    """Bounds on the least cost of these cases. One is not solved further if its root's bound rules it out."""
    least = most = math.inf
    for case in cases:
        lower, upper = _bounds(bnb.bound(case, relaxation="soc", workers=1))[0], math.inf
        if lower < most * (1 - _GAP):
            lower, upper = _bounds(bnb.solve(case, workers=1, time_limit=seconds))
        least, most = min(least, lower), min(most, upper)
    return least, most


def _bounds(outcome: Any) -> tuple[float, float]:
    if outcome.status == "infeasible":
        return math.inf, math.inf
    lower, upper = outcome.lower_bound, outcome.upper_bound
    return -math.inf if lower is None else lower, math.inf if upper is None else upper


def _selection_of(result: bnb.Result, choices: list[Choice]) -> Selection:
    """It is empty if there is no dispatch."""
    settings = {(own["column"], own["id"] - 1): round(own["setting"], 12) for own in result.controls or ()}
    return tuple(settings[own.column, own.row] for own in choices) if result.solution else ()


def _passes(plain: Case, result: bnb.Result) -> bool:
    bus, gen, solution = plain.bus.copy(), plain.gen.copy(), result.solution or {}
    for row in solution["bus"]:
        bus[row["id"] - 1, [Bus.VM, Bus.VA]] = row["vm"], row["va"]
    for row in solution["gen"]:
        gen[row["row"] - 1, [Gen.PG, Gen.QG]] = row["pg"], row["qg"]
    checked = bnb.check(replace(plain, bus=bus, gen=gen))
    return checked.feasible and math.isclose(checked.cost or 0, result.upper_bound or 0, rel_tol=1e-9)


def _features(case: Case, choices: list[Choice], listed: list[Selection], chosen: Selection) -> dict[str, bool]:
    def has_islands(selection: Selection) -> bool:
        branch, graph = plain_case(case, choices, selection).branch, nx.empty_graph(case.bus[:, Bus.BUS_I].tolist())
        graph.add_edges_from(branch[branch[:, Branch.BR_STATUS] > 0, :2].tolist())
        return not nx.is_connected(graph)

    cells = {"GEN_STATUS": np.hstack([case.gen, case.gencost]), "BR_STATUS": case.branch}
    switched = [cells[own.column][own.row].tolist() for own in choices if own.column in cells]
    return {f"a control of {own.column}": True for own in choices} | {
        "a candidate": any(own.column in cells and not own.own for own in choices),
        "twins": any(first == second for first, second in combinations(switched, 2)),
        "a setting between its steps": any(all(map(own.is_change, own.values)) for own in choices),
        "a selection with islands": any(map(has_islands, listed)),
        "islands at the optimum": bool(chosen) and has_islands(chosen),
        "a change at the optimum": any(map(Choice.is_change, choices, chosen)),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=500)
    parser.add_argument("--seconds", type=float, default=20, help="the time limit of each solve")
    parser.add_argument("--ledger", type=Path, default=Path("benchmarks/choices-enumeration.json"))
    given = parser.parse_args()
    ledger, rows = Ledger(given.ledger), []
    for seed in range(given.first, given.first + given.count):
        rows.append(row := ledger.get(f"{seed} {given.seconds}", partial(compared, seed, given.seconds)))
        sizes = f"{row['controls']} controls, {row['selections']} selections"
        print(
            f"seed {seed}: {row['status']} in {row['solve_seconds']} s, {sizes}", *row["faults"], sep="; ", flush=True
        )
    print("networks by their number of controls:", dict(sorted(Counter(row["controls"] for row in rows).items())))
    for feature, count in sorted(Counter(name for row in rows for name in row["features"]).items()):
        print(f"with {feature}: {count}")
    totals = f"{sum(row['selections'] for row in rows)} plain cases, {sum(row['all_seconds'] for row in rows):.0f} s"
    print(f"{len(rows)} networks, {totals}. With faults: {(faulty := sum(bool(row['faults']) for row in rows))}")
    sys.exit(bool(faulty))


if __name__ == "__main__":
    main()
