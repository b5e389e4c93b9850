"""Which discrete control to split, and which to probe."""

import os
from typing import NamedTuple

import numpy as np

from bnb.search.branching import Split
from bounding.conic.relaxed_point import Relaxed
from bounding.narrowing.selection import End
from cases.arrays import Array
from cases.problem.choices import discrete_controls
from relaxations.lifting.box import Box
from relaxations.model import Model


class OpenChoices(NamedTuple):
    """The best `split`, and the `ends` to probe, with the best first. `share` is the choices' part of all errors."""

    split: Split
    ends: list[End]
    share: float


def open_choices(model: Model, box: Box, relaxed: Relaxed | None) -> OpenChoices | None:
    """None if every discrete control is decided."""
    network, discrete = model.network, discrete_controls(model.network)
    at = discrete.entry[discrete.owner]
    held = (at >= 0) & (discrete.level >= box.lo[at] - 1e-12) & (discrete.level <= box.hi[at] + 1e-12)
    undecided = np.flatnonzero(np.bincount(discrete.owner, held, len(discrete)) > 1)
    if not len(undecided):
        return None
    values = relaxed.values if relaxed else box.ranges.middle
    entry = discrete.entry[undecided]
    error, weight = (part[entry] for part in _errors(model, box, values))
    A, B = float(os.environ.get("A", 1)), float(os.environ.get("B", 1))
    n = undecided[np.argmax((error + 1e-6) ** A * (weight + 1e-6) ** B)]
    levels = np.sort(discrete.level[held & (discrete.owner == n)])
    k = int(np.clip(np.searchsorted(levels, values[discrete.entry[n]]), 1, len(levels) - 1))
    order = entry[np.argsort(-weight, kind="stable")]
    ends = [(int(e), -1 if values[e] > box.ranges.middle[e] else 1) for e in order]
    spatial = relaxed.violation.sum() if relaxed else 0.0
    return OpenChoices((int(discrete.entry[n]), float(levels[k - 1 : k + 1].mean())), ends, error.sum() / (error.sum() + spatial + 1e-9))


def _errors(model: Model, box: Box, values: Array) -> tuple[Array, Array]:
    """For each entry, in per-unit power: how far the point is from its nearest choice, and from its farthest."""
    network, layout, first = model.network, box.layout, box.layout.u.start
    discrete, switches, count, u = discrete_controls(network), network.switches, len(network.injections), values[layout.u]
    strength = np.zeros(len(values))
    strength[layout.angle] = network.pairs.admittance
    ends, products = network.ends, network.products
    at_bus = np.bincount(ends.bus, abs(ends.y_mutual), len(network.buses))
    strength[products.factor] = np.where(products.result < layout.vm.stop, at_bus[products.bus] / 2, 1)
    may_stop = np.flatnonzero(network.zero_unless[: 2 * count] >= 0)
    np.add.at(strength, first + network.zero_unless[may_stop], box.u.largest[may_stop])
    near = np.full(len(values), np.inf)
    np.minimum.at(near, network.choices.entry, abs(values[network.choices.entry] - network.choices.lower))
    error = np.where(np.isfinite(near), near, 0) * strength
    weight = np.maximum(values - box.lo, box.hi - values) * strength
    cancelled = u[switches.cancelling] + 1j * u[count + switches.cancelling]
    carried = values[layout.p][switches.ends] + 1j * values[layout.q][switches.ends] - cancelled
    cancelled, carried = (abs(part).reshape(2, -1).max(axis=0) for part in (cancelled, carried))
    closed = values[switches.status] > 0.5
    error[switches.status], weight[switches.status] = np.where(closed, [cancelled, carried], [carried, cancelled])
    if os.environ.get("W") == "loss":
        weight[switches.status] = carried**2 * abs(network.branches.impedance[switches.branch])
    if os.environ.get("E") == "angle":
        error[switches.status] *= abs(network.branches.impedance[switches.branch])
    if os.environ.get("E") == "z":
        error[switches.status] = near[switches.status]
    return error, weight
