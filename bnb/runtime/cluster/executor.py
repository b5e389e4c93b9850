"""The executor that works in this process until Ray's workers are ready, and through them from then on."""

import pickle
import time
from collections import deque
from dataclasses import replace
from typing import TYPE_CHECKING

from bnb.runtime.cluster.session import Session, cluster_session, local_session, ray_is_running
from bnb.runtime.cluster.timing import Timing
from bnb.search.outcome import Outcome
from bnb.search.runner import Runner
from bnb.search.tasks import BoxTask, Task
from bounding.machine.limits import machine_cores, usable_cores
from bounding.notices import notify
from cases.errors import InputError
from cases.trusted.problem.network import Network

if TYPE_CHECKING:
    from bnb.runtime.cluster.pool import Pool

# After this long with no worker left, new tasks run here again.
_ALONE_SECONDS = 20.0


class RayExecutor:
    """Runs tasks on Ray's workers, or here while there are none. A task that runs alone may use all the cores."""

    def __init__(self, runner: Runner) -> None:
        self.most_workers = 1
        self._runner, self._workspace, settings = runner, runner.workspace, runner.workspace.settings
        self._queue: deque[tuple[int, Task]] = deque()
        self._session: Session | None = None
        self._pool: Pool | None = None
        # What the session's thread leaves for this one: a pool whose workers are starting, or why there is none.
        self._opened: Pool | InputError | None = None
        self._timing, self._began = Timing(settings, usable_cores(settings.workers)), time.monotonic()
        self._tasks: dict[int, Task] = {}
        self._ray_failed = False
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
        return max(self._pool.ready * self._pool.depth.tasks, 1) if self._pool else 1

    @property
    def lost_workers(self) -> int:
        return self._pool.lost if self._pool else 0

    def submit(self, ticket: int, task: Task) -> None:
        self._queue.append((ticket, task))
        self._tasks[ticket] = task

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
            # While Ray starts, it needs the other cores.
            starting = self._session is not None and not self._ray_failed and self.most_workers == 1
            outcomes.append((ticket, self._runner.run(task if starting else self._with_all_cores(task))))
        for ticket, outcome in outcomes:
            self._timing.note(self._tasks.pop(ticket), outcome)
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
        return replace(task, cores=self._timing.cores) if isinstance(task, BoxTask) else task

    def _start(self) -> "Pool | None":
        """Ray's workers start while tasks still run here."""
        if self._session is None:
            elapsed, remaining = time.monotonic() - self._began, self._workspace.stop.remaining
            if self._timing.ray_is_due(elapsed, remaining, (task for _, task in self._queue)):
                # A copy, since this thread adds to the network's caches while the other would be pickling them.
                network = pickle.loads(pickle.dumps(self._workspace.network))
                workers = self._workspace.settings.workers or machine_cores()
                self._session = local_session(workers, lambda: self._open_pool(network))
        elif self._session.settled.is_set() and not self._ray_failed:
            opened, self._opened = self._opened or InputError(f"Ray did not start: {self._session.error}"), None
            if isinstance(opened, InputError):
                self._ray_failed = True
                notify(f"{opened}; the search went on with one worker")
            else:
                self._pool = opened
        return self._pool

    def _open_pool(self, network: Network) -> None:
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
