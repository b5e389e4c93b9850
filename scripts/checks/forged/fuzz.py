"""Altered proofs, with their checksums made good. None may verify a bound that a feasible point contradicts.

The point is feasible for the problem that the altered proof states. It is the honest dispatch, or else one that IPOPT
finds. No proof may raise an error, or take more time or memory than the caps.
"""

import argparse
import math
import resource
import signal
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import bnb
from bounding.local.casadi_model import PolarSolver
from bounding.local.starts import numbered_start
from bounding.stop import Stop
from cases.problem.cost_values import total_cost
from cases.problem.feasibility import largest_violation
from cases.problem.point import Point
from cases.trusted.basics import Rejected
from cases.trusted.problem.build import network_of
from cases.trusted.problem.choices import decided
from cases.trusted.problem.network import Network
from cases.trusted.problem.tables import MAXIMA, OF_A_SUM
from cases.trusted.records import Record
from cases.trusted.verdict import opened
from relaxations.lifting.angle_fit import AngleFit
from scripts.checks.additions.planted import planted_with_additions
from scripts.checks.choices.networks import discrete_case
from scripts.checks.choices.planted import planted_with_choices
from scripts.checks.forged.alterations import altered
from scripts.checks.forged.editing import bytes_of, records_of
from scripts.checks.planted.problems import PROBLEMS, PlantedProblem, planted_problem
from scripts.checks.random_cases import random_case

MOST_SECONDS, MOST_BYTES = 10, 2 << 30
# A point that misses its equations by `_FEASIBLE` may cost this share less than the exact one beside it.
_FEASIBLE, _SLACK = 1e-8, 1e-6
# A case, and the options of its run.
Run = tuple[Any, dict[str, Any]]


class Honest(NamedTuple):
    records: list[Record]
    dispatch: Point | None


