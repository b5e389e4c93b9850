"""The semidefinite relaxation with no cliques."""

from dataclasses import dataclass

from relaxations.algebra.rows import Rows
from relaxations.lifting.box import Box
from relaxations.lifting.family import Family
from relaxations.lifting.space import Space


@dataclass(frozen=True)
class LowRankSemidefinite:
    """`sdp` with `current`, `lifted`, and `bus-current` at every bus, solved as W = V V* with a few columns.

    It has no rows of its own. Its program's `forms` say that W is semidefinite (Burer and Monteiro, 2003).
    """

    name: str = "sdp-full"
    own_cuts: tuple[Family, ...] = ()

    def rows(self, space: Space, box: Box) -> list[Rows]:
        return []
