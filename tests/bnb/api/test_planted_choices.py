"""With discrete controls, a planted point survives every derived range and verdict, and enumeration agrees."""

from collections import Counter

import numpy as np
import pytest

from cases.errors import CaseError
from cases.problem.cost_values import total_cost
from cases.problem.feasibility import is_feasible
from cases.trusted.grid import Grid
from relaxations.lifting.box import coordinates, initial_box
from scripts.checks.choices import enumeration, planted
from scripts.checks.planted.problems import faults
from tests.support import KINDS_WITH_CHOICES, chosen_point


@pytest.mark.parametrize("kind", range(len(KINDS_WITH_CHOICES)), ids=KINDS_WITH_CHOICES)
def test_a_selections_point_is_feasible_at_its_own_cost_and_within_the_derived_ranges(kind):
    """Ranges of unlimited injections keep only some best point, unless a row besides balance has them."""
    tried = 0
    for seed in range(kind, 48, len(KINDS_WITH_CHOICES)):
        try:
            network, point, cost = chosen_point(seed, np.inf)
        except CaseError:
            continue
        assert is_feasible(network, point), seed
        assert total_cost(network.costs, point.u) == pytest.approx(cost, rel=1e-9, abs=1e-9), seed
        values, injections = coordinates(network, point), network.injections
        kept = np.append(np.ones(network.first_u, bool), np.maximum(-injections.lower, injections.upper) < 1e4)
        kept[network.conditions.entry], slack = True, 1e-9 * (1 + abs(values))
        for ranges in (initial_box(network), Grid(network).root_box()):
            assert ((ranges.lo - slack <= values) & (values <= ranges.hi + slack))[kept].all(), seed
        tried += 1
    assert tried > 3


# One of each kind of problem, among which are runs with no incumbent, and resumed ones.
@pytest.mark.parametrize("seed", [0, 8, 16, 3, 4, 12, 41])
def test_no_run_or_proof_contradicts_the_planted_point(seed, tmp_path):
    tally = Counter()
    assert list(faults(seed, tmp_path, tally, planted.planted_with_choices)) == []
    assert not any("refused" in outcome for outcome in tally)


@pytest.mark.parametrize(
    ("seed", "feature"),
    [
        (5, "a candidate"),
        (11, "no feasible selection"),
        (15, "islands at the optimum"),
        (28, "no feasible selection"),
        (56, "twins"),
    ],
)
def test_enumeration_agrees(seed, feature):
    row = enumeration.compared(seed)
    assert (row["faults"], feature in row["features"]) == ([], True)


def test_enumeration_catches_a_limit_on_changes_that_is_too_tight(monkeypatch):
    solve = enumeration.bnb.solve
    monkeypatch.setattr(
        "bnb.solve", lambda case, **given: solve(case, **given | {"max_changes": 0} if "controls" in given else given)
    )
    assert "the result's bound is over a plain case's cost" in enumeration.compared(6)["faults"]
