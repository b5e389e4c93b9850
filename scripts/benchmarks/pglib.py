"""Gaps and times on PGLib-OPF, beside the published figures. A second run goes on where the first stopped."""

import argparse
import re
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any

import bnb
from cases.files import atomic_write
from scripts.benchmarks.ledger import Ledger
from scripts.benchmarks.measure import known_figures, measure, percent, print_header, print_row

Row = dict[str, Any]
CLOSED = 0.01


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other options go to the bnb command.")
    parser.add_argument("command", choices=["solve", "bound"], help="bound runs sdp with current,lifted")
    parser.add_argument("--max-buses", type=int, default=1000)
    parser.add_argument("--match", default="", help="a regular expression for the cases' names")
    parser.add_argument("--time-limit", default="300")
    parser.add_argument("--ledger", type=Path, default=Path("benchmarks/pglib.json"))
    parser.add_argument("--plot", type=Path, help="a PNG file for the cases closed against time")
    parser.add_argument("--proofs", action="store_true", help="record a proof of each solve, and verify it")
    given, options = parser.parse_known_args()
    if given.command == "bound":
        options = ["--relaxation", "sdp", "--cuts", "current,lifted", *options]
    published = {row["case"]: row for row in known_figures("published_gaps.csv")}
    ledger, rows = Ledger(given.ledger), []
    print_header("Case", "Upper bound", "Lower bound", "Gap %", "Seconds", "Published gap %", "Seconds", "Method")
    for known in known_figures("pglib_small.csv"):
        if int(known["buses"]) > given.max_buses or not re.search(given.match, known["case"]):
            continue
        arguments = [given.command, known["case"], "--quiet", "--time-limit", given.time_limit, *options]
        run = partial(measure_and_verify if given.proofs else measure, *arguments)
        row, best = ledger.get(" ".join(arguments) + " --proof" * given.proofs, run), published.get(known["case"], {})
        name, gap = known["case"].removeprefix("pglib_opf_"), 100 * (1 if row["gap"] is None else row["gap"])
        # The known costs are rounded to nine digits.
        wrong = row["status"] == "infeasible" or float(f"{row['lower_bound'] or 0:.9g}") > float(known["ac_cost"])
        rows.append(row | {"name": name, "gap": gap, "best": best, "wrong": wrong})
        print_row(
            name,
            *(f"{row[side] or 0:.8g}" for side in ("upper_bound", "lower_bound")),
            percent(row["gap"]),
            f"{row['seconds']:.{2 if row['seconds'] < 10 else 0}f}",
            *(best.get(field, "") for field in ("gap", "seconds", "method")),
        )
    summarise(rows)
    if given.plot:
        plot(rows, given.plot)
    sys.exit(any(row["wrong"] or not row.get("verified", True) for row in rows))


def measure_and_verify(command: str, case: str, *options: str) -> Row:
    with tempfile.TemporaryDirectory() as folder:
        row = measure(command, case, *options, "--proof", str(proof := Path(folder, "proof")))
        started, verified = time.monotonic(), bnb.verify(case, proof).verified
        return row | {"verified": verified, "check_seconds": time.monotonic() - started, "bytes": proof.stat().st_size}


def summarise(rows: list[Row]) -> None:
    compared = [row for row in rows if row["best"]]
    left_open = [row for row in compared if float(row["best"]["gap"]) > CLOSED]
    print(f"\nOf {len(rows)} cases, {sum(row['gap'] <= CLOSED for row in rows)} close,", end=" ")
    print(f"and {sum(row['gap'] < 1 for row in rows)} are under 1%.")
    print(f"Of the {len(compared)} with a published gap, {sum(row['gap'] <= CLOSED for row in compared)} close.")
    print(f"The largest process took {max((row['megabytes'] for row in rows), default=0):.0f} MB.")
    proofs = [row for row in rows if "bytes" in row]
    for title, closed in (("closed", True), ("open", False)):
        if own := [row for row in proofs if (row["gap"] <= CLOSED) == closed]:
            largest = max(own, key=lambda row: row["bytes"])
            print(f"The largest proof among the {title} cases has {largest['bytes'] / 1e6:.1f} MB: {largest['name']}.")
    if proofs:
        print(f"The longest check took {max(row['check_seconds'] for row in proofs):.0f} s.")
    for title, chosen in {
        f"Closed, of the {len(left_open)} published as open": [row for row in left_open if row["gap"] <= CLOSED],
        "Over the published gap": [row for row in compared if round(row["gap"], 2) > float(row["best"]["gap"])],
        "Bounds above a known feasible cost": [row for row in rows if row["wrong"]],
        "Proofs that were rejected": [row for row in rows if not row.get("verified", True)],
    }.items():
        print(f"{title}: {', '.join(row['name'] for row in chosen) or 'none'}.")


def plot(rows: list[Row], path: Path) -> None:
    from matplotlib.figure import Figure

    compared, figure = [row for row in rows if row["best"]], Figure((7, 4), layout="constrained")
    axes = figure.subplots()
    for label, runs, style in (
        (f"opf-bnb, all {len(rows)} cases", rows, ":"),
        (f"opf-bnb, the {len(compared)} with a published gap", compared, "-"),
        (f"Best published for each of those {len(compared)}", [row["best"] for row in compared], "--"),
    ):
        times = sorted(float(run["seconds"]) for run in runs if float(run["gap"]) <= CLOSED)
        axes.step([0.01, *times, 3000], [*range(len(times) + 1), len(times)], style, where="post", label=label)
    axes.set(xscale="log", xlabel="Seconds", ylabel=f"Cases closed to {CLOSED}%", xlim=(0.01, 3000))
    axes.legend(frameon=False)
    with atomic_write(path) as file:
        figure.savefig(file, format="png", dpi=100)


if __name__ == "__main__":
    main()