def honest_proofs(folder: Path, planted: int = 12) -> list[Honest]:
    """Of each relaxation, of a tree, of an infeasible case, and of `planted` networks, some with additions."""
    runs: list[Run] = [
        ("five-bus", {}),
        ("three-bus", {"relaxation": "soc", "tightening": "off", "node_limit": 5}),
        ("three-bus", {"relaxation": "tcr"}),
        ("three-bus", {"relaxation": "sdp-full"}),
        (random_case(1), {}),
    ]
    runs += map(_root_run, [*map(planted_problem, range(planted)), *map(planted_with_additions, range(planted // 2))])
    return _proofs_of(runs, folder)


def honest_proofs_with_choices(folder: Path, count: int = 7) -> list[Honest]:
    """Of `count` planted networks with discrete controls, and of as many small ones whose trees are whole."""
    runs: list[Run] = []
    for case, controls, max_changes in map(discrete_case, range(count)):
        runs.append((case, {"controls": controls, "max_changes": max_changes}))
    proofs = _proofs_of(runs, folder)
    for problem in map(planted_with_choices, range(count)):
        # Some have injections with no limits, and are refused.
        with suppress(bnb.InputError):
            proofs += _proofs_of([_root_run(problem)], folder)
    return proofs


def _root_run(problem: PlantedProblem) -> Run:
    objective = {} if problem.kind in OF_A_SUM else {"objective": problem.kind}
    return problem.case, problem.options | objective | {"node_limit": 1, "tightening": "off"}


def _proofs_of(runs: list[Run], folder: Path) -> list[Honest]:
    proofs = []
    for case, options in runs:
        if options.get("objective") in PROBLEMS[3:]:
            bnb.margin(case, options.pop("objective"), proof=folder / "honest", workers=1, **options)
        else:
            bnb.solve(case, proof=folder / "honest", workers=1, **options)
        records = records_of((folder / "honest").read_bytes())
        claim = records[0].arrays
        proofs.append(Honest(records, Point(claim["vm"], claim["va"], claim["u"]) if claim else None))
    return proofs


def _feasible_costs(network: Network, honest: Honest, is_other: bool) -> list[float]:
    """Those of the points that are found. Where there are choices, IPOPT works on what the honest selection makes."""
    found = [_feasible_cost(network, honest.dispatch, False)]
    if is_other and len(choices := network.problem.tables["choice"]):
        rows = honest.records[0].arrays.get("choices", np.unique(choices["CONTROL"], return_index=True)[1])
        with suppress(Rejected, IndexError):
            found.append(_feasible_cost(network_of(decided(network.problem, rows)), None, True))
    elif is_other:
        found.append(_feasible_cost(network, honest.dispatch, True))
    return [cost for cost in found if cost is not None]


def _feasible_cost(network: Network, dispatch: Point | None, search: bool) -> float | None:
    sizes = len(network.buses), len(network.injections.lower)
    point = dispatch if dispatch and (len(dispatch.vm), len(dispatch.u)) == sizes else None
    if search:
        point = PolarSolver(network, Stop()).solve(point or numbered_start(network, AngleFit(network), 0))
    return total_cost(network.costs, point.u) if point and largest_violation(network, point) <= _FEASIBLE else None


def _least_cost(verdict: bnb.Verification) -> float:
    """The verified bound, on the cost that the stated problem minimises."""
    if verdict.status == "infeasible":
        return math.inf
    if verdict.settings["objective"] in MAXIMA:
        return -math.inf if verdict.upper_bound is None else -verdict.upper_bound
    return -math.inf if verdict.lower_bound is None else verdict.lower_bound


def _proves_too_little_cost(verdict: bnb.Verification, honest: Honest, kinds: list[str]) -> bool:
    """The problem is the honest one unless its tables or fields were altered, so the honest bound holds."""
    bound, cost = honest.records[0].fields["lower_bound"], verdict.proved_upper_bound
    cost = cost if verdict.proved_lower_bound is None else -verdict.proved_lower_bound
    if cost is None or bound is None or {"problem", "fields"} & set(kinds):
        return False
    return bound == "infeasible" or cost < bound


def faults(seed: int, proofs: list[Honest], path: Path, tally: Counter[str]) -> Iterator[str]:
    """What is wrong with the verdict on this seed's proof. `tally` counts what became of it."""
    honest = proofs[seed % len(proofs)]
    records, kinds = altered(honest.records, np.random.default_rng(seed))
    path.write_bytes(bytes_of(records))
    name, started = f"seed {seed} ({', '.join(kinds)})", time.monotonic()
    try:
        verdict = bnb.verify(path)
        verdict.to_json()
    except bnb.InputError:
        tally["of another format"] += 1
        return
    except Exception:
        yield f"{name}: {traceback.format_exc()}"
        return
    tally["slowest, in ms"] = max(tally["slowest, in ms"], round(1000 * (time.monotonic() - started)))
    tally["verified" if verdict.verified else "rejected"] += 1
    if verdict.verified and _proves_too_little_cost(verdict, honest, kinds):
        yield f"{name}: its proved dispatch is better than the honest proof's bound"
    if (least := _least_cost(verdict) if verdict.verified else -math.inf) == -math.inf:
        return
    with opened(path) as proof, warnings.catch_warnings(action="ignore"):
        assert proof.problem
        network = network_of(proof.problem)
    is_other = "problem" in kinds or "fields" in kinds
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        costs = _feasible_costs(network, honest, is_other)
    if costs:
        tally["compared with a feasible point"] += 1
        if least > min(costs) + _SLACK * (1 + abs(min(costs))):
            yield f"{name}: a bound of {least!r} is verified, and a feasible point costs {min(costs)!r}"


def _out_of_time(*_: object) -> None:
    raise RuntimeError(f"it took over {MOST_SECONDS} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed, to go on from where a run stopped")
    parser.add_argument("--count", type=int, default=10_000)
    given, found = parser.parse_args(), 0
    tally: Counter[str] = Counter()
    signal.signal(signal.SIGALRM, _out_of_time)
    with tempfile.TemporaryDirectory() as folder:
        proofs = honest_proofs(Path(folder)) + honest_proofs_with_choices(Path(folder))
        resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES, MOST_BYTES))
        for seed in range(given.first, given.first + given.count):
            signal.alarm(MOST_SECONDS)
            for fault in faults(seed, proofs, Path(folder, "altered"), tally):
                found += 1
                print(fault, flush=True)
            if (seed + 1) % 1000 == 0:
                print(f"done up to seed {seed}", file=sys.stderr, flush=True)
        signal.alarm(0)
    print(f"{given.count} proofs, {found} faults. " + "; ".join(f"{what}: {n}" for what, n in sorted(tally.items())))
    sys.exit(bool(found))


if __name__ == "__main__":
    main()
