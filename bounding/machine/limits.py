"""The memory and the cores that this process may use."""

import math
import mmap
import os
import sys
from functools import cache
from pathlib import Path
from typing import NamedTuple

from bounding.machine.jobs import JobLimits, job_limits


class _Size(NamedTuple):
    """This process's bytes: all that it has `mapped`, the `data` among those, and what of that is `resident`."""

    mapped: int
    data: int
    resident: int


@cache
def own_job() -> JobLimits:
    return job_limits(Path("/"), os.environ)


def machine_cores() -> int:
    """The cores that this process may use, by its affinity and the limits of its job or container."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(int(min(cores, own_job().cores)), 1)


def usable_cores(workers: int | None) -> int:
    return min(workers or machine_cores(), machine_cores())


def physical_bytes() -> float:
    """The machine's memory. It is taken as infinite on Windows."""
    return math.inf if sys.platform == "win32" else os.sysconf("SC_PHYS_PAGES") * mmap.PAGESIZE


def available_bytes() -> float:
    """The least of the machine's memory, the limit of a job or container, and those of `ulimit`."""
    return min(physical_bytes(), own_job().memory, *_ulimits())


def spare_bytes() -> float:
    """How much more memory this process could take, if no other took any."""
    return min(min(physical_bytes(), own_job().memory) - _own_size().resident, spare_address_space())


def spare_address_space() -> float:
    """How much more this process may map under `ulimit -v` and `-d`, which also count memory that is never touched."""
    mapped, data = _ulimits()
    if mapped == data == math.inf:
        return math.inf
    size = _own_size()
    return min(mapped - size.mapped, data - size.data)


def _ulimits() -> tuple[float, float]:
    """The limits on all mapped memory, and on data."""
    if sys.platform == "win32":
        return math.inf, math.inf
    import resource

    mapped, data = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return (
        math.inf if mapped == resource.RLIM_INFINITY else mapped,
        math.inf if data == resource.RLIM_INFINITY else data,
    )


def _own_size() -> _Size:
    """All zero where the system has no /proc."""
    try:
        mapped, resident, of_files, _, _, data, _ = map(int, Path("/proc/self/statm").read_bytes().split())
    except OSError:
        return _Size(0, 0, 0)
    return _Size(*(pages * mmap.PAGESIZE for pages in (mapped, data, resident - of_files)))
