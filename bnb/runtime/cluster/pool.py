"""Ray actors that come and go, and the tasks that each holds."""

import pickle
import time
from collections import deque
from dataclasses import dataclass, field
from typing import Any

import ray
from ray.exceptions import RayError, RayTaskError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from bnb.runtime.cluster.memory import Host, MemoryBudget
from bnb.runtime.cluster.messages import Packer
from bnb.runtime.cluster.timing import Depth
from bnb.runtime.cluster.worker import fingerprint, remote_class
from bnb.search.outcome import Outcome, Usage
from bnb.search.tasks import Task
from bnb.search.workspace import Workspace
from bounding.notices import notify
from cases.errors import InputError

MOST_ATTEMPTS = 3
_POLL_SECONDS = 0.1
_RECOUNT_SECONDS = 2.0
_PROBE_SECONDS = 12


@dataclass(eq=False)
class _Order:
    """A task on its way to a worker. `attempts` counts the workers that died while running it."""

    ticket: int
    task: Task
    attempts: int = 0


@dataclass(eq=False)
class _Actor:
    """One worker.

    `reserved` is its memory in bytes, and `holds` has the keys of the shared message parts that it has.
    """

    handle: Any
    reserved: int
    starting: Any
    calls: deque[tuple[Any, _Order]] = field(default_factory=deque)
    holds: frozenset[int] = frozenset()
    retiring: bool = False


class Pool:
    """Keeps `size` workers, or one for each core of the cluster, as far as memory allows. `ready` counts them."""

    def __init__(self, workspace: Workspace, job: bytes, size: int | None) -> None:
        self._queue: deque[_Order] = deque()
        self.ready = self.lost = 0
        self._stop, self._size = workspace.stop, size
        self._job, self._packer = ray.put(job), Packer(ray.put)
        self._budget = MemoryBudget(len(workspace.network.buses))
        self._class = ray.remote(remote_class())
        self._actors: list[_Actor] = []
        # These keep their cores, so that no other actor is placed there.
        self._unfit: list[_Actor] = []
        self._next_recount, self.depth = 0.0, Depth()

    @property
    def idle(self) -> bool:
        return not self._queue and not any(actor.calls for actor in self._actors)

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
        if time.monotonic() >= self._next_recount:
            self._next_recount = time.monotonic() + _RECOUNT_SECONDS
            self._adjust_workers()
        for actor in [actor for actor in self._actors if actor.retiring and not actor.calls]:
            self._drop(actor)
            ray.kill(actor.handle)
            self._next_recount = 0.0
        for held in range(self.depth.tasks):
            for actor in self._actors:
                if not self._queue:
                    return
                if actor.starting is None and len(actor.calls) <= held and not actor.retiring:
                    order = self._queue.popleft()
                    body, parts, actor.holds = self._packer.pack(order.task, actor.holds)
                    actor.calls.append((actor.handle.run.remote(self._stop.remaining, body, *parts), order))

    def collect(self, block: bool) -> list[tuple[int, Outcome]]:
        self._budget.report()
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

    def _adjust_workers(self) -> None:
        """Start workers until there are as many as the cluster's cores and memory allow.

        Ray places workers by their reservations. So where memory is tight, any that has outgrown its own is replaced.
        """
        resources = [node["Resources"] for node in ray.nodes() if node["Alive"] and node["Resources"].get("CPU")]
        hosts = [Host(int(own["CPU"]), own.get("memory", 0.0)) for own in resources]
        wanted = self._size or max(sum(host.cores for host in hosts) - len(self._unfit), 1)
        wanted, reserved = self._budget.workers(hosts, wanted), self._budget.reservation(hosts)
        if self._budget.is_tight(hosts):
            for actor in self._actors:
                actor.retiring |= actor.reserved < reserved
        for _ in range(wanted - len(self._actors)):
            handle = self._class.options(num_cpus=1, memory=reserved).remote()
            self._actors.append(_Actor(handle, reserved, handle.start.remote(fingerprint(), self._job)))

    def _drop(self, actor: _Actor) -> None:
        self._actors.remove(actor)
        self.ready -= actor.starting is None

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
            actor.starting, self.ready = None, self.ready + 1
            if value:
                self._drop(actor)
                self._unfit.append(actor)
                notify(value)
            return []
        outcome, notices, peak = pickle.loads(value)
        for notice in notices:
            notify(notice)
        if peak > self._budget.needs:
            self._budget.grow_to(peak)
            self._next_recount = 0.0
        self.depth.note(outcome)
        return [(actor.calls.popleft()[1].ticket, outcome)]

    def _reassign_tasks_of(self, actor: _Actor, error: BaseException) -> list[tuple[int, Outcome]]:
        """Drop a dead worker, and queue its tasks again. Only the one that it had started may be the cause."""
        self._count_loss(error)
        self._drop(actor)
        ray.kill(actor.handle)
        if orders := [order for _, order in actor.calls]:
            orders[0].attempts, self._next_recount = orders[0].attempts + 1, 0.0
        self._queue.extendleft(order for order in reversed(orders) if order.attempts < MOST_ATTEMPTS)
        return [(order.ticket, Outcome(Usage(), failed=True)) for order in orders if order.attempts >= MOST_ATTEMPTS]
