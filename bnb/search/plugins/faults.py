"""Faults of plug-ins that only steer the search, which a run therefore survives."""

from collections.abc import Iterator
from contextlib import contextmanager

from bounding.notices import notify
from relaxations.families.users_rows import fault_of


@contextmanager
def surviving_plugin(consequence: str) -> Iterator[None]:
    """Turn an exception in this block into a warning: the `consequence`, which names the plug-in, and the cause."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        notify(f"{consequence}: {fault_of(error)}")
