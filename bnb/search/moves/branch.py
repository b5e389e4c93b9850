"""The move that splits a node in two."""

from dataclasses import dataclass, replace
from typing import Self

from bnb.search.branching import Split
from bnb.search.moves.move import Move, Situation
from bnb.search.moves.strengthen import Strengthen
from bnb.search.outcome import Outcome
from bnb.search.tree import Node


@dataclass(eq=False)
class Branch(Move):
    """Each child needs a bound and a look-ahead, and has the rest of the way to go. So all later work doubles."""

    gain: float
    work: float
    split: Split | None

    kind, slowing = "branch", 2.0

    @classmethod
    def offered(cls, at: Situation) -> Self | None:
        split = at.bounded.split
        return split and cls(at.node.record.trial(cls.kind).last, 2 * 2 * at.node.record.bound_work, split)

    def conclude(self, node: Node, bounded: Outcome, gain: float) -> None:
        """A split makes room for tightening again, so what that gained before says nothing."""
        kept = {kind: trial for kind, trial in node.record.trials.items() if kind in (self.kind, Strengthen.kind)}
        node.record = replace(node.record, trials=kept)
        super().conclude(node, bounded, gain)
