"""Gaps on grids of thousands of buses, beside the best published. A second run goes on where the first stopped."""

import argparse
import re
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from scripts.benchmarks.ledger import Ledger
from scripts.benchmarks.measure import known_figures, percent, print_header, print_row
from scripts.benchmarks.pglib import CLOSED, measure_and_verify

# For each set: its list, and the cores and seconds of each run. Two cores are in use either way.
SETS = {
    "variants": ("large_variants.csv", 1, 120),
    "congested": ("congested.csv", 1, 300),
    "largest": ("largest.csv", 2, 600),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("set", choices=list(SETS))
    parser.add_argument("--match", default="", help="a regular expression for the cases' names")
    parser.add_argument("--ledger", type=Path)
    given = parser.parse_args()
    figures_file, cores, seconds = SETS[given.set]
    ledger = Ledger(given.ledger or Path(f"benchmarks/{given.set}.json"))
    cases = [known for known in known_figures(figures_file) if re.search(given.match, known["case"])]
    options, gaps, faults = ["--quiet", "--workers", str(cores), "--time-limit", str(seconds)], [], []
    print_header("Case", "Gap %", "Seconds", "MB", "Seconds to check", "Published gap %", "Method")
    with ProcessPoolExecutor(2 // cores) as pool:
        names = [known["case"] for known in cases if known["case"] not in ledger]
        runs = {name: pool.submit(measure_and_verify, "solve", name, *options) for name in names}
        for known in cases:
            name = known["case"]
            row = ledger.get(name, runs[name].result if name in runs else dict)
            figures = (f"{row[field]:.0f}" for field in ("seconds", "megabytes", "check_seconds"))
            print_row(name.removeprefix("pglib_opf_"), percent(row["gap"]), *figures, known["gap"], known["method"])
            gaps.append(100 * (1 if row["gap"] is None else row["gap"]))
            # The known costs are rounded to five digits.
            wrong = row["status"] == "infeasible" or row["lower_bound"] > float(known["ac_cost"]) * (1 + 5e-5)
            faults += [name] * (wrong or not row["verified"])
    closed, tenth, one = (sum(gap <= most for gap in gaps) for most in (CLOSED, 0.1, 1))
    better = sum(gap <= max(float(known["gap"]), CLOSED) for gap, known in zip(gaps, cases, strict=True))
    print(f"\nOf {len(gaps)} cases, {closed} close, {tenth} are within 0.1% and {one} within 1%.")
    print(f"{better} are closed, or have a gap no larger than the published one.")
    sys.exit(f"a bound above a known cost, or a rejected proof: {', '.join(faults)}" if faults else 0)


if __name__ == "__main__":
    main()
