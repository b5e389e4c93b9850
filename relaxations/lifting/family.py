"""What a relaxation or a cut family is, and what more it may be able to do.

Each ability is a protocol, so a user's class has it by having its members, with no base class.
"""

from typing import Protocol, Self, runtime_checkable

from cases.trusted.problem.network import Network
from relaxations.algebra.affine import Affine
from relaxations.algebra.rows import Rows
from relaxations.lifting.box import Box
from relaxations.lifting.space import Space


@runtime_checkable
class Family(Protocol):
    """A relaxation or a cut family."""

    @property
    def name(self) -> str:
        """What results, studies and warnings call it."""
        ...

    def rows(self, space: Space, box: Box) -> list[Rows]:
        """A list of `Rows`, in the variables of the `Space`, that every AC-feasible point of the `Box` satisfies."""
        ...


@runtime_checkable
class Configurable(Protocol):
    """A plug-in that takes an argument after a colon in its name, as in moment:3."""

    def configured(self, argument: str) -> Self: ...


@runtime_checkable
class OwnNetworkRows(Protocol):
    """A relaxation that writes power balance and the flow and angle limits itself, in the place of the shared rows."""

    def network_rows(self, space: Space, box: Box) -> list[Rows]: ...


@runtime_checkable
class OwnFlows(Protocol):
    """A relaxation whose branch flows are not those that W gives."""

    def flow(self, space: Space) -> Affine: ...


@runtime_checkable
class HasMatrices(Protocol):
    """A relaxation with semidefinite blocks. Their orders predict its memory and time before it is built."""

    def matrix_orders(self, network: Network) -> list[int]: ...


@runtime_checkable
class NeedsStars(Protocol):
    """A cut family whose rows need the products among all neighbours of some buses. `stars` gives those buses."""

    def stars(self, network: Network) -> tuple[int, ...]: ...


@runtime_checkable
class HoldsStars(Protocol):
    """A relaxation with a matrix for each bus of `Space.stars` and its neighbours. It gives its matrices' orders."""

    def orders_with_stars(self, network: Network, stars: tuple[int, ...]) -> list[int]: ...


@runtime_checkable
class UsesForms(Protocol):
    """A relaxation whose programs have `forms` in the place of semidefinite cones. It comes with `own_cuts`."""

    @property
    def own_cuts(self) -> tuple[Family, ...]: ...


@runtime_checkable
class MayNotConverge(Protocol):
    """A relaxation that says whether its gap goes to zero as boxes shrink. Any other is taken to converge."""

    converges: bool
