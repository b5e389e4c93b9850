"""The work of a search, as data. A task's outcome depends on its fields, the network and the settings alone."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np

from bnb.search.branching import choose_split
from bnb.search.outcome import Outcome, Usage
from bnb.search.tree import Narrowing
from bnb.search.workspace import Workspace
from bounding.backends.cores import using_cores
from bounding.backends.work import step_work
from bounding.conic.local_certificate import local_multipliers
from bounding.conic.lower_bound import ConicBound, lower_bound
from bounding.conic.proof_steps import Step, bound_step
from bounding.conic.relaxed_point import read_relaxed
from bounding.conic.safe import box_bound, safe_bound
from bounding.conic.separation import Loop
from bounding.conic.star_choice import Stars, affordable
from bounding.conic.witness import PROPAGATION, SAFE_BOUND, TIGHTENING, Contradiction, Witness, accommodating
from bounding.local.starts import numbered_start
from bounding.narrowing.propagation import ROUNDS
from bounding.narrowing.selection import Batch
from bounding.narrowing.sensitivity import row_prices
from bounding.narrowing.tightening import Guide, tighten
from bounding.notices import notify
from cases.problem.feasibility import is_feasible
from cases.problem.point import Point
from relaxations.algebra.program import ConicProgram
from relaxations.cuts.current import CurrentCut
from relaxations.cuts.lifted import LiftedCut
from relaxations.lifting.box import Box
from relaxations.lifting.cut_pool import CutPool
from relaxations.model import Model
from relaxations.registry import RELAXATIONS

# The most rounds of separation, for a box that has no cuts yet and for one that inherits some.
ROOT_ROUNDS, NODE_ROUNDS = 50, 4
# The iterations at which a first local solve that is still infeasible pauses for `soc`, and for the chosen relaxation.
_ASK_SOC_AT, _ASK_RELAXATION_AT = 40, 100
# An inaccurate solve is repeated only if it loses over this share of the gap.
_PATIENCE = 0.25
# The work of building a model, for each bus pair.
_MODEL_WORK = 2e-4


@dataclass(frozen=True, eq=False)
class BoxTask(ABC):
    """Work that may exclude points of a box that cost over `cutoff`, or are infeasible, but never the `witness`.

    `stars` are the buses that have the bus-current cut, or None to leave that to the settings. Its conic solves may use
    this many `cores`.
    """

    box: Box
    cutoff: float
    witness: Witness | None = field(default=None, kw_only=True)
    stars: Stars | None = field(default=None, kw_only=True)
    cores: int = field(default=1, kw_only=True)

    # The step that a contradiction names, if the witness survives both the families' rows and propagation.
    step: ClassVar[str] = SAFE_BOUND

    def run(self, workspace: Workspace) -> Outcome:
        try:
            with using_cores(self.cores):
                outcome = self.attempt(workspace)
            if self.witness and self._excludes(self.witness, outcome):
                self._examine(workspace, self.witness, outcome)
        except Contradiction as contradiction:
            return Outcome(Usage(), contradiction=contradiction)
        return outcome

    @abstractmethod
    def attempt(self, workspace: Workspace) -> Outcome:
        """The work itself."""

    def for_nearby_network(self) -> Self:
        """The same task without what belongs to the case's own network, such as separated cuts."""
        return self

    def _excludes(self, witness: Witness, outcome: Outcome) -> bool:
        narrowed = outcome.narrowing.apply(self.box) if outcome.narrowing else self.box
        return outcome.lower > witness.ceiling or bool(witness.outside(narrowed).any())

    def _examine(self, workspace: Workspace, witness: Witness, outcome: Outcome) -> None:
        """Raise a `Contradiction`, unless the witness is excluded only because it is not exactly feasible."""
        witness.examine_rows(workspace.model_with(self.stars), self.box)
        nearby = Workspace(accommodating(workspace.network, witness.point), workspace.settings, workspace.stop)
        box = witness.box_around(self.box, nearby.network)
        if witness.outside(nearby.propagator.narrow(box)).any():
            raise Contradiction("step", PROPAGATION)
        again = replace(self.for_nearby_network(), box=box, cutoff=witness.ceiling, witness=None)
        if again._excludes(witness, again.attempt(nearby)):
            raise Contradiction("step", self.step)
        initial = workspace.model.space.initial
        if outcome.lower > witness.ceiling and np.array_equal([self.box.lo, self.box.hi], [initial.lo, initial.hi]):
            notify(
                "no point that meets the case exactly is as cheap as the dispatch, which is feasible only to the "
                "tolerance of 1e-6 per unit; the lower bound is cut to the dispatch's cost"
            )


