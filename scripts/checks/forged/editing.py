"""Taking a proof apart, and putting it together again."""

import io

from bounding.conic.recording.records import encoded, with_checksums
from cases.arrays import Array
from cases.trusted.records import MAGIC, Reader, Record


def records_of(data: bytes) -> list[Record]:
    file, found = io.BytesIO(data.removeprefix(MAGIC)), []
    reader, end = Reader(file), len(file.getvalue())
    while file.tell() < end:
        record = reader.next()
        found.append(Record(record.step, record.fields, {name: a.copy() for name, a in record.arrays.items()}))
    return found


def bytes_of(records: list[Record]) -> bytes:
    """A proof of these records. If its claim says that it has checksums, they are made good."""
    parts = [encoded(record.fields, record.arrays) for record in records]
    return MAGIC + b"".join(with_checksums(parts) if "checksum" in records[0].fields else parts)


def multipliers_of(record: Record, kind: str) -> tuple[str, Array]:
    """The name of the first block of this kind, and its columns of z."""
    start = 0
    for name in record.fields["rows"]:
        index = record.arrays[name]
        order = index.shape[1] if index.ndim == 2 else 2 if name.startswith(("flow limit", "output squared")) else 1
        if name.startswith(f"{kind}:"):
            return name, record.arrays["z"][:, start : start + len(index) * order**2]
        start += len(index) * order**2
    raise LookupError(kind)
