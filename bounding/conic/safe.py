"""The safe lower bound. Every bound that the project reports, and every conic prune, comes from here."""

import math

import numpy as np

from bounding.backends.cones import into_dual
from bounding.conic.safe_forms import form_shortfall
from cases.arrays import Array
from relaxations.algebra.program import ConicProgram, Objective

_EPS = float(np.finfo(float).eps)
_LARGEST = 1e100


def safe_bound(program: ConicProgram, objective: Objective, z: Array, with_forms: bool = True) -> float:
    """A lower bound on `objective` at every AC-feasible point of the program's box, from any vector z.

    With z in the dual cone, z'(b - Ax) >= 0 at such a point. So the objective less that term is a lower
    bound there, and its least value over the variables' ranges has a closed form. The terms of the program's
    `forms` are bounded together instead, or are left out if not `with_forms`. An unusable z gives -inf.
    """
    if z.shape != program.b.shape or not (abs(z) < _LARGEST).all():
        return -np.inf
    z = into_dual(program.blocks, z)
    with np.errstate(all="ignore"):
        least = least_terms(program, objective.p, slope := objective.q + program.transposed[0] @ z)
        if forms := program.forms:
            least = np.append(np.delete(least, forms.variables), -form_shortfall(forms, slope) if with_forms else 0)
        terms = np.concatenate([least, -program.b * z, [objective.constant, -rounding_error(program, objective, z)]])
    return math.fsum(terms.tolist()) if (abs(terms) < 1e290).all() else -np.inf


def least_terms(program: ConicProgram, p: Array, slope: Array) -> Array:
    """For each variable, the least of p x^2 / 2 + slope x over its range."""
    lo, hi = program.lo, program.hi
    with np.errstate(all="ignore"):
        x = np.where(p > 0, np.clip(-slope / p, lo, hi), np.where(slope > 0, lo, hi))
    return (p * x / 2 + slope) * x


def rounding_error(program: ConicProgram, objective: Objective, z: Array) -> float:
    """The most by which the rows' errors, and the rounding of the safe bound's terms, can raise their sum."""
    reach = np.maximum(-program.lo, program.hi)
    size = abs(objective.q) + program.transposed[1] @ abs(z) + objective.p * reach
    rounding = _EPS * ((np.diff(program.A.indptr) + 16) * size) @ reach
    rounding += abs(z) @ (program.error + 2 * _EPS * abs(program.b)) + 8 * _EPS * abs(objective.constant)
    return 1.01 * float(rounding)


def proves_empty(program: ConicProgram, z: Array) -> bool:
    """Whether z shows that the box holds no AC-feasible point: it bounds the objective 0 from below by more."""
    nothing = np.zeros(len(program.lo))
    return safe_bound(program, Objective(nothing, nothing), z) > 0


def box_bound(program: ConicProgram) -> float:
    """The bound on the cost that the variables' ranges give, with no solve."""
    return safe_bound(program, program.cost, np.zeros(len(program.b)))
