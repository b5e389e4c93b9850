"""Ctrl-C, SIGTERM and the loss of the terminal stop a run cleanly."""

import math
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from bounding.stop import Stop


def ending_signals() -> list[signal.Signals]:
    """SIGTERM, and SIGHUP where it would end the program: Windows has none, and `nohup` ignores it."""
    if sys.platform == "win32" or signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
        return [signal.SIGTERM]
    return [signal.SIGTERM, signal.SIGHUP]


@contextmanager
def stopping_on_signals(stop: Stop) -> Iterator[None]:
    """Each signal asks the solvers to stop, so that the bounds so far are saved and returned.

    A later Ctrl-C raises as usual. The others are passed on at the end, since they are meant for the whole program.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    first, ending = math.inf, 0

    def handle(number: int, frame: object) -> None:
        nonlocal first, ending
        # A wrapper may pass on the same Ctrl-C that the terminal has already sent to the whole group.
        if number == signal.SIGINT and time.monotonic() > first + 1:
            raise KeyboardInterrupt
        ending = ending if number == signal.SIGINT else number
        first, stop.interrupted = min(first, time.monotonic()), True

    previous = {number: signal.signal(number, handle) for number in (signal.SIGINT, *ending_signals())}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        if ending:
            signal.raise_signal(ending)
