"""Tasks that bound the cost over a box."""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from bnb.search.branching import choose_split
from bnb.search.choices.splits import open_choices
from bnb.search.outcome import Outcome, Usage
from bnb.search.tasks.box_task import BoxTask
from bnb.search.tree import Narrowing
from bnb.search.workspace import Workspace
from bounding.backends.work import full_strength_work, step_work
from bounding.conic.levels import Level, Upgrade, small_cliques
from bounding.conic.lower_bound import ConicBound, lower_bound
from bounding.conic.recording.steps import Step, bound_step, fixing_step
from bounding.conic.relaxed_point import read_relaxed
from bounding.conic.safe import box_bound
from bounding.conic.separation import MOST_ROUNDS, TAILING_ROUNDS, SeparationLoop
from bounding.narrowing.fixing import fixed_by_multipliers
from bounding.narrowing.look_ahead import Multipliers
from bounding.narrowing.neighbourhood import NEARBY_BUSES, FixedMultipliers
from bounding.narrowing.propagation import ROUNDS
from cases.arrays import Array
from relaxations.algebra.program import ConicProgram
from relaxations.cuts.current import CurrentCut
from relaxations.cuts.lifted import LiftedCut
from relaxations.lifting.box import Box
from relaxations.lifting.cut_pool import CutPool
from relaxations.model import Model
from relaxations.registry import RELAXATIONS

# An inaccurate solve is repeated only if it loses over this share of the gap.
_PATIENCE = 0.25
# A later bound may take more steps, so it is allowed _TIME_MARGIN times the seconds of the last one.
_TIME_MARGIN = 1.4


@dataclass(frozen=True, eq=False)
class BoundTask(BoxTask):
    """Propagate a box's ranges, bound its cost, and choose where it would be split.

    With an `upgrade`, the task first moves to a stronger level of relaxation.
    """

    depth: int
    pool: CutPool = ()
    upgrade: Upgrade | None = field(default=None, kw_only=True)

    def run(self, workspace: Workspace) -> Outcome:
        if not self.upgrade:
            return super().run(workspace)
        settings, usage = workspace.settings, Usage()
        with usage.phase("relaxation"):
            level = self.upgrade.taken(
                workspace.network, settings.relaxation, settings.solver.name, self.level or Level()
            )
        # The pool's cuts are in the variables of the model that they were found for.
        outcome = replace(self, level=level, upgrade=None, pool=()).run(workspace)
        outcome.usage.add(usage)
        return outcome

    def for_nearby_network(self) -> Self:
        return replace(self, pool=())

    def attempt(self, workspace: Workspace) -> Outcome:
        usage, settings, model = Usage(), workspace.settings, workspace.model_on(self.level)
        with usage.phase("propagation"):
            box, steps = workspace.propagated(self.box, ROUNDS)
        if box.empty:
            return Outcome(usage, math.inf, steps=steps)
        with usage.phase("relaxation"):
            program = model.program(box, pool=self.pool)
            if self.known_point:
                self.known_point.check_rows(model, box, program, self.pool)
            found, pool = self._bounded(workspace, model, box, program)
            if (floor := box_bound(program)) > found.lower:
                found = replace(found, lower=floor, z=np.zeros(len(program.b)))
            usage.solves["relaxation"], usage.families, usage.work = found.solves, model.take_tally(), found.work
            if settings.proof and found.z is not None:
                steps.append(bound_step(model, box, program, found.z, found.lower))
            if found.lower >= self.cutoff:
                return Outcome(usage, found.lower, steps=steps)
            if workspace.stop():
                return Outcome(usage, found.lower, Narrowing.between(self.box, box), steps=steps)
            x = found.x
            relaxed = None if x is None else replace(read_relaxed(model, workspace.fit, box, x), level=self.level)
            choices, narrowed = None, box
            if len(model.network.choices):
                narrowed, shares = self._fixed(workspace, box, program, None if pool else found.z, steps)
                if narrowed.empty:
                    return Outcome(usage, math.inf, steps=steps)
                choices = open_choices(model, narrowed, relaxed, shares)
            split = choose_split(settings.branching, model, narrowed, relaxed, self.depth)
        multipliers = fixed_multipliers = None
        if found.x is not None and found.z is not None and settings.tightens_at(self.depth):
            multipliers = Multipliers.of(program, found.x, found.z)
            # A neighbourhood pays only where it leaves out more buses than it has.
            if program.forms and not (pool or self.pool) and len(workspace.network.buses) > 2 * NEARBY_BUSES:
                fixed_multipliers = FixedMultipliers(
                    box, self.level, found.z, steps[-1].checksum if settings.proof else None
                )
        return Outcome(
            usage,
            found.lower,
            Narrowing.between(self.box, narrowed),
            relaxed,
            split,
            pool=pool,
            steps=steps,
            multipliers=multipliers,
            step_work=step_work(program),
            fixed_multipliers=fixed_multipliers,
            choices=choices,
            can_be_full=workspace.can_be_full,
        )

    def _fixed(
        self, workspace: Workspace, box: Box, program: ConicProgram, z: Array | None, steps: list[Step]
    ) -> tuple[Box, Array]:
        """Rule out choices by reduced-cost fixing. Returns the box and `Fixing.shares`, and adds to `steps`."""
        if z is None:
            return box, np.zeros(len(box.lo))
        model = workspace.model_on(self.level)
        fixing = fixed_by_multipliers(model.space, box, program, z, self.cutoff)
        if fixing.box is box:
            return box, fixing.shares
        narrowed, more = workspace.propagated(fixing.box, 1)
        if workspace.settings.proof:
            # The bound's own step stays the last, since neighbourhoods rest on it.
            steps[-1:-1] = fixing_step(model, box, program, fixing.z, self.cutoff), *more
        return narrowed, fixing.shares

    def _bounded(
        self, workspace: Workspace, model: Model, box: Box, program: ConicProgram
    ) -> tuple[ConicBound, CutPool]:
        settings = workspace.settings
        found = lower_bound(program, settings.solver, workspace.stop, self.cutoff, patience=_PATIENCE)
        # A box that inherits cuts gets only the rounds that show whether the gains tail off.
        rounds = TAILING_ROUNDS + 1 if self.depth or self.pool else MOST_ROUNDS
        loop = SeparationLoop(
            model,
            settings.solver,
            workspace.stop,
            self.cutoff,
            rounds,
            patience=_PATIENCE,
            known_point=self.known_point,
        )
        return loop.run(box, None, self.pool, found)


