"""The files that runs store: written so that a reader sees the old one or the new one, whole, and read to a limit."""

import glob
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from cases.errors import InputError

StrPath = str | os.PathLike[str]

# For a result, and for each JSON file of a batch or a study.
MOST_STORED_BYTES = 500_000_000
_DRAFT_ENDING = f".{'[0-9a-f]' * 8}.tmp"


def require_writable(path: StrPath) -> None:
    """Refuse, before the work is done, a path at which its result could not be saved."""
    try:
        target = Path(path).resolve()
        if target.is_dir():
            raise InputError(f"cannot write {path}: it is a folder")
        if not target.parent.is_dir():
            raise InputError(f"cannot write {path}: its folder does not exist")
        if not os.access(path if is_stream(path) else target.parent, os.W_OK):
            raise InputError(f"cannot write {path}: permission denied")
    except (OSError, RuntimeError) as error:
        raise InputError(f"cannot write {path}: {getattr(error, 'strerror', error)}") from None


@contextmanager
def atomic_write(path: StrPath) -> Iterator[BinaryIO]:
    """A file that replaces `path` if the block ends well. A pipe or device is written in place."""
    target = Path(path).resolve()
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    try:
        if is_stream(path):
            with open(path, "wb") as file:
                yield file
            return
        try:
            with open(draft, "xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def remove_drafts(path: StrPath) -> None:
    """Remove what killed runs left of their writes to this file, or to any file in this folder."""
    target = Path(path).resolve()
    folder, name = (target, "*") if target.is_dir() else (target.parent, glob.escape(target.name[:100]))
    for draft in folder.glob(f".{name}{_DRAFT_ENDING}"):
        # Another user's draft in a shared folder is not ours to remove.
        with suppress(PermissionError):
            draft.unlink(missing_ok=True)


def read_stored(path: StrPath) -> bytes:
    """The content of a result, or of a JSON file of a batch or a study."""
    pieces, size = [], 0
    try:
        with open(path, "rb") as file:
            # A pipe tells its size only by ending.
            stated = os.fstat(file.fileno()).st_size
            while max(stated, size) <= MOST_STORED_BYTES and (piece := file.read(2**20)):
                pieces.append(piece)
                size += len(piece)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if max(stated, size) > MOST_STORED_BYTES:
        raise InputError(f"{path}: the file is over the limit of {MOST_STORED_BYTES // 10**6} MB")
    return b"".join(pieces)


def is_stream(path: StrPath) -> bool:
    """Whether the path names a pipe or a device."""
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)
