"""The memory that a search needs, and how many workers the hosts' memory holds."""

import sys
from collections.abc import Sequence
from typing import NamedTuple

from bounding.machine.limits import spare_bytes
from bounding.notices import notify

# A worker's size until one has been measured, from runs on 1,354 to 78,484 buses.
SMALLEST_WORKER_BYTES, _BYTES_PER_BUS = 300e6, 70e3
# When a worker outgrows its reservation, the next is _HEADROOM * its peak, so that it seldom happens again.
_HEADROOM = 1.25
# Beyond what is loaded, work may take _LEAST_SPARE_BYTES + growth * _BYTES_PER_BUS * buses. The growth is the first
# factor with our conic solver, and the second with the others.
_LEAST_SPARE_BYTES, _MOST_GROWTH, _MOST_GROWTH_OF_OTHERS = 100e6, 5, 25
# What it takes to describe a dispatch, and to write it and a checkpoint.
_RESULT_BYTES, _RESULT_BYTES_PER_BUS = 20e6, 10e3


class Host(NamedTuple):
    cores: int
    memory: float


def may_exhaust_memory(buses: int, solver: str) -> bool:
    """Whether the work on a network of this size could take all the memory that this process has left."""
    growth = _MOST_GROWTH if solver == "native" else _MOST_GROWTH_OF_OTHERS
    return spare_bytes() < _LEAST_SPARE_BYTES + growth * _BYTES_PER_BUS * buses


def require_room_for_result(buses: int) -> None:
    """Raise MemoryError while a search that keeps growing can still be saved. In a job, the system gives no warning."""
    if spare_bytes() < _RESULT_BYTES + _RESULT_BYTES_PER_BUS * buses:
        raise MemoryError("what is left is needed to write the result")


def peak_bytes() -> float:
    """The most memory that this process has had, or 0 where the system does not say."""
    if sys.platform == "win32":
        return 0.0
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


class MemoryBudget:
    """The bytes that each worker `needs`."""

    def __init__(self, buses: int) -> None:
        self.needs = SMALLEST_WORKER_BYTES + _BYTES_PER_BUS * buses
        self._shortfall = ""

    def grow_to(self, peak: float) -> None:
        self.needs = _HEADROOM * peak

    def reservation(self, hosts: Sequence[Host]) -> int:
        """What a worker asks Ray for. The largest host always takes one, since the search itself would need no less."""
        return int(min(self.needs, max((host.memory for host in hosts), default=self.needs)))

    def is_tight(self, hosts: Sequence[Host]) -> bool:
        return any(host.cores * self.needs > host.memory for host in hosts)

    def workers(self, hosts: Sequence[Host], wanted: int) -> int:
        """As many of the wanted workers as fit."""
        fitting = sum(min(host.cores, int(host.memory // max(self.reservation(hosts), 1))) for host in hosts)
        possible = min(wanted, sum(host.cores for host in hosts))
        if fitting >= possible:
            return wanted
        cause = f"each needs about {self.needs / 1e9:.1f} GB on this network"
        self._shortfall = f"memory holds only {fitting} of {possible} workers: {cause}"
        return fitting

    def report(self) -> None:
        """Warn if memory has left cores unused. Workers are first counted in a thread whose notices would be lost."""
        if self._shortfall:
            notify(self._shortfall)
        self._shortfall = ""
