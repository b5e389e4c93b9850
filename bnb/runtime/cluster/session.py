"""This process's connection to Ray: a private local one, a user's cluster, or one that the program has made."""

import logging
import os
import secrets
import shutil
import socket
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from importlib.util import find_spec
from pathlib import Path
from unittest import mock
from urllib.parse import urlsplit

from bnb.runtime.cluster.janitor import cleaning_up_after_a_kill
from bnb.runtime.cluster.memory import SMALLEST_WORKER_BYTES
from bounding.machine.limits import own_job, physical_bytes, spare_address_space, spare_bytes
from cases.errors import InputError

_QUIET = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0"}
_INIT = {"logging_level": logging.ERROR, "log_to_driver": False}
_CONNECT_SECONDS = 22
# What Ray's own processes take.
_RAY_BYTES = 400e6
# What Ray's libraries, threads and object store map in this process.
_MAPPED_BYTES, _MAPPED_BYTES_PER_CORE = 2e9, 50e6


def ray_is_running() -> bool:
    return "ray" in sys.modules and sys.modules["ray"].is_initialized()


class Session:
    """Connects in a thread of its own, so that the search goes on meanwhile.

    The thread lives until `close`, because on Linux Ray's processes end with the thread that started them. It
    calls `on_connecting` before the session counts as `settled`.
    """

    def __init__(
        self, connection: Callable[[], AbstractContextManager[object]], on_connecting: Callable[[], None] | None = None
    ) -> None:
        self._on_connecting = on_connecting
        self.error: Exception | None = None
        self.settled = threading.Event()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._hold, args=(connection,), name="ray session", daemon=True)
        self._thread.start()

    def _hold(self, connection: Callable[[], AbstractContextManager[object]]) -> None:
        try:
            with connection():
                if self._on_connecting and not self._closing.is_set():
                    self._on_connecting()
                self.settled.set()
                self._closing.wait()
        except Exception as error:
            self.error = error
        finally:
            self.settled.set()

    def close(self, patience: float = 60) -> None:
        self._closing.set()
        self._thread.join(patience)


def local_session(cores: int, on_connecting: Callable[[], None] | None = None) -> Session:
    """Starts Ray in the background, unless the program has done so. A Ray that cannot start is the session's error."""
    return Session(nullcontext if ray_is_running() else lambda: _private_ray(cores), on_connecting)


def cluster_session(address: str) -> Session:
    """Returns once connected."""
    if ray_is_running():
        return Session(nullcontext)
    if problem := _why_not_installed():
        raise InputError(f"cannot join the Ray cluster at {address}: {problem}")
    _require_listening(address)
    session = Session(lambda: _joined(address))
    if not session.settled.wait(_CONNECT_SECONDS) or session.error:
        session.close(patience=0)
        cause = " ".join(str(session.error or f"no answer in {_CONNECT_SECONDS} s").split())[:400]
        raise InputError(f"cannot join the Ray cluster at {address}: {cause}")
    return session


def _why_not_installed() -> str | None:
    return None if find_spec("ray") else "Ray is not installed, as it has no release for this platform or Python"


def _require_listening(address: str) -> None:
    """Refuse at once an address at which nothing listens. Ray itself would retry for minutes."""
    if address == "auto":
        return
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        if not parts.hostname or not parts.port:
            raise ValueError("an address is HOST:PORT, or auto")
        socket.create_connection((parts.hostname, parts.port), timeout=5).close()
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot reach a Ray cluster at {address}: {getattr(error, 'strerror', None) or error}"
        ) from None


@contextmanager
def _environment(changes: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in changes}
    os.environ.update(changes)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


@contextmanager
def _joined(address: str) -> Iterator[None]:
    with _environment(_QUIET | {"RAY_py_gcs_connect_timeout_s": "8", "RAY_NUM_REDIS_GET_RETRIES": "2"}):
        import ray

        with _keeping_signal_handlers():
            ray.init(address=address, **_INIT)
    with _without_notices():
        try:
            yield
        finally:
            ray.shutdown()


