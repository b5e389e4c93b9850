"""The moves on discrete controls: splitting some, and probing those that may be ruled out with no split."""

from typing import Self

from bnb.search.moves.branch import Branching
from bnb.search.moves.move import Situation
from bnb.search.moves.tighten_ends import TightenEnds
from bnb.search.outcome import Outcome
from bnb.search.scheduling.rule import EXPLORATION_BONUS
from bnb.search.tasks import BoxTask
from bnb.search.tree import Node

# A round of probes is worth as much as a split if it has this many.
_PROBES_PER_SPLIT = 4


class Decide(Branching):
    """Split discrete controls. The expected gain comes from the relaxed point's errors, and not from earlier splits.

    That is because a split often gains nothing until later ones are made too. No other move can take its place, so it
    does not count as slowing them.
    """

    kind, slowing = "decide", 1.0

    @classmethod
    def offered(cls, at: Situation) -> Self | None:
        choices = at.bounded.choices
        return cls(EXPLORATION_BONUS * choices.odds, cls.work_at(at), choices.splits) if choices else None


class Probe(TightenEnds):
    """Tighten the choices that their multipliers nearly rule out, until a batch narrows nothing."""

    kind = "probe"

    @classmethod
    def offered(cls, at: Situation) -> Self | None:
        choices, relaxed = at.bounded.choices, at.bounded.relaxed
        # A split clears this move's history, so each node probes once.
        if not (choices and choices.probes and relaxed) or cls.kind in at.node.record.trials:
            return None
        gain = EXPLORATION_BONUS * choices.odds * len(choices.probes) / _PROBES_PER_SPLIT
        move = cls(cls.kind, gain, Decide.work_at(at), at, choices.probes)
        return move if at.settings.tightens_at(at.node.depth) else None

    def absorb(self, node: Node, task: BoxTask, outcome: Outcome) -> None:
        super().absorb(node, task, outcome)
        if not (outcome.narrowing and len(outcome.narrowing.index)):
            self._ends = []
