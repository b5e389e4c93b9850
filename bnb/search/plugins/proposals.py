"""What a user's move sees of a node, and what it may propose. `bnb/search/moves/proposed.py` carries that out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from bnb.search.branching import Split
from bounding.conic.relaxed_point import Relaxed
from cases.arrays import Array
from cases.trusted.problem.network import Network
from relaxations.lifting.box import Box


@dataclass(frozen=True, eq=False)
class NodeView:
    """A node of the search that has just been bounded.

    Attributes:
        network: The `Network`.
        box: The node's `Box`.
        relaxed: The solution of its relaxation, a `Relaxed`.
        lower: Its lower bound on the objective, which the search always minimises.
        upper: The objective at the best dispatch so far. It is infinite if there is none.
        depth: The number of splits that led to it. That of the root is 0.
    """

    network: Network
    box: Box
    relaxed: Relaxed
    lower: float
    upper: float
    depth: int


@dataclass(frozen=True, eq=False)
class Proposal:
    """Work that a move proposes for a node: either ranges to tighten, or a split.

    Attributes:
        gain: The expected log(gap before / gap after) of the node, at least 0. Halving its gap is 0.69.
        tighten: Entries of the box, the most useful first. Each end of their ranges gets at most one conic solve.
        split: An entry of the box, and a value strictly inside its range.
    """

    gain: float
    tighten: Sequence[int] | Array = ()
    split: Split | None = None


@runtime_checkable
class Move(Protocol):
    """Proposes what to do with a node before its next bound. The search does the work, so no bound depends on it.

    Attributes:
        name: The `kind` that it has in a result's `moves`.
    """

    name: str

    def propose(self, node: NodeView) -> Proposal | None:
        """A `Proposal`, or None if the move has nothing for this node. It competes with the built-in moves."""
        ...
