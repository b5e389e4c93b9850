"""Linux namespaces for tests of Ray, so that no packet and no process can leave them. These need root."""

import os
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path

ISOLATED = ["unshare", "--net", "--pid", "--fork", "--kill-child", "--mount-proc"]
_INSIDE = "OPF_BNB_IN_NAMESPACE"


def can_isolate() -> bool:
    try:
        return subprocess.run([*ISOLATED, "ip", "link", "set", "lo", "up"], capture_output=True).returncode == 0
    except OSError:
        return False


def isolated(*command: str) -> list[str]:
    """The command, with loopback alone. A shell stays as the first process, to collect orphans."""
    return [*ISOLATED, "sh", "-c", 'ip link set lo up && "$@"; exit $?', "sh", *command]


def run_isolated(module: str) -> None:
    """Run this script again in namespaces of its own, unless it is in them already."""
    if _INSIDE not in os.environ:
        if not can_isolate():
            sys.exit("this script needs root, unshare and ip")
        sys.exit(
            subprocess.run(
                isolated(sys.executable, "-m", module, *sys.argv[1:]), env=os.environ | {_INSIDE: "1"}
            ).returncode
        )


def ip(arguments: str) -> None:
    subprocess.run(["ip", *arguments.split()], check=True)


def address_of(host: int) -> str:
    return f"10.77.0.{host}"


def connect_hosts(numbers: Iterable[int]) -> None:
    """Make a namespace hostN for each, on the port portN of a bridge named hub. There is no route to anywhere else."""
    Path("/run/netns").mkdir(exist_ok=True)
    subprocess.run(["mount", "-t", "tmpfs", "none", "/run/netns"], check=True)
    ip("link add hub up type bridge")
    for n in numbers:
        ip(f"netns add host{n}")
        ip(f"link add port{n} up master hub type veth peer name eth0 netns host{n}")
        for step in (f"address add {address_of(n)}/24 dev eth0", "link set eth0 up", "link set lo up"):
            ip(f"-n host{n} {step}")


def processes() -> dict[int, tuple[int, str]]:
    """The parent and command line of each live process in this namespace."""
    found = {}
    for folder in Path("/proc").glob("[0-9]*"):
        try:
            command = (folder / "cmdline").read_text().replace("\0", " ")
            if command:
                found[int(folder.name)] = int((folder / "stat").read_text().rpartition(")")[2].split()[1]), command
        except OSError:
            continue
    return found


def descendants(ancestor: int) -> dict[int, str]:
    table, found = processes(), {ancestor: ""}
    while new := {pid: command for pid, (parent, command) in table.items() if parent in found and pid not in found}:
        found |= new
    del found[ancestor]
    return found
