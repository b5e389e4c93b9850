"""Each load margin and shedding must agree with `runpp` at its point, and its proof must verify."""

import argparse
import logging
import sys
import tempfile
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import bnb
from scripts.checks.pandapower_loads.networks import cigre, random_network
from scripts.checks.pandapower_loads.power_flow import differences, excess, power_flow_at

AGREEMENT = 1e-5


def check_network(net: Any, tally: Counter[str], worst: dict[str, float]) -> list[str]:
    """Find the network's load margin and least shedding, and return what is wrong with them."""
    faults = []
    with tempfile.TemporaryDirectory() as folder:
        case, proof = bnb.read_case(net), Path(folder, "proof")
        options: dict[str, Any] = {"time_limit": 60, "workers": 1, "proof": proof}
        for kind in ("margin", "shed"):
            result = (
                bnb.margin(case, "load", **options) if kind == "margin" else bnb.solve(case, objective=kind, **options)
            )
            tally[f"{kind} {result.status}"] += 1
            faults += [f"{kind}: its proof is rejected"] * (not bnb.verify(case, proof).verified)
            if result.solution is None:
                faults.append(f"{kind}: {result.status}, with no dispatch")
                continue
            tally["shed some load"] += bool(result.shed)
            for name, amount in differences(net, result).items():
                worst[name] = max(worst.get(name, 0), amount)
                faults += [f"{kind}: off by {amount:.1e} in {name}"] * (not amount <= AGREEMENT)
            if kind == "margin" and _has_no_choice(result) and result.upper_bound is not None:
                tally["margins bracketed by runpp"] += 1
                beyond = power_flow_at(net, replace(result, margin=result.upper_bound * 1.001))
                faults += ["margin: a larger factor is feasible"] * (excess(beyond) <= 0)
    return faults


def _has_no_choice(result: bnb.Result) -> bool:
    """With nothing controllable, one power flow shows whether a factor on the loads is feasible."""
    return all(unit["element"] in ("ext_grid", "xward") for unit in (result.solution or {})["gen"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=50, help="the number of random networks")
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    nets = {
        f"CIGRE MV, {der}, loads x {factor}": cigre(der, factor) for der in ("pv_wind", "all") for factor in (1, 1.6)
    }
    nets |= {f"seed {seed}": random_network(seed) for seed in range(parser.parse_args().count)}
    tally: Counter[str] = Counter()
    worst: dict[str, float] = {}
    for name, net in nets.items():
        for fault in check_network(net, tally, worst):
            tally["faults"] += 1
            print(f"{name}: {fault}", flush=True)
    print(f"{len(nets)} networks:", ", ".join(f"{count} {name}" for name, count in sorted(tally.items())))
    print("largest differences:", ", ".join(f"{name} {amount:.1e}" for name, amount in worst.items()))
    sys.exit(tally["faults"] > 0)


if __name__ == "__main__":
    main()
