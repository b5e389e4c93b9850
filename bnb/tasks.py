"""The work of a search, as data. A task's outcome depends on its fields, the network and the settings alone."""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from bnb.branching import Split, choose_split
from bnb.settings import Settings
from bnb.tree import Narrowing
from bounding.conic import ConicBound, lower_bound
from bounding.memory import matrix_work
from bounding.optimality import local_multipliers
from bounding.polar import PolarSolver
from bounding.propagation import ROUNDS, Propagator
from bounding.relaxed import AngleFit, Relaxed, read_relaxed
from bounding.safe import box_bound, safe_bound
from bounding.selection import Batch
from bounding.separation import Loop
from bounding.starts import numbered_start
from bounding.steps import Step, bound_step, propagation_steps
from bounding.stop import Stop
from bounding.tightening import Guide, tighten
from cases.cycles import angle_cycles
from cases.feasibility import is_feasible
from cases.network import Network
from cases.point import Point
from relaxations.box import Box
from relaxations.model import Model, Tally
from relaxations.program import ConicProgram
from relaxations.registry import RELAXATIONS
from relaxations.separated import CutPool

T = TypeVar("T")

# The most rounds of separation, for a box that has no cuts yet and for one that inherits some.
ROOT_ROUNDS, NODE_ROUNDS = 50, 4
# From this work for each pair, a solve takes over ten times as long as one of `soc`.
_CLIMB_FROM = 3e5
_CHEAP_CUTS = ("current", "lifted")


class Workspace:
    """What a worker keeps between tasks. Each part is built when a task first needs it."""

    def __init__(self, network: Network, settings: Settings, stop: Stop) -> None:
        self.network = network
        self.settings = settings
        self.stop = stop
        # Hears of a bound that a task has reached on its way.
        self.listener: Callable[[float], None] = lambda lower: None

    def call(self, function: Callable[["Workspace"], T]) -> T | None:
        """Run long work. A subclass does so elsewhere, and gives None if that was cut short."""
        return function(self)

    def outcome(self, run: Callable[["Workspace"], "Outcome"]) -> "Outcome":
        return self.call(run) or Outcome(Usage(), failed=not self.stop())

    @cached_property
    def model(self) -> Model:
        return Model(self.network, self.settings.relaxation, self.settings.cuts)

    @cached_property
    def propagator(self) -> Propagator:
        return Propagator(self.network, self.model.space.initial.layout, angle_cycles(self.network))

    @cached_property
    def fit(self) -> AngleFit:
        return AngleFit(self.network)

    @cached_property
    def polar(self) -> PolarSolver:
        return PolarSolver(self.network, self.stop)

    def propagated(self, box: Box, rounds: int) -> tuple[Box, list[Step]]:
        narrowed = self.propagator.narrow(box, rounds)
        return narrowed, propagation_steps(box, narrowed, self.propagator.cycles, rounds) if self.settings.proof else []


@dataclass
class Usage:
    """The seconds spent in each phase, the solves made in it, and what each cut family did."""

    seconds: dict[str, float] = field(default_factory=dict)
    solves: Counter[str] = field(default_factory=Counter)
    families: dict[str, Tally] = field(default_factory=dict)

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.seconds[name] = self.seconds.get(name, 0.0) + time.perf_counter() - start

    def add(self, other: "Usage") -> None:
        self.solves.update(other.solves)
        for name, tally in other.families.items():
            self.families.setdefault(name, Tally()).add(tally)
        for name, seconds in other.seconds.items():
            self.seconds[name] = self.seconds.get(name, 0.0) + seconds


