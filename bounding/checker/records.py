"""Reading the records of a proof, in bounded memory."""

import json
import math
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np

from cases.arrays import Array

FORMAT = 2
MAGIC = b"opf-bnb proof\n"
LONGEST_HEADER = 1 << 16
_STEPS = ("claim", "propagate", "tighten", "nearby", "bound", "branch", "leaf")
# No product of a few such numbers overflows.
_LARGEST = 1e100


class Rejected(Exception):
    """The proof does not establish its claim."""


def require(condition: Any, reason: str) -> None:
    """Conditions are written so that NaN fails them."""
    if not (condition.all() if isinstance(condition, np.ndarray) else condition):
        raise Rejected(reason)


def number(value: Any) -> float:
    require(type(value) in (int, float) and abs(value) <= _LARGEST, f"{value!r:.30} is not a usable number")
    return float(value)


def whole(value: Any, end: int) -> int:
    require(type(value) is int and 0 <= value < end, f"{value!r:.30} is not a whole number under {end}")
    return value


@dataclass(frozen=True)
class Record:
    step: str
    fields: dict[str, Any]
    arrays: dict[str, Array]

    def numbers(self, name: str, *shape: int) -> Array:
        """A size of -1 stands for any."""
        array = self.arrays[name]
        fits = array.ndim == len(shape) and all(size in (-1, own) for size, own in zip(shape, array.shape, strict=True))
        require(fits, f"the array '{name}' has the shape {array.shape}")
        return array

    def places(self, name: str, end: int, *shape: int) -> Array:
        array = self.numbers(name, *shape)
        require(
            array.dtype.kind == "i" and (array < end).all(), f"the array '{name}' names something that is not there"
        )
        return array


class Reader:
    """No record may hold more than `most` numbers."""

    def __init__(self, file: BinaryIO, most: int) -> None:
        self.count = 0
        self._file, self.most = file, most
        self._last: dict[str, dict[str, Array]] = {}

    def next(self) -> Record:
        self.count += 1
        length = int.from_bytes(self._take(4), "little")
        require(length <= LONGEST_HEADER, "its header is too long")
        try:
            fields = json.loads(self._take(length))
        except (ValueError, RecursionError):
            raise Rejected("its header is not JSON, or is nested too deeply") from None
        step, arrays, room = fields["step"], {}, self.most
        require(step in _STEPS, "its kind of step is unknown")
        for name, form in fields.get("arrays", {}).items():
            arrays[name] = self._last[step][name] if form == "same" else self._array(room, *form)
            room -= arrays[name].size
        self._last[step] = arrays
        return Record(step, fields, arrays)

    def require_end(self) -> None:
        require(not self._file.read(1), "something follows the last leaf")

    def _array(self, room: int, kind: str, shape: list[int]) -> Array:
        require(kind in ("i4", "f8") and len(shape) <= 2, "an array is of an unknown kind")
        size = math.prod(whole(length, 2**31) for length in shape)
        require(max(size, *shape) <= room, "it is too large for this case")
        array = np.frombuffer(self._take(size * int(kind[1])), f"<{kind}").reshape(shape)
        require(array >= 0 if kind == "i4" else abs(array) <= _LARGEST, "it holds NaN, or a number out of range")
        return array.astype(np.int64) if kind == "i4" else array

    def _take(self, size: int) -> bytes:
        require(len(data := self._file.read(size)) == size, "the proof is cut short, before every leaf is closed")
        return data
