"""A batch of load levels beside one command for each: their bounds must agree, and the batch take under a fifth."""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import bnb
from scripts.benchmarks.measure import measure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", default="pglib_opf_case30_ieee")
    parser.add_argument("--levels", type=int, default=200)
    given = parser.parse_args()
    case, levels = bnb.read_case(given.case), np.linspace(0.6, 1, given.levels).tolist()
    with tempfile.TemporaryDirectory() as folder:
        rows = [f"level-{n},bus,,{column},scale,{level!r}" for n, level in enumerate(levels) for column in ("PD", "QD")]
        Path(folder, "levels.csv").write_text("\n".join(["scenario,table,id,column,change,value", *rows]))
        files = ["--scenarios", f"{folder}/levels.csv", "--out", f"{folder}/batch"]
        started = time.monotonic()
        subprocess.run([sys.executable, "-m", "bnb", "batch", given.case, "--quiet", *files], check=True)
        together, singles = time.monotonic() - started, []
        for level in levels:
            bnb.write_case(case.changed("bus", "PD", scale=level).changed("bus", "QD", scale=level), f"{folder}/one.m")
            singles.append(measure("solve", f"{folder}/one.m", "--quiet"))
        pairs = list(zip(bnb.load_batch(f"{folder}/batch").rows, singles, strict=True))
    apart = sum(single["wall"] for single in singles)
    upper, lower = (
        max(abs(row[bound] / single[bound] - 1) for row, single in pairs if single[bound])
        for bound in ("upper_bound", "lower_bound")
    )
    print(f"The batch takes {together:.1f} s, and the commands {apart:.1f} s: {together / apart:.3f} of their time.")
    print(f"Upper bounds differ by at most {upper:.1e}, and lower bounds by {lower:.1e}, relative.")
    agree = all(row["status"] == single["status"] for row, single in pairs) and max(upper, lower) <= 1e-4
    sys.exit(not (agree and together < apart / 5))


if __name__ == "__main__":
    main()
