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
from bounding.narrowing.look_ahead import Multipliers, scores_of_ranges, shares_of_range_ends
from bounding.narrowing.selection import batches_by_place, ranked_range_ends, violation_of_entries
from relaxations.lifting.box import Box


class Plan(NamedTuple):
    """What a look-ahead should do: whether it `solves` on the forecast box, and how many `batches` it returns.

    A batch has `size` range ends. With a `window`, each batch instead lies at one place in the network, and is drawn
    from the best `window` range ends that are left.
    """

    solves: bool
    batches: int
    size: int
    window: int | None


@dataclass(frozen=True, eq=False)
class LookAheadTask(BoxTask):
    """Rank the range ends of a box for tightening, by its last bound's `multipliers` and the forecast box, `ahead`."""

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
            scores = scores_of_ranges(model, box, self.ahead, solved)
            if not scores.any():
                # No row has named its ranges. So the relaxed point's violation has to show where they matter.
                scores = violation_of_entries(network, box, self.ahead, self.relaxed)[None]
            shares = shares_of_range_ends(box, self.ahead, np.clip(self.relaxed.values, box.lo, box.hi), scores)
            ends = ranked_range_ends(shares)
            batches = (
                batches_by_place(network, box.layout, ends, window)
                if window
                else (ends[first : first + size] for first in range(0, len(ends), size))
            )
            return Outcome(usage, batches=list(islice(batches, count)))
