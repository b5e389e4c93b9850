"""Taking a proof apart, and putting it together again."""

import io

from bounding.checker.records import MAGIC, Reader, Record


def records_of(data):
    file, found = io.BytesIO(data.removeprefix(MAGIC)), []
    reader = Reader(file, 10**7)
    while file.tell() < len(data) - len(MAGIC):
        record = reader.next()
        found.append(Record(record.step, record.fields, {name: a.copy() for name, a in record.arrays.items()}))
    return found


def bytes_of(records):
    from bounding.conic.recording.records import encoded

    return MAGIC + b"".join(encoded(record.fields, record.arrays) for record in records)


def multipliers_of(record, kind):
    """The name of the first block of this kind, and its columns of z."""
    start = 0
    for name in record.fields["rows"]:
        index = record.arrays[name]
        order = index.shape[1] if index.ndim == 2 else 2 if name.startswith(("flow limit", "output squared")) else 1
        if name.startswith(f"{kind}:"):
            return name, record.arrays["z"][:, start : start + len(index) * order**2]
        start += len(index) * order**2
    raise LookupError(kind)
