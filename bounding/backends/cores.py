"""The cores that a solve may use: its worker's own, and those that no other worker has."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_cores = ContextVar("cores", default=1)


def cores() -> int:
    return _cores.get()


@contextmanager
def using_cores(count: int) -> Iterator[None]:
    token = _cores.set(count)
    try:
        yield
    finally:
        _cores.reset(token)
