"""What the formulations without angle variables share. They see a pair through W = V_i conj(V_j), as two parts."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from bounding.formulations.common import add_balance, add_flow_limits, assign, bounded, end_power, values
from bounding.local.casadi_model import angled_pairs
from cases.arrays import Array
from cases.problem.point import Point, flows
from cases.trusted.basics import is_fixed
from cases.trusted.problem.network import Network
from relaxations.lifting.angle_fit import AngleFit

Parts = tuple[Any, Any]

# Limits of -90 and 90 degrees are a little further apart than pi once they are rounded outward.
_HALF_TURN = np.pi + 1e-12


def times(a: Parts, b: Parts, sign: int = 1) -> Parts:
    """a b, or with `sign` -1, a conj(b)."""
    return a[0] * b[0] - sign * a[1] * b[1], a[1] * b[0] + sign * a[0] * b[1]


def parts(number: complex) -> Parts:
    return float(number.real), float(number.imag)


def add_voltages(model: pyo.ConcreteModel, network: Network) -> list[Parts]:
    """V = e + jf, with each reference on the ray of its angle."""
    buses = network.buses
    # These bounds only help global solvers. They are slack, so that the voltage limit alone has a price.
    model.e, model.f = (bounded(-1.1 * buses.vmax, 1.1 * buses.vmax) for _ in "ef")
    voltages = [(model.e[i], model.f[i]) for i in model.buses]
    turned = {
        i: times(voltages[i], parts(np.exp(-1j * buses.angle[i]))) for i in np.flatnonzero(buses.reference).tolist()
    }
    model.reference = pyo.Constraint(list(turned), rule=lambda _, i: turned[i][1] == 0)
    model.reference_side = pyo.Constraint(list(turned), rule=lambda _, i: turned[i][0] >= 0)
    return voltages


def voltage_products(network: Network, voltages: Sequence[Parts]) -> tuple[list[Any], list[Parts]]:
    """Each bus's w, and each pair's W."""
    pairs = zip(network.pairs.i.tolist(), network.pairs.j.tolist(), strict=True)
    return [e**2 + f**2 for e, f in voltages], [times(voltages[i], voltages[j], -1) for i, j in pairs]


def add_product_variables(model: pyo.ConcreteModel, network: Network) -> tuple[list[Any], list[Parts]]:
    """Variables w for the buses, and c + js for the pairs."""
    vmax, pairs = 1.1 * network.buses.vmax, network.pairs
    model.w = bounded(-(vmax**2), vmax**2)
    model.c, model.s = (bounded(-vmax[pairs.i] * vmax[pairs.j], vmax[pairs.i] * vmax[pairs.j]) for _ in "cs")
    return list(model.w.values()), [(model.c[k], model.s[k]) for k in model.pairs]


def add_limits(model: pyo.ConcreteModel, network: Network, w: Sequence[Any], products: Sequence[Parts]) -> None:
    """The limits on voltages and angles. One wider than 180 degrees is no pair of half planes, and needs |W|."""
    buses, pairs, angled = network.buses, network.pairs, angled_pairs(network)
    width = np.where(is_fixed(pairs.lower, pairs.upper), 0, pairs.upper - pairs.lower)
    middle = (pairs.upper + pairs.lower) / 2
    model.voltage_limit = pyo.Constraint(model.buses, rule=lambda _, i: (buses.vmin[i] ** 2, w[i], buses.vmax[i] ** 2))

    def turned(k: int, angle: Array) -> Parts:
        return times(products[k], parts(np.exp(-1j * angle[k])))

    def around_middle(_: Any, k: int) -> Any:
        least = math.cos(width[k] / 2) * pyo.sqrt(w[pairs.i[k]] * w[pairs.j[k]]) if width[k] else 0
        return turned(k, middle)[0] - least >= 0

    narrow, fixed = angled[width[angled] <= _HALF_TURN].tolist(), angled[width[angled] == 0].tolist()
    model.angle_min = pyo.Constraint(narrow, rule=lambda _, k: (0, turned(k, pairs.lower)[1], None if width[k] else 0))
    model.angle_max = pyo.Constraint(sorted({*narrow} - {*fixed}), rule=lambda _, k: turned(k, pairs.upper)[1] <= 0)
    wide = angled[(width[angled] > _HALF_TURN) & (width[angled] < 2 * np.pi)].tolist()
    model.angle_side = pyo.Constraint(fixed + wide, rule=around_middle)


def end_flows(network: Network, w: Sequence[Any], products: Sequence[Parts]) -> list[Parts]:
    ends = network.ends
    each = enumerate(zip(ends.bus.tolist(), ends.pair.tolist(), ends.sign.tolist(), strict=True))
    return [end_power(network, e, w[i], products[k][0], sign * products[k][1]) for e, (i, k, sign) in each]


def add_flow_variables(model: pyo.ConcreteModel, network: Network, w: Sequence[Any], flow: dict[int, Parts]) -> None:
    """Variables p and q for these ends' flows, which keep the flow limits quadratic."""
    model.p, model.q = pyo.Var(list(flow)), pyo.Var(list(flow))
    model.active_flow = pyo.Constraint(list(flow), rule=lambda m, e: m.p[e] == flow[e][0])
    model.reactive_flow = pyo.Constraint(list(flow), rule=lambda m, e: m.q[e] == flow[e][1])
    add_flow_limits(model, network, w, model.p, model.q)


def add_rated_flows(model: pyo.ConcreteModel, network: Network, w: Sequence[Any], flow: Sequence[Parts]) -> None:
    rated = np.flatnonzero(np.isfinite(network.ends.limit) | np.isfinite(network.ends.pq_limit))
    add_flow_variables(model, network, w, {e: flow[e] for e in rated.tolist()})


def add_network(model: pyo.ConcreteModel, network: Network, w: Sequence[Any], products: Sequence[Parts]) -> None:
    """Balance and every limit, in terms of w and W."""
    flow = end_flows(network, w, products)
    add_balance(model, network, w, [p for p, _ in flow], [q for _, q in flow])
    add_rated_flows(model, network, w, flow)
    add_limits(model, network, w, products)


def start_parts(real: pyo.Var, imaginary: pyo.Var, numbers: Array) -> None:
    assign(real, numbers.real)
    assign(imaginary, numbers.imag)


def start_flows(model: pyo.ConcreteModel, network: Network, point: Point) -> None:
    start_parts(model.p, model.q, flows(network, point)[list(model.p.keys())])


def start_products(model: pyo.ConcreteModel, network: Network, point: Point) -> None:
    assign(model.w, point.vm**2)
    start_parts(model.c, model.s, pair_products(network, point.voltage))


def pair_products(network: Network, voltage: Array) -> Array:
    return voltage[network.pairs.i] * voltage[network.pairs.j].conj()


def point_of(model: pyo.ConcreteModel, network: Network, vm: Array, products: Array) -> Point:
    """Each pair's angle is taken nearest to the middle of its range, so bus angles may pass 180 degrees."""
    middle = (network.pairs.lower + network.pairs.upper) / 2
    return Point(vm, AngleFit(network)(middle + np.angle(products * np.exp(-1j * middle)))[0], values(model.u))