@dataclass(frozen=True, eq=False)
class BoundTask(BoxTask):
    """Propagate a box's ranges, bound its cost, and choose where it would be split.

    The multipliers of a `local` optimum are tried first, and may make the conic solve needless. The `wanted` buses join
    the `stars`, as far as that is affordable.
    """

    depth: int
    local: Point | None = None
    pool: CutPool = ()
    wanted: Stars = field(default=(), kw_only=True)

    def run(self, workspace: Workspace) -> Outcome:
        if not self.wanted:
            return super().run(workspace)
        settings, usage = workspace.settings, Usage(work=_MODEL_WORK * (len(workspace.network.pairs) + 30))
        with usage.phase("relaxation"):
            stars = affordable(
                workspace.network, settings.relaxation, settings.solver.name, self.stars or (), self.wanted
            )
        # The pool's cuts are in the variables of the model that they were found for.
        outcome = replace(self, stars=stars, wanted=(), pool=()).run(workspace)
        outcome.usage.add(usage)
        return outcome

    def for_nearby_network(self) -> Self:
        return replace(self, pool=())

    def attempt(self, workspace: Workspace) -> Outcome:
        usage, settings, model = Usage(), workspace.settings, workspace.model_with(self.stars)
        with usage.phase("propagation"):
            box, steps = workspace.propagated(self.box, ROUNDS)
        if box.empty:
            return Outcome(usage, math.inf, steps=steps)
        with usage.phase("relaxation"):
            program = model.program(box, pool=self.pool)
            if self.witness:
                self.witness.audit(model, box, program, self.pool)
            found, pool = self._bounded(workspace, model, box, program)
            if (floor := box_bound(program)) > found.lower:
                found = replace(found, lower=floor, z=np.zeros(len(program.b)))
            usage.solves["relaxation"], usage.families, usage.work = found.solves, model.take_tally(), found.work
            if settings.proof and found.z is not None:
                steps.append(bound_step(model, box, program, found.z, found.lower))
            if found.lower >= self.cutoff:
                return Outcome(usage, found.lower, steps=steps)
            relaxed = prices = None
            if found.x is not None:
                relaxed = replace(read_relaxed(model, workspace.fit, box, found.x), stars=self.stars)
                if found.z is not None and (self.stars or settings.tightening != "off"):
                    prices = row_prices(workspace.network, model.widened(box), program, found.z, relaxed)
            split = choose_split(settings.branching, model, box, relaxed, self.depth)
        narrowing = Narrowing.between(self.box, box)
        return Outcome(
            usage,
            found.lower,
            narrowing,
            relaxed,
            split,
            pool=pool,
            steps=steps,
            prices=prices,
            step_work=step_work(program),
        )

    def _bounded(
        self, workspace: Workspace, model: Model, box: Box, program: ConicProgram
    ) -> tuple[ConicBound, CutPool]:
        settings = workspace.settings
        if self.local and (z := local_multipliers(model.space, program, self.local)) is not None:
            lower = safe_bound(program, program.cost, z)
            if self.cutoff - lower <= settings.tolerance(self.cutoff):
                return ConicBound(lower, z=z), ()
        found = lower_bound(program, settings.solver, workspace.stop, self.cutoff, patience=_PATIENCE)
        rounds = NODE_ROUNDS if self.depth or self.pool else ROOT_ROUNDS
        loop = Loop(
            model, settings.solver, workspace.stop, self.cutoff, rounds, patience=_PATIENCE, witness=self.witness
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
        return bound_outcome(usage, settings.proof, model, self.box, program, found)


def bound_outcome(
    usage: Usage, proof: bool, model: Model, box: Box, program: ConicProgram, found: ConicBound
) -> Outcome:
    """The outcome of work that gives a bound and nothing else."""
    usage.solves["relaxation"] = found.solves
    steps = [bound_step(model, box, program, found.z, found.lower)] if proof and found.z is not None else []
    return Outcome(usage, found.lower, steps=steps)


@dataclass(frozen=True, eq=False)
class TightenTask(BoxTask):
    """Tighten a batch of a box's entries."""

    batch: Batch
    guide: Guide

    step: ClassVar[str] = TIGHTENING

    def for_nearby_network(self) -> Self:
        return replace(self, guide=replace(self.guide, pool=()))

    def attempt(self, workspace: Workspace) -> Outcome:
        usage, backend, model = Usage(), workspace.settings.solver, workspace.model_with(self.stars)
        box, solves = self.box, 0
        steps: list[Step] = []
        if not box.empty:
            with usage.phase("tightening"):
                kept = steps if workspace.settings.proof else None
                box, solves, usage.work = tighten(
                    model, box, self.batch.entries, self.cutoff, self.guide, backend, workspace.stop, kept
                )
                usage.solves["tightening"], usage.families = solves, model.take_tally()
        if solves or box.empty:
            with usage.phase("propagation"):
                box, more = workspace.propagated(box, 2)
                steps += more
        if box.empty:
            return Outcome(usage, math.inf, steps=steps)
        return Outcome(usage, narrowing=Narrowing.between(self.box, box), steps=steps)


@dataclass(frozen=True, eq=False)
class AuditTask(BoxTask):
    """Test a box's rows against a witness that was found after they were used."""

    pool: CutPool = ()

    def attempt(self, workspace: Workspace) -> Outcome:
        usage, model = Usage(), workspace.model_with(self.stars)
        if self.witness and not self.box.empty:
            with usage.phase("relaxation"):
                self.witness.audit(model, self.box, model.program(self.box, pool=self.pool), self.pool)
        return Outcome(usage)


@dataclass(frozen=True, eq=False)
class LocalTask:
    """Look for a feasible point, from near a given point or from a numbered start.

    IPOPT can take a hundred times as long to give up on an infeasible case as a relaxation takes to prove it so. Given
    the `root` box, a solve that stays infeasible pauses to try for that proof, and ends if there is one.
    """

    start: Point | int
    root: Box | None = None

    def run(self, workspace: Workspace) -> Outcome:
        usage, network = Usage(solves=Counter(local=1)), workspace.network
        tries: list[Outcome] = []
        due = [_ASK_SOC_AT, _ASK_RELAXATION_AT]

        def proven_infeasible(iteration: int) -> bool:
            if self.root is None or not due or iteration < due[0]:
                return False
            if due.pop(0) == _ASK_SOC_AT:
                tries.append(CheapBoundTask(self.root, math.inf).attempt(workspace))
            elif not workspace.settings.large_matrices and not workspace.settings.users_families:
                tries.append(BoundTask(self.root, math.inf, 0).attempt(workspace))
            return tries[-1].lower == math.inf

        with usage.phase("local"):
            start = self.start if isinstance(self.start, Point) else numbered_start(network, workspace.fit, self.start)
            candidates = (
                workspace.polar.solve(start, start is self.start, proven_infeasible if self.root else None),
                start,
            )
            point = next((point for point in candidates if is_feasible(network, point)), None)
        for tried in tries:
            usage.seconds["local"] -= sum(tried.usage.seconds.values())
            usage.add(tried.usage)
        if point is None and tries and tries[-1].lower == math.inf:
            return Outcome(usage, math.inf, steps=tries[-1].steps)
        return Outcome(usage, point=point)


Task = BoxTask | LocalTask
