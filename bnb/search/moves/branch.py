"""The move that splits a node in two."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from bnb.search.branching import Split
from bnb.search.moves.move import Move, Situation
from bnb.search.moves.strengthen import FullStrength, Strengthen
from bnb.search.outcome import Outcome
from bnb.search.tree import Node
from bounding.backends.work import HANDLING_WORK


@dataclass(eq=False)
class Branching(Move):
    """Split the node. Its work is a bound and a look-ahead for each child, and all later work is done twice."""

    gain: float
    work: float
    splits: Sequence[Split]

    kind, slowing, ends_node = "branch", 2.0, True

    @classmethod
    def offered(cls, at: Situation) -> Self | None:
        split = at.bounded.split
        if at.bounded.choices and not split:
            return None
        return cls(at.node.record.trial(cls.kind).last, cls.work_at(at), [split] if split else [])

    @staticmethod
    def work_at(at: Situation) -> float:
        return 2 * 2 * max(at.node.record.bound_work, HANDLING_WORK)

    def conclude(self, node: Node, bounded: Outcome, gain: float) -> None:
        """Credit the split, and forget what tightening gained before it, since the smaller box may gain again."""
        lasting = Branching.kind, self.kind, Strengthen.kind, FullStrength.kind
        kept = {kind: trial for kind, trial in node.record.trials.items() if kind in lasting}
        node.record = replace(node.record, trials=kept)
        super().conclude(node, bounded, gain)
