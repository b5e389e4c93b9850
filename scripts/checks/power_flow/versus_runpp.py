"""`flow` beside pandapower's `runpp`, on seeded random networks and on its built-in ones."""

import argparse
import copy
import inspect
import logging
import sys
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandapower as pp
from pandapower import networks

import bnb
from scripts.checks.pandapower_networks import random_network

_ALLOWED = 1e-6
# Our options, and those that mean the same to `runpp`.
MODES: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "plain": ({}, {}),
    "reactive limits": ({"reactive_limits": True}, {"enforce_q_lims": True}),
    "shared slack": ({"share_slack": True}, {"distributed_slack": True}),
}


def random_flow_network(seed: int) -> Any:
    """A random network with what only a power flow reads too: slack weights, more slacks, and loads that vary."""
    net, random = random_network(seed), np.random.default_rng([seed, 5])
    net.gen["slack_weight"] = random.choice([0, 0.5, 2], len(net.gen))
    net.gen["max_q_mvar"], net.gen["min_q_mvar"] = random.choice([3, 40], (2, len(net.gen))) * [[1], [-1]]
    net.dcline[["vm_from_pu", "vm_to_pu"]] = 1.01
    held = {*net.gen.bus, *net.dcline.from_bus, *net.dcline.to_bus, *net.switch.bus, *net.switch.element}
    # Where a unit holds the voltage, `runpp` leaves the varying part out of that unit's output.
    plain = ~net.load.bus.isin(held) & (random.random() < 0.5)
    for column in net.load.filter(like="const_"):
        net.load[column] = random.choice([0, 20, 50], len(net.load)) * plain
    if random.random() < 0.2:
        fed = pp.create_bus(net, 110)
        pp.create_ext_grid(net, fed, 1.01, net.ext_grid.va_degree.iloc[0] + 0.5)
        pp.create_transformer(net, fed, net.trafo.lv_bus.iloc[0], "25 MVA 110/20 kV")
    return net


def difference(net: Any, mode: str) -> float | None:
    """The largest of the buses' voltages and powers, in per unit. None if `runpp` does not solve the network."""
    ours, theirs = MODES[mode]
    solved = copy.deepcopy(net)
    solved["converged"] = False
    try:
        pp.runpp(solved, numba=False, **theirs)
        pp.runpp(solved, numba=False, max_iteration=100, tolerance_mva=1e-9, **theirs)
    except (pp.LoadflowNotConverged, UserWarning, ValueError, IndexError, NotImplementedError):
        if not solved.converged:
            return None
    if (solution := bnb.flow(net, time_limit=1, **ours).solution) is None:
        return np.inf
    voltage = {
        index: bus["vm"] * np.exp(1j * np.radians(bus["va"])) for bus in solution["bus"] for index in bus["indices"]
    }
    live = solved.res_bus.dropna(subset="vm_pu")
    if set(live.index) != voltage.keys():
        return np.inf
    apart = abs(
        live.vm_pu * np.exp(1j * np.radians(live.va_degree)) - [voltage[index] for index in live.index]
    ).tolist()
    for name, rows, own, other in (
        ("gen", solution["gen"], ("pg", "qg"), ["p_mw", "q_mvar"]),
        ("ext_grid", solution["gen"], ("pg", "qg"), ["p_mw", "q_mvar"]),
        ("line", solution["branch"], ("pf", "qf"), ["p_from_mw", "q_from_mvar"]),
        ("trafo", solution["branch"], ("pf", "qf"), ["p_hv_mw", "q_hv_mvar"]),
    ):
        if rows := [row for row in rows if row["element"] == name]:
            wanted = solved[f"res_{name}"].loc[[row["index"] for row in rows], other].to_numpy()
            apart.append(abs(wanted - [[row[key] for key in own] for row in rows]).max() / net.sn_mva)
    return float(np.max(apart))


def _built_in() -> Iterator[tuple[str, Any]]:
    """Each network that a function of `pandapower.networks` makes with no argument."""
    for name, make in inspect.getmembers(networks, inspect.isfunction):
        needs = [
            p for p in inspect.signature(make).parameters.values() if p.default is p.empty and p.kind != p.VAR_KEYWORD
        ]
        if make.__module__.startswith("pandapower.networks") and not needs:
            np.random.seed(0)
            if isinstance(net := make(), pp.pandapowerNet):
                yield name, net


def _agree(kind: str, named: Iterator[tuple[str, Any]]) -> bool:
    found: dict[str, list[float]] = {mode: [] for mode in MODES}
    for name, net in named:
        try:
            apart = {mode: difference(net, mode) for mode in MODES}
        except bnb.InputError as error:
            print(f"{name} is refused: {error}", flush=True)
            continue
        for mode, size in ((mode, size) for mode, size in apart.items() if size is not None):
            found[mode].append(size)
            if not size <= _ALLOWED:
                print(f"{name}, {mode}: differs by {size:.1e}", flush=True)
    for mode, sizes in found.items():
        agreed = [size for size in sizes if size <= _ALLOWED]
        print(f"{kind}, {mode}: {len(agreed)} of the {len(sizes)} that runpp solves agree, to {max(agreed):.1e}")
    return all(size <= _ALLOWED for sizes in found.values() for size in sizes)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=120, help="the random networks, of which runpp solves most")
    seeds = range(parser.parse_args().count)
    logging.getLogger("pandapower").setLevel(logging.CRITICAL)
    warnings.simplefilter("ignore")
    verdicts = _agree("random", ((f"seed {n}", random_flow_network(n)) for n in seeds)), _agree("built-in", _built_in())
    sys.exit(not all(verdicts))


if __name__ == "__main__":
    main()
