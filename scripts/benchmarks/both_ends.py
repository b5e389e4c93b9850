"""Bounds that are proved at both ends: what the upper one adds to the dispatch's cost, and the gap that is left."""

import argparse
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any

import bnb
from bounding.local.inner_box import inner_box
from bounding.stop import Stop
from cases.problem.build import build_network
from cases.problem.point import Point
from cases.trusted.records import MAGIC, Reader
from scripts.benchmarks.ledger import Ledger
from scripts.benchmarks.measure import print_header, print_row


def proved(case: str, gap: float, seconds: float) -> dict[str, Any]:
    """One core solves and checks. The box is then found once more, to time that alone."""
    with tempfile.TemporaryDirectory() as folder:
        proof = Path(folder) / "proof"
        result = bnb.solve(case, gap=gap, time_limit=seconds, workers=1, proof=proof)
        verdict = bnb.verify(case, proof)
        with open(proof, "rb") as file:
            file.seek(len(MAGIC))
            claim = Reader(file, 10**8).next().arrays
    assert verdict.verified, verdict.reason
    network, started = build_network(bnb.read_case(case)), time.monotonic()
    inner_box(network, Point(claim["vm"], claim["va"], claim["u"]), Stop())
    upper, cost = verdict.proved_upper_bound, verdict.upper_bound
    return {
        "excess": upper and cost and upper / cost - 1,
        "gap": verdict.proved_gap,
        "solve": result.seconds,
        "box": time.monotonic() - started,
        "check": verdict.seconds,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+")
    parser.add_argument("--gap", type=float, default=5e-7)
    parser.add_argument("--time-limit", type=float, default=100)
    parser.add_argument("--ledger", type=Path, default=Path("benchmarks/both-ends.json"))
    given = parser.parse_args()
    ledger = Ledger(given.ledger)
    print_header("Case", "Over the dispatch's cost", "Proved gap", "Solve, s", "Of that the box, s", "Check, s")
    for case in given.cases:
        row = ledger.get(f"{case} {given.gap} {given.time_limit}", partial(proved, case, given.gap, given.time_limit))
        shares = ("none" if row[name] is None else f"{row[name]:.1e}" for name in ("excess", "gap"))
        print_row(case, *shares, *(f"{row[name]:.2f}" for name in ("solve", "box", "check")))


if __name__ == "__main__":
    main()
