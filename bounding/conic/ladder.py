"""The ladder of relaxations: `soc`, cliques of ever higher order, and the bus-current cut at ever more buses.

Each rung is taken only if it fits the memory, and the work that the caller has time for.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bounding.backends.work import HANDLING_WORK, matrix_step_work
from bounding.conic.memory import matrix_work, needed_bytes
from bounding.machine.limits import available_bytes
from bounding.notices import notify
from cases.graph.cliques import chordal_extension
from cases.problem.network import Network
from relaxations.families.sdp import ChordalSemidefinite
from relaxations.lifting.family import Family, HoldsStars
from relaxations.registry import RELAXATIONS

Stars = tuple[int, ...]
# From this much `matrix_work` for each bus pair, a solve takes over ten times as long as one of `soc`.
_LARGE_WORK_PER_PAIR = 3e5
# One clique of a higher order is that much work on a network of 14,000 pairs, so the rest need not be found.
_HIGHEST_SURVEYED = 40
# The order of the cliques on the first rung. A run that is short of time or memory halves it, and halves it again.
SMALL_ORDER = 12
_WIDENING = 1.5
# A climb may make a step this many times as dear.
_MOST_GROWTH = 3


class Rung(NamedTuple):
    """`widest` bounds the order of the cliques of `sdp`, if it is given. `stars` have the bus-current cut."""

    widest: int | None = None
    stars: Stars = ()

    def applied_to(self, relaxation: Family) -> Family:
        if self.widest is None:
            return relaxation
        return RELAXATIONS["soc"] if self.widest == 2 else ChordalSemidefinite(widest=self.widest)


class Climb(NamedTuple):
    """A move to a higher rung, whose steps take at most `most_work`. It adds these `buses`, and widens the cliques.

    The two go together, since stars fill the cliques: at the same order, they would push more buses into the core.
    """

    buses: Stars
    most_work: float

    def taken(self, network: Network, relaxation: Family, solver: str, rung: Rung) -> Rung:
        """The highest rung that memory, time and a moderate growth of the cliques allow, or else this one."""
        if not isinstance(rung.applied_to(relaxation), HoldsStars):
            return Rung(rung.widest, tuple(sorted({*rung.stars, *self.buses})))
        growth = _MOST_GROWTH * (_WIDENING if rung.widest else 1)
        allowed = min(growth * (matrix_step_work(_orders(network, relaxation, rung)) + HANDLING_WORK), self.most_work)
        for higher in self._candidates(network, rung):
            orders = _orders(network, relaxation, higher)
            if matrix_step_work(orders) > allowed:
                continue
            if _fits_memory(orders, solver):
                return higher
            if higher.widest != rung.widest:
                notify("the relaxation sdp does not fit in memory on this case; the search kept its cliques smaller")
        return rung

    def _candidates(self, network: Network, rung: Rung) -> Iterator[Rung]:
        """The dearest come first. The buses are halved again and again, and the cliques widened by less."""
        halves = [self.buses[: len(self.buses) >> n] for n in range(len(self.buses).bit_length())]
        choices = [tuple(sorted({*rung.stars, *buses})) for buses in halves]
        if rung.widest is None:
            yield from (Rung(None, stars) for stars in choices)
            return
        wide, between = (math.ceil(factor * rung.widest) for factor in (_WIDENING, _WIDENING**0.5))
        yield from (Rung(wide, stars) for stars in choices[:2])
        yield from (Rung(between, stars) for stars in choices[1:2])
        if has_wider_rung(network, rung):
            yield from (Rung(widest, rung.stars) for widest in (wide, between))
        yield from (Rung(rung.widest, stars) for stars in choices[:3])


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
    if not (whole := chordal_extension(network, (), _HIGHEST_SURVEYED)).core:
        orders = [len(clique) for clique in whole.cliques]
        capped = matrix_step_work(np.minimum(orders, SMALL_ORDER))
        # Whole cliques show better where the bus-current cut is needed. They come first if two climbs would reach them.
        allowed = min(_MOST_GROWTH**2 * capped, most_work / _MOST_GROWTH)
        if matrix_step_work(orders) <= allowed and _fits_memory(orders, solver):
            return Rung()
    for widest in (orders_tried := [SMALL_ORDER, SMALL_ORDER // 2, SMALL_ORDER // 2 // 2]):
        orders = ChordalSemidefinite(widest=widest).matrix_orders(network)
        if _fits_memory(orders, solver) and (matrix_step_work(orders) <= most_work or widest == orders_tried[-1]):
            return Rung(widest)
    notify("the relaxation sdp does not fit in memory on this case; the search used soc")
    return Rung(2)


def has_wider_rung(network: Network, rung: Rung) -> bool:
    return rung.widest not in (None, 2) and bool(chordal_extension(network, rung.stars, rung.widest).core)


def _orders(network: Network, relaxation: Family, rung: Rung) -> list[int]:
    family = rung.applied_to(relaxation)
    assert isinstance(family, HoldsStars)
    return family.orders_with_stars(network, rung.stars)


def _fits_memory(orders: list[int], solver: str) -> bool:
    """Other workers on this machine build the same matrices."""
    return needed_bytes(orders, solver) <= available_bytes() / 4
