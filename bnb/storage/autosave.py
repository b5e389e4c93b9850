"""When a search is saved, and what becomes of an earlier checkpoint."""

import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from bnb.search.loop import Search
from bnb.storage.checkpoint import load_checkpoint, save_checkpoint
from bnb.storage.journal import Journal
from bnb.storage.lock import locked
from bounding.machine.exhaustion import surviving_exhaustion
from bounding.notices import notify
from cases.errors import InputError
from cases.files import StrPath, is_stream, remove_drafts, require_writable
from cases.tables.case import Case
from cases.tables.reading import Reading
from cases.trusted.problem.network import Network


@contextmanager
def sole_writer(checkpoint: StrPath | None) -> Iterator[None]:
    """Refuse a checkpoint that cannot be written or that another run is writing, and keep others from it meanwhile."""
    with ExitStack() as held:
        if checkpoint is not None and not is_stream(checkpoint):
            require_writable(checkpoint)
            path = Path(checkpoint).resolve()
            refusal = f"another run is writing the checkpoint {checkpoint}; wait for it to end, or name another"
            try:
                held.enter_context(locked(path.with_name(f".{path.name[:200]}.lock"), refusal))
                remove_drafts(path)
            except OSError as error:
                notify(f"{checkpoint} is not locked against other runs: {error.strerror}")
        yield


class Autosave:
    """Writes checkpoints. A failed write is a warning, and the search goes on."""

    def __init__(
        self,
        case: Case,
        reading: Reading,
        network: Network,
        path: StrPath | None,
        interval: float,
        resumed: StrPath | None,
    ) -> None:
        self.journal: Journal | None = None
        self._case, self._reading, self._path, self._interval, self._due = case, reading, path, interval, 0.0
        self._holds_earlier_run = False
        if path is None:
            return
        if os.path.isfile(path) and os.path.getsize(path) and not (resumed and os.path.samefile(path, resumed)):
            try:
                load_checkpoint(path, case, reading, network)
            except InputError as error:
                raise InputError(f"{error}; it is left as it is, so remove it or name another checkpoint") from None
            self._holds_earlier_run = True

    def save(self, search: Search, when_due: bool = False) -> None:
        if self._path is None or search.contradiction or (when_due and time.monotonic() < self._due):
            return
        started = time.monotonic()
        try:
            if self._holds_earlier_run:
                _set_aside(self._path)
                self._holds_earlier_run = False
            with surviving_exhaustion("no checkpoint is saved"):
                state = search.state()
                state.journal = self.journal.saved(state.open) if self.journal else None
                save_checkpoint(self._path, self._case, self._reading, state)
        except InputError as error:
            notify(f"no checkpoint is saved: {error}")
        # A very large tree gets at least as much time for its search as for its saving.
        self._due = started + max(self._interval, 2 * (time.monotonic() - started))


def _set_aside(path: StrPath) -> None:
    """Rename an earlier run's checkpoint. A copy would need room on the disk."""
    real = Path(path).resolve()
    previous = f"{real if os.path.islink(path) else path}.previous"
    try:
        real.replace(previous)
    except OSError as error:
        raise InputError(f"cannot move the earlier run in {path} to {previous}: {error.strerror}") from None
    notify(f"{path} held an earlier run, which is now in {previous}; --resume goes on from one")
