"""Gaps and savings with every tap free from 0.9 to 1.1. A second run goes on where the first stopped."""

import argparse
import re
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import bnb
from scripts.benchmarks.ledger import Ledger
from scripts.benchmarks.measure import percent, print_header, print_row
from scripts.benchmarks.pglib import CLOSED, measure_and_verify

_SMALL = ("14_ieee", "24_ieee_rts", "30_ieee", "39_epri", "57_ieee", "118_ieee")
# Each case, with its seconds on two cores.
CASES = {f"case{name}{variant}": 120 for name in _SMALL for variant in ("", "__api", "__sad")} | {
    "case1354_pegase": 300
}


def measured(name: str, seconds: int) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        (controls := Path(folder, "taps.csv")).write_text("table,id,column,min,max,step\nbranch,,TAP,0.9,1.1,\n")
        options = ["--quiet", "--workers", "2", "--time-limit", str(seconds), "--controls", str(controls)]
        return measure_and_verify("solve", name, *options) | {"fixed": bnb.local(name).upper_bound}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--match", default="", help="a regular expression for the cases' names")
    parser.add_argument("--ledger", type=Path, default=Path("benchmarks/taps.json"))
    given = parser.parse_args()
    ledger, rows = Ledger(given.ledger), []
    print_header("Case", "Taps", "Cost", "Saving %", "Gap %", "Seconds")
    for name in (name for name in CASES if re.search(given.match, name)):
        rows.append(row := ledger.get(name, partial(measured, f"pglib_opf_{name}", CASES[name])))
        saving = f"{100 * (1 - row['upper_bound'] / row['fixed']):.3f}"
        print_row(
            name,
            len(row["controls"]),
            f"{row['upper_bound']:.2f}",
            saving,
            percent(row["gap"]),
            f"{row['seconds']:.1f}",
        )
    print(f"\n{sum(100 * row['gap'] <= CLOSED for row in rows)} of {len(rows)} close.")
    sys.exit(0 if all(row["verified"] for row in rows) else "a proof is rejected")


if __name__ == "__main__":
    main()