@dataclass(frozen=True, eq=False)
class CheapBoundTask(BoxTask):
    """Bound a box by `soc`, which is worth a solve of its own where the chosen relaxation would take far longer."""

    def attempt(self, workspace: Workspace) -> Outcome:
        usage, settings = Usage(), workspace.settings
        if self.box.empty:
            return Outcome(usage)
        with usage.phase("relaxation"):
            cuts = [cut for cut in settings.cuts if isinstance(cut, CurrentCut | LiftedCut)]
            model = Model(workspace.network, RELAXATIONS["soc"], cuts)
            program = model.program(self.box)
            found = lower_bound(program, settings.solver, workspace.stop, self.cutoff, patience=_PATIENCE)
        return replace(
            bound_outcome(usage, settings.proof, model, self.box, program, found), step_work=step_work(program)
        )


@dataclass(frozen=True, eq=False)
class FirstLevelTask(CheapBoundTask):
    """Choose the level of relaxation at which a search begins.

    Where the matrices are large, `with_soc` first bounds the box by `soc`, whose time shows which level fits the limit.
    """

    with_soc: bool

    def attempt(self, workspace: Workspace) -> Outcome:
        usage = Usage()
        with usage.phase("relaxation"):
            large = workspace.large_matrices
        outcome = super().attempt(workspace) if large and self.with_soc else Outcome(Usage())
        level = Level()
        if workspace.starts_on_small_cliques and not workspace.stop():
            with usage.phase("relaxation"):
                most_in_step, most = (
                    work_in_time(work, outcome.usage, workspace.stop.remaining)
                    for work in (outcome.step_work, outcome.usage.work)
                )
                if workspace.can_be_full and full_strength_work(len(workspace.network.pairs))[1] <= most:
                    level = Level(full=True)
                else:
                    level = small_cliques(workspace.network, workspace.settings.solver.name, most_in_step)
        outcome.usage.add(usage)
        return replace(outcome, first_level=level)


def work_in_time(work: float, usage: Usage, seconds: float) -> float:
    """The work that fits in `seconds`, given that `work` took the time in `usage`: work * seconds / time allowed."""
    return work * seconds / needed if work and (needed := seconds_for_bound(usage)) else math.inf


def seconds_for_bound(usage: Usage) -> float:
    """The time to allow for a bound like this one. A second attempt is left out, since it is rare."""
    return _TIME_MARGIN * sum(usage.seconds.values()) / (2 if usage.solves["relaxation"] == 2 else 1)


def bound_outcome(
    usage: Usage, proof: bool, model: Model, box: Box, program: ConicProgram, found: ConicBound
) -> Outcome:
    """The outcome of work that gives a bound and nothing else."""
    usage.solves["relaxation"], usage.work = found.solves, found.work
    steps = [bound_step(model, box, program, found.z, found.lower)] if proof and found.z is not None else []
    return Outcome(usage, found.lower, steps=steps)
