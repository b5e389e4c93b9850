"""What depends on the network and the settings alone, and is kept between tasks."""

import gc
from functools import cached_property

from threadpoolctl import threadpool_limits

from bnb import defaults
from bnb.search.settings import Settings
from bounding.backends.low_rank.layout import supports
from bounding.conic.levels import Level, has_large_matrices, has_levels
from bounding.conic.memory import full_strength_fits
from bounding.conic.recording.steps import Step, propagation_steps
from bounding.local.casadi_model import PolarSolver
from bounding.local.ipopt import load_ipopt
from bounding.machine.exhaustion import prepare_for_ulimit
from bounding.narrowing.neighbourhood import DualisedProgram, FixedMultipliers
from bounding.narrowing.propagation import Propagator
from bounding.stop import Stop
from cases.graph.cycles import angle_cycles
from cases.problem.choices import is_undecided
from cases.trusted.problem.network import Network
from relaxations.choices.switches import open_pairs
from relaxations.families.low_rank import LowRankSemidefinite
from relaxations.lifting.angle_fit import AngleFit
from relaxations.lifting.box import Box
from relaxations.model import Model


class Workspace:
    """A cache of the models and solvers that tasks share. Each process has its own, built on first use."""

    def __init__(self, network: Network, settings: Settings, stop: Stop) -> None:
        self.network = network
        self.settings = settings
        self.stop = stop
        self._on_levels: dict[Level, Model] = {}
        self._dualised: tuple[bytes, DualisedProgram] | None = None
        self._switched: tuple[bytes, Propagator] | None = None

    def clear(self) -> None:
        """Free the models and solvers. Each is built again if it is needed."""
        for name in ("model", "propagator", "fit", "polar"):
            vars(self).pop(name, None)
        self._on_levels, self._dualised = {}, None
        gc.collect()

    @cached_property
    def model(self) -> Model:
        return Model(self.network, self.settings.relaxation, self.settings.cuts)

    def model_on(self, level: Level | None) -> Model:
        """The model at this level of relaxation. With no level, it is the one that the settings name."""
        settings, cut = self.settings, self.settings.bus_current
        if level is None or (
            level == Level(cut_buses=level.cut_buses) and (cut is None or cut.buses == level.cut_buses)
        ):
            return self.model
        if level not in self._on_levels:
            cuts = settings.with_cut_buses(None if level.full else level.cut_buses).cuts
            # The previous level's model is kept too, since an upgrade may be undone.
            self._on_levels = dict(list(self._on_levels.items())[-1:])
            self._on_levels[level] = Model(self.network, level.applied_to(settings.relaxation), cuts)
        self._on_levels[level] = self._on_levels.pop(level)
        return self._on_levels[level]

    def dualised_program(self, fixed_multipliers: FixedMultipliers) -> DualisedProgram:
        """The program for these multipliers. The last one is cached, since all the tasks of a round share it."""
        if self._dualised is None or self._dualised[0] != fixed_multipliers.key:
            model = self.model_on(fixed_multipliers.level)
            self._dualised = (
                fixed_multipliers.key,
                DualisedProgram(model.space, model.program(fixed_multipliers.box), fixed_multipliers.z),
            )
        return self._dualised[1]

    @cached_property
    def large_matrices(self) -> bool:
        return has_large_matrices(self.network, self.settings.relaxation, self.settings.solver.name)

    @property
    def starts_on_small_cliques(self) -> bool:
        """Whether the search begins with smaller cliques than the relaxation's own."""
        return has_levels(self.settings.relaxation) and self.large_matrices

    @cached_property
    def can_be_full(self) -> bool:
        """Whether `sdp-full` may replace the relaxation: our solver takes the cuts' rows, and it fits the memory."""
        settings, cut = self.settings, self.settings.bus_current
        if not has_levels(settings.relaxation) or settings.solver.name != "native" or (cut and cut.count is not None):
            return False
        if len(self.network.switches):
            # The low-rank solver is inaccurate on the hulls of switches.
            return False
        others = [cut for cut in settings.cuts if cut.name not in defaults.SEARCH_CUTS]
        model = Model(self.network, LowRankSemidefinite(), others) if others else None
        return full_strength_fits(self.network) and (not model or supports(model.rows(model.space.initial)))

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
        narrowed = (propagator := self._propagator_in(box)).narrow(box, rounds)
        return narrowed, propagation_steps(box, narrowed, propagator.cycles, rounds) if self.settings.proof else []

    def _propagator_in(self, box: Box) -> Propagator:
        """The propagator for this box.

        Once every switch is decided, it uses the cycles of the closed branches alone. The last such propagator is
        cached.
        """
        network, status = self.network, self.network.switches.status
        if not len(status) or is_undecided(box.lo, box.hi, status).any():
            return self.propagator
        if self._switched is None or self._switched[0] != box.lo[status].tobytes():
            cycles = angle_cycles(network, ~open_pairs(network, box), network.limited_while(box.lo))
            self._switched = box.lo[status].tobytes(), Propagator(network, box.layout, cycles)
        return self._switched[1]


def prepare_worker_process() -> None:
    """Load IPOPT before any task is timed, and keep BLAS to one thread, since other workers have the other cores."""
    load_ipopt()
    threadpool_limits(1)
    prepare_for_ulimit()
