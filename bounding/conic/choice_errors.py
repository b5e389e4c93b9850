"""How far a relaxed point is from each discrete control's choices. This only steers the search."""

from typing import NamedTuple

import numpy as np
import qdldl
from scipy import sparse

from cases.arrays import Array, sum_by
from cases.trusted.problem.network import Network
from relaxations.lifting.box import Box


class ChoiceErrors(NamedTuple):
    """For each entry of a box that is a discrete control: the `value` that the point's voltages and injections imply.

    `error` is the power, in per unit, that would shift if it took its nearest choice, and `largest_error` its farthest.
    """

    value: Array
    error: Array
    largest_error: Array


def choice_errors(network: Network, box: Box, values: Array) -> ChoiceErrors:
    layout, products, choices, value = box.layout, network.products, network.choices, values.copy()
    of_taps, result = products.result < layout.vm.stop, values[products.result]
    value[products.factor] = np.where(of_taps, result**2, result) / np.maximum(values[products.bus] ** 2, 1e-9)
    strength, at_buses = np.zeros(len(values)), sum_by(network.ends.bus, abs(network.ends.y_mutual), layout.vm.stop)
    strength[layout.angle] = network.pairs.admittance
    strength[products.factor] = np.where(of_taps, at_buses[products.bus] / 2, 1)
    outputs = np.flatnonzero(network.zero_unless[: 2 * len(network.injections)] >= 0)
    np.add.at(strength, layout.u.start + network.zero_unless[outputs], box.u.largest[outputs])
    nearest = box.hi - box.lo
    np.minimum.at(nearest, choices.entry, abs(value[choices.entry] - choices.lower))
    error, largest_error = nearest * strength, np.maximum(value - box.lo, box.hi - value) * strength
    if len(status := network.switches.status):
        error[status], largest_error[status] = _of_switches(network, box, values)
    return ChoiceErrors(value, error, largest_error)


def _of_switches(network: Network, box: Box, values: Array) -> tuple[Array, Array]:
    """Each switch's error and its flow.

    A status just under 1 is enough to free a branch's angle, so the error counts the flow that would have to circle
    through the branch.
    """
    switches, layout, status = network.switches, box.layout, values[network.switches.status]
    p, q = network.injections.powers(values[layout.u])
    carried, share = values[layout.p] + 1j * values[layout.q], np.ones(len(network.branches))
    carried[switches.ends] -= (p + 1j * q)[switches.cancelling]
    share[switches.branch] = status
    circling = _circling_flows(network, values[layout.vm], carried, share)[switches.branch]
    flow = abs(carried[switches.ends]).reshape(2, -1).max(axis=0)
    return circling + 2 * flow * np.minimum((1 - status) / np.maximum(status, 1e-9), 1), flow


def _circling_flows(network: Network, vm: Array, carried: Array, share: Array) -> Array:
    """The flows that would make the angles obey the cycles, if each branch had this `share` of its admittance."""
    branches, ends, count = network.branches, network.ends, len(network.buses)
    i, j, k = branches.source, branches.target, slice(len(branches))
    angle = np.angle((carried[k] - share * ends.y_self[k].conj() * vm[i] ** 2) / ends.y_mutual[k].conj())
    weight, each = np.minimum(abs(ends.y_mutual[k]), 1e4) * share + 1e-6, np.arange(count)
    places = np.concatenate([np.minimum(i, j), i, j, each]), np.concatenate([np.maximum(i, j), i, j, each])
    laplacian = sparse.csc_matrix((np.concatenate([-weight, weight, weight, np.full(count, 1e-8)]), places))
    va = qdldl.Solver(laplacian, upper=True).solve(sum_by(i, weight * angle, count) - sum_by(j, weight * angle, count))
    return weight * abs(angle - va[i] + va[j])
