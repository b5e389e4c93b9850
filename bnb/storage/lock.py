"""The lock by which one run keeps others from its folder or its checkpoint."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from cases.errors import InputError


@contextmanager
def locked(lock_file: Path, refusal: str) -> Iterator[None]:
    """Hold the lock, or raise the `refusal` if another run does. The system frees it when its process ends."""
    from filelock import FileLock, Timeout

    try:
        held = FileLock(lock_file, timeout=0).acquire()
    except Timeout:
        raise InputError(refusal) from None
    with held:
        try:
            yield
        finally:
            # Windows removes no file that is open. There the library does it afterwards.
            with suppress(OSError):
                lock_file.unlink()
