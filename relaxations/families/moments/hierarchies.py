"""The moment relaxation, and its diagonally dominant approximations (Bienstock et al., 2020, section 7.3)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from cases.errors import InputError
from cases.trusted.problem.network import Network
from relaxations.algebra.rows import Rows
from relaxations.families.moments.cones import dominance_rows, dominant, minors, whole
from relaxations.families.moments.second_order import SecondOrder, neighbourhoods
from relaxations.families.sdp import ChordalSemidefinite
from relaxations.families.soc import SecondOrderCone
from relaxations.lifting.box import Box
from relaxations.lifting.space import Space


@dataclass(frozen=True)
class Moment:
    """`sdp`, with Lasserre's second order around every bus, or with moment:N, the N of largest mismatch.

    This is the sparse form of Molzahn and Hiskens (2015). `centres` are the buses, once they are chosen.
    """

    name: str = "moment"
    count: int | None = None
    centres: tuple[int, ...] | None = None

    def configured(self, argument: str) -> "Moment":
        if not argument.isdecimal() or len(argument) > 9:
            raise InputError(f"moment:N takes a number of buses, not {argument!r}")
        return replace(self, name=f"moment:{argument}", count=int(argument))

    def matrix_orders(self, network: Network) -> list[int]:
        groups = neighbourhoods(network, self._centres(network))
        return ChordalSemidefinite().matrix_orders(network) + [len(members) ** 2 + 1 for members, _ in groups]

    def rows(self, space: Space, box: Box) -> list[Rows]:
        rows = ChordalSemidefinite().rows(space, box)
        return rows + space.once("moment", lambda: SecondOrder(space, self._centres(space.network), whole, True)).rows(
            box
        )

    def _centres(self, network: Network) -> Sequence[int]:
        return range(len(network.buses))[: self.count] if self.centres is None else self.centres


@dataclass(frozen=True)
class _Dominant:
    name: str
    order: int = 1

    def configured(self, argument: str) -> "_Dominant":
        if argument not in ("1", "2"):
            raise InputError(f"{self.name}:N takes the order 1 or 2, not {argument!r}")
        return replace(self, name=f"{self.name}:{argument}", order=int(argument))

    def matrix_orders(self, network: Network) -> list[int]:
        """There are no large matrices, but a group's rows take about the memory of one."""
        groups = neighbourhoods(network, range(len(network.buses))) if self.order == 2 else []
        return [len(members) ** 2 for members, _ in groups]


@dataclass(frozen=True)
class ScaledDiagonallyDominant(_Dominant):
    """The 2x2 minors of the moment matrices are semidefinite, at order 1, which is `soc`, or sdsos:2."""

    name: str = "sdsos"

    def rows(self, space: Space, box: Box) -> list[Rows]:
        rows = SecondOrderCone().rows(space, box)
        if self.order == 1:
            return rows
        return rows + space.once(self.name, lambda: SecondOrder(space, range(len(space.w)), minors, False)).rows(box)


@dataclass(frozen=True)
class DiagonallyDominant(_Dominant):
    """Linear rows on the 2x2 minors of the moment matrices, at order 1 or dsos:2 (Ahmadi and Majumdar, 2019)."""

    name: str = "dsos"
    converges = False

    def rows(self, space: Space, box: Box) -> list[Rows]:
        pairs = space.network.pairs
        rows = dominance_rows("dsos", space.w[pairs.i] + space.w[pairs.j], space.W)
        if self.order == 1:
            return rows
        return rows + space.once(self.name, lambda: SecondOrder(space, range(len(space.w)), dominant, False)).rows(box)
