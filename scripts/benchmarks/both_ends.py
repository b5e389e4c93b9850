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
from scripts.benchmarks.measure import known_figures, print_header, print_row

# A case whose published gap is under this many percent gets the tight gap. The other leaves room for the box's cost.
_PUBLISHED_AS_CLOSED, _TIGHT_GAP, _GAP, _SECONDS = 2e-4, 5e-7, 9e-5, 30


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
    parser.add_argument("--ledger", type=Path, default=Path("benchmarks/both-ends.json"))
    ledger = Ledger(parser.parse_args().ledger)

    def row_of(case: str, gap: float) -> dict[str, Any]:
        return ledger.get(f"{case} {gap}", partial(proved, case, gap, _SECONDS))

    rows = [row_of(known["case"], 0.5) for known in known_figures("pglib_small.csv")]
    boxed = [row for row in rows if row["excess"] is not None]
    print(f"{len(boxed)} of {len(rows)} small cases get a proved upper bound, within", end=" ")
    print(
        f"{max(row['excess'] for row in boxed):.1e} of the cost, in {max(row['box'] for row in boxed):.2f} s at most.\n"
    )
    print_header(
        "Case", "Proved gap %", "Published %", "Over the dispatch's cost", "Solve, s", "The box, s", "Check, s"
    )
    for known in known_figures("proved_gaps.csv"):
        row = row_of(known["case"], _TIGHT_GAP if float(known["gap"]) < _PUBLISHED_AS_CLOSED else _GAP)
        gap, excess = (
            "none" if row[name] is None else f"{row[name] * k:.2g}" for name, k in (("gap", 100), ("excess", 1))
        )
        print_row(known["case"], gap, known["gap"], excess, *(f"{row[name]:.2f}" for name in ("solve", "box", "check")))


if __name__ == "__main__":
    main()
