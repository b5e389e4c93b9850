"""The levels of relaxation that a search can use, from weak to strong.

They are `soc`, `sdp` on small cliques, `sdp` on whole cliques with the bus-current cut at ever more buses, and
`sdp-full`. A level is used only if it fits the memory and the time that is left.
"""

from typing import NamedTuple

from bounding.backends.work import HANDLING_WORK, matrix_step_work
from bounding.conic.memory import matrix_work, needed_bytes
from bounding.machine.limits import available_bytes
from bounding.notices import notify
from cases.graph.cliques import chordal_extension
from cases.trusted.problem.network import Network
from relaxations.families.low_rank import LowRankSemidefinite
from relaxations.families.sdp import ChordalSemidefinite
from relaxations.lifting.family import Family, HoldsStars
from relaxations.registry import RELAXATIONS

CutBuses = tuple[int, ...]
# The `matrix_work` for each bus pair from which a solve takes over ten times as long as one of `soc`.
_LARGE_WORK_PER_PAIR = 3e5
# A single clique of more buses than this passes that threshold on a network of 14,000 pairs, so the search for cliques
# can stop there.
_HIGHEST_COUNTED = 40
# The most buses in a clique at the first level, and in a run that is short of time or memory.
SMALL_ORDER, _LEAST_ORDER = 12, 4
# The largest factor by which adding cut buses may raise the work of a solver's step.
_MOST_GROWTH = 3


class Level(NamedTuple):
    """A level of relaxation.

    `widest`, if given, limits the buses in a clique of `sdp`. `cut_buses` have the bus-current cut.

    At `full` strength there are no cliques, and every bus has that cut.
    """

    widest: int | None = None
    cut_buses: CutBuses = ()
    full: bool = False

    def applied_to(self, relaxation: Family) -> Family:
        if self.widest is None:
            return LowRankSemidefinite() if self.full else relaxation
        return RELAXATIONS["soc"] if self.widest == 2 else ChordalSemidefinite(widest=self.widest)


class Upgrade(NamedTuple):
    """A request for a stronger level: whole cliques, or the cut at `buses` too.

    A solver's step on it may take `most_work`.
    """

    buses: CutBuses
    most_work: float

    def taken(self, network: Network, relaxation: Family, solver: str, level: Level) -> Level:
        """The strongest level that memory, time and a moderate growth of the cliques allow, or else `level` itself."""
        halves = [self.buses[: len(self.buses) >> n] for n in range(len(self.buses).bit_length())]
        higher = [level._replace(cut_buses=tuple(sorted({*level.cut_buses, *buses}))) for buses in halves]
        if not isinstance(level.applied_to(relaxation), HoldsStars):
            return higher[0] if higher else level
        moderate = _MOST_GROWTH * (matrix_step_work(_orders(network, relaxation, level)) + HANDLING_WORK)
        whole = [Level()] if level.widest and not chordal_extension(network, (), _HIGHEST_COUNTED).core else []
        for candidate in [*whole, *higher]:
            work = matrix_step_work(orders := _orders(network, relaxation, candidate))
            if work <= self.most_work and (work <= moderate or candidate in whole) and _fits_memory(orders, solver):
                return candidate
        return level


def has_levels(relaxation: Family) -> bool:
    """Whether a search may use other levels in the place of this relaxation."""
    return relaxation == RELAXATIONS["sdp"]


def has_large_matrices(network: Network, relaxation: Family, solver: str) -> bool:
    """Whether one solve takes far longer than one of `soc`, or may not fit in memory."""
    if has_levels(relaxation):
        extension = chordal_extension(network, (), _HIGHEST_COUNTED)
        if extension.core or not _fits_memory([len(clique) for clique in extension.cliques], solver):
            return True
    return matrix_work(network, relaxation) >= _LARGE_WORK_PER_PAIR * len(network.pairs)


def small_cliques(network: Network, solver: str, most_work: float) -> Level:
    """The level with the largest small cliques that fit the memory, and whose steps take at most `most_work`.

    The smallest cliques need only fit the memory. If even they do not, the level is `soc`.
    """
    for widest in SMALL_ORDER, _LEAST_ORDER:
        orders = ChordalSemidefinite(widest=widest).matrix_orders(network)
        if _fits_memory(orders, solver) and (matrix_step_work(orders) <= most_work or widest == _LEAST_ORDER):
            return Level(widest)
    notify("the relaxation sdp does not fit in memory on this case; the search used soc")
    return Level(2)


def _orders(network: Network, relaxation: Family, level: Level) -> list[int]:
    family = level.applied_to(relaxation)
    assert isinstance(family, HoldsStars)
    return family.orders_with_stars(network, level.cut_buses)


def _fits_memory(orders: list[int], solver: str) -> bool:
    """Other workers on this machine build the same matrices."""
    return needed_bytes(orders, solver) <= available_bytes() / 4
