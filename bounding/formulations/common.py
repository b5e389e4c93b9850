"""The parts that every Pyomo formulation shares: injections, costs, balance and limits. All is in per unit."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pyomo.environ as pyo

from bounding.local.casadi_model import has_balance, objective_scale
from cases.arrays import Array
from cases.errors import InputError
from cases.problem.choices import has_choices
from cases.problem.cost_values import piecewise_costs
from cases.problem.point import Point
from cases.trusted.problem.network import Network


@runtime_checkable
class Formulation(Protocol):
    """A Pyomo model of the problem, and the way between its variables and an operating point."""

    name: str

    def build(self, network: Network) -> pyo.ConcreteModel: ...

    def start(self, model: pyo.ConcreteModel, network: Network, point: Point) -> None: ...

    def point(self, model: pyo.ConcreteModel, network: Network) -> Point: ...


@runtime_checkable
class Approximation(Protocol):
    """A formulation that says whether it only approximates the problem, so that its cost is no upper bound."""

    approximate: bool


@runtime_checkable
class TakesAdditions(Protocol):
    """A formulation that says whether it has every link and product, which constraints and controls need."""

    takes_additions: bool


def dispatch_model(network: Network, reactive: bool = True) -> pyo.ConcreteModel:
    """A model with the sets, the injections `u` (every P, then every Q), their links, and the `cost`.

    The links that hold a flow or a voltage are left out, and without `reactive`, so are those that hold a Q.
    """
    injections, links, costs = network.injections, network.links, network.costs
    model = pyo.ConcreteModel(network.name)
    model.buses = pyo.RangeSet(0, len(network.buses) - 1)
    model.ends = pyo.RangeSet(0, len(network.ends) - 1)
    model.pairs = pyo.RangeSet(0, len(network.pairs) - 1)
    model.u = bounded(injections.finite_lower, injections.finite_upper)

    unit = objective_scale(network)
    slope, intercept = (costs.slope / unit).tolist(), (costs.intercept / unit).tolist()
    usable = (links.entry >= network.first_u) & (reactive | (links.entry < network.first_u + len(injections)))
    chosen = np.setdiff1d(np.arange(len(links)), links.row[~usable])
    model.link = link_constraints(network, chosen, [*[None] * network.first_u, *model.u.values()])
    model.envelope = pyo.Var(costs.piecewise.tolist())
    model.segment = pyo.Constraint(
        range(len(slope)),
        rule=lambda m, k: m.envelope[costs.owner[k]] >= slope[k] * m.u[costs.owner[k]] + intercept[k],
    )
    terms = [
        float(costs.coefficients[degree, k]) * model.u[k] ** int(degree)
        for degree, k in zip(*np.nonzero(costs.coefficients), strict=True)
    ]
    model.cost = pyo.Objective(expr=sum(terms) + unit * sum(model.envelope.values()))
    return model


def link_constraints(network: Network, chosen: Array, entries: Sequence[Any]) -> pyo.Constraint:
    """The `chosen` links, given an expression for each entry of a box that they hold."""
    links, terms = network.links, _grouped(network.links.row)

    def link(_: Any, k: int) -> Any:
        total = sum(float(links.factor[n]) * entries[links.entry[n]] for n in terms[k])
        return (links.limit[k] if links.equal[k] else None), total, links.limit[k]

    return pyo.Constraint(chosen.tolist(), rule=link)


def require_suitable(formulation: Formulation, network: Network) -> None:
    """Refuse a formulation that would leave out the user's constraints or controls."""
    if has_choices(network):
        remedy = "`solve` does, and so does `local` with polar; a relaxation can be exported"
        raise InputError(f"the formulation {formulation.name}, as a model, cannot take discrete controls: {remedy}")
    takes_them = isinstance(formulation, TakesAdditions) and formulation.takes_additions
    if len(network.injections.variable_bus) and not takes_them:
        raise InputError(f"the formulation {formulation.name} cannot take constraints or controls; polar can")


def bounded(lower: Array, upper: Array) -> pyo.Var:
    return pyo.Var(range(len(lower)), bounds=lambda _, k: (float(lower[k]), float(upper[k])))


def add_injection_rows(model: pyo.ConcreteModel, network: Network, taken: Mapping[int, Sequence[Any]]) -> None:
    """What is injected at each of these buses feeds its load, and the P and Q that are `taken`."""
    sources, load = _grouped(network.injections.bus), network.buses.load

    def balance(part: int, load: Array) -> pyo.Constraint:
        def rule(m: Any, i: int) -> Any:
            return load[i], sum(m.u[part * len(network.injections) + k] for k in sources[i]) - taken[i][part], load[i]

        return pyo.Constraint([i for i in taken if part < len(taken[i])], rule=rule)

    model.active_balance, model.reactive_balance = balance(0, load.real), balance(1, load.imag)


def add_balance(model: pyo.ConcreteModel, network: Network, w: Sequence[Any], p: Any, q: Any) -> None:
    """Power balance, given each bus's |V|^2 and the power into each branch end."""
    leaving, shunt = _grouped(network.ends.bus), network.buses.shunt.tolist()
    taken = {
        i: (sum(p[e] for e in leaving[i]) + shunt[i].real * w[i], sum(q[e] for e in leaving[i]) - shunt[i].imag * w[i])
        for i in np.flatnonzero(has_balance(network)).tolist()
    }
    add_injection_rows(model, network, taken)


def add_flow_limits(model: pyo.ConcreteModel, network: Network, w: Sequence[Any], p: Any, q: Any) -> None:
    def limit(m: Any, e: int) -> Any:
        ends, rating = network.ends, float(network.ends.limit[e])
        squared = p[e] ** 2 if ends.limits_active[e] else p[e] ** 2 + q[e] ** 2
        return squared / (2 * rating) - rating / 2 * (w[ends.bus[e]] if ends.limits_current[e] else 1) <= 0

    model.flow_limit = pyo.Constraint(np.flatnonzero(np.isfinite(network.ends.limit)).tolist(), rule=limit)
    most = network.ends.pq_limit
    limited = np.flatnonzero(np.isfinite(most)).tolist()
    model.p_limit = pyo.Constraint(limited, rule=lambda _, e: (-most[e], p[e], most[e]))
    model.q_limit = pyo.Constraint(limited, rule=lambda _, e: (-most[e], q[e], most[e]))


def end_power(network: Network, e: int, w: Any, real: Any, imaginary: Any) -> tuple[Any, Any]:
    """P and Q into an end, from |V|^2 there and the parts of V conj(V_other)."""
    y, m = complex(network.ends.y_self[e]), complex(network.ends.y_mutual[e])
    return y.real * w + m.real * real + m.imag * imaginary, m.real * imaginary - m.imag * real - y.imag * w


def start_dispatch(model: pyo.ConcreteModel, network: Network, point: Point) -> None:
    assign(model.u, point.u)
    assign(model.envelope, piecewise_costs(network.costs, point.u) / objective_scale(network))


def assign(variables: pyo.Var, numbers: Array) -> None:
    for variable, number in zip(variables.values(), numbers.tolist(), strict=True):
        variable.set_value(number, skip_validation=True)


def values(variables: pyo.Var) -> Array:
    return np.array([variable.value for variable in variables.values()], float)


def _grouped(bus: Array) -> dict[int, list[int]]:
    groups = defaultdict(list)
    for k, i in enumerate(bus.tolist()):
        groups[i].append(k)
    return groups
