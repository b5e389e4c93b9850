"""The live log, on standard error: plain lines, and on a terminal a last line that keeps up."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from bnb.results.formatting import cost_text, gap_text
from bnb.results.progress import Progress

_COLUMNS = "{:>9} {:>8} {:>7} {:>16} {:>16} {:>10} {:>8}"
_HEADER = _COLUMNS.format("seconds", "nodes", "open", "lower bound", "upper bound", "gap", "workers")
_HEARTBEAT = 10.0


def _line(now: Progress, seconds: float) -> str:
    bounds = cost_text(now.lower_bound, upper=False), cost_text(now.upper_bound, upper=True)
    return _COLUMNS.format(f"{seconds:.1f}", now.nodes, now.open_nodes, *bounds, gap_text(now.gap), now.workers)


class _Log:
    """Keeps a line when the gap has shrunk by a fifth, the incumbent or the workers change, or time has passed."""

    def __init__(self, write: Callable[[str], None]) -> None:
        self._write = write
        self._written: Progress | None = None
        self._latest: Progress | None = None
        self._heard = 0.0

    def __call__(self, now: Progress) -> None:
        self._latest, self._heard, last = now, time.monotonic(), self._written
        if (
            last is None
            or now.seconds - last.seconds >= _HEARTBEAT
            or (now.workers != last.workers and now.seconds - last.seconds >= 1)
            or not math.isclose(now.upper_bound or 0, last.upper_bound or 0, rel_tol=1e-6)
            or (now.gap is not None and (last.gap is None or now.gap < 0.8 * last.gap))
        ):
            self.flush()

    def flush(self) -> None:
        if self._latest is not None and self._latest is not self._written:
            line = _line(self._latest, self._latest.seconds)
            self._write(line if self._written else f"{_HEADER}\n{line}")
            self._written = self._latest

    def current(self) -> str:
        now = self._latest
        return _line(now, now.seconds + time.monotonic() - self._heard) if now else "starting"


@contextmanager
def live_log(quiet: bool) -> Iterator[Callable[[Progress], None] | None]:
    if quiet:
        yield None
    elif not sys.stderr.isatty():
        yield (log := _Log(lambda line: print(line, file=sys.stderr, flush=True)))
        log.flush()
    else:
        from rich.console import Console
        from rich.live import Live

        console = Console(stderr=True, highlight=False)
        log = _Log(console.print)
        with Live(console=console, get_renderable=log.current, transient=True, redirect_stdout=False):
            yield log
            log.flush()
