"""Work in a child process, which can be ended at the time limit even in the middle of a factorisation."""

import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any, TypeVar

from threadpoolctl import threadpool_limits

from bnb.settings import Settings
from bnb.tasks import Workspace
from bounding.ipopt import load_ipopt
from bounding.stop import Stop
from cases.network import Network

T = TypeVar("T")
Message = tuple[str, Any]

# Once the time is up, a solve gets this long to return what it has.
_GRACE_SECONDS = 1.5
_POLL_SECONDS = 0.05


class Child:
    """Starts at its first request, and again after it has ended."""

    def __init__(self, network: Network, stop: Stop) -> None:
        self._network, self._stop = network, stop
        self._process: subprocess.Popen[bytes] | None = None

    def ask(self, settings: bytes, function: bytes, listener: Callable[[float], None]) -> Message:
        """The child's last message, which is ('ended', None) if the time ran out or it died."""
        requests: list[Any] = [(settings, function, self._stop.deadline)]
        if self._process is None:
            if self._stop():
                return "ended", None
            # A session of its own keeps the terminal's Ctrl-C from it.
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
                start_new_session=True,
            )
            requests.insert(0, self._network)
        inbox: queue.SimpleQueue[Message] = queue.SimpleQueue()
        threading.Thread(target=_exchange, args=(self._process, requests, inbox), daemon=True).start()
        while not self._stop.interrupted and time.monotonic() < self._stop.deadline + _GRACE_SECONDS:
            try:
                kind, value = inbox.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                continue
            if kind == "ended":
                break
            if kind != "bound":
                return kind, value
            listener(value)
        self.close()
        return "ended", None

    def close(self) -> None:
        if self._process is not None:
            with suppress(OSError), self._process:
                self._process.kill()
            self._process = None


class Apart(Workspace):
    """A workspace whose calls run in the child. With a plug-in that cannot be sent there, they run here."""

    def __init__(self, network: Network, settings: Settings, stop: Stop, child: Child) -> None:
        super().__init__(network, settings, stop)
        self._child = child
        try:
            self._sent: bytes | None = pickle.dumps(settings)
        except Exception:
            self._sent = None

    def call(self, function: Callable[[Workspace], T]) -> T | None:
        if self._sent is None:
            return function(self)
        kind, value = self._child.ask(self._sent, pickle.dumps(function), self.listener)
        if kind == "error":
            raise value
        if kind == "unfit":
            self._sent = None
            return function(self)
        result: T | None = value
        return result


def _exchange(process: "subprocess.Popen[bytes]", requests: list[Any], inbox: "queue.SimpleQueue[Message]") -> None:
    assert process.stdin and process.stdout
    try:
        for request in requests:
            _send(process.stdin, request)
        while (message := pickle.load(process.stdout))[0] == "bound":
            inbox.put(message)
    except Exception:
        message = "ended", None
    inbox.put(message)


def _send(pipe: IO[bytes], message: Any) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


def _read_requests(requests: "queue.SimpleQueue[Any]") -> None:
    """The input closes when the parent ends, however it does."""
    with suppress(Exception):
        while True:
            requests.put(pickle.load(sys.stdin.buffer))
    os._exit(0)


def _serve() -> None:
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_read_requests, args=(requests,), daemon=True).start()
    load_ipopt()
    threadpool_limits(1)
    network, stop, known, workspace = requests.get(), Stop(), b"", None
    while True:
        settings, function, stop.deadline = requests.get()
        if workspace is None or settings != known:
            try:
                workspace, known = Workspace(network, pickle.loads(settings), stop), settings
            except Exception:
                _send(replies, ("unfit", None))
                continue
            workspace.listener = lambda lower: _send(replies, ("bound", lower))
        try:
            reply: Message = "done", pickle.loads(function)(workspace)
        except Exception as error:
            reply = "error", error
        with suppress(BrokenPipeError):
            _send(replies, reply)


if __name__ == "__main__":
    _serve()
