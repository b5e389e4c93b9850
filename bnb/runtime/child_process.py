"""Work in a child process, which can be ended in the middle of a factorisation, or die of one, and cost no result."""

import ctypes
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any, TypeVar

from bnb.search.runner import Listener, Runner
from bnb.search.workspace import Workspace, prepare_worker_process
from bounding.machine.exhaustion import is_out_of_memory, surviving_exhaustion
from bounding.notices import cause_of, collecting_notices, notify
from bounding.stop import Stop
from cases.trusted.problem.network import Network

T = TypeVar("T")
Message = tuple[str, Any]

# Once the time is up, a solve gets this long to return what it has.
_GRACE_SECONDS = 1.5
_POLL_SECONDS = 0.05
# The right to wait for a process, on Windows.
_SYNCHRONIZE = 0x00100000
# The kinds of message that come before a request's last.
_ON_THE_WAY = ("found", "notice")
# The exit status of a child whose memory ran out between requests.
_NO_MEMORY = 12
# BLAS's own threads are never used, and would only take memory.
_ENVIRONMENT = {"OPENBLAS_NUM_THREADS": "1"}

CHILD_ENDED = "the child process that runs the solves ended, and its work is lost"


class Child:
    """Starts at its first request, and again after it has ended."""

    def __init__(self, network: Network, stop: Stop) -> None:
        self._network, self._stop = network, stop
        self._process: subprocess.Popen[bytes] | None = None

    def ask(self, settings: bytes, function: bytes, listener: Listener) -> Message:
        """Run a pickled function in the child, and return its last message.

        That is ('ended', None) if the time ran out or the child died. The caller must then `close` it.
        """
        requests: list[Any] = [(settings, function, self._stop.deadline)]
        if self._process is None:
            if self._stop():
                return "ended", None
            # A session of its own keeps the terminal's Ctrl-C from it.
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str(os.getpid())],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | _ENVIRONMENT | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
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
                notify(f"{CHILD_ENDED}: {self._fate(value)}")
                break
            if kind not in _ON_THE_WAY:
                return kind, value
            (listener if kind == "found" else notify)(value)
        return "ended", None

    def _fate(self, cause: str) -> str:
        assert self._process
        try:
            status = self._process.wait(1)
        except subprocess.TimeoutExpired:
            return cause
        if status >= 0:
            return "its memory ran out" if status == _NO_MEMORY else f"exit status {status}"
        # Clarabel and MUMPS abort if an allocation fails, and other compiled code may use the null pointer.
        hint = ", as when memory runs out" if -status in (signal.SIGKILL, signal.SIGABRT, signal.SIGSEGV) else ""
        return f"signal {-status} ({signal.strsignal(-status)}){hint}"

    def close(self) -> None:
        if self._process is not None:
            with suppress(OSError), self._process:
                self._process.kill()
            self._process = None


class ChildRunner(Runner):
    """Runs functions in the child. With a plug-in that cannot be sent there, it runs them here."""

    def __init__(self, workspace: Workspace, child: Child) -> None:
        super().__init__(workspace)
        self._child = child
        try:
            self._settings: bytes | None = pickle.dumps(workspace.settings)
        except Exception as error:
            self._work_here(cause_of(error))

    def _work_here(self, cause: str) -> None:
        self._settings = None
        notify(f"a plug-in cannot be sent to a child process, so a solve may overrun the time or the memory: {cause}")

    def call_reporting(self, function: Callable[[Workspace, Listener], T], listener: Listener) -> T | None:
        if self._settings is not None:
            kind, value = "ended", None
            with surviving_exhaustion("a step's work is lost"):
                kind, value = self._child.ask(self._settings, pickle.dumps(function), listener)
            if kind == "ended":
                self._child.close()
            if kind == "error":
                raise value
            if kind != "unfit":
                result: T | None = value
                return result
            self._work_here(value)
        return super().call_reporting(function, listener)


def _exchange(process: "subprocess.Popen[bytes]", requests: list[Any], inbox: "queue.SimpleQueue[Message]") -> None:
    assert process.stdin and process.stdout
    try:
        for request in requests:
            _send(process.stdin, request)
        while (message := pickle.load(process.stdout))[0] in _ON_THE_WAY:
            inbox.put(message)
    except Exception as error:
        message = "ended", cause_of(error)
    inbox.put(message)


def _send(pipe: IO[bytes], message: Any) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


def _end_with_parent(parent: int) -> None:
    """Nothing here waits on the input while work runs: on Windows, that would deadlock the loading of any library."""
    if sys.platform == "win32":
        kernel = ctypes.windll.kernel32
        kernel.WaitForSingleObject(kernel.OpenProcess(_SYNCHRONIZE, False, parent), -1)
    else:
        while os.getppid() == parent:
            time.sleep(4 * _POLL_SECONDS)
    os._exit(0)


def _next_request() -> Any:
    try:
        return pickle.load(sys.stdin.buffer)
    except EOFError:
        os._exit(0)


def _serve() -> None:
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2 if sys.stderr else os.open(os.devnull, os.O_WRONLY), 1)
    prepare_worker_process()
    threading.Thread(target=_end_with_parent, args=(int(sys.argv[1]),), daemon=True).start()
    network, stop, known, workspace = _next_request(), Stop(), b"", None
    while True:
        settings, function, stop.deadline = _next_request()
        if workspace is None or settings != known:
            try:
                workspace, known = Workspace(network, pickle.loads(settings), stop), settings
            except Exception as error:
                _send(replies, ("unfit", cause_of(error)))
                continue
        with collecting_notices() as notices:
            try:
                reply: Message = (
                    "done",
                    Runner(workspace).call_reporting(
                        pickle.loads(function), lambda found: _send(replies, ("found", found))
                    ),
                )
            except Exception as error:
                reply = "error", error
        with suppress(BrokenPipeError):
            for notice in notices:
                _send(replies, ("notice", notice))
            _send(replies, reply)


if __name__ == "__main__":
    try:
        _serve()
    except Exception as failure:
        if not is_out_of_memory(failure):
            raise
        os._exit(_NO_MEMORY)
