"""Idle workers try other sets of buses beside a climb, and the node goes on from the bound that paid best."""

import math
from dataclasses import dataclass, field, replace

from bnb.search.outcome import Outcome
from bnb.search.scheduling.yields import GAIN_PER_SLOWING, net_gain
from bnb.search.tasks import BoundTask
from bounding.conic.ladder import Climb

# Rivals are tried for as long as they win one contest in this many.
_CONTESTS_PER_WIN = 3


@dataclass
class Score:
    """How many contests the search has held, and how many a rival has won."""

    held: int = 0
    won: int = 0

    @property
    def pays(self) -> bool:
        return self.held < _CONTESTS_PER_WIN * (1 + self.won)


@dataclass(eq=False)
class Contest:
    """The planned climb's `task`, and the `rivals` that have not started. None starts once an outcome is back."""

    task: BoundTask
    rivals: list[Climb]
    started: int = 1
    outcomes: dict[BoundTask, Outcome] = field(default_factory=dict)

    @property
    def is_open(self) -> bool:
        return bool(self.rivals) and not self.outcomes

    @property
    def is_over(self) -> bool:
        return len(self.outcomes) == self.started

    def start_rival(self) -> BoundTask:
        self.started += 1
        return replace(self.task, climb=self.rivals.pop(0))

    def winner(self, upper: float, tolerance: float, score: Score) -> Outcome:
        """A bound pays by the gap that it closes, less what it would slow each later solve."""
        planned = self.outcomes[self.task]

        def merit(outcome: Outcome) -> float:
            if not (outcome.step_work and planned.step_work):
                return 0.0
            gain = net_gain(planned.lower, outcome.lower, upper, tolerance)
            return gain - GAIN_PER_SLOWING * math.log(outcome.step_work / planned.step_work)

        best = max([planned, *self.outcomes.values()], key=merit)
        score.held, score.won = score.held + (self.started > 1), score.won + (best is not planned)
        return best
