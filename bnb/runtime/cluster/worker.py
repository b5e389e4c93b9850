"""What runs on a worker."""

import hashlib
import pickle
import time
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from bnb.runtime.cluster.memory import peak_bytes
from bnb.runtime.cluster.messages import Unpacker
from bnb.search.tasks import run_timed
from bnb.search.workspace import Workspace, prepare_worker_process
from bounding.notices import collecting_notices
from bounding.stop import Stop


@cache
def fingerprint() -> str:
    """The version and a hash of the source: two checkouts can share a version, and must not share a search."""
    root = Path(__file__).parents[3]
    files = sorted(
        path for package in ("bnb", "bounding", "cases", "relaxations") for path in (root / package).rglob("*.py")
    )
    try:
        version = metadata.version("opf-bnb")
    except metadata.PackageNotFoundError:
        version = "not installed"
    return f"{version} ({hashlib.sha256(b''.join(path.read_bytes() for path in files)).hexdigest()[:8]})"


class Worker:
    """Keeps the network, and what is built from it, between tasks."""

    def __init__(self, job: bytes) -> None:
        self._stop, self._unpacker = Stop(), Unpacker()
        network, settings = pickle.loads(job)
        self._workspace = Workspace(network, settings, self._stop)
        prepare_worker_process()

    def run(self, seconds: float, body: bytes, *parts: bytes) -> bytes:
        """A message's outcome, its notices, and this process's memory at its peak."""
        self._stop.deadline = time.monotonic() + seconds
        with collecting_notices() as notices:
            outcome = run_timed(self._unpacker.unpack(body, parts), self._workspace)
        return pickle.dumps((outcome, notices, peak_bytes()))


def remote_class() -> Any:
    """The actor. It is sent by value and uses no name of this module, so that it runs where the package is missing."""

    class Host:
        def start(self, expected: str, job: bytes | None) -> str | None:
            """What keeps this host from working, if anything."""
            import socket

            host = f"the worker on {socket.gethostname()}"
            try:
                from bnb.runtime.cluster import worker
            except ImportError as error:
                return f"{host} cannot import opf-bnb ({error}); install it on every host"
            if worker.fingerprint() != expected:
                return f"{host} has opf-bnb version {worker.fingerprint()}, and this program has {expected}"
            try:
                self.worker = job and worker.Worker(job)
            except Exception as error:
                return f"{host} cannot load a plug-in ({error}); install its module on every host"
            return None

        def run(self, seconds: float, body: bytes, *parts: bytes) -> bytes:
            assert self.worker
            return self.worker.run(seconds, body, *parts)

    return Host
