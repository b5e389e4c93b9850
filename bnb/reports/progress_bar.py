"""The progress of many runs, on standard error: a bar on a terminal, and elsewhere a line now and then."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TextIO

Row = dict[str, Any]

_SECONDS_BETWEEN_LINES = 10.0
_BAR_WIDTH = 20


@contextmanager
def progress_bar(stream: TextIO, noun: str, done: int, total: int) -> Iterator[Callable[[Row], None]]:
    """Gives the function to call with each one's row. `noun` says what they are, in the plural."""
    if not stream.isatty():
        yield _plain_lines(stream, noun, done, total)
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(noun, *columns, console=Console(file=stream), redirect_stdout=False) as bar:
        task = bar.add_task("", total=total, completed=done)
        yield lambda row: bar.advance(task)


def _plain_lines(stream: TextIO, noun: str, done: int, total: int) -> Callable[[Row], None]:
    started = printed = time.monotonic()

    def advance(row: Row) -> None:
        nonlocal done, printed
        done, now = done + 1, time.monotonic()
        if 10 * done // total > 10 * (done - 1) // total or now - printed >= _SECONDS_BETWEEN_LINES:
            bar, printed = "#" * (_BAR_WIDTH * done // total), now
            print(f"[{bar:<{_BAR_WIDTH}}] {done}/{total} {noun}, {now - started:.1f} s", file=stream, flush=True)

    return advance
