"""What switching one element would do to the cost, to first order, at the prices of a local optimum."""

import numpy as np

from cases.arrays import Array
from cases.problem.choices import discrete_controls
from cases.problem.cost_values import entry_costs
from cases.problem.point import Point, flows, pair_angles
from cases.trusted.problem.network import Network


def estimated_effects(network: Network, point: Point, selection: Array) -> Array:
    """For each choice, what going to it from the point's `selection` may add. It is 0 where prices say nothing."""
    discrete, first, switches, prices = discrete_controls(network), network.first_u, network.switches, point.prices
    slopes = np.zeros(first + len(point.u) + 1)
    if prices:
        flow = flows(network, point)
        on_ends = (prices.balance[network.ends.bus].conj() * flow).real + prices.flow * abs(flow)
        on_angles = abs(prices.angle * pair_angles(network, point))[switches.pair]
        slopes[switches.status] = on_ends[switches.ends].reshape(2, -1).sum(axis=0) + on_angles
        price, status = prices.balance[network.injections.bus], network.zero_unless[: 2 * len(network.injections)]
        costs = entry_costs(network.costs, point.u)
        losses = costs[: len(status)] - np.append(price.real, price.imag) * point.u[: len(status)]
        np.add.at(slopes, first + status[status >= 0], losses[status >= 0])
        slopes[first + np.unique(status[status >= 0])] += costs[np.unique(status[status >= 0])]
    return slopes[discrete.entry[discrete.owner]] * (discrete.level - discrete.level[selection][discrete.owner])
