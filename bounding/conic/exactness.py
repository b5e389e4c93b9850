"""How near a relaxed point is to an operating point: its rank, its cycles, and the voltages that it suggests."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from bounding.conic.relaxed_point import Relaxed
from cases.arrays import Array, sum_by
from cases.graph.cycles import cycle_terms, grown_cycles, pair_graph
from cases.problem.feasibility import largest_violation, residuals
from relaxations.algebra.intervals import TURN
from relaxations.model import Model

# An eigenvalue counts from this share of the largest.
_RANK = 1e-6
# In per unit: a conic solve is less accurate than the check of an upper bound.
_EXACT = 1e-3


@dataclass(frozen=True)
class Exactness:
    """`rank` is the most of any semidefinite block of W, and `jabr` the most of abs(w_i w_j - |W_ij|^2).

    `cycle` is the most by which a basis cycle's angles miss whole turns, in radians. `violation` is that of the
    recovered operating point.
    """

    rank: int
    jabr: float
    cycle: float
    violation: float

    @property
    def exact(self) -> bool:
        return self.rank == 1 and self.violation <= _EXACT


def measure_exactness(model: Model, relaxed: Relaxed) -> Exactness:
    space, network, x = model.space, model.network, relaxed.x
    if space.size < len(x):
        # The point comes from a worker, and this model has yet to make its variables.
        model.rows(space.initial)
    pairs, by_order, rank = network.pairs, defaultdict(list), 1
    for group in [*space.grams, *np.column_stack([pairs.i, pairs.j]).tolist()]:
        by_order[len(group)].append(group)
    for order, groups in by_order.items():
        i, j = (np.array(groups)[:, part.ravel()].ravel() for part in np.indices((order, order)))
        eigenvalues = abs(np.linalg.eigvalsh(space.product(i, j).at(x).reshape(-1, order, order)))
        rank = max(rank, int((eigenvalues > _RANK * eigenvalues.max(axis=1, keepdims=True)).sum(axis=1).max()))
    w, product = space.w.at(x), space.W.at(x)
    cycles = space.once("basis terms", lambda: cycle_terms(network, grown_cycles(pair_graph(network))))
    turn = sum_by(cycles.cycle, cycles.sign * np.angle(product)[cycles.pair], len(cycles))
    return Exactness(
        rank,
        float(abs(w[pairs.i] * w[pairs.j] - abs(product) ** 2).max(initial=0)),
        float(abs((turn + np.pi) % TURN - np.pi).max(initial=0)),
        largest_violation(network, relaxed.point),
    )


def buses_by_mismatch(model: Model, relaxed: Relaxed) -> Array:
    """The buses, with those first whose power balance the recovered voltages miss most."""
    active, reactive, *_ = residuals(model.network, relaxed.point)
    return np.argsort(-np.hypot(active.amount, reactive.amount), kind="stable")
