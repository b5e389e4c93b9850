"""Runs of the `bnb` command in a process of their own, and the known figures to print beside them."""

import csv
import json
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

FIGURES = Path(__file__).parent / "figures"


def measure(*arguments: str) -> dict[str, Any]:
    """The command's JSON result less its solution, its `wall` seconds, and its largest process's `megabytes`."""
    command = [sys.executable, "-m", "bnb", *arguments, "--json", "-"]
    started = time.monotonic()
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        assert process.stdout is not None
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed: bnb {' '.join(arguments)}")
    return json.loads(output) | {
        "solution": None,
        "binding": None,
        "wall": time.monotonic() - started,
        "megabytes": usage.ru_maxrss / 1024,
    }


def known_figures(name: str, folder: Path = FIGURES) -> list[dict[str, str]]:
    return list(csv.DictReader((folder / name).read_text().splitlines()))


def print_row(*cells: object) -> None:
    """One row of a Markdown table."""
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_header(*names: str) -> None:
    print_row(*names)
    print_row(*["---"] * len(names))


def percent(gap: float | None) -> str:
    return "none" if gap is None else f"{100 * gap:.4f}"
