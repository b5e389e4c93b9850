"""Faults that releases have had, put back one at a time. The planted networks must show each of them."""

import sys
import tempfile
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

from cases.arrays import Array
from cases.problem.jumpers import jumper_loops
from cases.problem.own_terms import moved_point
from cases.problem.point import Point, jumper_currents
from cases.trusted.basics import matches
from cases.trusted.lower_bound.rows import _KINDS, Deriver, Rows
from cases.trusted.lower_bound.variables import Term
from cases.trusted.problem.injection_ranges import finite_ranges
from cases.trusted.problem.jumper_ranges import _injected_currents
from cases.trusted.problem.margin_ranges import Highest, highest_load_factor, is_unbounded
from cases.trusted.problem.network import Network
from scripts.checks.planted.problems import faults


class OldFault(NamedTuple):
    """It is back once `target` is the `replacement`, and the network of this `seed` then fails."""

    target: str
    replacement: Any
    seed: int


def _margin_as_any_injection(network: Network) -> tuple[Array, Array]:
    return finite_ranges(replace(network, margin=None))


def _no_current_without_power(network: Network) -> Array:
    powerless = (network.buses.load == 0) & ~np.isin(np.arange(len(network.buses)), network.injections.bus)
    return np.where(powerless, 0, _injected_currents(network))


def _load_factors_up_to_1000(plain: Network) -> Highest:
    return Highest(1e3, False) if is_unbounded(plain, "load") else highest_load_factor(plain)


def _chords_by_their_voltages(network: Network, point: Point) -> Array:
    branches, voltage, current = network.branches, point.voltage, jumper_currents(network, point)
    k = branches.jumpers[chord := jumper_loops(network).chord]
    drop = voltage[branches.source[k]] / branches.turns[k] - voltage[branches.target[k]]
    current[chord] = drop / branches.impedance[k]
    return current


def _links_widened_at_the_root(deriver: Deriver, k: Array) -> Rows:
    links, (row, term) = deriver.network.links, matches(k, deriver.network.links.row)
    terms: list[Term] = [(deriver.x.of_entries[links.entry[term]], -links.factor[term], row)]
    return Rows(deriver.grid.link_limits_at(deriver.box[links.entry].largest)[k], terms, links.equal[k])


def _island_left_unturned(network: Network, point: Point, own: Network) -> Point:
    moved = moved_point(network, point, own)
    return moved if network.margin else replace(moved, va=point.va[: len(moved.va)])


OLD_FAULTS = {
    "a margin cut to 0": OldFault("cases.trusted.problem.build.finite_ranges", _margin_as_any_injection, 10),
    "no current at zero voltage": OldFault(
        "cases.trusted.problem.jumper_ranges._injected_currents", _no_current_without_power, 61
    ),
    "an unstated cap": OldFault("cases.trusted.problem.objectives.highest_load_factor", _load_factors_up_to_1000, 1491),
    "any share in a loop": OldFault("cases.problem.point.jumper_currents", _chords_by_their_voltages, 14),
    "a moved reference": OldFault("bnb.results.own_terms.moved_point", _island_left_unturned, 542),
    "no rows for loops of couplers": OldFault("cases.trusted.upper_bound.power_flow._COUPLER_IMPEDANCE", 0, 38),
    "links widened at the root": OldFault(
        "cases.trusted.lower_bound.rows._KINDS", _KINDS | {"link": ("link", _links_widened_at_the_root, False)}, 1989
    ),
}


def faults_of_seed(fault: OldFault, put_back: bool) -> list[str]:
    patched = mock.patch(fault.target, fault.replacement) if put_back else nullcontext()
    with tempfile.TemporaryDirectory() as folder, patched:
        return list(faults(fault.seed, Path(folder)))


def main() -> None:
    missed = 0
    for name, fault in OLD_FAULTS.items():
        shown = faults_of_seed(fault, put_back=True)
        missed += not shown or bool(faults_of_seed(fault, put_back=False))
        print(f"{name}: {shown[0] if shown else 'not found'}", flush=True)
    sys.exit(bool(missed))


if __name__ == "__main__":
    main()
