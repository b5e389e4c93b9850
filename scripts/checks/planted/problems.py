"""Every kind of problem on planted networks. No verdict or bound may contradict the point, and every proof must verify.

A seed's remainders choose its kind of problem and its kind of run, so any 18 seeds in a row have each pairing once.
"""

import argparse
import math
import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import networkx as nx
import numpy as np

import bnb
from cases.tables.case import Case, case_from_fields
from cases.tables.columns import Branch, Bus, Gen
from cases.tables.defaults import TOLERANCE
from cases.trusted.problem.tables import MAXIMA, OF_A_SUM
from scripts.checks.planted.networks import PlantedNetwork, planted_network
from scripts.checks.tight_cases import cost_at

PROBLEMS = ("cost", "loss", "shed", "load", "ratings", "voltage")
RUNS = ("plain", "no incumbent", "resumed")
_NODES, _SECONDS = 3, 10


class PlantedProblem(NamedTuple):
    """The point of `network` is feasible for `case`, with the objective or margin `value`. `solved` holds it."""

    network: PlantedNetwork
    case: Case
    kind: str
    value: float
    options: dict[str, Any]
    solved: Case


def planted_problem(seed: int) -> PlantedProblem:
    """The planted network, changed so that its point needs some shedding, or a margin from 1e-3 to 1e4."""
    network, kind, random = planted_network(seed), PROBLEMS[seed % len(PROBLEMS)], np.random.default_rng([seed, 5])
    case = case_from_fields(network.fields, f"planted_{seed}", f"seed {seed}")
    bus, branch, value = case.bus.copy(), case.branch.copy(), 10 ** random.uniform(-3, 4)
    if kind == "cost":
        value = sum(map(cost_at, case.gencost, case.gen[:, Gen.PG]))
    elif kind == "loss":
        value = case.gen[:, Gen.PG].sum()
    elif kind == "shed":
        bus[:, [Bus.PD, Bus.QD]] *= 1 + (bus[:, [Bus.PD]] > 0) * min(value, 100) * (random.random((len(bus), 1)) < 0.7)
        value = (bus[:, Bus.PD] - case.bus[:, Bus.PD]).sum()
    elif kind == "load":
        bus[:, [Bus.PD, Bus.QD]] /= value
    elif kind == "ratings":
        branch[:, Branch.RATE_A] /= value
    else:
        # Most widenings lie under the cap of 1 per unit, beyond which a verdict says nothing.
        value = value if random.random() < 0.3 else 10 ** random.uniform(-3, 0)
        moved = random.choice(np.flatnonzero(np.isfinite(bus[:, Bus.VMAX])))
        side = -1 if bus[moved, Bus.VM] > value + 0.01 and random.random() < 0.5 else 1
        bus[moved, [Bus.VMIN, Bus.VMAX]] = bus[moved, Bus.VM] + side * (value - 1e-12) + np.sort([0, side * 0.1])
    options = {"flow_limit": network.flow_limit, "convention": "pglib", "dclines": True}
    return PlantedProblem(network, replace(case, bus=bus, branch=branch), kind, float(value), options, case)


def _run(problem: PlantedProblem, **options: Any) -> bnb.Result:
    options = {"workers": 1, "node_limit": _NODES, "time_limit": _SECONDS} | problem.options | options
    if problem.kind in OF_A_SUM:
        return bnb.solve(problem.case, **options)
    if problem.kind in PROBLEMS[:3]:
        return bnb.solve(problem.case, objective=problem.kind, **options)
    return bnb.margin(problem.case, problem.kind, **options)


def _result(problem: PlantedProblem, run: str, folder: Path) -> bnb.Result:
    proof, checkpoint = folder / "proof", folder / "checkpoint"
    if run == "no incumbent":
        with mock.patch("bounding.local.dispatches.is_feasible", return_value=False):
            return _run(problem, proof=proof)
    if run == "resumed":
        _run(problem, proof=proof, checkpoint=checkpoint, time_limit=1e-9)
        return _run(problem, proof=proof, checkpoint=checkpoint, resume=checkpoint)
    return _run(problem, proof=proof)


