"""An executor that stands for a cluster, and runs the real workers' code on the real messages, one at a time."""

import heapq
import pickle
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from bnb.runtime.cluster.messages import Packer
from bnb.runtime.cluster.timing import Depth
from bnb.runtime.cluster.worker import Worker
from bnb.search.outcome import Outcome
from bnb.search.runner import Runner
from bnb.search.tasks import Task

# In seconds, from `ray_costs`: what keeps the search's process busy, a call's round trip, and a worker's start.
_CALL, _STORING, _PER_BYTE, _PER_UNFINISHED_CALL, _ROUND_TRIP, _START = 6.6e-4, 6e-4, 1.9e-9, 6.5e-7, 1.5e-3, 3.1
# Assumed: 10 Gbit/s.
_BYTES_PER_SECOND = 1.25e9


@dataclass
class _Host:
    worker: Worker | None = None
    holds: frozenset[int] = frozenset()
    calls: int = 0
    free_at: float = 0.0


@dataclass
class Traffic:
    """What the search's process spent and moved. `stored` are the bytes of the shared parts."""

    seconds: float = 0.0
    stored: int = 0
    sent: list[int] = field(default_factory=list)
    received: list[int] = field(default_factory=list)


class SimulatedCluster:
    """A task runs when it is sent, and its outcome is held back until its processor time has passed on `clock`.

    The search's own processor time moves that clock too. Until the workers have started, it runs tasks itself. Each
    worker builds its own models. With no `size`, there is no cluster.
    """

    def __init__(self, runner: Runner, size: int) -> None:
        self.clock, self.traffic = 0.0, Traffic()
        self._runner, self._hosts = runner, [_Host() for _ in range(size)]
        self._job, self._packer = pickle.dumps((runner.workspace.network, runner.workspace.settings)), Packer(self._put)
        self._queue: deque[tuple[int, Task]] = deque()
        self._replies: list[tuple[float, int, _Host, bytes]] = []
        self._depth, self._since = Depth(), time.process_time()

    @property
    def _started(self) -> bool:
        return bool(self._hosts) and self.clock >= _START

    @property
    def workers(self) -> int:
        return len(self._hosts) if self._started else 1

    @property
    def capacity(self) -> int:
        return self.workers * self._depth.tasks if self._started else 1

    def submit(self, ticket: int, task: Task) -> None:
        self._queue.append((ticket, task))

    def wait(self) -> list[tuple[int, Outcome]]:
        if not self._started:
            return [self._run_here()]
        for held in range(self._depth.tasks):
            for host in self._hosts:
                if self._queue and host.calls <= held:
                    self._send(host, *self._queue.popleft())
        self._spend(2 * _PER_UNFINISHED_CALL * len(self._replies))
        now = self.clock = max(self.clock, self._replies[0][0])
        outcomes = []
        while self._replies and self._replies[0][0] <= now:
            _, ticket, host, reply = heapq.heappop(self._replies)
            outcomes.append((ticket, outcome := pickle.loads(reply)[0]))
            host.calls -= 1
            self._depth.note(outcome)
            self.traffic.received.append(len(reply))
            self._spend(_PER_BYTE * len(reply))
        return outcomes

    def _run_here(self) -> tuple[int, Outcome]:
        ticket, task = self._queue.popleft()
        self._spend(0.0)
        with self._elsewhere():
            outcome = self._runner.run(task)
            self.clock += time.process_time() - self._since
        return ticket, outcome

    def _send(self, host: _Host, ticket: int, task: Task) -> None:
        body, parts, host.holds = self._packer.pack(task, host.holds)
        self.traffic.sent.append(len(body))
        self._spend(_CALL + _PER_BYTE * len(body))
        with self._elsewhere():
            host.worker = host.worker or Worker(self._job)
            started = time.process_time()
            reply = host.worker.run(float("inf"), body, *parts)
            seconds = time.process_time() - started
        travel = sum(map(len, (body, *parts, reply))) / _BYTES_PER_SECOND
        host.free_at = max(host.free_at, self.clock + _ROUND_TRIP) + travel + seconds
        host.calls += 1
        heapq.heappush(self._replies, (host.free_at, ticket, host, reply))

    def _put(self, data: bytes) -> bytes:
        self.traffic.stored += len(data)
        self._spend(_STORING + _PER_BYTE * len(data))
        return data

    def _spend(self, seconds: float) -> None:
        """Move the clock by what the search's process has taken since the last time, and by these seconds."""
        now = time.process_time()
        seconds, self._since = seconds + now - self._since, now
        self.clock += seconds
        self.traffic.seconds += seconds

    @contextmanager
    def _elsewhere(self) -> Iterator[None]:
        yield
        self._since = time.process_time()
