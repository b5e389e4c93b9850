"""Networks of thousands of buses. A second run goes on where the first stopped."""

import argparse
import math
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import bnb
from bnb.search.workspace import prepare_worker_process
from bounding.backends.native.backend import Native
from bounding.backends.protocol import Effort, Goal
from bounding.conic.lower_bound import cost_scale
from bounding.stop import Stop
from cases.problem.build import build_network
from relaxations.model import Model
from relaxations.registry import RELAXATIONS
from scripts.benchmarks.ledger import Ledger
from scripts.benchmarks.measure import known_figures, measure, percent, print_header, print_row

Runner = Callable[..., dict[str, Any]]
SMALL, LARGE = "pglib_opf_case1354_pegase", "pglib_opf_case13659_pegase"
# The cost against which Bingane, Anjos and Le Digabel (2018) give the gap of case6515rte.
PAPER_COST = 109804.2


def gaps(run: Runner, known: list[dict[str, str]]) -> bool:
    """Search each typical case until its gap is PGLib's SOC gap."""
    print_header("Case", "Gap %", "PGLib's SOC gap %", "Seconds", "MB")
    met = True
    for case in known:
        if "__" not in case["case"] and (793 < int(case["buses"]) <= 3375 or case["case"] == LARGE):
            target = float(case["soc_gap_percent"]) / 100
            row = run("solve", case["case"], "--gap", f"{target:.4f}", "--time-limit", "300")
            name = case["case"].removeprefix("pglib_opf_")
            print_row(name, percent(row["gap"]), case["soc_gap_percent"], *_resources(row))
            met &= row["status"] == "optimal" and row["lower_bound"] <= float(case["ac_cost"]) * (1 + 5e-5)
    return met


def tcr(run: Runner, known: list[dict[str, str]]) -> bool:
    row = run("bound", "case6515rte", "--relaxation", "tcr")
    gap = 1 - row["lower_bound"] / PAPER_COST
    print(f"case6515rte with tcr: a gap of {percent(gap)}% in {row['seconds']:.0f} s")
    return bool(0 <= gap <= 0.00175)


def growth(run: Runner, known: list[dict[str, str]]) -> bool:
    """The medians of three runs of a `soc` bound."""
    runs = [[run("bound", case, "--relaxation", "soc", repeat=n) for case in (SMALL, LARGE)] for n in range(3)]
    figures: dict[str, Callable[[dict[str, Any]], float]] = {
        "Seconds of the command": lambda row: row["wall"],
        "Seconds of the relaxation": lambda row: row["phases"]["relaxation"]["seconds"],
        "Seconds of the local solves": lambda row: row["phases"]["local"]["seconds"],
        "MB": lambda row: row["megabytes"],
    }
    print_header("", SMALL, LARGE, "Growth")
    ratios = {}
    for name, figure in figures.items():
        small, large = (median(map(figure, rows)) for rows in zip(*runs, strict=True))
        ratios[name] = large / small
        print_row(name, f"{small:.2f}", f"{large:.2f}", f"{ratios[name]:.1f}")
    return max(ratios["Seconds of the command"], ratios["MB"]) <= 15 and ratios["Seconds of the relaxation"] <= 14


def full(run: Runner, known: list[dict[str, str]]) -> bool:
    """`sdp-full` on one core, beside the case's local solve, and the time of one of its steps."""
    print_header("Case", "Gap %", "Seconds", "Of those, the bound's", "As local solves", "Seconds of a step")
    met = True
    for name, most in (("case2742_goc__api", 0.0142), ("case10000_goc", 0.0016), ("case30000_goc", 0.001)):
        row = run("bound", f"pglib_opf_{name}", "--relaxation", "sdp-full", "--workers", "1")
        own, local = (row["phases"][phase]["seconds"] for phase in ("relaxation", "local"))
        figures = f"{row['seconds']:.1f}", f"{own:.1f}", f"{own / local:.1f}", f"{_step_seconds(name):.3f}"
        print_row(name, percent(row["gap"]), *figures)
        met &= row["gap"] <= most
    return met


