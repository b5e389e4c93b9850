"""The DC approximation."""

import numpy as np
import pyomo.environ as pyo

from bounding.formulations.common import add_injection_rows, assign, dispatch_model, start_dispatch, values
from bounding.formulations.polar import add_bus_angles
from bounding.local.casadi_model import has_balance
from cases.errors import InputError
from cases.problem.point import Point
from cases.trusted.problem.network import Network


class DirectCurrent:
    """An approximation, and no bound: MATPOWER's DC model, with unit voltages, no losses and no reactive power."""

    name = "dc"
    approximate = True

    def build(self, network: Network) -> pyo.ConcreteModel:
        branches, count = network.branches, len(network.injections)
        if len(none := np.flatnonzero(branches.impedance.imag == 0)):
            raise InputError(f"branch row {branches.row[none[0]] + 1} has no reactance, which the DC model needs")
        model = dispatch_model(network, reactive=False)
        for k in range(count, 2 * count):
            model.u[k].bounds = 0, 0
        add_bus_angles(model, network)
        b, shift = (1 / (branches.impedance.imag * branches.tap)).tolist(), branches.shift.tolist()
        source, target = branches.source.tolist(), branches.target.tolist()
        model.p = pyo.Expression(range(len(b)), rule=lambda m, k: b[k] * (m.va[source[k]] - m.va[target[k]] - shift[k]))
        limit = np.minimum(branches.limit, branches.pq_limit)
        rated = np.flatnonzero(np.isfinite(limit)).tolist()
        model.flow_limit = pyo.Constraint(rated, rule=lambda m, k: (-limit[k], m.p[k], limit[k]))
        taken = network.buses.shunt.real.tolist()
        for k, flow in model.p.items():
            taken[source[k]], taken[target[k]] = taken[source[k]] + flow, taken[target[k]] - flow
        connected = np.isin(np.arange(len(taken)), [*source, *target, *network.injections.bus]) & has_balance(network)
        add_injection_rows(model, network, {i: (taken[i],) for i in np.flatnonzero(connected).tolist()})
        return model

    def start(self, model: pyo.ConcreteModel, network: Network, point: Point) -> None:
        start_dispatch(model, network, point)
        assign(model.va, point.va)

    def point(self, model: pyo.ConcreteModel, network: Network) -> Point:
        return Point(np.ones(len(network.buses)), values(model.va), values(model.u))
