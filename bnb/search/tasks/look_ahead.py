"""The task that chooses the ranges for a round of tightening."""

import math
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from bnb.search.outcome import Outcome, Usage
from bnb.search.tasks.box_task import BoxTask
from bnb.search.workspace import Workspace
from bounding.conic.known_point import KnownPoint
from bounding.conic.lower_bound import lower_bound
from bounding.conic.relaxed_point import Relaxed
from bounding.narrowing.look_ahead import Multipliers, prices_of_ranges, shares_of_ends
from bounding.narrowing.selection import batches_by_place, ranked_ends, violation_of_entries
from relaxations.lifting.box import Box


class Plan(NamedTuple):
    """Whether the forecast is solved too, and how many `batches` to give, each of `size` ends.

    With a `window`, each batch lies at one place instead, and is drawn from that many of the best ends that are left.
    """

    solves: bool
    batches: int
    size: int
    window: int | None


@dataclass(frozen=True, eq=False)
class LookAheadTask(BoxTask):
    """Rank the ends of a box, by its last bound's `multipliers` and by the forecast, `ahead`."""

    ahead: Box
    plan: Plan
    relaxed: Relaxed
    multipliers: Multipliers | None
    incumbent: KnownPoint | None

    def attempt(self, workspace: Workspace) -> Outcome:
        usage, network, model, box = Usage(), workspace.network, workspace.model_on(self.level), self.box
        solves, count, size, window = self.plan
        solved = [self.multipliers] if self.multipliers else []
        if self.incumbent and workspace.settings.users_families:
            # Under an aim the box soon loses the incumbent, and its bounds can then no longer test a user's rows.
            around = self.incumbent.box_around(box, network)
            self.incumbent.check_rows(model, around, model.program(around))
        with usage.phase("tightening"):
            if solves:
                program = model.program(self.ahead)
                found = lower_bound(program, workspace.settings.solver, workspace.stop, self.cutoff, math.inf)
                usage.solves["tightening"], usage.work = found.solves, found.work
                if found.z is not None:
                    solved.append(Multipliers.of(program, self.relaxed.x if found.x is None else found.x, found.z))
            prices = prices_of_ranges(model, box, self.ahead, solved)
            if not prices.any():
                # No row has named its ranges. So the relaxed point's violation has to show where they matter.
                prices = violation_of_entries(network, box, self.ahead, self.relaxed)[None]
            shares = shares_of_ends(box, self.ahead, np.clip(self.relaxed.values, box.lo, box.hi), prices)
            ends = ranked_ends(shares)
            batches = (
                batches_by_place(network, box.layout, ends, window)
                if window
                else (ends[first : first + size] for first in range(0, len(ends), size))
            )
            return Outcome(usage, batches=list(islice(batches, count)))
