"""The limits of the container or the Slurm job that this process is in."""

import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePosixPath
from typing import NamedTuple

_USUAL_MOUNT = "/sys/fs/cgroup"
# Version 2 of cgroups has the first two. Over `memory.high`, a process is slowed almost to a halt.
_MEMORY_FILES = ("memory.max", "memory.high", "memory.limit_in_bytes")
_CPUSET_FILES = ("cpuset.cpus.effective", "cpuset.effective_cpus", "cpuset.cpus")


class JobLimits(NamedTuple):
    """`memory` is in bytes. Either is infinite where nothing limits it."""

    memory: float
    cores: float


class _Mount(NamedTuple):
    """The folder `place` shows the cgroup `top`. A mount of version 2 has the one controller ''."""

    controllers: set[str]
    top: str
    place: str


def job_limits(root: Path, environment: Mapping[str, str]) -> JobLimits:
    """The tightest limits of Slurm, of this process's cgroups and of their ancestors. `root` holds /proc and /sys."""
    found = [_slurm_limits(environment), *map(_cgroup_limits, dict.fromkeys(_cgroup_folders(root)))]
    return JobLimits(min(limits.memory for limits in found), min(limits.cores for limits in found))


def _slurm_limits(environment: Mapping[str, str]) -> JobLimits:
    """What the job was given on this node. Not every site enforces that by cgroups.

    The shell of `salloc` is on no node of the job, and has no SLURM_CPUS_ON_NODE.
    """
    cores, per_node, per_core = (
        _limit(environment.get(f"SLURM_{name}", "")) for name in ("CPUS_ON_NODE", "MEM_PER_NODE", "MEM_PER_CPU")
    )
    return JobLimits(2**20 * min(per_node, per_core * cores) if cores < math.inf else math.inf, cores)


def _cgroup_folders(root: Path) -> Iterator[Path]:
    """For each hierarchy, the folder of this process's cgroup and those above it, as far as they are mounted."""
    mounts = list(_mounts(root))
    for listed, cgroup in re.findall(r"^\d+:([^:\n]*):(.*)$", _text(root / "proc/self/cgroup") or "0::/", re.MULTILINE):
        controllers, own = set(listed.split(",")), PurePosixPath(cgroup)
        for mount in [*mounts, _Mount(controllers, "/", f"{_USUAL_MOUNT}/{listed}")]:
            if mount.controllers & controllers:
                is_shown = own.is_relative_to(mount.top) and ".." not in own.parts
                below = own.relative_to(mount.top) if is_shown else PurePosixPath()
                yield from (root / mount.place.lstrip("/") / level for level in (below, *below.parents))


def _mounts(root: Path) -> Iterator[_Mount]:
    pattern = r"^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S* (\S+)$"
    for top, place, kind, options in re.findall(pattern, _text(root / "proc/self/mountinfo"), re.MULTILINE):
        yield _Mount({""} if kind == "cgroup2" else set(options.split(",")), _unescaped(top), _unescaped(place))


def _unescaped(path: str) -> str:
    """The table of mounts writes a space or a backslash as three octal digits."""
    return re.sub(r"\\([0-7]{3})", lambda digits: chr(int(digits[1], 8)), path)


def _cgroup_limits(folder: Path) -> JobLimits:
    # Version 1 also gives the tightest limit of the ancestors, which a container may not see.
    inherited = re.findall(r"^hierarchical_memory_limit (\d+)", _text(folder / "memory.stat"), re.MULTILINE)
    memory = min(map(_limit, [*inherited, *(_text(folder / name) for name in _MEMORY_FILES)]))
    version_1 = f"{_text(folder / 'cpu.cfs_quota_us')} {_text(folder / 'cpu.cfs_period_us')}"
    quota, _, period = (_text(folder / "cpu.max") or version_1).partition(" ")
    cores = _limit(quota) / _limit(period) if _limit(period) < math.inf else math.inf
    return JobLimits(memory, min(cores, *(_count_of_cores(_text(folder / name)) for name in _CPUSET_FILES)))


def _count_of_cores(cpuset: str) -> float:
    """The size of a list such as '0-3,8'. An empty one sets no limit."""
    spans = re.findall(r"(\d+)(?:-(\d+))?", cpuset)
    return sum(int(last or first) - int(first) + 1 for first, last in spans) or math.inf


def _limit(text: str) -> float:
    """The number in the text. 'max', -1, 0 and no text at all mean that there is no limit."""
    return (int(text) if text.isdecimal() else 0) or math.inf


def _text(path: Path) -> str:
    """A file's text, or none if it is missing, as most of these are on any one system."""
    try:
        return path.read_text(errors="surrogateescape").strip()
    except OSError:
        return ""
