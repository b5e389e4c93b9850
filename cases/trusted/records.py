"""Reading the records of a proof, in bounded memory. A damaged record is never passed on."""

import json
import math
import zlib
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np

from .basics import Array, Rejected, require

FORMAT = 5
MAGIC = b"opf-bnb proof\n"
LONGEST_HEADER = 1 << 16
# The most numbers in the claim or the problem, and in any other record.
MOST_STATED, MOST_NUMBERS = 10**7, 150 * 10**6
_STEPS = ("claim", "problem", "propagate", "tighten", "nearby", "bound", "branch", "leaf")
# No product of a few such numbers overflows.
_LARGEST = 1e100
# What a record raises that lacks a field, or has one of the wrong type.
MALFORMED = (LookupError, TypeError, ValueError, AttributeError, ArithmeticError)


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
        require(array.dtype.kind == "i" and (array < end).all(), f"the array '{name}' names what is not there")
        return array

    def blocks(self, *kinds: str) -> list[str]:
        """The names of the record's blocks of rows that are of these kinds."""
        return [name for name in self.fields["rows"] if name.partition(":")[0] in kinds]


class Reader:
    """No record may hold more than `most` numbers."""

    def __init__(self, file: BinaryIO, most: int = MOST_STATED) -> None:
        self._file, self.most, self.count = file, most, 0
        self._last: dict[str, dict[str, Array]] = {}
        self._checksum, self._has_checksums = 0, False

    def next(self) -> Record:
        self.count += 1
        try:
            record = self._parsed()
            # The claim says twice that there are checksums, since either place may be the damaged one.
            self._has_checksums |= "checksum" in record.fields or record.fields.get("format") in range(4, FORMAT + 1)
            if self._has_checksums:
                expected = self._checksum
                require(int.from_bytes(self._take(4), "little") == expected, "its checksum is wrong")
                self._checksum = expected
        except (Rejected, RecursionError, *MALFORMED) as error:
            cause = error if type(error) is Rejected else "it is malformed, or nested too deeply"
            raise Rejected(f"the file is damaged: {cause}") from None
        return record

    def _parsed(self) -> Record:
        length = int.from_bytes(self._take(4), "little")
        require(length <= LONGEST_HEADER, "its header is too long")
        header = self._take(length)
        fields = json.loads(_unpacked(header, LONGEST_HEADER) if header.startswith(b"x") else header)
        step, arrays, room = fields["step"], {}, self.most
        require(step in _STEPS, "its kind of step is unknown")
        for name, form in fields.get("arrays", {}).items():
            last = self._last.get(step, {})
            array = arrays[name] = last[name] if form == "same" else self._array(room, last.get(name), *form)
            room -= array.size
            # A problem's limits may be infinite. Its tables are checked column by column.
            usable = step == "problem" or form == "same" or (array >= 0 if form[0] == "i4" else abs(array) <= _LARGEST)
            require(usable, "it holds NaN, or a number out of range")
        self._last[step] = arrays
        return Record(step, fields, arrays)

    def require_end(self) -> None:
        require(not self._file.read(1), "the file is damaged: something follows the last leaf")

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
        return array.astype(np.int64) if kind == "i4" else array

    def _take(self, size: int) -> bytes:
        require(len(data := self._file.read(size)) == size, "the proof is cut short, before every leaf is closed")
        self._checksum = zlib.crc32(data, self._checksum)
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
