"""What a node was split on, in the case's own names and units."""

import math

import numpy as np

from bnb.results.formatting import place
from bnb.search.branching import Split
from cases.problem.elements import element
from cases.problem.links import sum_entries
from cases.trusted.problem.network import Network
from cases.trusted.problem.tables import SETTINGS, TABLE_OF

_CONTROLS = {"TAP": "tap", "SHIFT": "phase shift", "BS": "shunt", "GEN_STATUS": "status", "BR_STATUS": "status"}
_PARTS = {"bus": "bus", "gen": "injection", "branch": "branch"}


def split_words(network: Network, split: Split) -> str:
    """Name the quantity, with the value at which its range was split unless it is a control."""
    (entry, value), base, own = split, network.base_mva, network.problem.tables
    choices = network.choices
    if (chosen := choices.row[choices.entry[: len(choices.row)] == entry]).size:
        control = own["control"][own["choice"]["CONTROL"][chosen[0]]]
        column = SETTINGS[control["SETTING"]]
        return f"the {_CONTROLS[column]} of {_named(network, _PARTS[TABLE_OF[column]], control['PLACE'])}"
    if (at := network.products.bus[network.products.factor == entry]).size:
        if at[0] < len(own["bus"]):
            return f"the shunt of {_named(network, 'bus', at[0])}"
        return f"the tap of {_named(network, 'branch', int(np.argmax(network.branches.source == at[0])))}"
    starts = np.cumsum([0, *network.box_sizes])
    part = int(np.searchsorted(starts, entry, "right")) - 1
    k, count = int(entry - starts[part]), len(network.injections)
    if part == 0:
        return f"the voltage of {_bus_or_transformer(network, k)}, at {value:.4f} pu"
    if part == 1:
        i, j = (_bus_or_transformer(network, bus[k]) for bus in (network.pairs.i, network.pairs.j))
        return f"the angle from {i} to {j}, at {math.degrees(value):z.4g} degrees"
    if part < 4:
        end, k = divmod(k, len(network.branches))
        return _power(part == 3, f"into the {('from', 'to')[end]} end of {_named(network, 'branch', k)}", value * base)
    if network.margin and k == network.margin.entry:
        return f"the margin, at {value:z.5g}"
    if k < 2 * count:
        return _power(k >= count, f"of {_named(network, 'injection', k % count)}", value * base)
    if k in (sums := sum_entries(network)):
        return f"the value of {network.sum_names[k - sums[0]]}"
    return "the count of changes, or another variable of the controls"


def _power(reactive: bool, where: str, value: float) -> str:
    return f"{'Q' if reactive else 'P'} {where}, at {value:z.5g} {'MVAr' if reactive else 'MW'}"


def _named(network: Network, part: str, k: int) -> str:
    """Controls, shedding and margins add elements that the case does not have, so their rows would mislead."""
    own = network.problem.tables
    if part == "branch" and k >= len(own["branch"]):
        return "a transformer that moves"
    if part == "injection" and len(own["gen"]) <= k < len(network.injections.gen_row):
        return f"an added injection at {_bus_or_transformer(network, network.injections.bus[k])}"
    item = element(network, part, k)
    if part == "branch":
        # One whose tap or shift moves starts at an added bus.
        item["from"] = int(network.buses.id[own["branch"]["FROM"][k]])
    return place(item)


def _bus_or_transformer(network: Network, k: int) -> str:
    if k < len(network.problem.tables["bus"]):
        return _named(network, "bus", k)
    behind = np.flatnonzero(network.branches.source == k)
    return f"the transformer of {_named(network, 'branch', behind[0])}" if behind.size else "an added bus"
