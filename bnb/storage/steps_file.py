"""The file in which the records of a proof's steps wait."""

import io
import os
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from bounding.notices import notify
from cases.files import StrPath, is_stream


class StepsFile:
    """Records are only ever appended, after those of an `earlier` file.

    They lie at `path`, beside a checkpoint. With no path, or once that cannot be written, they lie in a temporary file
    beside the `proof`. If that fails too, `error` says why, and no more are stored.
    """

    def __init__(self, path: Path | None, earlier: Path | None, proof: StrPath | None) -> None:
        self.path, self.error = path, ""
        self._proof, self._holder = proof, earlier
        self._file: BinaryIO = io.BytesIO()
        self._open()

    def append(self, record: bytes) -> int | None:
        """Store a record, and return its offset, or None after an error."""
        while not self.error:
            try:
                # A temporary file does not append by itself, and `read` moves the position.
                offset = self._file.seek(0, os.SEEK_END)
                self._file.write(record)
                self._file.flush()
                return offset
            except OSError as error:
                self._move_after(error)
        return None

    def read(self, offset: int, length: int) -> bytes:
        self._file.seek(offset)
        return self._file.read(length)

    def sync(self) -> None:
        """Have the records reach the disk before a checkpoint that names them."""
        try:
            if self.path:
                os.fsync(self._file.fileno())
        except OSError as error:
            self._move_after(error)

    def close(self) -> None:
        # Only a write whose failure has been reported can be left in the buffer.
        with suppress(OSError):
            self._file.close()

    def _open(self) -> None:
        """Open the file, and copy into it the one that holds the records so far."""
        try:
            self._file = open(self.path, "a+b") if self.path else self._temporary()  # noqa: SIM115
            if self._holder and self._holder != self.path:
                with open(self._holder, "rb") as earlier:
                    shutil.copyfileobj(earlier, self._file)
                self._file.flush()
            self._holder = self.path
        except OSError as error:
            self._move_after(error)

    def _temporary(self) -> BinaryIO:
        near = None if self._proof is None or is_stream(self._proof) else Path(self._proof).resolve().parent
        return tempfile.TemporaryFile("a+b", dir=near)

    def _move_after(self, error: OSError) -> None:
        self.close()
        failed, self.path = self.path, None
        if failed is None or self._proof is None:
            self.error = f"the proof's steps could not be stored: {error.strerror}"
            return
        notify(f"the proof's steps cannot be kept beside the checkpoint: {error.strerror}")
        self._open()
