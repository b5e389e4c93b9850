"""What a relaxed point says: voltages near it, and where it is furthest from being an operating point."""

from dataclasses import dataclass

import numpy as np

from bounding.conic.levels import Level
from cases.arrays import Array, Frozen
from cases.problem.cost_values import polynomial_costs
from cases.problem.point import Point
from relaxations.choices.switches import open_pairs
from relaxations.lifting.angle_fit import AngleFit
from relaxations.lifting.box import Box
from relaxations.lifting.objective import curved_costs
from relaxations.model import Model


@dataclass(frozen=True, eq=False)
class Relaxed(Frozen):
    """A relaxation's solution, and the errors that keep it from being an operating point.

    Attributes:
        values: Its value for each entry of the box. It may lie at an end of the range, or outside a range that has
            been narrowed since the solve.
        x: The relaxation's variables, for `Affine.at`.
        point: A `Point` that is fitted to it, and is seldom feasible.
        magnitude_error: For each pair, abs(y) (sqrt(w_i w_j) - abs(W_ij)) in per-unit power, y being its admittance.
        angle_error: For each pair, abs(y) times the angle between W_ij and the product of the fitted voltages.
        cost_error: For each entry of u, how far the convex envelope lies under its true cost.
    """

    values: Array
    point: Point
    magnitude_error: Array
    angle_error: Array
    cost_error: Array
    x: Array
    # That of its model, if a search chose one.
    level: Level | None = None

    @property
    def violation(self) -> Array:
        """`magnitude_error` + `angle_error`, for each pair."""
        return self.magnitude_error + self.angle_error


def read_relaxed(model: Model, fit: AngleFit, box: Box, x: Array) -> Relaxed:
    network, layout = model.network, box.layout
    pairs, costs = network.pairs, network.costs
    raw = model.coordinates(x, box)
    values = np.clip(raw, box.lo, box.hi)
    vm, u = raw[layout.vm], values[layout.u]
    va, miss = fit(values[layout.angle])
    magnitude_error = pairs.admittance * np.maximum(vm[pairs.i] * vm[pairs.j] - abs(model.space.W.at(x)), 0)
    cost_error = np.zeros(len(u))
    if len(costs.curved):
        cost, unit = curved_costs(model.space)
        charged = cost.at(x) * unit
        cost_error[costs.curved] = np.maximum(polynomial_costs(costs, u)[costs.curved] - charged, 0)
    errors = np.array([magnitude_error, pairs.admittance * abs(miss)]) * ~open_pairs(network, box)
    return Relaxed(values, Point(values[layout.vm], va, u), errors[0], errors[1], cost_error, x)
