"""Each margin of the small PGLib cases on one core, with its proof, its dispatch, and local solves beyond its bound."""

import argparse
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import bnb
from cases.problem.edited import at_margin
from cases.tables.columns import Bus
from cases.trusted.problem.tables import MARGINS
from scripts.benchmarks.ledger import Ledger
from scripts.benchmarks.measure import known_figures, percent, print_header, print_row

# How far beyond the proven end the local solves look, as a share of the larger of 1 and the margin.
_BEYOND = 1e-4


def _checked(name: str, of: str, gap: float, time_limit: float, starts: int) -> dict[str, Any]:
    case = bnb.read_case(name)
    with tempfile.TemporaryDirectory() as folder:
        result = bnb.margin(case, of, gap=gap, time_limit=time_limit, workers=1, proof=f"{folder}/proof")
        verdict = bnb.verify(case, f"{folder}/proof")
    faults = ["the proof is rejected"] * (not verdict.verified)
    if result.margin is not None and not bnb.check(at_margin(case, of, result.margin), result).feasible:
        faults.append("the dispatch is not feasible")
    end, side = (result.upper_bound, 1) if of == "load" else (result.lower_bound, -1)
    if end is not None and starts:
        beyond = end + side * _BEYOND * max(1, abs(end))
        narrowest = (case.bus[:, Bus.VMAX] - case.bus[:, Bus.VMIN]).min()
        exists = beyond > {"load": 0, "ratings": 0, "voltage": -narrowest / 2}[of]
        if exists and bnb.local(at_margin(case, of, beyond), starts=starts, objective="loss").solution:
            faults.append("a local solve passes the proven end")
    figures = ("status", "lower_bound", "upper_bound", "gap", "seconds", "warnings")
    return {figure: getattr(result, figure) for figure in figures} | {"faults": faults}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help="by default, the PGLib cases up to 57 buses")
    parser.add_argument("--of", nargs="+", default=MARGINS, choices=MARGINS)
    parser.add_argument("--gap", type=float, default=1e-4)
    parser.add_argument("--time-limit", type=float, default=60)
    parser.add_argument("--starts", type=int, default=20)
    parser.add_argument("--ledger", type=Path, default=Path("benchmarks/margins.json"))
    given = parser.parse_args()
    cases = given.cases or [row["case"] for row in known_figures("pglib_small.csv") if int(row["buses"]) <= 57]
    ledger, rows = Ledger(given.ledger), []
    print_header("Case", "Margin", "Status", "Lower bound", "Upper bound", "Gap %", "Seconds", "Faults and warnings")
    for case in cases:
        for of in given.of:
            options = given.gap, given.time_limit, given.starts
            rows.append(row := ledger.get(f"{case} {of} {options}", partial(_checked, case, of, *options)))
            bounds = ("none" if row[end] is None else f"{row[end]:.6f}" for end in ("lower_bound", "upper_bound"))
            notes = "; ".join(row["faults"] + row["warnings"])
            print_row(case, of, row["status"], *bounds, percent(row["gap"]), f"{row['seconds']:.1f}", notes)
    print(f"Of {len(rows)} margins, {sum(row['status'] == 'optimal' for row in rows)} close.")
    sys.exit(any(row["faults"] for row in rows))


if __name__ == "__main__":
    main()
