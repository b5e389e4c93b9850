"""One worker against two, side by side, on runs that take a minute or more, and what the simulation predicts."""

import argparse
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

from scripts.benchmarks.ledger import Ledger
from scripts.benchmarks.measure import measure, print_header, print_row
from scripts.benchmarks.simulate import BRANCHING_ALONE, simulate

RUNS: dict[str, dict[str, Any]] = {
    "pglib_opf_case89_pegase__api": {"gap": 4e-4},
    "pglib_opf_case5_pjm": {"gap": 0.085, **BRANCHING_ALONE},
    "pglib_opf_case1803_snem__api": {"gap": 0.012},
}


def measured(case: str, repeats: int, ledger: Ledger) -> tuple[float, float, float]:
    """The medians of one worker's seconds, of two workers', and of their ratio."""
    flags = " ".join(f"--{name} {value}" for name, value in RUNS[case].items())
    commands = [f"solve {case} {flags} --quiet --workers {workers}" for workers in (1, 2)]
    pairs = [
        [ledger.get(f"{command} {n}", partial(measure, *command.split())) for command in commands]
        for n in range(repeats)
    ]
    rows = [row for pair in pairs for row in pair]
    assert all(row["status"] == "optimal" for row in rows), "a run did not reach its gap"
    assert max(row["lower_bound"] for row in rows) <= min(row["upper_bound"] for row in rows), "bounds disagree"
    one, two = (median(row["seconds"] for row in side) for side in zip(*pairs, strict=True))
    return one, two, median(one["seconds"] / two["seconds"] for one, two in pairs)


def predicted(case: str, ledger: Ledger) -> float:
    one, two = (
        ledger.get(f"{case} {RUNS[case]} {workers}", partial(simulate, case, RUNS[case], workers, on_one_host=True))
        for workers in (1, 2)
    )
    return float(one["seconds"] / two["seconds"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=RUNS, default=list(RUNS))
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--ledger", type=Path, default=Path("benchmarks/speed-up.json"))
    given = parser.parse_args()
    ledger = Ledger(given.ledger)
    print_header("Case", "One worker, s", "Two, s", "Speed-up", "Simulated", "Error")
    for case in given.cases:
        (one, two, ratio), simulated = measured(case, given.repeats, ledger), predicted(case, ledger)
        print_row(case, f"{one:.0f}", f"{two:.0f}", f"{ratio:.2f}", f"{simulated:.2f}", f"{simulated / ratio - 1:+.0%}")


if __name__ == "__main__":
    main()
