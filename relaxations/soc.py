"""The second-order cone relaxation."""

from relaxations.box import Box
from relaxations.gram import gram_rows
from relaxations.rows import Rows
from relaxations.space import Space


class SecondOrderCone:
    """|W_ij|^2 <= w_i w_j for each pair of joined buses (Jabr, 2006). It is always valid."""

    name = "soc"

    def rows(self, space: Space, box: Box) -> list[Rows]:
        i, j = space.network.pairs.i, space.network.pairs.j
        return space.once("soc", lambda: gram_rows(space, "soc", list(zip(i.tolist(), j.tolist(), strict=True))))
