"""What a task gives back to the search."""

import math
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from bnb.search.branching import Split
from bnb.search.choices.splits import OpenChoices
from bnb.search.tree import Narrowing
from bounding.conic.known_point import Contradiction
from bounding.conic.levels import Level
from bounding.conic.recording.steps import Step
from bounding.conic.relaxed_point import Relaxed
from bounding.narrowing.look_ahead import Multipliers
from bounding.narrowing.neighbourhood import FixedMultipliers
from bounding.narrowing.selection import End
from cases.problem.point import Point
from relaxations.algebra.intervals import Interval
from relaxations.lifting.cut_pool import CutPool
from relaxations.model import Tally


@dataclass
class Usage:
    """The seconds spent in each phase, the solves made in it, and what each cut family did.

    `work` is predicted time. The search decides by it, and not by the seconds: see `bounding.backends.work`.
    """

    seconds: dict[str, float] = field(default_factory=dict)
    solves: Counter[str] = field(default_factory=Counter)
    families: dict[str, Tally] = field(default_factory=dict)
    work: float = 0.0
    # How many conic solves stopped for each reason.
    endings: Counter[str] = field(default_factory=Counter)

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.seconds[name] = self.seconds.get(name, 0.0) + time.perf_counter() - start

    def add(self, other: "Usage") -> None:
        self.solves.update(other.solves)
        self.endings.update(other.endings)
        self.work += other.work
        for name, tally in other.families.items():
            self.families.setdefault(name, Tally()).add(tally)
        for name, seconds in other.seconds.items():
            self.seconds[name] = self.seconds.get(name, 0.0) + seconds


@dataclass(frozen=True, eq=False)
class Outcome:
    """The result of one task.

    Attributes:
        narrowing: Keeps each feasible point of the task's box that costs at most the task's cutoff.
        lower: Bounds the cost of those points, and is infinite if there is none.
        point: An operating point that passed the feasibility check.
        iterations: The iterations of a local solve.
        failed: The task was given up, and proves nothing.
        out_of_time: The task stopped for the time limit, perhaps a little before it.
        seconds: How long the task took.
        steps: The records that a proof needs for this outcome.
        step_work: The work of one solver step on the program that gave the bound.
        multipliers: A bound's multipliers on the rows that depend on ranges.
        batches: The range ends that a look-ahead chose to tighten, in groups, with the best first.
        reach: The smallest box that contains the solutions of the task's tightening solves.
        fixed_multipliers: All of a bound's multipliers, where tightening in neighbourhoods may pay.
        can_be_full: Whether `sdp-full` could take the place of the bound's relaxation.
        choices: What could be done about the discrete controls that a bound leaves undecided.
        first_level: The level of relaxation at which nodes should begin, from a `FirstLevelTask`.
        contradiction: A step or family that excluded the incumbent. No bound that rests on it can be trusted.
    """

    usage: Usage
    lower: float = -math.inf
    narrowing: Narrowing | None = None
    relaxed: Relaxed | None = None
    split: Split | None = None
    point: Point | None = None
    failed: bool = False
    pool: CutPool = ()
    steps: Sequence[Step] = ()
    contradiction: Contradiction | None = None
    multipliers: Multipliers | None = None
    batches: Sequence[list[End]] = ()
    reach: Interval | None = None
    step_work: float = 0.0
    fixed_multipliers: FixedMultipliers | None = None
    can_be_full: bool = False
    choices: OpenChoices | None = None
    iterations: int = 0
    first_level: Level | None = None
    out_of_time: bool = False
    seconds: float = 0.0
