"""Reading the records of a proof, in bounded memory."""

import json
import math
import zlib
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np

from cases.arrays import Array

FORMAT = 3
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
        header = self._take(length)
        try:
            fields = json.loads(_unpacked(header, LONGEST_HEADER) if header.startswith(b"x") else header)
        except (ValueError, RecursionError):
            raise Rejected("its header is not JSON, or is nested too deeply") from None
        step, arrays, room = fields["step"], {}, self.most
        require(step in _STEPS, "its kind of step is unknown")
        for name, form in fields.get("arrays", {}).items():
            last = self._last.get(step, {})
            arrays[name] = last[name] if form == "same" else self._array(room, last.get(name), *form)
            room -= arrays[name].size
        self._last[step] = arrays
        return Record(step, fields, arrays)

    def require_end(self) -> None:
        require(not self._file.read(1), "something follows the last leaf")

    def _array(
        self, room: int, last: Array | None, kind: str, shape: list[int], packed: int | None = None, change: str = ""
    ) -> Array:
        require(kind in ("i4", "f8") and len(shape) <= 2 and change in ("", "xor"), "an array is of an unknown kind")
        size, width = math.prod(whole(length, 2**31) for length in shape), int(kind[1])
        require(max(size, *shape) <= room, "it is too large for this case")
        if packed is None:
            words = np.frombuffer(self._take(size * width), f"<u{width}")
        else:
            planes = _unpacked(self._take(whole(packed, 2 * size * width + 1000)), size * width)
            words = np.frombuffer(planes, np.uint8).reshape(width, size).T.copy().view(f"<u{width}").ravel()
            words = (np.cumsum(words, dtype=words.dtype) if kind == "i4" else words).reshape(shape[::-1]).T.copy()
            if change:
                words ^= np.asarray(last, f"<{kind}").reshape(shape).view(words.dtype)
        array = words.view(f"<{kind}").reshape(shape)
        require(array >= 0 if kind == "i4" else abs(array) <= _LARGEST, "it holds NaN, or a number out of range")
        return array.astype(np.int64) if kind == "i4" else array

    def _take(self, size: int) -> bytes:
        require(len(data := self._file.read(size)) == size, "the proof is cut short, before every leaf is closed")
        return data


def _unpacked(data: bytes, limit: int) -> bytes:
    """No more than one byte past the limit is ever unpacked."""
    stream = zlib.decompressobj()
    try:
        data = stream.decompress(data, limit + 1)
    except zlib.error:
        raise Rejected("its compressed data are damaged") from None
    require(len(data) <= limit, f"it unpacks past its limit of {limit:,} bytes")
    require(stream.eof and not stream.unused_data, "its compressed data are damaged")
    return data
