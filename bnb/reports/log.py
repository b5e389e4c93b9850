"""The live log, on standard error: plain lines, and on a terminal a last line that keeps up."""

import math
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from operator import attrgetter
from typing import Any

from bnb.results.display.moves import HEADINGS, endings_text, move_totals
from bnb.results.display.words import discrete_words
from bnb.results.formatting import cost_text, cost_unit, gap_text, printable
from bnb.results.progress import Progress
from bnb.runtime.streams import tolerant
from cases.problem.choices import discrete_controls, has_choices
from cases.trusted.problem.network import Network
from cases.trusted.problem.tables import OF_A_SUM

_COLUMNS = "{:>7} {:>6} {:>6} {:>13} {:>13} {:>9} {:>7}  {}"
_HEADER = _COLUMNS.format("seconds", "nodes", "open", "lower bound", "upper bound", "gap", "workers", "phase")
_MOVE_COLUMNS = "{:<29} {:>7} {:>8} {:>8} {:>18}"
_HEARTBEAT = 10.0


def opening_lines(version: str, network: Network, settings: Mapping[str, Any]) -> list[str]:
    names = {"bus": "buses", "gen": "generators", "branch": "branches", "sum": "constraints", "control": "controls"}
    counts = {word: len(network.problem.tables[name]) for name, word in names.items()}
    size = ", ".join(f"{count} {word}" for n, (word, count) in enumerate(counts.items()) if count or n < 3)
    if has_choices(network):
        discrete = discrete_controls(network)
        limit = None if discrete.most_changes == math.inf else int(discrete.most_changes)
        size += f"; {len(discrete.owner):,} choices in {discrete_words(len(discrete), limit)}"
    unit = "the sum's own unit" if network.problem.objective in OF_A_SUM else cost_unit(settings) or "multiples"
    chosen = (
        f"{name.replace('_', '-')} {(','.join(value) or 'none') if isinstance(value, list) else value}"
        for name, value in settings.items()
        if value is not None
    )
    return [
        printable(f"opf-bnb {version} on {network.name}: {size}"),
        printable(f"settings: {', '.join(chosen)}; bounds in {unit}"),
    ]


def _line(now: Progress, seconds: float) -> str:
    bounds = cost_text(now.lower_bound, upper=False), cost_text(now.upper_bound, upper=True)
    counts = now.nodes, now.open_nodes
    return _COLUMNS.format(f"{seconds:.1f}", *counts, *bounds, gap_text(now.gap), now.workers, now.phase)


class Log:
    """Keeps a line when a phase first starts, the gap has shrunk by a fifth, the incumbent or the workers change, or
    time has passed."""

    def __init__(self, write: Callable[[str], None], seeks_maximum: bool = False) -> None:
        self._write, self._attained = write, attrgetter("lower_bound" if seeks_maximum else "upper_bound")
        self._written: Progress | None = None
        self._latest: Progress | None = None
        self._heard = 0.0
        self._phases: set[str] = set()

    def enter(self, phase: str, seconds: float) -> None:
        last = self._latest or Progress(seconds, 0, 1, None, None, None)
        if phase != last.phase:
            self._latest, self._heard = replace(last, seconds=seconds, phase=phase), time.monotonic()
        if phase not in self._phases:
            self._phases.add(phase)
            self.flush()

    def __call__(self, now: Progress) -> None:
        self._latest, self._heard, last = now, time.monotonic(), self._written
        if (
            last is None
            or now.seconds - last.seconds >= _HEARTBEAT
            or (now.workers != last.workers and now.seconds - last.seconds >= 1)
            or not math.isclose(self._attained(now) or 0, self._attained(last) or 0, rel_tol=1e-6)
            or (now.gap is not None and (last.gap is None or now.gap < 0.8 * last.gap))
        ):
            self.flush()

    def flush(self) -> None:
        if self._latest is not None and self._latest is not self._written:
            line = _line(self._latest, self._latest.seconds)
            self._write(line if self._written else f"{_HEADER}\n{line}")
            self._written = self._latest

    def close(self, moves: list[dict[str, Any]], endings: dict[str, int]) -> None:
        """Write the last line of progress, then the moves summed by kind, and why the conic solves stopped."""
        self.flush()
        for row in [[heading.lower() for heading in HEADINGS], *move_totals(moves)] if moves else []:
            self._write(_MOVE_COLUMNS.format(*row))
        if endings:
            self._write(f"conic solves: {endings_text(endings)}")

    def current(self) -> str:
        now = self._latest
        return _line(now, now.seconds + time.monotonic() - self._heard) if now else "starting"


@contextmanager
def live_log(opening: list[str], seeks_maximum: bool) -> Iterator[Log]:
    stream = tolerant(sys.stderr)
    print(*opening, sep="\n", file=stream, flush=True)
    if not stream.isatty():
        yield (log := Log(lambda line: print(line, file=stream, flush=True), seeks_maximum))
        log.flush()
    else:
        from rich.console import Console
        from rich.live import Live

        console = Console(file=stream, highlight=False)
        log = Log(console.print, seeks_maximum)
        with Live(console=console, get_renderable=log.current, transient=True, redirect_stdout=False):
            yield log
            log.flush()
