"""Solve on a Ray cluster of three hosts, each in a network namespace, while workers, hosts and links fail."""

import argparse
import json
import os
import secrets
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from scripts.benchmarks.measure import percent, print_header, print_row
from scripts.checks.namespaces import address_of, connect_hosts, descendants, ip, run_isolated

_PACKAGES = ("bnb", "bounding", "cases", "relaxations")


def wait_for(condition: Callable[[], object], seconds: float = 120) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            sys.exit("timed out while waiting for the cluster")
        time.sleep(0.2)


class Cluster:
    """Host 1 is the head. The hosts share a bridge, and have no route to anywhere else."""

    address = f"{address_of(1)}:6379"

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.hosts: dict[int, subprocess.Popen[bytes]] = {}
        (folder / "ray_bootstrap_config.yaml").write_text("{}\n")
        self._environment = os.environ | {
            "HOME": str(folder),
            "RAY_USAGE_STATS_ENABLED": "0",
            "RAY_AUTH_TOKEN": secrets.token_hex(32),
        }
        connect_hosts((1, 2, 3))

    def start(self, n: int, **environment: str) -> None:
        role = (
            ["--head", "--include-dashboard=false", f"--temp-dir={self.folder}"]
            if n == 1
            else [f"--address={self.address}"]
        )
        # Ending a host's first process ends all the others, as a loss of power would.
        own = ["unshare", "--pid", "--fork", "--kill-child", "--mount-proc"] * (n != 1)
        ray = [str(Path(sys.executable).with_name("ray")), "start", "--block", f"--node-ip-address={address_of(n)}"]
        command = [
            "ip",
            "netns",
            "exec",
            f"host{n}",
            *own,
            *ray,
            *role,
            "--num-cpus=1",
            "--object-store-memory=100000000",
        ]
        with open(log := self.folder / f"host{n}.log", "w") as file:
            variables = self._environment | {"PYTHONUNBUFFERED": "1"} | environment
            self.hosts[n] = subprocess.Popen(command, env=variables, stdout=file, stderr=file, cwd=self.folder)
        wait_for(lambda: "Ray runtime started" in log.read_text())

    def kill(self, n: int) -> None:
        self.hosts[n].kill()
        self.hosts[n].wait()

    def workers(self, n: int) -> list[int]:
        """The processes of a host that are running a task."""
        return [pid for pid, command in descendants(self.hosts[n].pid).items() if "Host.run" in command]

    def solve(self, case: str, address: str = address) -> subprocess.Popen[str]:
        command = ["ip", "netns", "exec", "host1", sys.executable, "-m", "bnb", "solve", case, "--ray-address", address]
        pipe = subprocess.PIPE
        return subprocess.Popen(
            [*command, "--quiet", "--json", "-"],
            env=self._environment,
            stdout=pipe,
            stderr=pipe,
            text=True,
            cwd=self.folder,
        )


def kill_worker(cluster: Cluster) -> None:
    while not (running := cluster.workers(2)):
        time.sleep(0.05)
    os.kill(running[0], signal.SIGKILL)


def kill_host(cluster: Cluster) -> None:
    cluster.kill(2)


def cut_briefly(cluster: Cluster) -> None:
    ip("link set port2 nomaster")
    time.sleep(8)
    ip("link set port2 master hub")


def cut_until_given_up(cluster: Cluster) -> None:
    """Ray gives a silent host up, and ends its processes when it answers again. It then joins as a new one."""
    ip("link set port2 nomaster")
    time.sleep(70)
    ip("link set port2 master hub")
    cluster.kill(2)
    cluster.start(2)


def survives(cluster: Cluster, fault: Callable[[Cluster], None], case: str, cost: float) -> bool:
    driver = cluster.solve(case)
    wait_for(lambda: cluster.workers(2) or driver.poll() is not None)
    if driver.poll() is not None:
        sys.exit(f"the run ended before host 2 had a task: {driver.communicate()}"[:2000])
    fault(cluster)
    output, errors = driver.communicate(timeout=600)
    if driver.returncode:
        sys.exit(errors)
    result = json.loads(output)
    right = result["status"] == "optimal" and cost * (1 - 1.01e-4) <= result["lower_bound"] <= cost
    print_row(
        fault.__name__,
        f"{result['status']}, gap {percent(result['gap'])}%, workers {result['workers']}",
        f"{result['seconds']:.0f}",
        right,
    )
    if cluster.hosts[2].poll() is not None:
        cluster.start(2)
    return right


def refuses(cluster: Cluster, name: str, cause: str, address: str = Cluster.address) -> bool:
    started = time.monotonic()
    driver = cluster.solve("five-bus", address)
    errors = driver.communicate(timeout=120)[1].strip()
    seconds = time.monotonic() - started
    right = driver.returncode == 2 and cause in errors and "Traceback" not in errors and seconds < 30
    print_row(name, errors[-200:], f"{seconds:.0f}", right)
    return right


def refuses_unfit_hosts(cluster: Cluster) -> list[bool]:
    """Host 3 comes back with a copy of the package that is changed, and then with one that cannot be imported."""
    copy, root = cluster.folder / "copy", Path(__file__).resolve().parents[3]
    for package in _PACKAGES:
        shutil.copytree(root / package, copy / package)
    cluster.kill(3)
    cluster.start(3, PYTHONPATH=str(copy))
    with open(copy / "bnb" / "defaults.py", "a") as file:
        file.write("# Another version.\n")
    other = refuses(cluster, "another version", "version")
    (copy / "bnb" / "__init__.py").write_text("raise ModuleNotFoundError(\"No module named 'bnb'\")\n")
    return [other, refuses(cluster, "no package", "cannot import")]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", default="pglib_opf_case179_goc__sad")
    parser.add_argument("--cost", type=float, default=762532.545, help="the case's best known cost")
    parser.add_argument("--long-case", default="pglib_opf_case793_goc", help="one that outlasts Ray's wait for a host")
    parser.add_argument("--long-cost", type=float, default=260197.855)
    given = parser.parse_args()
    run_isolated("scripts.checks.clusters.faults")
    with tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True) as folder:
        cluster = Cluster(Path(folder))
        for n in (1, 2, 3):
            cluster.start(n)
        print_header("Fault", "Outcome", "Seconds", "Right")
        right = [survives(cluster, fault, given.case, given.cost) for fault in (kill_worker, kill_host, cut_briefly)]
        right += [
            survives(cluster, cut_until_given_up, given.long_case, given.long_cost),
            refuses(cluster, "no such host", "cannot reach", f"{address_of(9)}:6379"),
            *refuses_unfit_hosts(cluster),
        ]
    sys.exit(not all(right))


if __name__ == "__main__":
    main()
