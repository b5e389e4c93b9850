"""The formulations whose voltages are V = e + jf."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from bounding.formulations import products as shared
from bounding.formulations.common import add_balance, add_injection_rows, dispatch_model, start_dispatch, values
from bounding.formulations.products import Parts, parts, times
from bounding.local.casadi_model import has_balance
from cases.arrays import sum_by
from cases.problem.point import Point, currents
from cases.trusted.problem.network import Network


class Rectangular:
    """The voltage-only QCQP, with flow variables for the limited ends (Bienstock et al., 2020, section 6.2)."""

    name = "rectangular"

    def build(self, network: Network) -> pyo.ConcreteModel:
        model = dispatch_model(network)
        self._add_rows(model, network, shared.add_voltages(model, network))
        return model

    def start(self, model: pyo.ConcreteModel, network: Network, point: Point) -> None:
        start_dispatch(model, network, point)
        shared.start_parts(model.e, model.f, point.voltage)
        shared.start_flows(model, network, point)
        self._start_rest(model, network, point)

    def point(self, model: pyo.ConcreteModel, network: Network) -> Point:
        voltage = values(model.e) + 1j * values(model.f)
        return shared.point_of(model, network, abs(voltage), shared.pair_products(network, voltage))

    def _add_rows(self, model: pyo.ConcreteModel, network: Network, voltages: list[Parts]) -> None:
        shared.add_network(model, network, *shared.voltage_products(network, voltages))

    def _start_rest(self, model: pyo.ConcreteModel, network: Network, point: Point) -> None:
        """Sets the variables that a subclass adds."""


class CurrentVoltage(Rectangular):
    """Currents I = Y V at the buses, so that the network is linear and only V conj(I) is not (Cain et al., 2012)."""

    name = "iv"

    def _add_rows(self, model: pyo.ConcreteModel, network: Network, voltages: list[Parts]) -> None:
        terms = [[times(parts(shunt), v)] for shunt, v in zip(network.buses.shunt, voltages, strict=True)]
        for bus, current in zip(network.ends.bus.tolist(), _end_currents(network, voltages), strict=True):
            terms[bus].append(current)
        injected = _add_currents(model, [(sum(re for re, _ in each), sum(im for _, im in each)) for each in terms])
        power = {i: times(voltages[i], injected[i], -1) for i in np.flatnonzero(has_balance(network)).tolist()}
        add_injection_rows(model, network, power)
        w, products = shared.voltage_products(network, voltages)
        shared.add_rated_flows(model, network, w, shared.end_flows(network, w, products))
        shared.add_limits(model, network, w, products)

    def _start_rest(self, model: pyo.ConcreteModel, network: Network, point: Point) -> None:
        leaving = sum_by(network.ends.bus, currents(network, point), len(network.buses))
        shared.start_parts(model.ir, model.ii, leaving + network.buses.shunt * point.voltage)


class PowerCurrentVoltage(Rectangular):
    """Power and current at every branch end, with Ohm's law and S = V conj(I) (Bienstock et al., 2020, section 6.1)."""

    name = "siv"

    def _add_rows(self, model: pyo.ConcreteModel, network: Network, voltages: list[Parts]) -> None:
        current = _add_currents(model, _end_currents(network, voltages))
        w, products = shared.voltage_products(network, voltages)
        flow = {e: times(voltages[bus], current[e], -1) for e, bus in enumerate(network.ends.bus.tolist())}
        shared.add_flow_variables(model, network, w, flow)
        add_balance(model, network, w, model.p, model.q)
        shared.add_limits(model, network, w, products)

    def _start_rest(self, model: pyo.ConcreteModel, network: Network, point: Point) -> None:
        shared.start_parts(model.ir, model.ii, currents(network, point))


class Mixed(Rectangular):
    """Jabr's variables w, c and s, each defined by the voltages (Bienstock et al., 2020, section 6.5)."""

    name = "mixed"

    def _add_rows(self, model: pyo.ConcreteModel, network: Network, voltages: list[Parts]) -> None:
        w, products = shared.voltage_products(network, voltages)
        shared.add_network(model, network, *shared.add_product_variables(model, network))
        model.define_w = pyo.Constraint(model.buses, rule=lambda m, i: m.w[i] == w[i])
        model.define_c = pyo.Constraint(model.pairs, rule=lambda m, k: m.c[k] == products[k][0])
        model.define_s = pyo.Constraint(model.pairs, rule=lambda m, k: m.s[k] == products[k][1])

    def _start_rest(self, model: pyo.ConcreteModel, network: Network, point: Point) -> None:
        shared.start_products(model, network, point)


class Matrix(Rectangular):
    """Linear rows in X, with X = x x' for x = (e, f) on the entries used (Bienstock et al., 2020, model 107)."""

    name = "matrix"

    def _add_rows(self, model: pyo.ConcreteModel, network: Network, voltages: list[Parts]) -> None:
        n, x = len(voltages), [*model.e.values(), *model.f.values()]
        pairs = list(zip(network.pairs.i.tolist(), network.pairs.j.tolist(), strict=True))
        entries = [(k, k) for k in range(2 * n)]
        entries += [entry for i, j in pairs for entry in ((i, j), (n + i, n + j), (i, n + j), (j, n + i))]
        model.X = matrix = pyo.Var(entries)
        model.rank_one = pyo.Constraint(entries, rule=lambda m, a, b: m.X[a, b] == x[a] * x[b])
        w = [matrix[i, i] + matrix[n + i, n + i] for i in range(n)]
        products = [(matrix[i, j] + matrix[n + i, n + j], matrix[j, n + i] - matrix[i, n + j]) for i, j in pairs]
        shared.add_network(model, network, w, products)

    def _start_rest(self, model: pyo.ConcreteModel, network: Network, point: Point) -> None:
        x = np.append(point.voltage.real, point.voltage.imag).tolist()
        for (a, b), variable in model.X.items():
            variable.set_value(x[a] * x[b])


def _end_currents(network: Network, voltages: list[Parts]) -> list[Parts]:
    ends = network.ends
    own = [times(parts(y), voltages[i]) for y, i in zip(ends.y_self, ends.bus, strict=True)]
    other = [times(parts(y), voltages[j]) for y, j in zip(ends.y_mutual, ends.other, strict=True)]
    return [(a[0] + b[0], a[1] + b[1]) for a, b in zip(own, other, strict=True)]


def _add_currents(model: pyo.ConcreteModel, linear: list[Parts]) -> list[tuple[Any, Any]]:
    each = range(len(linear))
    model.ir, model.ii = pyo.Var(each), pyo.Var(each)
    model.ohm_real = pyo.Constraint(each, rule=lambda m, k: m.ir[k] == linear[k][0])
    model.ohm_imaginary = pyo.Constraint(each, rule=lambda m, k: m.ii[k] == linear[k][1])
    return [(model.ir[k], model.ii[k]) for k in each]
