"""Whatever a back end returns, no bound is wrong and no feasible point is pruned."""

import numpy as np
import pytest

import bnb
from bnb.plugins import Answer
from bnb.search.outcome import Outcome, Usage
from bnb.search.tasks import LocalTask
from bounding.backends.clarabel import Clarabel
from tests.support import THREE_BUS_COST


def crash(honest, random):
    raise RuntimeError("the solver died")


LIES = {
    "garbage": lambda a, random: Answer(random.normal(size=a.x.shape), 100 * random.normal(size=a.z.shape)),
    "huge": lambda a, random: Answer(1e200 * a.x, 1e40 * a.z),
    "nan": lambda a, random: Answer(a.x * np.nan, a.z * np.nan),
    "infinite": lambda a, random: Answer(a.x + np.inf, a.z - np.inf),
    "false infeasible": lambda a, random: Answer(a.x, a.z, infeasible=True),
    "false ray": lambda a, random: Answer(a.x, 1e9 * a.z, infeasible=True),
    "outside the cone": lambda a, random: Answer(a.x, a.z - 0.05 * abs(a.z) * random.random(len(a.z))),
    "wrong shape": lambda a, random: Answer(a.x[:2], a.z[:3]),
    "nothing": lambda a, random: None,
    "crash": crash,
}


class Liar:
    name, attempts = "liar", 1

    def __init__(self, lie, share):
        self.lie, self.share, self.random, self.told = lie, share, np.random.default_rng(0), 0

    def prepare(self, program, effort, stop):
        honest = Clarabel().prepare(program, effort, stop)

        def solve(q, goal):
            if self.random.random() >= self.share:
                return honest(q, goal)
            self.told += 1
            return self.lie(honest(q, goal), self.random)

        return solve


@pytest.mark.parametrize("lie", LIES)
@pytest.mark.parametrize("share", [0.5, 1])
def test_a_lie_never_raises_the_bound_past_the_optimum(lie, share, monkeypatch):
    # With no incumbent to cap the bound, a wrong prune would show.
    monkeypatch.setattr(LocalTask, "run", lambda task, workspace: Outcome(Usage()))
    liar = Liar(LIES[lie], share)
    result = bnb.solve("three-bus", solver=liar, relaxation="tcr", node_limit=5)
    assert liar.told
    assert result.status in ("node_limit", "stalled")
    assert result.lower_bound <= THREE_BUS_COST * (1 + 1e-8)


@pytest.mark.parametrize("lie", LIES)
def test_a_lie_never_closes_the_gap_on_a_poor_incumbent(lie, monkeypatch):
    from bounding.local.casadi_model import PolarSolver
    from bounding.local.starts import numbered_start
    from bounding.stop import Stop
    from cases.problem.build import build_network
    from cases.tables.reading import Reading
    from relaxations.lifting.angle_fit import AngleFit

    network = build_network(bnb.read_case("three-bus"), Reading(objective="loss"))
    poor = PolarSolver(network, Stop()).solve(numbered_start(network, AngleFit(network), 0))
    monkeypatch.setattr(LocalTask, "run", lambda task, workspace: Outcome(Usage(), point=poor))
    result = bnb.solve("three-bus", solver=Liar(LIES[lie], 0.5), relaxation="tcr", node_limit=5)
    assert result.upper_bound > 1.001 * THREE_BUS_COST
    assert result.lower_bound <= THREE_BUS_COST * (1 + 1e-8)
