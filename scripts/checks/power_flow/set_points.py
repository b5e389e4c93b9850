"""Set-points as a neural network might give them: each gets a gap, alone and in a batch that is killed."""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import bnb
from cases.arrays import Array
from cases.tables.columns import Bus

_ERROR = 0.002


def best_set_points(result: bnb.Result) -> Array:
    """The PG and the VG of a result's generators."""
    tables = result.tables()
    return np.array([tables["gen"].pg, tables["bus"].vm.loc[tables["gen"].bus]])


def _is_repaired(name: str) -> bool:
    best = best_set_points(bnb.solve(name, workers=1))
    pg, vg = (best * (1 + _ERROR * np.random.default_rng(0).choice([-1, 1], best.shape))).astype(np.float32)
    result = bnb.solve(name, start={"PG": pg, "VG": vg}, workers=1)
    assert result.start
    repaired = result.start["repaired"]
    print(f"{name}: the start violates a limit by {result.start['violation']:.1e} per unit", end="")
    print(f", and its repair lies {repaired['distance']:.4f} away, with a gap of {100 * repaired['gap']:.4f}%")
    return bool(result.status == "optimal" and repaired["violation"] <= 1e-6 and repaired["gap"] >= 0)


def _write_samples(name: str, count: int, path: Path) -> None:
    """Each load varies by up to 5% about a level of 0.8 to 1. The set-points are a guess from the nominal optimum."""
    case, random = bnb.read_case(name), np.random.default_rng(0)
    (pg, vg), loaded = best_set_points(bnb.solve(case, workers=1)), case.bus[case.bus[:, Bus.PD] != 0]
    level = random.uniform(0.8, 1, (count, 1))
    factor = level * random.uniform(0.95, 1.05, (count, len(loaded)))
    columns = {
        f"bus {bus[Bus.BUS_I]:.0f} {column.name}": bus[column] * factor[:, k]
        for k, bus in enumerate(loaded)
        for column in (Bus.PD, Bus.QD)
    }
    for row, (output, voltage) in enumerate(zip(pg, vg, strict=True), 1):
        noise = 1 + _ERROR * random.standard_normal((2, count))
        columns |= {f"gen {row} PG": output * level[:, 0] * noise[0], f"gen {row} VG": voltage * noise[1]}
    pd.DataFrame(columns, pd.RangeIndex(1, count + 1, name="scenario")).astype(np.float32).to_csv(path)


def _batch_resumes(name: str, count: int) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        _write_samples(name, count, samples := Path(folder, "samples.csv"))
        command = [sys.executable, "-m", "bnb", "batch", name, "--scenarios", str(samples), "--out", f"{folder}/judged"]
        runs, started = Path(folder, "judged", "runs"), time.monotonic()
        with subprocess.Popen([*command, "--quiet"]) as first:
            while len(list(runs.glob("*.json"))) < count // 3 and first.poll() is None:
                time.sleep(0.5)
            first.kill()
        before = {path: path.stat().st_mtime_ns for path in runs.glob("*.json")}
        subprocess.run([*command, "--quiet"], check=True)
        seconds, summary = time.monotonic() - started, pd.read_csv(Path(folder, "judged", "summary.csv"))
        kept = sum(path.stat().st_mtime_ns == written for path, written in before.items())
    judged = summary.start_gap.notna() | summary.repaired_gap.notna()
    print(f"{judged.sum()} of {count} samples have a gap after {seconds:.0f} s, with a kill that {kept} rows survived")
    return bool(judged.sum() == count and 0 < kept == len(before) < count)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1000)
    count = parser.parse_args().samples
    verdicts = [_is_repaired(name) for name in ("pglib_opf_case39_epri__api", "pglib_opf_case118_ieee")]
    sys.exit(not all([*verdicts, _batch_resumes("pglib_opf_case118_ieee", count)]))


if __name__ == "__main__":
    main()
