"""Networks of thousands of buses. A second run goes on where the first stopped."""

import argparse
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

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
    checks = {check.__name__: check for check in (gaps, tcr, growth, limits)}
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
