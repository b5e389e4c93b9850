"""Jabr's formulation, made exact by loop constraints."""

import numpy as np
import pyomo.environ as pyo

from bounding.formulations import products as shared
from bounding.formulations.common import dispatch_model, start_dispatch, values
from bounding.formulations.products import Parts, parts, times
from cases.graph.cycles import cycle_basis, cycle_terms
from cases.problem.point import Point
from cases.trusted.problem.network import Network


class JabrLoop:
    """c^2 + s^2 = w_i w_j, and the product of W around each basis cycle is positive (Bernardelli et al., 2025).

    That is written Im = 0 and Re >= 0. The source's form, Re = the product of w, has no gradient at a feasible point.
    """

    name = "jabr-loop"

    def build(self, network: Network) -> pyo.ConcreteModel:
        model, pairs, reference = dispatch_model(network), network.pairs, network.buses.reference
        w, products = shared.add_product_variables(model, network)
        shared.add_network(model, network, w, products)
        model.jabr = pyo.Constraint(
            model.pairs, rule=lambda m, k: m.c[k] ** 2 + m.s[k] ** 2 == w[pairs.i[k]] * w[pairs.j[k]]
        )

        cycles = cycle_terms(network, cycle_basis(network))
        positive: list[Parts] = [(1.0, 0.0)] * len(cycles)
        model.partial = pyo.Expression(range(len(cycles.pair)), range(2))
        for n, (cycle, pair, sign) in enumerate(zip(cycles.cycle, cycles.pair, cycles.sign.tolist(), strict=True)):
            # Named, so that each partial product is evaluated once.
            model.partial[n, 0], model.partial[n, 1] = times(positive[cycle], products[pair], sign)
            positive[cycle] = model.partial[n, 0], model.partial[n, 1]
        # The angle from an island's first reference to any other is fixed.
        roots = np.isin(pairs.i, network.buses.roots)
        for k in np.flatnonzero(roots & reference[pairs.j]):
            positive.append(times(products[k], parts(np.exp(-1j * pairs.lower[k]))))
        model.loop = pyo.Constraint(range(len(positive)), rule=lambda _, n: positive[n][1] == 0)
        model.loop_side = pyo.Constraint(range(len(positive)), rule=lambda _, n: positive[n][0] >= 0)
        return model

    def start(self, model: pyo.ConcreteModel, network: Network, point: Point) -> None:
        start_dispatch(model, network, point)
        shared.start_flows(model, network, point)
        shared.start_products(model, network, point)

    def point(self, model: pyo.ConcreteModel, network: Network) -> Point:
        return shared.point_of(model, network, np.sqrt(abs(values(model.w))), values(model.c) + 1j * values(model.s))
