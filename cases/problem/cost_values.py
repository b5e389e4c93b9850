"""What a dispatch costs. u lists every P and then every Q, in per unit."""

from fractions import Fraction

import numpy as np
from numpy.polynomial import polynomial

from cases.arrays import Array
from cases.trusted.problem.network import Costs


def polynomial_costs(costs: Costs, u: Array) -> Array:
    return polynomial.polyval(u, costs.coefficients, tensor=False)


def piecewise_costs(costs: Costs, u: Array) -> Array:
    """The largest line of each entry in `costs.piecewise`."""
    top = np.full(len(u), -np.inf)
    np.maximum.at(top, costs.owner, costs.slope * u[costs.owner] + costs.intercept)
    return top[costs.piecewise]


def entry_costs(costs: Costs, u: Array) -> Array:
    terms = polynomial_costs(costs, u)
    terms[costs.piecewise] += piecewise_costs(costs, u)
    return terms


def total_cost(costs: Costs, u: Array) -> float:
    terms = entry_costs(costs, u)
    # Two huge terms of opposite sign could swallow the others, and each other's last digits.
    if 1e4 * (abs(terms.sum()) + 1) < abs(terms).sum() < 1e290:
        return float(sum(_exact_cost(costs, k, Fraction(value)) for k, value in enumerate(u.tolist())))
    return float(terms.sum())


def _exact_cost(costs: Costs, k: int, value: Fraction) -> Fraction:
    own = costs.owner == k
    lines = zip(costs.slope[own].tolist(), costs.intercept[own].tolist(), strict=True)
    top = max((Fraction(slope) * value + Fraction(intercept) for slope, intercept in lines), default=Fraction(0))
    return top + sum(Fraction(c) * value**degree for degree, c in enumerate(costs.coefficients[:, k].tolist()))
