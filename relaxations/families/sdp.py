"""Relaxations that hold W semidefinite on groups of buses."""

from dataclasses import dataclass, replace
from itertools import combinations
from typing import Self

import numpy as np

from cases.errors import InputError
from cases.graph.cliques import chordal_cliques
from cases.trusted.problem.network import Network
from relaxations.algebra.rows import Rows
from relaxations.lifting.box import Box
from relaxations.lifting.gram import gram_rows
from relaxations.lifting.space import Space
from relaxations.lifting.stars import star_clique_rows


class OnGroups:
    """W is positive semidefinite on each of the `groups`."""

    name: str
    kind = "clique"

    def groups(self, network: Network) -> list[list[int]]:
        raise NotImplementedError

    def matrix_orders(self, network: Network) -> list[int]:
        return [len(group) for group in self.groups(network)]

    def rows(self, space: Space, box: Box) -> list[Rows]:
        def build() -> list[Rows]:
            space.grams += (groups := self.groups(space.network))
            return gram_rows(space, self.kind, groups)

        return space.once(self.name, build)


@dataclass(frozen=True)
class ChordalSemidefinite(OnGroups):
    """W is semidefinite on each clique of a chordal extension, so it has a semidefinite completion (Jabr, 2012).

    With `widest`, no clique has more buses. W then has a completion on each short cycle, and on each part of the
    network whose cliques are that small anyway.
    """

    name: str = "sdp"
    widest: int | None = None

    def configured(self, argument: str) -> Self:
        if not (argument.isascii() and argument.isdigit() and len(argument) < 10 and int(argument) >= 3):
            raise InputError(f"sdp:N takes the most buses in a clique, which is at least 3, not {argument!r}")
        return replace(self, name=f"sdp:{int(argument)}", widest=int(argument))

    def groups(self, network: Network) -> list[list[int]]:
        return chordal_cliques(network, (), self.widest)

    def orders_with_stars(self, network: Network, stars: tuple[int, ...]) -> list[int]:
        return [len(clique) for clique in chordal_cliques(network, stars, self.widest)]

    def rows(self, space: Space, box: Box) -> list[Rows]:
        if not space.stars:
            return super().rows(space, box)
        return space.once(self.name, lambda: star_clique_rows(space, self.kind, self.widest))


class DenseSemidefinite(OnGroups):
    """The whole W of each island is semidefinite (Bai et al., 2008). It has the bound of `sdp`."""

    name = "sdp-dense"

    def groups(self, network: Network) -> list[list[int]]:
        return [island for island in islands(network) if len(island) > 1]


class Determinant(OnGroups):
    """Every 3x3 principal submatrix of each clique is semidefinite (Hijazi et al., 2016)."""

    name = "determinant"

    def groups(self, network: Network) -> list[list[int]]:
        cliques = chordal_cliques(network)
        return [list(three) for three in sorted({three for c in cliques for three in combinations(c, min(len(c), 3))})]


class StrongTightAndCheap(OnGroups):
    """W is semidefinite on the reference bus and each pair (Bingane et al., 2018)."""

    name = "stcr"

    def groups(self, network: Network) -> list[list[int]]:
        i, j = network.pairs.i, network.pairs.j
        root = network.buses.roots[network.buses.island[i]]
        return [list(dict.fromkeys(three)) for three in np.column_stack([i, j, root]).tolist()]


def islands(network: Network) -> list[list[int]]:
    """The buses of each island, with its reference first."""
    buses = network.buses
    return [
        list(dict.fromkeys([root, *np.flatnonzero(buses.island == buses.island[root]).tolist()]))
        for root in buses.roots.tolist()
    ]
