"""The time of `flow` beside that of `runpp`, on one core. It needs `pip install numba`."""

import argparse
import sys
import time
from collections import Counter
from collections.abc import Callable
from statistics import median
from typing import Any

import pandapower as pp
from pandapower import networks
from threadpoolctl import threadpool_limits

import bnb


def _median_seconds(*works: Callable[[], object]) -> list[float]:
    """The works take turns, so that they meet the same load on the machine. The first turn compiles and imports."""
    seconds: list[list[float]] = [[] for _ in works]
    for _ in range(10):
        for work, own in zip(works, seconds, strict=True):
            started = time.perf_counter()
            work()
            own.append(time.perf_counter() - started)
    return [median(own[1:]) for own in seconds]


def outcome_by_runpp(net: Any, table: str, index: int) -> tuple[str, float, float, float]:
    """Whether the outage is "islanded", "unsolved" or "solved", and its worst loading, least voltage and most."""
    net[table].loc[index, "in_service"] = False
    try:
        pp.runpp(net)
    except pp.LoadflowNotConverged:
        return "unsolved", 0, 0, 0
    finally:
        net[table].loc[index, "in_service"] = True
    loading = max(
        (net[f"res_{name}"].loading_percent / net[name].get("max_loading_percent", 100)).max()
        for name in ("line", "trafo")
    )
    voltage = net.res_bus.vm_pu
    return "islanded" if voltage.isna().any() else "solved", 100 * loading, voltage.min(), voltage.max()


def is_same_outcome(row: dict[str, Any], theirs: tuple[str, float, float, float]) -> bool:
    kind = {"secure": "solved", "violated": "solved", "islanded": "islanded"}.get(row["status"], "unsolved")
    ours = row["max_loading_percent"] or 0, row["min_voltage"] or 0, row["max_voltage"] or 0
    apart = [abs(own - other) for own, other in zip(ours, theirs[1:], strict=True)]
    return kind == theirs[0] and apart[0] < 1e-4 and max(apart[1:]) < 1e-6


def _one_flow() -> bool:
    net, file = networks.case9241pegase(), bnb.read_case("case9241pegase")
    case = bnb.read_case(net)
    theirs, *ours = _median_seconds(
        lambda: pp.runpp(net), lambda: bnb.flow(file), lambda: bnb.flow(case), lambda: bnb.flow(net)
    )
    assert net._options["numba"], "numba is missing"
    print(f"case9241pegase: runpp takes {theirs:.3f} s. flow takes {ours[0]:.3f} s on MATPOWER's case once it is read,")
    print(f"{ours[1]:.3f} s on pandapower's network once it is read, and {ours[2]:.3f} s with its reading", flush=True)
    return max(ours[:2]) <= theirs


def _outages() -> bool:
    net, started = networks.case1354pegase(), time.perf_counter()
    rows = bnb.flow(net, outages=True).outages or []
    ours, started = time.perf_counter() - started, time.perf_counter()
    outcomes = [outcome_by_runpp(net, row["name"].split()[0], int(row["name"].split()[1])) for row in rows]
    theirs = time.perf_counter() - started
    same = sum(map(is_same_outcome, rows, outcomes))
    print(f"case1354pegase: {dict(Counter(row['status'] for row in rows))}, of which {same} are as by runpp")
    print(f"flow takes {ours:.1f} s with its reading, and the loop {theirs:.1f} s: {ours / theirs:.3f} of its time")
    return same == len(rows) and ours <= theirs / 5


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    with threadpool_limits(1):
        sys.exit(not all([_one_flow(), _outages()]))


if __name__ == "__main__":
    main()