@dataclass(frozen=True, eq=False)
class Outcome:
    """`narrowing` keeps each feasible point of the task's box that costs at most the task's cutoff.

    `lower` bounds the cost of those points, and is infinite if there is none. `point` passed the check.
    A task that `failed` was given up, and says nothing. `steps` are the reasons, for a proof.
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


@dataclass(frozen=True, eq=False)
class BoundTask:
    """Propagate a box's ranges, bound its cost, and choose where it would be split.

    The multipliers of a `local` optimum are tried first, and may make the conic solve needless.
    """

    box: Box
    cutoff: float
    depth: int
    local: Point | None = None
    pool: CutPool = ()

    def run(self, workspace: Workspace) -> Outcome:
        usage, settings, model = Usage(), workspace.settings, workspace.model
        with usage.phase("propagation"):
            box, steps = workspace.propagated(self.box, ROUNDS)
        if box.empty:
            return Outcome(usage, math.inf, steps=steps)
        with usage.phase("relaxation"):
            program = model.program(box, pool=self.pool)
            found, pool = self._bounded(workspace, box, program)
            if (floor := box_bound(program)) > found.lower:
                found = replace(found, lower=floor, z=np.zeros(len(program.b)))
            usage.solves["relaxation"], usage.families = found.solves, model.take_tally()
            if settings.proof and found.z is not None:
                steps.append(bound_step(model, box, program, found.z, found.lower))
            if found.lower >= self.cutoff:
                return Outcome(usage, found.lower, steps=steps)
            relaxed = None if found.x is None else read_relaxed(model, workspace.fit, box, found.x)
            split = choose_split(settings.branching, model, box, relaxed, self.depth)
        return Outcome(usage, found.lower, Narrowing.between(self.box, box), relaxed, split, pool=pool, steps=steps)

    def _bounded(self, workspace: Workspace, box: Box, program: ConicProgram) -> tuple[ConicBound, CutPool]:
        settings, model = workspace.settings, workspace.model
        if self.local and (z := local_multipliers(model.space, program, self.local)) is not None:
            lower = safe_bound(program, program.cost, z)
            if self.cutoff - lower <= settings.tolerance(self.cutoff):
                return ConicBound(lower, z=z), ()
        found = lower_bound(program, settings.solver, workspace.stop, self.cutoff, patience=0.05)
        rounds = NODE_ROUNDS if self.depth or self.pool else ROOT_ROUNDS
        return Loop(model, settings.solver, workspace.stop, self.cutoff, rounds, patience=0.05).run(
            box, None, self.pool, found
        )


@dataclass(frozen=True, eq=False)
class CheapBoundTask:
    """Bound a box by `soc`, if the chosen relaxation has matrices so large that it would take far longer."""

    box: Box
    cutoff: float

    def run(self, workspace: Workspace) -> Outcome:
        usage, network, settings = Usage(), workspace.network, workspace.settings
        if self.box.empty or matrix_work(network, settings.relaxation) < _CLIMB_FROM * len(network.pairs):
            return Outcome(usage)
        with usage.phase("relaxation"):
            model = Model(network, RELAXATIONS["soc"], [cut for cut in settings.cuts if cut.name in _CHEAP_CUTS])
            program = model.program(self.box)
            found = lower_bound(program, settings.solver, workspace.stop, self.cutoff, patience=0.05)
        usage.solves["relaxation"] = found.solves
        if not settings.proof or found.z is None:
            return Outcome(usage, found.lower)
        return Outcome(usage, found.lower, steps=[bound_step(model, self.box, program, found.z, found.lower)])


@dataclass(frozen=True, eq=False)
class TightenTask:
    """Tighten a batch of a box's entries."""

    box: Box
    cutoff: float
    batch: Batch
    guide: Guide

    def run(self, workspace: Workspace) -> Outcome:
        usage, backend = Usage(), workspace.settings.solver
        box, solves = self.box, 0
        steps: list[Step] = []
        if not box.empty:
            with usage.phase("tightening"):
                kept = steps if workspace.settings.proof else None
                box, solves = tighten(
                    workspace.model, box, self.batch.entries, self.cutoff, self.guide, backend, workspace.stop, kept
                )
                usage.solves["tightening"], usage.families = solves, workspace.model.take_tally()
        if solves or box.empty:
            with usage.phase("propagation"):
                box, more = workspace.propagated(box, 2)
                steps += more
        if box.empty:
            return Outcome(usage, math.inf, steps=steps)
        return Outcome(usage, narrowing=Narrowing.between(self.box, box), steps=steps)


@dataclass(frozen=True, eq=False)
class LocalTask:
    """Look for a feasible point, from near a given point or from a numbered start."""

    start: Point | int

    def run(self, workspace: Workspace) -> Outcome:
        usage, network = Usage(solves=Counter(local=1)), workspace.network
        with usage.phase("local"):
            start = self.start if isinstance(self.start, Point) else numbered_start(network, workspace.fit, self.start)
            candidates = workspace.polar.solve(start, near=start is self.start), start
            point = next((point for point in candidates if is_feasible(network, point)), None)
        return Outcome(usage, point=point)


Task = BoundTask | CheapBoundTask | TightenTask | LocalTask