def _keeping_signal_handlers() -> AbstractContextManager[object]:
    """Ray would replace the handler of SIGTERM with one that aborts, even from a thread, and so lose the result."""
    return mock.patch("ray._private.ray_constants.RAY_DISABLE_FAILURE_SIGNAL_HANDLER", True)


def _without_notices() -> AbstractContextManager[object]:
    """Ray would report each lost worker on standard output, which is for results. The result counts them."""
    return mock.patch("ray._private.worker.print_to_stdstream", lambda *_, **__: None)


def _without_monitors() -> AbstractContextManager[object]:
    """A private Ray has no use for its autoscaler, API server or relay of logs, which would take workers' time."""
    starts = dict.fromkeys(("start_monitor", "start_api_server", "start_log_monitor"), mock.DEFAULT)
    return mock.patch.multiple("ray._private.node.Node", **starts)


@contextmanager
def _private_ray(cores: int) -> Iterator[None]:
    """A Ray that listens and connects on loopback alone.

    By default it would listen on the routable address, and ask cloud metadata services where it runs. An empty
    bootstrap file in its home folder stops the asking.
    """
    if problem := _why_not_installed():
        raise InputError(problem)
    if sys.platform == "win32":
        raise InputError(
            "on Windows it cannot be kept from contacting outside addresses; --ray-address joins a cluster"
        )
    # Ray would abort this process if it could not start a thread, and a job that outgrows its memory is killed.
    store = (100 + 20 * cores) * 2**20
    for_workers = spare_bytes() - _RAY_BYTES - store
    if (
        spare_address_space() < _MAPPED_BYTES + cores * _MAPPED_BYTES_PER_CORE
        or for_workers < 2 * SMALLEST_WORKER_BYTES
    ):
        raise InputError(f"the {max(spare_bytes(), 0) / 1e9:.1f} GB that this process may still take are too few")
    with ExitStack() as stack:
        # Ray puts sockets here, and their paths are limited to about 100 characters.
        home = Path(tempfile.mkdtemp(prefix="bnb-", dir=None if len(tempfile.gettempdir()) < 20 else "/tmp"))
        stack.callback(shutil.rmtree, home, ignore_errors=True)
        (home / "ray_bootstrap_config.yaml").write_text("{}\n")
        (home / ".ray").mkdir(0o700)
        (home / ".ray" / "auth_token").touch(0o600)
        (home / ".ray" / "auth_token").write_text(secrets.token_hex(32))
        stack.enter_context(cleaning_up_after_a_kill(home))
        # Whatever the environment says, no other user of the machine may run code through this Ray.
        stack.enter_context(_environment({"RAY_AUTH_MODE": "token"}))
        with _environment(_QUIET):
            import ray
            from ray._private import ray_constants
            from ray._raylet import AuthenticationMode, AuthenticationTokenLoader, Config, get_authentication_mode

        Config.initialize("")
        if get_authentication_mode() != AuthenticationMode.TOKEN:
            raise InputError("this program has switched its token authentication off (RAY_AUTH_MODE)")

        # Ray reads these two when it is imported, and the program may have done that, or may want them back.
        stack.enter_context(
            mock.patch.multiple(ray_constants, ENABLE_RAY_CLUSTER=False, RAY_ENABLE_UV_RUN_RUNTIME_ENV=False)
        )
        stack.enter_context(_without_notices())
        tokens = AuthenticationTokenLoader.instance()
        tokens.reset_cache()
        stack.callback(tokens.reset_cache)
        stack.callback(ray.shutdown)
        inherited = {
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
            "HOME": str(home),
            "MOSEKLM_LICENSE_FILE": os.environ.get("MOSEKLM_LICENSE_FILE", str(Path.home() / "mosek" / "mosek.lic")),
            "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
            "OPENBLAS_NUM_THREADS": "1",
        }
        with _environment(_QUIET | inherited), _keeping_signal_handlers(), _without_monitors():
            ray.init(
                address="local",
                include_dashboard=False,
                num_cpus=cores,
                num_gpus=0,
                object_store_memory=store,
                # Ray itself sees the machine's free memory, and the limit of no cgroup but the root.
                _memory=int(for_workers) if own_job().memory < physical_bytes() else None,
                _temp_dir=str(home),
                **_INIT,
            )
        yield
