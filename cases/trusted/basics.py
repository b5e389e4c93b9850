"""What the other files share: arrays, limits that are rounded outward, and the rejection of a proof."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
EPS = 2.0**-52
# Covers the reading of a decimal number, and the few roundings of a change of units.
CONVERSION = 4 * EPS


class Rejected(Exception):
    """The problem cannot be used, or the proof does not establish its claim."""


def require(condition: Any, reason: str) -> None:
    """Conditions are written so that NaN fails them."""
    if not (condition.all() if isinstance(condition, np.ndarray) else condition):
        raise Rejected(reason)


@dataclass(frozen=True, eq=False)
class Frozen:
    """A record whose arrays are read-only, so that tasks can share it."""

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False


def sum_by(group: Array, values: Array, size: int) -> Array:
    """The sum of the real or complex `values` in each of `size` groups."""
    if np.iscomplexobj(values):
        return sum_by(group, values.real, size) + 1j * sum_by(group, values.imag, size)
    return np.bincount(group, values, size).astype(float, copy=False)


def matches(wanted: Array, rising: Array, most: float = np.inf) -> tuple[Array, Array]:
    """Every pair of places at which the two arrays are equal. There may be `most` of them."""
    start = np.searchsorted(rising, wanted)
    counts = np.searchsorted(rising, wanted, "right") - start
    require(counts.sum() <= most, "its rows have too many terms for this case")
    which = np.repeat(np.arange(len(wanted)), counts)
    return which, np.arange(len(which)) + (start + counts - np.cumsum(counts))[which]


def rounded_up(limit: Array) -> Array:
    """An upper limit that was converted to other units, raised by more than the conversion can have lowered it."""
    return limit * (1 + CONVERSION * np.sign(limit))


def rounded_outward(lower: Array, upper: Array) -> tuple[Array, Array]:
    return -rounded_up(-lower), rounded_up(upper)


def is_fixed(lower: Array, upper: Array) -> Array:
    """Whether a range is one value, apart from outward rounding."""
    with np.errstate(invalid="ignore"):
        return (lower <= upper) & (upper - lower < 1e-12 * (1 + np.minimum(abs(lower), abs(upper))))
