"""Gaps and times on PGLib-OPF, beside the reference figures. A second run goes on where the first stopped."""

import argparse
import re
import sys
from functools import partial
from pathlib import Path

from scripts.ledger import Ledger
from scripts.measure import REFERENCE, measure, percent, print_header, print_row, reference_table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other options go to the bnb command.")
    parser.add_argument("command", choices=["solve", "bound"], help="bound runs sdp with current,lifted")
    parser.add_argument("--max-buses", type=int, default=1000)
    parser.add_argument("--match", default="", help="a regular expression for the cases' names")
    parser.add_argument("--time-limit", default="240")
    parser.add_argument("--reference", type=Path, default=REFERENCE)
    parser.add_argument("--ledger", type=Path, default=Path("benchmarks/pglib.json"))
    given, options = parser.parse_known_args()
    if given.command == "bound":
        options = ["--relaxation", "sdp", "--cuts", "current,lifted", *options]
    column = {"solve": "tightened_gap", "bound": "root_gap"}[given.command]
    ledger, rows, wrong = Ledger(given.ledger), [], []
    print_header("Case", "Status", "Lower bound", "Gap %", "Seconds", "MB", "Reference gap %", "Reference seconds")
    for known in reference_table(given.reference, "pglib_small.csv"):
        if int(known["buses"]) > given.max_buses or not re.search(given.match, known["case"]):
            continue
        arguments = [given.command, known["case"], "--quiet", "--time-limit", given.time_limit, *options]
        row = ledger.get(" ".join(arguments), partial(measure, *arguments))
        rows.append(row | {"excess": 100 * (1 if row["gap"] is None else row["gap"]) - float(known[column])})
        if row["status"] == "infeasible" or (row["lower_bound"] or 0) > float(known["ac_cost"]):
            wrong.append(known["case"])
        print_row(
            known["case"].removeprefix("pglib_opf_"),
            row["status"],
            f"{row['lower_bound'] or 0:.8g}",
            percent(row["gap"]),
            f"{row['seconds']:.1f}",
            f"{row['megabytes']:.0f}",
            known[column],
            known["seconds"] if given.command == "solve" else "",
        )
    print(f"\n{sum(row['status'] == 'optimal' for row in rows)} of {len(rows)} closed.")
    print(f"Most over the reference gap: {max((row['excess'] for row in rows), default=0):.4f} points.")
    print(f"Bounds above a known feasible cost: {', '.join(wrong) or 'none'}.")
    sys.exit(bool(wrong))


if __name__ == "__main__":
    main()
