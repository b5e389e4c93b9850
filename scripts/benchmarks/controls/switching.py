"""Gaps with every branch switchable, beside the published ones. A second run goes on where the first stopped."""

import argparse
import re
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import bnb
from scripts.benchmarks.ledger import Ledger
from scripts.benchmarks.measure import known_figures, measure, percent, print_header, print_row
from scripts.benchmarks.pglib import CLOSED, measure_and_verify

# The counts under the table are of the cases up to this size.
_SMALL_BUSES = 118


def measured(name: str, seconds: int, proofs: bool) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        (controls := Path(folder, "lines.csv")).write_text("table,id,column\nbranch,,BR_STATUS\n")
        solved = Path(folder, f"{name}_switched.m")
        options = ["--quiet", "--workers", "2", "--time-limit", str(seconds), "--controls", str(controls)]
        row = (measure_and_verify if proofs else measure)("solve", name, *options, "--out", str(solved))
        return row | {"checked": bnb.check(solved).feasible}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--match", default="", help="a regular expression for the cases' names")
    parser.add_argument("--time-limit", type=int, default=300)
    parser.add_argument("--proofs", action="store_true", help="record a proof of each solve, and verify it")
    parser.add_argument("--ledger", type=Path, default=Path("benchmarks/switching.json"))
    given = parser.parse_args()
    ledger, rows, small = Ledger(given.ledger), [], []
    print_header("Case", "Opened", "Cost", "Saving %", "Gap %", "Seconds", "Published cost", "Published gap %")
    for published in known_figures("switching_gaps.csv"):
        if not re.search(given.match, name := published["case"]):
            continue
        rows.append(row := ledger.get(name, partial(measured, name, given.time_limit, given.proofs)))
        print_row(
            name.removeprefix("pglib_opf_"),
            sum(control["changed"] for control in row["controls"]),
            f"{row['upper_bound']:.2f}",
            f"{100 * row['as_given']['saving'] / row['as_given']['value']:z.3f}",
            percent(row["gap"]),
            f"{row['seconds']:.1f}",
            published["upper_bound"],
            published["gap"],
        )
        small += [(100 * row["gap"], float(published["gap"]))] * (int(published["buses"]) <= _SMALL_BUSES)
    closed, as_good = sum(gap <= CLOSED for gap, _ in small), sum(gap <= other for gap, other in small)
    print(f"\nOf {len(small)} cases up to {_SMALL_BUSES} buses, {closed} close, and {as_good} have no larger a gap.")
    sys.exit(
        0 if all(row.get("verified", True) and row["checked"] for row in rows) else "a proof or a dispatch is rejected"
    )


if __name__ == "__main__":
    main()
