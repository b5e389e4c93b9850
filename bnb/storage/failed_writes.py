"""One output that cannot be written must not cost the others."""

from collections.abc import Iterator
from contextlib import contextmanager

from bounding.machine.exhaustion import OUT_OF_MEMORY, is_out_of_memory, surviving_exhaustion
from bounding.notices import notify
from cases.errors import InputError


@contextmanager
def warning_on_failure(consequence: str) -> Iterator[None]:
    """Turn a failed write into a warning, since the result is worth more than a file beside it."""
    try:
        with surviving_exhaustion(consequence):
            yield
    except InputError as error:
        notify(f"{consequence}: {error}")


@contextmanager
def noting_failure(target: object, errors: list[str]) -> Iterator[None]:
    """If the block cannot write its `target`, leave it, and add the cause to the `errors`."""
    try:
        yield
    except Exception as error:
        if isinstance(error, InputError):
            message = str(error)
        elif is_out_of_memory(error):
            message = f"cannot write {target}: {OUT_OF_MEMORY}"
        elif isinstance(error, OSError):
            message = f"cannot write {target}: {error.strerror}"
        else:
            raise
        if message not in errors:
            errors.append(message)
