"""Standard output and standard error, which may be closed, broken or full at any moment."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import TextIO

from bnb.runtime.streams import tolerant

_failures: dict[str, Exception] = {}


@contextmanager
def guarding_streams() -> Iterator[dict[str, Exception]]:
    """No write within the block raises. Gives the first failure of "stdout" and of "stderr", as they happen."""
    _failures.clear()
    # A file would otherwise take the descriptor of a closed stream, and with it whatever compiled code prints.
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(descriptor, True)
    os.close(descriptor)
    with (
        open(os.devnull, "w") as nowhere,
        redirect_stdout(_guarded("stdout", sys.stdout or nowhere, nowhere)),
        redirect_stderr(_guarded("stderr", sys.stderr or nowhere, nowhere)),
    ):
        yield _failures
        sys.stderr.flush()


def output_is_lost() -> bool:
    """Whether standard output has failed. A reader that has left, as `head` does, only wanted no more."""
    return "stdout" in _failures and not isinstance(_failures["stdout"], BrokenPipeError)


def print_result(text: str) -> None:
    """Print to standard output, or if that fails, to standard error."""
    print(text, end="", flush=True)
    if "stdout" in _failures:
        print(text, end="", file=sys.stderr)


def _guarded(name: str, stream: TextIO, nowhere: TextIO) -> TextIO:
    def give_up(error: Exception) -> None:
        _failures[name] = error
        # Python would try to write the rest of the buffer as it ends, and change the exit status to 120.
        if isinstance(error, OSError):
            os.dup2(nowhere.fileno(), stream.fileno())

    if hasattr(stream, "reconfigure"):
        stream.reconfigure(errors="backslashreplace")
    return tolerant(stream, give_up)
