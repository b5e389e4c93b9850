"""Kill a run at random moments, and resume it from its checkpoint each time."""

import argparse
import json
import math
import random
import re
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path

from scripts.benchmarks.measure import measure, print_header, print_row
from scripts.checks.namespaces import run_isolated


def saved_bound(path: Path) -> float:
    with zipfile.ZipFile(path) as archive:
        return json.loads(archive.read("header.json"))["lower_bound"] or -math.inf


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", default="pglib_opf_case118_ieee__api")
    parser.add_argument("--cost", type=float, default=249614.525, help="the case's best known cost")
    parser.add_argument("--kills", type=int, default=20)
    parser.add_argument("--interval", type=float, default=1.0)
    given = parser.parse_args()
    run_isolated("scripts.checks.clusters.kill_resume")
    draw, faults = random.Random(0), 0
    print_header("Kill", "Workers", "After seconds", "Checkpoint's age", "Its bound", "Least bound logged", "Right")
    with tempfile.TemporaryDirectory() as folder:
        path, before = Path(folder, "run.checkpoint"), -math.inf
        for kill in range(given.kills):
            workers = 1 + (kill % 4 == 3)
            options = [
                "--workers",
                str(workers),
                "--checkpoint",
                str(path),
                "--checkpoint-interval",
                str(given.interval),
            ]
            command = [
                sys.executable,
                "-m",
                "bnb",
                "solve",
                given.case,
                *options,
                *["--resume", str(path)] * bool(kill),
            ]
            with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as driver:
                assert driver.stderr is not None
                log = driver.stderr.readline()
                time.sleep(delay := draw.uniform(0, 4 if workers == 1 else 16))
                alive = driver.poll() is None
                driver.kill()
                age, log = time.time() - path.stat().st_mtime, log + driver.stderr.read()
            bounds = re.findall(r"^ *[\d.]+ +\d+ +\d+ +(\S+)", log, re.MULTILINE)
            least, now = min(-math.inf if bound == "none" else float(bound) for bound in bounds), saved_bound(path)
            # The log rounds down at the tenth digit. A task in flight may add up to a second to the age.
            right = (
                alive
                and least >= before - 1e-9 * abs(before)
                and before <= now <= given.cost
                and age < given.interval + 1
            )
            print_row(kill + 1, workers, f"{delay:.1f}", f"{age:.2f}", f"{now:.9g}", f"{least:.9g}", right)
            before, faults = now, faults + (not right)
        last = measure("solve", given.case, "--quiet", "--resume", str(path), "--time-limit", "0")
    print(f"\nThe last resume has the bound {last['lower_bound']:.9g}. Faults: {faults}.")
    sys.exit(faults > 0 or last["lower_bound"] < before)


if __name__ == "__main__":
    main()
