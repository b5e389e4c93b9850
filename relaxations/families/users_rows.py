"""Calls to a user's family. What it raises, or returns in the place of rows, becomes an error with its name."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from cases.errors import InputError
from relaxations.algebra.rows import Rows
from relaxations.lifting.box import Box
from relaxations.lifting.family import Family
from relaxations.lifting.space import Space

_NOT_THE_USERS = {"bnb", "bounding", "cases", "relaxations", "contextlib", "numpy", "scipy"}


def is_built_in(family: Family) -> bool:
    return type(family).__module__.startswith("relaxations.")


def fault_of(error: Exception) -> str:
    """An exception's message on one line, with the last line of the user's code that it passed."""
    message = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}".removesuffix(": ")
    places = [
        f" ({Path(frame.f_code.co_filename).name}, line {line})"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__", "").partition(".")[0] not in _NOT_THE_USERS
    ]
    return " ".join(message.split())[:400] + "".join(places[-1:])


@contextmanager
def naming_faults(family: Family) -> Iterator[None]:
    """Raise an exception of a user's family in this block as an `InputError` that names the family."""
    try:
        yield
    except Exception as error:
        if isinstance(error, MemoryError) or is_built_in(family):
            raise
        raise InputError(f"the family '{family.name}' failed: {fault_of(error)}") from error


def rows_of(family: Family, space: Space, box: Box) -> list[Rows]:
    """The family's rows. Those of a user's are checked for their form, which says nothing of their validity."""
    if is_built_in(family):
        return family.rows(space, box)
    with naming_faults(family):
        return _checked(family.rows(space, box), len(box.lo))


def _checked(rows: object, entries: int) -> list[Rows]:
    if not isinstance(rows, list | tuple):
        raise InputError(f"`rows` must return a list, and returned an object of type {type(rows).__name__}")
    for own in rows:
        if not isinstance(own, Rows):
            raise InputError(
                f"`rows` returned a list with an object of type {type(own).__name__}; make each item with "
                "nonnegative, zero, second_order or semidefinite"
            )
        if not np.isfinite(own.value).all():
            raise InputError(f"the rows '{own.kind}' have an infinite or NaN number; an absent limit is infinite")
        named = own.ranges[1] if own.ranges else np.zeros(0, int)
        if len(named) and (named.dtype.kind not in "iu" or named.min() < 0 or named.max() >= entries):
            raise InputError(f"the rows '{own.kind}' must depend on entries of the box, from 0 to {entries - 1}")
    return list(rows)
