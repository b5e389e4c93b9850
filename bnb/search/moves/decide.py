"""The moves on discrete controls: splitting one, and probing those that may be ruled out with no split."""

import math
import os
from dataclasses import replace
from typing import Self

from bnb.search.moves.branch import Branch
from bnb.search.moves.move import Move, Situation
from bnb.search.outcome import Outcome
from bnb.search.tasks import BoxTask, TightenTask
from bnb.search.tree import Node
from bounding.conic.witness import Witness
from bounding.narrowing.tightening import Guide
from relaxations.lifting.box import Box


class Decide(Branch):
    kind = "decide"

    @classmethod
    def offered(cls, at: Situation) -> Self | None:
        if not (choices := at.bounded.choices):
            return None
        move = cls(choices.share * float(os.environ.get("G", 1)), 4 * at.node.record.bound_work, choices.split)
        move.slowing = float(os.environ.get("S", 1))
        return move


class Probe(Move):
    kind = "probe"

    def __init__(self, at: Situation) -> None:
        assert at.bounded.choices and at.bounded.relaxed
        self._ends, relaxed = list(at.bounded.choices.ends), at.bounded.relaxed
        self._guide, self._rung = Guide(relaxed.values, at.bounded.lower, at.bounded.pool), relaxed.rung
        record = at.node.record
        self.gain, self.work, self._running = 1e3 * (at.node.depth % int(os.environ["P"]) == 0), 2 * record.bound_work, 0

    @classmethod
    def offered(cls, at: Situation) -> Self | None:
        if not (at.bounded.choices and at.bounded.relaxed and os.environ.get("P")) or cls.kind in at.node.record.trials:
            return None
        return cls(at)

    @property
    def is_done(self) -> bool:
        return not (self._ends or self._running)

    @property
    def has_task(self) -> bool:
        return bool(self._ends)

    @property
    def is_running(self) -> bool:
        return bool(self._running)

    def next_task(self, box: Box, cutoff: float, witness: Witness | None) -> BoxTask:
        ends, self._ends, self._running = self._ends[:4], self._ends[4:], self._running + 1
        return TightenTask(box, cutoff, ends, self._guide, witness=witness, rung=self._rung)

    def absorb(self, node: Node, task: BoxTask, outcome: Outcome) -> None:
        self._running -= 1
        if not (outcome.narrowing and len(outcome.narrowing.index)):
            self._ends = []
