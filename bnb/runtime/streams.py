"""Text and progress that nobody may be reading. A closed pipe or a full disk must not end the work."""

from collections.abc import Callable
from typing import Any, TextIO, TypeVar, cast

from bounding.notices import cause_of, notify

T = TypeVar("T")


class _Tolerant:
    def __init__(self, stream: TextIO | None, on_failure: Callable[[Exception], None]) -> None:
        self._stream, self._on_failure, self._has_failed = stream, on_failure, stream is None

    def __getattr__(self, name: str) -> Any:
        """All else is the stream's own, such as the `fileno` that Ray asks for."""
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        self._attempt("write", text)
        return len(text)

    def flush(self) -> None:
        self._attempt("flush")

    def isatty(self) -> bool:
        return bool(self._attempt("isatty"))

    def _attempt(self, method: str, *arguments: str) -> Any:
        try:
            return None if self._has_failed else getattr(self._stream, method)(*arguments)
        # A file that has been closed raises a ValueError.
        except (OSError, ValueError) as error:
            self._has_failed = True
            return self._on_failure(error)


def _warn_of_lost_progress(error: Exception) -> None:
    notify(f"the progress could not be shown to the end: {cause_of(error)}")


def tolerant(stream: TextIO | None, on_failure: Callable[[Exception], None] = _warn_of_lost_progress) -> TextIO:
    """A stream that drops its text from its first failure on. Python has None for a stream that began closed."""
    return cast(TextIO, _Tolerant(stream, on_failure))


def tolerant_listener(listener: Callable[[T], None] | None) -> Callable[[T], None]:
    """A user's function for progress, which is called until it fails to write, as its `print` may."""

    def tell(news: T) -> None:
        nonlocal listener
        try:
            if listener:
                listener(news)
        except OSError as error:
            listener = None
            _warn_of_lost_progress(error)

    return tell
