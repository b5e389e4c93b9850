"""A year of hourly scenarios, with 100 rows each: its first solve must begin within 5 s, and end within 300 MB."""

import argparse
import csv
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from pathlib import Path
from random import Random

_CASE = "pglib_opf_case57_ieee"
_HOURS, _BUSES = 8760, 50
_MOST_SECONDS, _MOST_MEGABYTES = 5, 300


def rows() -> Iterator[Sequence[object]]:
    """Each value differs and has all its digits, which is the most to hold."""
    random = Random(1)
    yield ["scenario", "table", "id", "column", "change", "value"]
    for hour in range(_HOURS):
        name = str(datetime(2027, 1, 1) + timedelta(hours=hour))
        for bus in range(1, _BUSES + 1):
            yield from ([name, "bus", bus, column, "scale", random.uniform(0.7, 1)] for column in ("PD", "QD"))


def write(path: Path) -> None:
    if path.suffix == ".csv":
        with open(path, "w", newline="") as file:
            csv.writer(file).writerows(rows())
        return
    import openpyxl

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("scenarios")
    for row in rows():
        sheet.append(row)
    book.save(path)


def measure(scenarios: Path, out: Path) -> tuple[float, float, float]:
    """The seconds until the first solve begins and until it ends, and the process's peak megabytes by then."""
    command = [sys.executable, "-m", "bnb", "batch", _CASE, "--scenarios", scenarios, "--out", out, "--gap", "0.01"]
    started = time.monotonic()
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
        assert process.stderr is not None
        # The log opens once every row is checked and the plan is written.
        opening, begun = process.stderr.readline().decode(), time.monotonic() - started
        while not any(out.glob("runs/*.json")):
            if process.poll() is not None:
                sys.exit(opening + process.stderr.read().decode())
            time.sleep(0.02)
        ended = time.monotonic() - started
        process.terminate()
        return begun, ended, os.wait4(process.pid, 0)[2].ru_maxrss / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workbook", action="store_true", help="use an .xlsx file, for which there is no target")
    is_workbook = parser.parse_args().workbook
    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder, "year.xlsx" if is_workbook else "year.csv"))
        begun, ended, megabytes = measure(path, Path(folder, "batch"))
        print(f"{path.name} has {_HOURS * 2 * _BUSES:,} rows in {path.stat().st_size / 1e6:.0f} MB.")
    print(f"The first solve begins after {begun:.1f} s and ends after {ended:.1f} s, within {megabytes:.0f} MB.")
    sys.exit(not is_workbook and (begun > _MOST_SECONDS or megabytes > _MOST_MEGABYTES))


if __name__ == "__main__":
    main()
