"""Why conic solves stop, and how often each reason was given."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from enum import StrEnum


class Ending(StrEnum):
    """Why a conic solve stopped. The manual's page on results says what each means."""

    CONVERGED = "converged"
    BOUND_SUFFICES = "bound suffices"
    NOTHING_TO_GAIN = "nothing to gain"
    INFEASIBLE = "infeasible"
    UNSTATED = "not stated"
    STALLED = "stalled"
    STEP_LIMIT = "step limit"
    STOPPED = "stopped"
    FAILED = "failed"


_counted: ContextVar[Counter[str]] = ContextVar("endings")


def count_ending(ending: str) -> None:
    if (counted := _counted.get(None)) is not None:
        counted[str(ending)] += 1


@contextmanager
def counting_endings() -> Iterator[Counter[str]]:
    """The counts of the solves within this block, in this thread, but for those within a block inside it."""
    token = _counted.set(counted := Counter[str]())
    try:
        yield counted
    finally:
        _counted.reset(token)
