"""The bytes of a proof's records. docs/proofs.md has the format."""

import json
import math
import zlib
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from cases.arrays import Array

# Fewer bytes than this are left as they are.
_WORTH_PACKING = 200
# Of these arrays, most numbers are those of the record before.
_SLOWLY_CHANGING = ("lo", "hi")

# An array as a record holds it: its form in the header, and its bytes.
Stored = tuple[list[Any], bytes]


def encoded(fields: Mapping[str, Any], arrays: Mapping[str, Array], packed: Collection[str] = ()) -> bytes:
    """A record that stands on its own. The arrays that are named in `packed` are compressed."""
    stored: dict[str, Stored] = {}
    for name, array in arrays.items():
        kind = "f8" if array.dtype.kind == "f" else "i4"
        plain = [kind, list(array.shape)], array.astype(f"<{kind}").tobytes()
        stored[name] = _packed(plain) if name in packed else plain
    header = _header(fields, {name: form for name, (form, _) in stored.items()})
    return b"".join([len(header).to_bytes(4, "little"), header, *(data for _, data in stored.values())])


def with_checksums(records: Iterable[bytes]) -> Iterator[bytes]:
    """Each record, and then the CRC-32 of all the records so far."""
    checksum = 0
    for record in records:
        checksum = zlib.crc32(record, checksum)
        yield record
        yield checksum.to_bytes(4, "little")


def fields_of(record: bytes) -> dict[str, Any]:
    return json.loads(record[4 : 4 + int.from_bytes(record[:4], "little")])


class Packer:
    """Compresses the records of one file, in order. What a record shares with the last of its step is not repeated."""

    def __init__(self) -> None:
        self._last: dict[str, dict[str, Stored]] = {}

    def packed(self, record: bytes) -> bytes:
        fields = fields_of(record)
        arrays, earlier = dict(_arrays_of(record, fields["arrays"])), self._last.get(fields["step"], {})
        self._last[fields["step"]] = arrays
        forms: dict[str, Any] = dict.fromkeys(arrays, "same")
        parts = []
        for name, own in arrays.items():
            if own != earlier.get(name):
                boxed = name in _SLOWLY_CHANGING and fields["step"] != "propagate"
                forms[name], data = _packed(own, earlier.get(name) if boxed else None)
                parts.append(data)
        header = _header(fields, forms)
        header = zlib.compress(header) if len(header) >= _WORTH_PACKING else header
        return b"".join([len(header).to_bytes(4, "little"), header, *parts])


def _header(fields: Mapping[str, Any], forms: Mapping[str, Any]) -> bytes:
    return json.dumps({**fields, "arrays": forms}, allow_nan=False, separators=(",", ":")).encode()


def _arrays_of(record: bytes, forms: Mapping[str, list[Any]]) -> Iterator[tuple[str, Stored]]:
    end = 4 + int.from_bytes(record[:4], "little")
    for name, form in forms.items():
        start, end = end, end + (form[2] if len(form) > 2 else int(form[0][1]) * math.prod(form[1]))
        yield name, (form, record[start:end])


def _packed(array: Stored, earlier: Stored | None = None) -> Stored:
    """Like bytes of the numbers go together, so that short numbers and small changes leave runs of zeros."""
    form, data = array
    if len(form) > 2 or len(data) < _WORTH_PACKING:
        return array
    width, changes = int(form[0][1]), []
    words = np.frombuffer(data, f"<u{width}")
    if earlier and earlier[0] == form and form[0] == "f8":
        words, changes = words ^ np.frombuffer(earlier[1], words.dtype), ["xor"]
    words = words.reshape(form[1]).T.ravel()
    if form[0] == "i4":
        words = np.diff(words, prepend=np.zeros(1, words.dtype))
    packer, parts = zlib.compressobj(strategy=zlib.Z_RLE), []
    for plane in words.astype(f"<u{width}", copy=False).view(np.uint8).reshape(-1, width).T:
        # Each plane ends a block, and so gets a code of its own.
        parts += [packer.compress(plane.tobytes()), packer.flush(zlib.Z_BLOCK)]
    data = b"".join([*parts, packer.flush()])
    return [*form, len(data), *changes], data
