"""The ladder of relaxations: `soc`, cliques of ever higher order, and the bus-current cut at ever more buses.

Each rung is taken only if it fits the memory, and the work that the caller has time for.
"""

import math
from typing import NamedTuple

from bounding.backends.work import matrix_step_work
from bounding.conic.memory import available_bytes, matrix_work, needed_bytes
from bounding.notices import notify
from cases.graph.cliques import chordal_extension
from cases.problem.network import Network
from relaxations.families.sdp import ChordalSemidefinite
from relaxations.lifting.family import Family, HoldsStars
from relaxations.registry import RELAXATIONS

Stars = tuple[int, ...]
# From this much `matrix_work` for each bus pair, a solve takes over ten times as long as one of `soc`.
_LARGE_WORK_PER_PAIR = 3e5
# One clique of a higher order is that much work on a network of 3,000 pairs, so the rest need not be found.
_HIGHEST_SURVEYED = 31
# The order of the cliques on the first rung, and the lower ones for a run that is short of time or memory.
_FIRST_ORDERS = 12, 7, 4, 3
_WIDENING = 1.5
# New buses may make a step this many times as dear, or bring it up to this much work.
_MOST_GROWTH, _CHEAP_STEP = 4, 2e-3


class Rung(NamedTuple):
    """`widest` bounds the order of the cliques of `sdp`, if it is given. `stars` have the bus-current cut."""

    widest: int | None = None
    stars: Stars = ()

    def applied_to(self, relaxation: Family) -> Family:
        if self.widest is None:
            return relaxation
        return RELAXATIONS["soc"] if self.widest == 2 else ChordalSemidefinite(widest=self.widest)


class Climb(NamedTuple):
    """A move to a higher rung, whose steps take at most `most_work`. It adds these `buses`, or else widens cliques."""

    buses: Stars
    most_work: float

    def taken(self, network: Network, relaxation: Family, solver: str, rung: Rung) -> Rung:
        if self.buses:
            return _with_buses(network, relaxation, solver, rung, self.buses, self.most_work)
        return _widened(network, solver, rung, self.most_work)


def has_ladder(relaxation: Family) -> bool:
    """Whether a search may begin with smaller cliques than the relaxation's own."""
    return relaxation == RELAXATIONS["sdp"]


def has_large_matrices(network: Network, relaxation: Family, solver: str) -> bool:
    """Whether one solve takes far longer than one of `soc`, or may not fit in memory."""
    if has_ladder(relaxation):
        extension = chordal_extension(network, (), _HIGHEST_SURVEYED)
        if extension.core or not _fits_memory([len(clique) for clique in extension.cliques], solver):
            return True
    return matrix_work(network, relaxation) >= _LARGE_WORK_PER_PAIR * len(network.pairs)


def first_rung(network: Network, solver: str, most_work: float) -> Rung:
    """The rung after `soc`. A step on it takes at most `most_work`, unless it is the lowest."""
    for widest in _FIRST_ORDERS:
        orders = ChordalSemidefinite(widest=widest).matrix_orders(network)
        if _fits_memory(orders, solver) and (matrix_step_work(orders) <= most_work or widest == _FIRST_ORDERS[-1]):
            return Rung(widest)
    notify("the relaxation sdp does not fit in memory on this case; the search used soc")
    return Rung(2)


def has_wider_rung(network: Network, rung: Rung) -> bool:
    return (
        rung.widest is not None and rung.widest > 2 and bool(chordal_extension(network, rung.stars, rung.widest).core)
    )


def _widened(network: Network, solver: str, rung: Rung, most_work: float) -> Rung:
    """The rung with the next order of cliques, or else this one."""
    assert rung.widest
    wider = Rung(math.ceil(_WIDENING * rung.widest), rung.stars)
    orders = ChordalSemidefinite(widest=wider.widest).orders_with_stars(network, rung.stars)
    if not _fits_memory(orders, solver):
        notify(f"the relaxation sdp does not fit in memory on this case; its cliques kept to {rung.widest} buses")
        return rung
    return wider if matrix_step_work(orders) <= most_work else rung


def _with_buses(network: Network, relaxation: Family, solver: str, rung: Rung, wanted: Stars, most_work: float) -> Rung:
    """The rung with as many of the `wanted` buses as memory, time and a moderate growth of the cliques allow."""
    relaxation, stars = rung.applied_to(relaxation), rung.stars
    if not isinstance(relaxation, HoldsStars):
        return Rung(rung.widest, tuple(sorted({*stars, *wanted})))
    allowed = max(_MOST_GROWTH * matrix_step_work(relaxation.orders_with_stars(network, stars)), _CHEAP_STEP)
    while wanted:
        grown = tuple(sorted({*stars, *wanted}))
        orders = relaxation.orders_with_stars(network, grown)
        if matrix_step_work(orders) <= min(allowed, most_work) and _fits_memory(orders, solver):
            return Rung(rung.widest, grown)
        wanted = wanted[: len(wanted) // 2]
    return rung


def _fits_memory(orders: list[int], solver: str) -> bool:
    """Other workers on this machine build the same matrices."""
    return needed_bytes(orders, solver) <= available_bytes() / 4
