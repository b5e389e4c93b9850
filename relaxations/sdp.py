"""The semidefinite relaxation, on the cliques of a chordal extension."""

from cases.cliques import chordal_cliques
from relaxations.box import Box
from relaxations.gram import gram_rows
from relaxations.rows import Rows
from relaxations.space import Space


class ChordalSemidefinite:
    """W is positive semidefinite on each clique, so it has a semidefinite completion (Jabr, 2012)."""

    name = "sdp"

    def rows(self, space: Space, box: Box) -> list[Rows]:
        return space.once("sdp", lambda: gram_rows(space, "clique", chordal_cliques(space.network)))
