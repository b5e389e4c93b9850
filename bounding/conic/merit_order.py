"""A bound with no conic solve: dispatch in order of merit, by one multiplier on every bus's active power balance."""

import numpy as np

from bounding.conic.lower_bound import ConicBound
from bounding.conic.safe import safe_bound
from relaxations.algebra.program import ConicProgram, assemble
from relaxations.lifting.box import Box
from relaxations.lifting.objective import cost_rows, objective
from relaxations.lifting.shared_rows import balance_rows
from relaxations.lifting.space import Space


def balance_program(space: Space, box: Box) -> ConicProgram:
    """The cost, and the balance of active power alone."""
    # This makes the variables of costs that are not quadratic. Only their ranges are used, and not their rows.
    cost_rows(space, box)
    return assemble(objective(space), balance_rows(space, space.flow)[:1], space.ranges(box))


def uniform_multiplier_bound(program: ConicProgram) -> ConicBound:
    """The best safe bound with one multiplier on all rows. The bound is concave in it, so bisection finds the best."""
    cost, supply, demand = program.cost, program.A.sum(axis=0), program.b.sum()
    used = abs(supply) > 0
    p, q, supply, lo, hi = (part[used] for part in (cost.p, cost.q, supply, program.lo, program.hi))
    high = float((abs(q) + p * np.maximum(-lo, hi)).max(initial=0))
    low, p = -high, np.maximum(p, 1e-100)
    # Single precision is enough for a first bound.
    while np.float32(low) < np.float32(multiplier := (low + high) / 2) < np.float32(high):
        x = np.minimum(np.maximum(-(q + multiplier * supply) / p, lo), hi)
        low, high = (multiplier, high) if supply @ x > demand else (low, multiplier)
    z = np.full(len(program.b), (low + high) / 2)
    return ConicBound(safe_bound(program, cost, z), z=z)
