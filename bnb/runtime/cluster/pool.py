"""Ray actors that come and go, and the tasks that each holds."""

import math
import pickle
import time
from collections import deque
from dataclasses import dataclass, field
from typing import Any

import ray
from ray.exceptions import RayError, RayTaskError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from bnb.runtime.cluster.worker import fingerprint, remote_class
from bnb.search.outcome import Outcome, Usage
from bnb.search.tasks import Task, TightenTask
from bnb.search.workspace import Workspace
from bounding.notices import notify
from cases.errors import InputError

MOST_ATTEMPTS = 3
_POLL_SECONDS = 0.1
_CENSUS_SECONDS = 2.0
_PROBE_SECONDS = 12
# With tasks shorter than this, a worker holds a second one, so that it does not wait for the search.
_SHORT_TASK = 0.04
# A call costs a millisecond or two, so quick nodes travel in bundles that take about this long.
_BUNDLE_SECONDS = 0.1
_LARGEST_BUNDLE = 16


@dataclass(eq=False)
class _Order:
    """A task on its way to a worker. `attempts` counts the workers that died while running it.

    It is `suspect` if its worker died while running a bundle. It is then sent alone, to find which task was at fault.
    """

    ticket: int
    task: Task
    attempts: int = 0
    suspect: bool = False


@dataclass(eq=False)
class _Actor:
    handle: Any
    calls: deque[tuple[Any, list[_Order]]] = field(default_factory=deque)
    starting: Any = None


