"""The links and products of a network at a point, and the variables that they define."""

from dataclasses import replace

import numpy as np

from cases.arrays import Array, sum_by
from cases.problem.point import Point, flows
from cases.trusted.problem.network import Links, Network


def first_terms(links: Links) -> Array:
    """The place of each link's first term. That is an injection, or for a constraint the value of its sum."""
    return np.searchsorted(links.row, np.arange(len(links)))


def sum_entries(network: Network) -> Array:
    """The entries of u that are the values of sums."""
    size = len(network.injections.lower)
    return np.arange(size - len(network.problem.tables["sum"]), size)


def link_terms(network: Network, point: Point, flow: Array) -> Array:
    """The value of each term. `flow` is the point's."""
    entries = np.concatenate([point.vm, np.zeros(len(network.pairs)), flow.real, flow.imag, point.u])
    return network.links.factor * entries[network.links.entry]


def link_excess(network: Network, point: Point, flow: Array) -> Array:
    """How far each link's sum is over its limit."""
    links = network.links
    return sum_by(links.row, link_terms(network, point, flow), len(links)) - links.limit


def product_results(network: Network, point: Point) -> Array:
    """The squared voltage before each ideal transformer, and the Q of each shunt."""
    entries = np.concatenate([point.vm**2, np.zeros(network.first_u - len(point.vm)), point.u])
    return entries[network.products.result]


def with_variables(network: Network, point: Point) -> Point:
    """The point, with the values that its voltages and injections give to the variables."""
    if not len(network.injections.variable_bus):
        return point
    u, products, w = point.u.copy(), network.products, point.vm[network.products.bus] ** 2
    u[products.factor[w > 0] - network.first_u] = product_results(network, point)[w > 0] / w[w > 0]
    u[sum_entries(network)] = 0
    excess = link_excess(network, replace(point, u=u.copy()), flows(network, point))
    u[sum_entries(network)] = excess[network.links.kind == "constraint"]
    return replace(point, u=u)
