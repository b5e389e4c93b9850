"""Run the manual's Slurm script on a Slurm of two hosts, each in a network namespace with no route out.

The first job is signalled before its time limit and saves, and the second resumes. This needs root, and Debian's
`slurmctld`, `slurmd`, `slurm-client` and `munge`.
"""

import argparse
import os
import re
import secrets
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import bnb
from scripts.benchmarks.measure import percent, print_header, print_row
from scripts.checks.clusters.faults import wait_for
from scripts.checks.namespaces import address_of, connect_hosts, run_isolated

_MANUAL = Path(__file__).resolve().parents[3] / "docs" / "clusters.md"
_HOSTS = (1, 2)
_CONFIGURATION = """
ClusterName=check
SlurmctldHost=host1
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool-%n
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd-%n.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SlurmdParameters=config_overrides
NodeName=host[1-2] CPUs=1 RealMemory=4000
PartitionName=all Nodes=ALL Default=YES State=UP
"""


class Slurm:
    """Host 1 has the controller too. All its files are in `folder`."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._environment = os.environ | {
            "SLURM_CONF": str(folder / "slurm.conf"),
            "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
            "HOME": str(folder),
            "TMPDIR": str(folder),
        }
        connect_hosts(_HOSTS)
        names = "".join(f"{address_of(n)} host{n}\n" for n in _HOSTS)
        (folder / "hosts").write_text(f"127.0.0.1 localhost\n{names}")
        subprocess.run(["mount", "--bind", folder / "hosts", "/etc/hosts"], check=True)
        (folder / "slurm.conf").write_text(_CONFIGURATION.format(folder=folder))
        # The other version of control groups needs systemd.
        (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
        (folder / "munge.key").touch(0o600)
        (folder / "munge.key").write_bytes(secrets.token_bytes(128))
        files = (f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "seed"))
        self._start(1, "munged", "--foreground", "--force", f"--socket={folder}/munge.socket", *files)
        wait_for((folder / "munge.socket").exists, 20)
        self._start(1, "slurmctld", "-D")
        for n in _HOSTS:
            self._start(n, "slurmd", "-D", "-N", f"host{n}")
        wait_for(lambda: self.ask("sinfo", "--noheader", "--format=%D %t") == f"{len(_HOSTS)} idle", 60)

    def _on(self, n: int, *command: str) -> list[str]:
        named = ["unshare", "--uts", "sh", "-c", f'hostname host{n} && exec "$@"', "sh"]
        return ["ip", "netns", "exec", f"host{n}", *named, *command]

    def _start(self, n: int, *command: str) -> None:
        """The daemon ends with this script's namespace of processes."""
        with open(self._folder / f"{command[0]}-{n}.log", "w") as log:
            subprocess.Popen(self._on(n, *command), env=self._environment, stdout=log, stderr=log)

    def ask(self, *command: str) -> str:
        line = self._on(1, *command)
        return subprocess.check_output(line, env=self._environment, cwd=self._folder, text=True).strip()


def run_jobs(folder: Path, case: str) -> bool:
    script = re.search(r"```sh\n(#!/bin/bash.*?)```", _MANUAL.read_text(), re.DOTALL)
    assert script, "the manual has no Slurm script"
    (folder / "job.sh").write_text(script[1])
    bnb.write_case(case, folder / "case.m")
    slurm, results = Slurm(folder), []
    shorter = f"--nodes={len(_HOSTS)}", "--time=2", "--signal=B:TERM@40"
    print_header("Job", "Slurm's state", "Status", "First lower bound", "Last", "Gap %", "Workers", "Seconds")
    for job in [slurm.ask("sbatch", "--parsable", *shorter, "job.sh") for _ in range(2)]:
        wait_for(lambda: job not in slurm.ask("squeue", "--noheader", "--format=%i").split(), 300)  # noqa: B023
        log = (folder / f"slurm-{job}.out").read_text()
        if not (folder / "result.json").exists() or not (first := re.search(r"workers\n\s*(?:\S+\s+){3}(\S+)", log)):
            sys.exit(f"job {job} gave no result:\n{log}")
        result = bnb.load_result(folder / "result.json")
        state = slurm.ask("squeue", "--noheader", "--states=all", f"--jobs={job}", "--format=%T")
        figures = first[1], result.lower_bound, percent(result.gap), result.workers, f"{result.seconds:.0f}"
        print_row(job, state, result.status, *figures)
        results.append((state, float(first[1]), result))
    (state, _, saved), (_, resumed_at, resumed) = results
    assert saved.lower_bound and resumed.lower_bound and saved.workers
    in_time = saved.status == "interrupted" and state != "TIMEOUT" and saved.workers["most"] >= len(_HOSTS)
    return in_time and saved.lower_bound * (1 - 1e-8) <= resumed_at < resumed.lower_bound


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", default="pglib_opf_case240_pserc__sad", help="one that takes over two minutes")
    given = parser.parse_args()
    if missing := [name for name in ("munged", "slurmctld", "slurmd", "sbatch") if not shutil.which(name)]:
        sys.exit(f"this script needs {', '.join(missing)}")
    run_isolated("scripts.checks.clusters.slurm_jobs")
    with tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True) as folder:
        sys.exit(0 if run_jobs(Path(folder), given.case) else "the first job did not save in time, or was not resumed")


if __name__ == "__main__":
    main()
