"""One worker against two, each to the gap that one worker reaches in 90 s."""

import argparse
from functools import partial
from pathlib import Path
from statistics import geometric_mean, median

from bnb import defaults
from scripts.benchmarks.ledger import Ledger
from scripts.benchmarks.measure import measure, percent, print_header, print_row

CASES = "pglib_opf_case118_ieee__api", "pglib_opf_case240_pserc__sad", "pglib_opf_case1803_snem__api"
SECONDS = 90


def reached(case: str, ledger: Ledger) -> float:
    command = f"solve {case} --quiet --workers 1 --time-limit {SECONDS}"
    return float(max(ledger.get(command, partial(measure, *command.split()))["gap"], defaults.GAP))


def measured(case: str, gap: float, repeats: int, ledger: Ledger) -> tuple[float, float]:
    """The medians of one worker's seconds, and of two workers'."""
    commands = [f"solve {case} --gap {gap} --quiet --workers {workers}" for workers in (1, 2)]
    pairs = [
        [ledger.get(f"{command} {n}", partial(measure, *command.split())) for command in commands]
        for n in range(repeats)
    ]
    rows = [row for pair in pairs for row in pair]
    assert all(row["status"] == "optimal" for row in rows), "a run did not reach its gap"
    assert max(row["lower_bound"] for row in rows) <= min(row["upper_bound"] for row in rows), "bounds disagree"
    one, two = (median(row["seconds"] for row in side) for side in zip(*pairs, strict=True))
    return one, two


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", default=CASES)
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--ledger", type=Path, default=Path("benchmarks/speed-up.json"))
    given = parser.parse_args()
    ledger, ratios = Ledger(given.ledger), []
    print_header("Case", "Gap %", "One worker, s", "Two, s", "Speed-up")
    for case in given.cases:
        one, two = measured(case, gap := reached(case, ledger), given.repeats, ledger)
        print_row(case.removeprefix("pglib_opf_"), percent(gap), f"{one:.0f}", f"{two:.0f}", f"{one / two:.2f}")
        ratios.append(one / two)
    print(f"\nThe speed-up is {geometric_mean(ratios):.2f} in geometric mean.")


if __name__ == "__main__":
    main()
