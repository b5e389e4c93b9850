"""The limits of containers and Slurm jobs, on imitations of /proc and /sys."""

import math

import pytest

import bnb
from bounding.machine import limits
from bounding.machine.jobs import JobLimits, job_limits

GB = 10**9
NO_LIMIT_1 = 9223372036854771712
VERSION_2 = "30 23 0:26 / /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate"
JOB_2 = "sys/fs/cgroup/system.slice/slurmstepd.scope/job_7"
TREES = {
    "nothing": ({}, (math.inf, math.inf)),
    "a container of version 2": (
        {"proc/self/cgroup": "0::/", "sys/fs/cgroup/memory.max": 2 * GB, "sys/fs/cgroup/cpu.max": "250000 100000"},
        (2 * GB, 2.5),
    ),
    "a Slurm job of version 2, limited above its step": (
        {
            "proc/self/cgroup": "0::/system.slice/slurmstepd.scope/job_7/step_0/task_0",
            "proc/self/mountinfo": VERSION_2,
            f"{JOB_2}/step_0/task_0/memory.max": "max",
            f"{JOB_2}/step_0/task_0/cpu.max": "max 100000",
            f"{JOB_2}/step_0/task_0/cpuset.cpus": "",
            f"{JOB_2}/step_0/memory.max": 5 * GB,
            f"{JOB_2}/memory.high": 4 * GB,
            f"{JOB_2}/cpuset.cpus.effective": "0-3,8",
            f"{JOB_2}/../job_8/memory.max": GB,
        },
        (4 * GB, 5),
    ),
    "a Slurm job of version 1, mounted elsewhere": (
        {
            "proc/self/cgroup": "4:memory:/slurm/job_7/step_0\n3:cpu,cpuacct:/slurm\n2:cpuset:/slurm/job_7\n0::/",
            "proc/self/mountinfo": "40 36 0:36 / /my\\040groups/m rw - cgroup cgroup rw,memory\n"
            "41 36 0:37 / /cgroup/c rw - cgroup cgroup rw,cpuacct,cpu\n"
            "42 36 0:38 / /cgroup/s rw - cgroup cgroup rw,cpuset",
            "my groups/m/memory.limit_in_bytes": NO_LIMIT_1,
            "my groups/m/slurm/job_7/memory.limit_in_bytes": 3 * GB,
            "my groups/m/slurm/job_7/step_0/memory.limit_in_bytes": NO_LIMIT_1,
            "cgroup/c/slurm/cpu.cfs_quota_us": -1,
            "cgroup/c/slurm/cpu.cfs_period_us": 100000,
            "cgroup/s/slurm/job_7/cpuset.cpus": "4,6",
        },
        (3 * GB, 2),
    ),
    "a container of version 1, which sees only its own branch": (
        {
            "proc/self/cgroup": "4:memory:/docker/c1\n3:cpu,cpuacct:/docker/c1/inner",
            "proc/self/mountinfo": "40 36 0:36 /docker/c1 /sys/fs/cgroup/memory ro - cgroup cgroup rw,memory\n"
            "41 36 0:37 /docker/c1 /sys/fs/cgroup/cpu,cpuacct ro - cgroup cgroup rw,cpu,cpuacct",
            "sys/fs/cgroup/memory/memory.limit_in_bytes": NO_LIMIT_1,
            "sys/fs/cgroup/memory/memory.stat": f"cache 0\nhierarchical_memory_limit {GB}",
            "sys/fs/cgroup/cpu,cpuacct/inner/cpu.cfs_quota_us": 50000,
            "sys/fs/cgroup/cpu,cpuacct/inner/cpu.cfs_period_us": 100000,
        },
        (GB, 0.5),
    ),
}


@pytest.mark.parametrize("name", TREES)
def test_the_tightest_limit_on_the_way_to_the_root_counts(tmp_path, name):
    files, expected = TREES[name]
    for path, content in files.items():
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_text(f"{content}\n")
    assert job_limits(tmp_path, {}) == expected


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({"CPUS_ON_NODE": "4", "MEM_PER_CPU": "512"}, (2**31, 4)),
        ({"CPUS_ON_NODE": "4", "MEM_PER_NODE": "1024"}, (2**30, 4)),
        ({"CPUS_ON_NODE": "64", "MEM_PER_NODE": "0"}, (math.inf, 64)),
        ({"MEM_PER_NODE": "1024"}, (math.inf, math.inf)),
    ],
)
def test_slurm_without_cgroups_is_seen(tmp_path, given, expected):
    assert job_limits(tmp_path, {f"SLURM_{name}": value for name, value in given.items()}) == expected


def test_a_run_keeps_to_its_job(monkeypatch):
    monkeypatch.setattr(limits, "own_job", lambda: JobLimits(3 * GB, 0.5))
    assert (limits.machine_cores(), limits.usable_cores(8)) == (1, 1)
    assert GB / 10 < limits.spare_bytes() <= limits.available_bytes() <= 3 * GB
    with pytest.raises(bnb.InputError, match=r"where there are 3\.0 GB"):
        bnb.bound("pglib_opf_case118_ieee", "sdp-dense")
