"""The real search loop, with a simulated executor: its speed-up on many workers, and its own overhead."""

import argparse
import math
import resource
import time
from collections import deque
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any

import bnb
from bnb import defaults
from bnb.search.loop import Search
from bnb.search.outcome import Outcome, Usage
from bnb.search.preparation import prepared_for_search
from bnb.search.runner import Runner
from bnb.search.settings import make_settings
from bnb.search.tasks import BoundTask, Task
from bnb.search.workspace import Workspace, prepare_worker_process
from bounding.stop import Stop
from cases.problem.build import build_network
from scripts.benchmarks.ledger import Ledger
from scripts.benchmarks.measure import print_header, print_row
from scripts.benchmarks.simulated_cluster import SimulatedCluster

BRANCHING_ALONE = {"relaxation": "soc", "cuts": "current,lifted,flow-rlt", "tightening": "off"}


def simulate(case: str, options: dict[str, Any], workers: int, seconds: float = math.inf) -> dict[str, Any]:
    """The search runs to its gap, or until its bound rises after these `seconds`."""
    prepare_worker_process()
    network, stop = build_network(bnb.read_case(case)), Stop()
    asked = make_settings(**options)
    settings = prepared_for_search(Workspace(network, asked.with_cut_buses(()), stop))
    cluster = SimulatedCluster(Runner(Workspace(network, settings, stop)), workers if workers > 1 else 0)
    search, lower_in_time = Search(network, settings, cluster, stop, clock=lambda: cluster.clock), -math.inf

    def watch(search: Search) -> None:
        nonlocal lower_in_time
        if cluster.clock <= seconds:
            lower_in_time = search.lower
        stop.interrupted = search.lower > lower_in_time

    status = search.run(watch) if math.isfinite(seconds) else search.run()
    assert status in ("optimal", "interrupted"), status
    traffic = cluster.traffic
    return search.time_sheet.seconds() | {
        "seconds": cluster.clock,
        "gap": 1 - search.lower / search.upper,
        "driver": traffic.seconds,
        "nodes": search.nodes,
        "messages": len(traffic.sent),
        "sent": fmean(traffic.sent or [0]) + traffic.stored / max(len(traffic.sent), 1),
        "received": fmean(traffic.received or [0]),
    }


def speed_up(case: str, options: dict[str, Any], seconds: float, counts: list[int], ledger: Ledger) -> None:
    """Each run is given the gap that one worker has after these seconds. So is one worker's, to aim at."""
    one = ledger.get(f"{case} {options} {seconds} s", partial(simulate, case, options, 1, seconds=seconds))
    options, serial, kinds = options | {"gap": max(one["gap"], defaults.GAP)}, 0.0, ("useful", "overtaken", "idle")
    print(f"{case}, to a gap of {options['gap']:.3%}\n")
    shares = map(str.capitalize, kinds)
    print_header("Workers", "Seconds", "Speed-up", *shares, "Search's seconds", "Messages", "kB out, in", "Nodes")
    for workers in (1, *counts):
        row = ledger.get(f"{case} {options} {workers}", partial(simulate, case, options, workers))
        serial = serial or row["seconds"]
        total = sum(row[kind] for kind in kinds)
        times = f"{row['seconds']:.1f}", f"{serial / row['seconds']:.1f}", *(f"{row[k] / total:.0%}" for k in kinds)
        sizes = f"{row['sent'] / 1e3:.1f}, {row['received'] / 1e3:.1f}"
        print_row(workers, *times, f"{row['driver']:.1f}", row["messages"], sizes, row["nodes"])


class Idle:
    """Tasks that do nothing: each node gets a slightly higher bound, and is split."""

    workers = capacity = 8

    def __init__(self) -> None:
        self.tasks = 0
        self._queue: deque[tuple[int, Task]] = deque()

    def submit(self, ticket: int, task: Task) -> None:
        self._queue.append((ticket, task))

    def wait(self) -> list[tuple[int, Outcome]]:
        ticket, task = self._queue.popleft()
        self.tasks += 1
        if not isinstance(task, BoundTask):
            return [(ticket, Outcome(Usage()))]
        return [(ticket, Outcome(Usage(), task.depth, split=(task.depth, float(task.box.ranges.middle[task.depth]))))]


def overhead(case: str, nodes: int) -> None:
    executor = Idle()
    search = Search(build_network(bnb.read_case(case)), make_settings(node_limit=nodes), executor, Stop())
    started = time.perf_counter()
    search.run()
    rate, megabytes = (
        executor.tasks / (time.perf_counter() - started),
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
    )
    print(f"{rate:.0f} tasks a second; {len(search.state().open)} open nodes in {megabytes:.0f} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["speed-up", "overhead"])
    parser.add_argument("--case", default="pglib_opf_case118_ieee__api")
    parser.add_argument("--seconds", type=float, default=600, help="the longest run of one worker")
    parser.add_argument("--branching-alone", action="store_true", help="by soc, with no tightening")
    parser.add_argument("--workers", type=int, nargs="+", default=[64, 512])
    parser.add_argument("--ledger", type=Path, default=Path("benchmarks/simulate.json"))
    given = parser.parse_args()
    if given.what == "overhead":
        overhead(given.case, 100_000)
    else:
        options = BRANCHING_ALONE if given.branching_alone else {}
        speed_up(given.case, options, given.seconds, given.workers, Ledger(given.ledger))


if __name__ == "__main__":
    main()
