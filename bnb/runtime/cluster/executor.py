"""The executor that works in this process until Ray's workers are ready, and through them from then on."""

import os
import pickle
import time
from collections import deque
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from bnb.runtime.cluster.session import Session, cluster_session, local_session, ray_is_running
from bnb.search.outcome import Outcome
from bnb.search.runner import Runner
from bnb.search.tasks import BoundTask, BoxTask, Task, TightenTask
from bounding.backends.native.backend import fills_cores
from bounding.notices import notify
from cases.errors import InputError
from cases.problem.network import Network

if TYPE_CHECKING:
    from bnb.runtime.cluster.pool import Pool

# Starting Ray takes several seconds of processor time, so by default it waits until a search has lasted this long.
_HARD_SECONDS = 5.0
# Even where workers were asked for, a search that ends this soon would only have to wait for Ray to shut down.
_ASKED_SECONDS = 1.0
# Where the solver's threads keep the cores busy, workers gain only on tasks that can run side by side. So Ray waits
# this long, or until a batch of tightening is due after the search has lasted `_HARD_SECONDS`.
_THREADED_SECONDS = 60.0
# After this long with no worker left, new tasks run here again.
_ALONE_SECONDS = 20.0


def machine_cores() -> int:
    """The cores that this process may use, within a container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    try:
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
    except (OSError, ValueError):
        return cores
    return max(min(cores, quota // period), 1)


def usable_cores(workers: int | None) -> int:
    return min(workers or machine_cores(), machine_cores())


class RayExecutor:
    """A task that runs alone may use the other workers' cores."""

    def __init__(self, runner: Runner) -> None:
        self.most_workers = 1
        self._runner, self._workspace, settings = runner, runner.workspace, runner.workspace.settings
        self._cores = usable_cores(settings.workers)
        self._queue: deque[tuple[int, Task]] = deque()
        self._session: Session | None = None
        self._pool: Pool | None = None
        # What the session's thread leaves for this one: a pool whose workers are starting, or why there is none.
        self._opened: Pool | InputError | None = None
        self._asked = settings.workers is not None or settings.ray_address is not None
        self._start_at = time.monotonic() + (_ASKED_SECONDS if self._asked else _HARD_SECONDS)
        self._root_bounded = self._threads_suffice = False
        self._hard_at = time.monotonic() + _HARD_SECONDS
        # Only then are the idle workers' cores known to be beside those of a busy one.
        self._on_this_host = settings.ray_address is None and not ray_is_running()
        self._last_worker = -_ALONE_SECONDS
        if settings.ray_address is not None:
            self._session = cluster_session(settings.ray_address)
            try:
                self._pool = self._new_pool(self._workspace.network)
                self._pool.require_fit_hosts()
            except BaseException:
                self.close()
                raise

    @property
    def workers(self) -> int:
        return max(self._pool.ready, 1) if self._pool else 1

    @property
    def capacity(self) -> int:
        return max(self._pool.ready * self._pool.depth, 1) if self._pool else 1

    @property
    def lost_workers(self) -> int:
        return self._pool.lost if self._pool else 0

    def submit(self, ticket: int, task: Task) -> None:
        self._queue.append((ticket, task))

    def wait(self) -> list[tuple[int, Outcome]]:
        pool = self._pool or self._start()
        # Workers may have become ready while the last task ran here.
        outcomes = pool.collect(block=False) if pool and not pool.ready else []
        if pool and pool.ready:
            self._last_worker, self.most_workers = time.monotonic(), max(self.most_workers, pool.ready)
        here = bool(self._queue) and time.monotonic() > self._last_worker + _ALONE_SECONDS
        if pool:
            alone = pool.idle and len(self._queue) == 1
            while self._queue and pool.ready:
                ticket, task = self._queue.popleft()
                pool.add(ticket, self._with_all_cores(task) if alone and self._on_this_host else task)
            if not self._queue and time.monotonic() > self._last_worker + _ALONE_SECONDS:
                harmless, failed = pool.take_back()
                outcomes += failed
                self._queue.extend(harmless)
            if here and self.most_workers > 1:
                notify(f"no worker answered for {_ALONE_SECONDS:.0f} s, so the search ran tasks itself meanwhile")
            pool.dispatch()
            outcomes += pool.collect(block=not here)
        if here:
            ticket, task = self._queue.popleft()
            outcomes.append((ticket, self._runner.run(self._with_all_cores(task))))
            if isinstance(task, BoundTask):
                self._root_bounded = True
                self._threads_suffice = self._workspace.settings.solver.name == "native" and fills_cores(
                    outcomes[-1][1].step_work, self._cores
                )
        return outcomes

    def close(self) -> None:
        try:
            if self._pool:
                self._pool.close()
        finally:
            if self._session:
                self._session.close()
            # On a Ray that the program started, which outlives the session, its workers would stay.
            if self._opened and not isinstance(self._opened, InputError) and ray_is_running():
                self._opened.close()

    def _with_all_cores(self, task: Task) -> Task:
        return replace(task, cores=self._cores) if isinstance(task, BoxTask) else task

    def _start(self) -> "Pool | None":
        """Starts Ray once the root has failed to close the gap. Its workers start while tasks still run here."""
        if time.monotonic() < self._start_at or not self._root_bounded:
            return None
        if self._session is None:
            tightens = time.monotonic() >= self._hard_at and any(isinstance(t, TightenTask) for _, t in self._queue)
            threaded = self._threads_suffice and not tightens
            if threaded and time.monotonic() < self._start_at + _THREADED_SECONDS:
                return None
            if self._asked or self._workspace.stop.remaining > 2 * _HARD_SECONDS:
                # A copy, since this thread adds to the network's caches while the other would be pickling them.
                network = pickle.loads(pickle.dumps(self._workspace.network))
                workers = self._workspace.settings.workers or machine_cores()
                self._session = local_session(workers, lambda: self._recruit(network))
        elif self._session.settled.is_set():
            opened, self._opened = self._opened or InputError(f"Ray did not start: {self._session.error}"), None
            if isinstance(opened, InputError):
                self._start_at = float("inf")
                notify(f"{opened}; the search went on with one worker")
            else:
                self._pool = opened
        return self._pool

    def _recruit(self, network: Network) -> None:
        try:
            pool = self._new_pool(network)
            pool.dispatch()
            self._opened = pool
        except InputError as error:
            self._opened = error

    def _new_pool(self, network: Network) -> "Pool":
        from ray import cloudpickle

        from bnb.runtime.cluster.pool import Pool

        try:
            job = cloudpickle.dumps((network, self._workspace.settings))
        except Exception as error:
            raise InputError(f"a plug-in cannot be sent to workers: {error}") from None
        return Pool(self._workspace, job, self._workspace.settings.workers)
