"""The polar formulation."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from bounding.formulations.common import (
    add_balance,
    add_flow_limits,
    assign,
    bounded,
    dispatch_model,
    end_power,
    link_constraints,
    start_dispatch,
    values,
)
from bounding.local.casadi_model import angled_pairs
from cases.problem.point import Point
from cases.trusted.problem.network import Network


class Polar:
    """Voltage magnitudes `vm` and angles `va`, as in MATPOWER."""

    name = "polar"
    takes_additions = True

    def build(self, network: Network) -> pyo.ConcreteModel:
        ends = network.ends
        model = dispatch_model(network)
        add_polar_voltages(model, network)

        def power(e: int) -> tuple[Any, Any]:
            i, j = ends.bus[e], ends.other[e]
            both, angle = model.vm[i] * model.vm[j], model.va[i] - model.va[j]
            return end_power(network, e, model.vm[i] ** 2, both * pyo.cos(angle), both * pyo.sin(angle))

        flows = [power(e) for e in model.ends]
        model.p = pyo.Expression(model.ends, rule=lambda _, e: flows[e][0])
        model.q = pyo.Expression(model.ends, rule=lambda _, e: flows[e][1])
        w = [model.vm[i] ** 2 for i in model.buses]
        add_balance(model, network, w, model.p, model.q)
        add_flow_limits(model, network, w, model.p, model.q)
        if len(network.injections.variable_bus):
            _add_links_and_products(model, network, w)
        return model

    def start(self, model: pyo.ConcreteModel, network: Network, point: Point) -> None:
        start_dispatch(model, network, point)
        assign(model.vm, point.vm)
        assign(model.va, point.va)

    def point(self, model: pyo.ConcreteModel, network: Network) -> Point:
        return Point(values(model.vm), values(model.va), values(model.u))


def _add_links_and_products(model: pyo.ConcreteModel, network: Network, w: list[Any]) -> None:
    """Add the products, and the links that involve a flow or a voltage. The model already has the other links."""
    links, products = network.links, network.products
    others = [*[None] * len(network.pairs), *model.p.values(), *model.q.values(), *model.u.values()]
    chosen, squared = np.unique(links.row[links.entry < network.first_u]), [*w, *others]
    model.network_link = link_constraints(network, chosen, [*model.vm.values(), *others])
    model.product = pyo.Constraint(
        range(len(products)),
        rule=lambda _, k: squared[products.result[k]] == squared[products.factor[k]] * w[products.bus[k]],
    )


def add_polar_voltages(model: pyo.ConcreteModel, network: Network) -> None:
    model.vm = bounded(network.buses.vmin, network.buses.vmax)
    add_bus_angles(model, network)


def add_bus_angles(model: pyo.ConcreteModel, network: Network) -> None:
    """The angles `va`, fixed at the references, with the limits on their differences."""
    buses, pairs = network.buses, network.pairs
    model.va = bounded(*(np.where(buses.reference, buses.angle, side * np.inf) for side in (-1, 1)))
    model.angle_limit = pyo.Constraint(
        angled_pairs(network).tolist(),
        rule=lambda m, k: (pairs.lower[k], m.va[pairs.i[k]] - m.va[pairs.j[k]], pairs.upper[k]),
    )
