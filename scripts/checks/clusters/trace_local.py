"""Trace local runs on Ray: they must use loopback alone, and leave no process behind however they end."""

import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from scripts.benchmarks.measure import print_header, print_row
from scripts.checks.namespaces import descendants, ip, processes, run_isolated

_ADDRESS = re.compile(r'(bind|connect|sendto|sendmm?sg)\(.*?(?:inet_addr\("([^"]+)"|inet_pton\(AF_INET6, "([^"]+)")')
_LOOPBACK = re.compile(r"(::ffff:)?127\.\d+\.\d+\.\d+|::1")


def trace(ending: signal.Signals | None) -> bool:
    before = set(processes())
    with tempfile.NamedTemporaryFile("r") as log:
        strace = ["strace", "-f", "--seccomp-bpf", "-e", "trace=bind,connect,sendto,sendmsg,sendmmsg", "-o", log.name]
        solve = [sys.executable, "-m", "bnb", "solve", "pglib_opf_case179_goc__sad", "--workers", "2", "--quiet"]
        tracer = subprocess.Popen([*strace, *solve], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        while not any("Host.run" in command for command in descendants(tracer.pid).values()):
            if tracer.poll() is not None:
                sys.exit("the run ended before any worker ran a task")
            time.sleep(0.1)
        family = descendants(tracer.pid)
        driver = next(pid for pid, (parent, _) in processes().items() if parent == tracer.pid)
        # A terminal sends Ctrl-C to the whole group.
        for pid in (
            [pid for pid in family if os.getpgid(pid) == os.getpgid(driver)] if ending == signal.SIGINT else [driver]
        ):
            if ending:
                os.kill(pid, ending)
        while driver in processes():
            time.sleep(0.1)
        # A killed run cannot tidy up. Ray's agents then end by themselves, once they miss their parent.
        deadline = time.monotonic() + (90 if ending == signal.SIGKILL else 0.5)
        while time.monotonic() < deadline and processes().keys() - before - {tracer.pid}:
            time.sleep(0.1)
        left = [command[:60] for pid, (_, command) in processes().items() if pid not in before and pid != tracer.pid]
        output = "" if left else tracer.communicate()[0]
        calls = {(call, v4 or v6) for call, v4, v6 in _ADDRESS.findall(Path(log.name).read_text())}
    outside = sorted(call for call in calls if not _LOOPBACK.fullmatch(call[1]))
    status = re.search(r"status +(\w+)", output)
    print_row(ending.name if ending else "none", status and status.group(1), sorted(calls), left or "none")
    return bool(calls) and not outside and not left and "Traceback" not in output


def main() -> None:
    run_isolated("scripts.checks.clusters.trace_local")
    # A routable address, to tempt Ray. Both ends of its link are in this namespace, so nothing can leave.
    for step in (
        "link add near up type veth peer name far",
        "link set far up",
        "address add 10.77.0.1/24 dev near",
        "route add default dev near",
    ):
        ip(step)
    print_header("Signal", "Status", "Addresses", "Processes left")
    right = [trace(ending) for ending in (None, signal.SIGINT, signal.SIGTERM, signal.SIGKILL)]
    sys.exit(not all(right))


if __name__ == "__main__":
    main()