def _step_seconds(name: str) -> float:
    """The mean over a solve's first five seconds."""
    prepare_worker_process()
    model = Model(build_network(bnb.read_case(f"pglib_opf_{name}")), RELAXATIONS["sdp-full"])
    program, stop = model.program(model.space.initial), Stop()
    solve, started = Native().prepare(program, Effort(), stop), time.monotonic()
    stop.deadline = started + 5
    steps = solve(program.cost.q / cost_scale(program, math.inf), Goal()).steps
    return (time.monotonic() - started) / steps


def agreement(run: Runner, known: list[dict[str, str]]) -> bool:
    """`sdp-full` against the cliques with the same cuts, on each case up to 793 buses.

    It may be higher, since the cliques' rows need more room for rounding.
    """
    shortfalls = {}
    for case in known_figures("pglib_small.csv"):
        low_rank = run("bound", case["case"], "--relaxation", "sdp-full", "--workers", "1")
        cliques = run("bound", case["case"], "--cuts", "current,lifted,bus-current", "--workers", "1")
        shortfalls[case["case"]] = (cliques["lower_bound"] - low_rank["lower_bound"]) / float(case["ac_cost"])
    for word, pick in (("under", max), ("over", min)):
        name = pick(shortfalls, key=shortfalls.__getitem__)
        print(f"It lies furthest {word} the cliques' bound on {name}, by {abs(shortfalls[name]):.1e} of the cost.")
    print(f"They agree to 1e-4 on {sum(abs(one) <= 1e-4 for one in shortfalls.values())} of {len(shortfalls)} cases.")
    return max(shortfalls.values()) <= 1e-4


def threads(run: Runner, known: list[dict[str, str]]) -> bool:
    """The seconds of a bound by `sdp` with one thread, and with two. Both must give the same bound."""
    print_header("Case", "One thread, s", "Two, s", "Speed-up")
    met = True
    for name in ("case2312_goc", "case2742_goc", "case3120sp_k"):
        one, two = (run("bound", f"pglib_opf_{name}", "--relaxation", "sdp", "--workers", count) for count in "12")
        print_row(name, f"{one['seconds']:.1f}", f"{two['seconds']:.1f}", f"{one['seconds'] / two['seconds']:.2f}")
        met &= one["lower_bound"] == two["lower_bound"]
    return met


def limits(run: Runner, known: list[dict[str, str]]) -> bool:
    """Limits that fall in the first local solve, in the set-up of a program, and in its solve."""
    print_header("Command", "Case", "Limit", "Seconds", "MB", "Lower bound / known cost")
    costs, met = {row["case"]: float(row["ac_cost"]) for row in known}, True
    for command, name, limit in (
        ("solve", "case793_goc", 1),
        ("solve", "case2742_goc", 15),
        ("solve", "case13659_pegase", 0),
        ("bound", "case13659_pegase", 10),
        ("solve", "case30000_goc", 20),
        ("solve", "case78484_epigrids", 3),
    ):
        row = run(command, f"pglib_opf_{name}", "--time-limit", str(limit))
        share = row["lower_bound"] / costs[f"pglib_opf_{name}"]
        print_row(command, name, limit, *_resources(row), f"{share:.4f}")
        met &= share <= 1 and row["seconds"] <= limit + max(5, limit / 10)
    return met


def _resources(row: dict[str, Any]) -> tuple[str, str]:
    return f"{row['seconds']:.1f}", f"{row['megabytes']:.0f}"


def main() -> None:
    checks = {check.__name__: check for check in (gaps, tcr, growth, full, agreement, threads, limits)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checks", nargs="+", choices=list(checks))
    parser.add_argument("--ledger", type=Path, default=Path("benchmarks/large.json"))
    given = parser.parse_args()
    ledger, known = Ledger(given.ledger), known_figures("pglib_baseline.csv")

    def run(*arguments: str, repeat: int = 0) -> dict[str, Any]:
        return ledger.get(f"{' '.join(arguments)} {repeat}", partial(measure, *arguments, "--quiet"))

    missed = [name for name in given.checks if not checks[name](run, known)]
    sys.exit(f"missed: {', '.join(missed)}" if missed else 0)


if __name__ == "__main__":
    main()