class Pool:
    """Keeps `size` workers, or one for each core of the cluster."""

    def __init__(self, workspace: Workspace, job: bytes, size: int | None) -> None:
        self._queue: deque[_Order] = deque()
        self.lost = 0
        self._stop, self._size = workspace.stop, size
        self._job = ray.put(job)
        self._class = ray.remote(remote_class())
        self._actors: list[_Actor] = []
        # These keep their cores, so that no other actor is placed there.
        self._unfit: list[_Actor] = []
        self._next_census = self._typical_seconds = 0.0
        self._nodes_in_a_row = 0

    @property
    def ready(self) -> int:
        return sum(actor.starting is None for actor in self._actors)

    @property
    def idle(self) -> bool:
        return not self._queue and not any(actor.calls for actor in self._actors)

    @property
    def depth(self) -> int:
        """The tasks that a worker should hold."""
        return self._calls * self._bundle

    @property
    def _calls(self) -> int:
        return 2 if self._typical_seconds < _SHORT_TASK else 1

    @property
    def _bundle(self) -> int:
        """Tightening is never bundled: each batch gains from the ranges of the last."""
        fitting = int(_BUNDLE_SECONDS / max(self._typical_seconds, 1e-6))
        return max(min(fitting, self._nodes_in_a_row // 16, _LARGEST_BUNDLE), 1)

    def add(self, ticket: int, task: Task) -> None:
        self._queue.append(_Order(ticket, task))

    def take_back(self) -> tuple[list[tuple[int, Task]], list[tuple[int, Outcome]]]:
        """Give back the waiting tasks. Those suspected of ending workers could end the search too, so they fail."""
        orders, self._queue = self._queue, deque()
        return (
            [(order.ticket, order.task) for order in orders if order.attempts < MOST_ATTEMPTS - 1],
            [(order.ticket, Outcome(Usage(), failed=True)) for order in orders if order.attempts >= MOST_ATTEMPTS - 1],
        )

    def require_fit_hosts(self) -> None:
        """Refuse a cluster with a host that cannot work, before the search starts."""
        hosts = [node["NodeID"] for node in ray.nodes() if node["Alive"] and node["Resources"].get("CPU")]
        places = (NodeAffinitySchedulingStrategy(host, soft=False) for host in hosts)
        probes = [self._class.options(num_cpus=0, scheduling_strategy=place).remote() for place in places]
        answers = [probe.start.remote(fingerprint(), self._job) for probe in probes]
        answered, late = ray.wait(answers, num_returns=len(answers), timeout=_PROBE_SECONDS) if answers else ([], [])
        if late:
            notify(
                f"{len(late)} hosts did not answer in {_PROBE_SECONDS} s; each is checked when a worker starts there"
            )
        for answer in answered:
            try:
                if problem := ray.get(answer):
                    raise InputError(problem)
            except RayError as error:
                self._count_loss(error)

    def dispatch(self) -> None:
        if time.monotonic() >= self._next_census:
            self._next_census = time.monotonic() + _CENSUS_SECONDS
            self._recruit()
        for held in range(self._calls):
            free = [actor for actor in self._actors if actor.starting is None and len(actor.calls) <= held]
            size = min(self._bundle, math.ceil(len(self._queue) / max(len(free), 1)))
            for actor in free:
                if not self._queue:
                    return
                orders = [self._queue.popleft()]
                while self._queue and len(orders) < size and not (orders[0].suspect or self._queue[0].suspect):
                    orders.append(self._queue.popleft())
                tasks = pickle.dumps([order.task for order in orders])
                actor.calls.append((actor.handle.run.remote(tasks, self._stop.remaining), orders))

    def collect(self, block: bool) -> list[tuple[int, Outcome]]:
        watched = {
            actor.starting or actor.calls[0][0]: actor for actor in self._actors if actor.starting or actor.calls
        }
        if not watched:
            time.sleep(_POLL_SECONDS * block)
            return []
        done = ray.wait(list(watched), timeout=_POLL_SECONDS * block)[0]
        if done and len(watched) > 4:
            done = ray.wait(list(watched), num_returns=len(watched), timeout=0)[0]
        return [outcome for answer in done for outcome in self._receive(watched[answer], answer)]

    def close(self) -> None:
        for actor in self._actors + self._unfit:
            ray.kill(actor.handle)

    def _count_loss(self, error: BaseException) -> None:
        self.lost += 1
        if not self._stop():
            # Ray's message is a page of identifiers, and its last line gives the cause.
            cause = str(error).strip().rpartition("\n")[2].partition(" Worker exit detail")[0][:300]
            notify(f"a worker was lost, and its tasks ran again: {type(error).__name__}: {cause}")

    def _recruit(self) -> None:
        wanted = self._size or max(int(ray.cluster_resources().get("CPU", 0)) - len(self._unfit), 1)
        for _ in range(wanted - len(self._actors)):
            handle = self._class.options(num_cpus=1).remote()
            self._actors.append(_Actor(handle, starting=handle.start.remote(fingerprint(), self._job)))

    def _receive(self, actor: _Actor, answer: Any) -> list[tuple[int, Outcome]]:
        try:
            value = ray.get(answer)
        except RayTaskError as error:
            if not isinstance(error.cause, MemoryError | RayError):
                raise error.cause from error
            return self._reassign_tasks_of(actor, error.cause)
        except RayError as error:
            return self._reassign_tasks_of(actor, error)
        if actor.starting is not None:
            actor.starting = None
            if value:
                self._actors.remove(actor)
                self._unfit.append(actor)
                notify(value)
            return []
        outcomes, notices = pickle.loads(value)
        for notice in notices:
            notify(notice)
        done = list(zip(actor.calls.popleft()[1], outcomes, strict=True))
        for order, outcome in done:
            self._typical_seconds += 0.1 * (sum(outcome.usage.seconds.values()) - self._typical_seconds)
            self._nodes_in_a_row = 0 if isinstance(order.task, TightenTask) else self._nodes_in_a_row + 1
        return [(order.ticket, outcome) for order, outcome in done]

    def _reassign_tasks_of(self, actor: _Actor, error: BaseException) -> list[tuple[int, Outcome]]:
        """Drop a dead worker, and queue its tasks again. Only those that it had started count as possible causes."""
        self._count_loss(error)
        self._actors.remove(actor)
        ray.kill(actor.handle)
        for order in (running := actor.calls[0][1] if actor.calls else []):
            order.suspect, self._next_census = True, 0.0
            order.attempts += len(running) == 1
        orders = [order for _, bundle in actor.calls for order in bundle]
        self._queue.extendleft(order for order in reversed(orders) if order.attempts < MOST_ATTEMPTS)
        return [(order.ticket, Outcome(Usage(), failed=True)) for order in orders if order.attempts >= MOST_ATTEMPTS]
