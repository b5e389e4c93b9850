"""One worker against two, side by side, on runs that take a minute or more."""

import argparse
from functools import partial
from pathlib import Path
from statistics import median

from scripts.benchmarks.ledger import Ledger
from scripts.benchmarks.measure import measure, print_header, print_row

RUNS = (
    "pglib_opf_case89_pegase__api --gap 4e-4",
    "pglib_opf_case5_pjm --relaxation soc --cuts current,lifted,flow-rlt --tightening off --gap 0.08",
    "pglib_opf_case1803_snem__api --gap 0.012",
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", nargs="*", default=RUNS, help="each a case and its options, in quotes")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--ledger", type=Path, default=Path("benchmarks/speed-up.json"))
    given = parser.parse_args()
    ledger = Ledger(given.ledger)
    print_header("Run", "One worker, s", "Two, s", "Speed-up", "Useful share of two")
    for run in given.runs:
        commands = [f"solve {run} --quiet --workers {workers}" for workers in (1, 2)]
        pairs = [
            [ledger.get(f"{command} {n}", partial(measure, *command.split())) for command in commands]
            for n in range(given.repeats)
        ]
        rows = [row for pair in pairs for row in pair]
        assert all(row["status"] == "optimal" for row in rows), "a run did not reach its gap"
        assert max(row["lower_bound"] for row in rows) <= min(row["upper_bound"] for row in rows), "bounds disagree"
        seconds = (f"{median(row['seconds'] for row in side):.0f}" for side in zip(*pairs, strict=True))
        ratio = median(one["seconds"] / two["seconds"] for one, two in pairs)
        useful = median(two["worker_seconds"]["useful"] / sum(two["worker_seconds"].values()) for _, two in pairs)
        print_row(run, *seconds, f"{ratio:.2f}", f"{useful:.0%}")


if __name__ == "__main__":
    main()
