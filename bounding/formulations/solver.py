"""Solving a Pyomo formulation with CasADi's IPOPT. Its expressions are translated once, for all starts."""

import operator
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import casadi
import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import numeric_expr as nodes

from bounding.formulations.common import Formulation
from bounding.local.casadi_model import objective_scale
from bounding.local.ipopt import Nlp, NlpAnswer
from bounding.stop import Stop
from cases.arrays import Array
from cases.errors import InputError
from cases.problem.links import with_variables
from cases.problem.point import Point, Prices
from cases.trusted.problem.network import Network
from relaxations.algebra.intervals import Interval

_OPERATORS: dict[type, Callable[..., Any]] = {
    nodes.SumExpression: lambda *terms: sum(terms[1:], terms[0]),
    nodes.ProductExpression: operator.mul,
    nodes.DivisionExpression: operator.truediv,
    nodes.PowExpression: operator.pow,
    nodes.NegationExpression: operator.neg,
}


class FormulationSolver:
    def __init__(self, network: Network, formulation: Formulation, stop: Stop) -> None:
        self._network, self._formulation = network, formulation
        self.model = model = formulation.build(network)
        self._variables = list(model.component_data_objects(pyo.Var))
        self._rows = list(model.component_data_objects(pyo.Constraint, active=True))
        self._unit = objective_scale(network)
        x = casadi.SX.sym("x", len(self._variables))
        known = dict(zip(map(id, self._variables), casadi.vertsplit(x), strict=True))
        cost = casadi.SX(translate(next(model.component_data_objects(pyo.Objective, active=True)).expr, known))
        rows = casadi.vertcat(casadi.SX(0, 1), *(translate(row.body, known) for row in self._rows))
        bounds = _ranges([(v.value, v.value) if v.fixed else v.bounds for v in self._variables])
        self._nlp = Nlp(x, cost / self._unit, rows, bounds, _ranges([(c.lb, c.ub) for c in self._rows]), stop)

    def solve(self, start: Point, near: bool = False) -> Point:
        """Where IPOPT ends from this start, feasible or not. The point has prices if IPOPT converged."""
        self._formulation.start(self.model, self._network, start)
        answer = self._nlp.solve(
            np.array([variable.value or 0.0 for variable in self._variables]), "near" if near else "far"
        )
        for variable, value in zip(self._variables, answer.x.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
        point = with_variables(self._network, self._formulation.point(self.model, self._network))
        return replace(point, prices=self._prices(answer, point)) if answer.converged else point

    def _prices(self, answer: NlpAnswer, point: Point) -> Prices:
        """Read from the components of the usual names. One that a model lacks has no price."""
        network, buses, pairs = self._network, len(self._network.buses), self._network.pairs
        multiplier = dict(zip(map(id, self._variables + self._rows), [*answer.on_bounds, *answer.on_rows], strict=True))

        def of(name: str, size: int) -> Array:
            prices = np.zeros(size)
            for index, item in getattr(self.model, name, {}).items():
                prices[index] = multiplier.get(id(item), 0.0) * self._unit
            return prices

        return Prices(
            -of("active_balance", buses) - 1j * of("reactive_balance", buses),
            of("vm", buses) + of("voltage_limit", buses) * 2 * point.vm,
            of("u", len(network.injections.lower)),
            of("flow_limit", len(network.ends))
            * np.where(network.ends.limits_current, point.vm[network.ends.bus] ** 2, 1),
            of("angle_limit", len(pairs))
            + (of("angle_min", len(pairs)) + of("angle_max", len(pairs))) * point.vm[pairs.i] * point.vm[pairs.j],
        )


def translate(node: Any, known: dict[int, Any]) -> Any:
    """A Pyomo expression in CasADi. `known` maps the `id` of each variable, and gains the named expressions."""
    if id(node) in known:
        return known[id(node)]
    if not pyo.is_potentially_variable(node):
        return float(pyo.value(node))
    arguments = [translate(argument, known) for argument in node.args]
    if node.is_named_expression_type():
        return known.setdefault(id(node), arguments[0])
    if isinstance(node, nodes.UnaryFunctionExpression):
        return getattr(casadi, node.getname().replace("abs", "fabs"))(*arguments)
    for kind, apply in _OPERATORS.items():
        if isinstance(node, kind):
            return apply(*arguments)
    raise InputError(f"the formulation uses {type(node).__name__}, which cannot be passed to IPOPT")


def _ranges(limits: list[tuple[float | None, float | None]]) -> Interval:
    lo, hi = np.array(limits, float).reshape(-1, 2).T
    return Interval(np.where(np.isnan(lo), -np.inf, lo), np.where(np.isnan(hi), np.inf, hi))