def _contradiction(problem: PlantedProblem, outcome: Any) -> str | None:
    """How a result or a verification contradicts the planted point, if it does."""
    value, slack = problem.value, 1e-8 * (1 + abs(problem.value))
    if outcome.status == "infeasible":
        return None if (outcome.sought_up_to or math.inf) < value else "is infeasible"
    if problem.kind in MAXIMA:
        bound = outcome.upper_bound
        return None if bound is None or bound >= value - slack else f"has an upper bound of {bound!r}"
    bound = outcome.lower_bound
    return None if bound is None or bound <= value + slack else f"has a lower bound of {bound!r}"


def faults(
    seed: int,
    folder: Path,
    tally: Counter[str] | None = None,
    planted: Callable[[int], PlantedProblem] = planted_problem,
) -> Iterator[str]:
    """What is wrong with this seed's run. `tally` counts the statuses."""
    problem, run = planted(seed), RUNS[seed // len(PROBLEMS) % len(RUNS)]
    name, tally = f"seed {seed} ({problem.kind}, {run})", Counter() if tally is None else tally
    try:
        checked = bnb.check(problem.solved, **problem.options)
        result = _result(problem, run, folder)
    except bnb.InputError as error:
        if not any(words in str(error) for words in ("offset each other without end", "needs finite limits")):
            raise
        tally["refused, for unlimited injections"] += 1
        return
    verdict = bnb.verify(problem.case, folder / "proof")
    tally[result.status] += 1
    if not checked.feasible:
        yield f"{name}: the planted point fails the check by {checked.violation:.1e}"
    for whose, outcome in (("result", result), ("proof", verdict)):
        if found := _contradiction(problem, outcome):
            yield f"{name}: the {whose} {found}, though the planted point has {problem.value!r}"
    if result.contradictions:
        yield f"{name}: the search met a contradiction: {result.warnings}"
    if (result.violation or 0) > TOLERANCE:
        yield f"{name}: the dispatch is reported with a violation of {result.violation:.1e}"
    if not verdict.verified:
        yield f"{name}: the proof is rejected at {verdict.reason}"
    elif result.status == "optimal" and problem.network.regular and verdict.unproved_reason:
        tally["optimal with no proved dispatch"] += 1
        # The user's equations may be dependent.
        if (
            "constraints" not in problem.options
            and _has_usual_loops(problem.case)
            and not _is_degenerate(problem, result)
        ):
            yield f"{name}: a loop of couplers has no proved dispatch: {result.warnings}"


def _is_degenerate(problem: PlantedProblem, result: bnb.Result) -> bool:
    """Whether no box can fit: at a voltage or a binding rating of almost 0, or at outputs that have too few digits."""
    tables, ratings = (
        result.tables(),
        [limit["limit"] for limit in result.binding or [] if limit["kind"] == "flow limit"],
    )
    at_zero = min([tables["bus"].vm.min(), *ratings]) < 1e-3 or (
        problem.kind == "ratings" and (result.margin or 0) < 1e-4
    )
    return bool(at_zero or tables["gen"][["pg", "qg"]].abs().to_numpy().max() > 1e6)


def _has_usual_loops(case: Case) -> bool:
    """Whether it has loops of very short branches, and none of those has a transformer or a negative reactance."""
    short = case.branch[abs(case.branch[:, Branch.BR_R] + 1j * case.branch[:, Branch.BR_X]) < 2e-4]
    is_usual = (short[:, Branch.TAP] == 1) & (short[:, Branch.SHIFT] == 0) & (short[:, Branch.BR_X] >= 0)
    return len(short) > 0 and bool(is_usual.all()) and not nx.is_forest(nx.MultiGraph(short[:, :2].tolist()))


def main(planted: Callable[[int], PlantedProblem], description: str | None, count: int) -> None:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--first", type=int, default=0, help="the first seed, to go on from where a run stopped")
    parser.add_argument("--count", type=int, default=count)
    given, found = parser.parse_args(), 0
    tally: Counter[str] = Counter()
    for seed in range(given.first, given.first + given.count):
        with tempfile.TemporaryDirectory() as folder:
            for fault in faults(seed, Path(folder), tally, planted):
                found += 1
                print(fault, flush=True)
        if (seed + 1) % 100 == 0:
            print(f"done up to seed {seed}", file=sys.stderr, flush=True)
    print(f"{given.count} networks, {found} faults. " + "; ".join(f"{what}: {n}" for what, n in sorted(tally.items())))
    sys.exit(bool(found))


if __name__ == "__main__":
    main(planted_problem, __doc__, 2000)
