"""Seeded small networks with up to eight discrete controls, whose selections are few enough to list."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from cases.tables.case import Case
from cases.tables.columns import Branch, Bus, BusType, Cost, Gen
from cases.trusted.problem.tables import TABLE_OF
from scripts.checks.choices.selections import listed_choices, selections, with_cells
from scripts.checks.random_cases import random_case

MOST_CONTROLS = 8
# The least value, the most and the step. Most of the networks' own taps and shifts lie between these steps.
_STEPS = {"TAP": (0.95, 1.05, 0.05), "SHIFT": (-6, 6, 6), "BS": (0, 30, 15)}
# A network with more selections gets a limit on changes. One in fifty may have the second number.
_MOST_SELECTIONS = 40, 256


class DiscreteCase(NamedTuple):
    case: Case
    controls: list[dict[str, Any]]
    max_changes: int | None


def discrete_case(seed: int) -> DiscreteCase:
    random, case = np.random.default_rng([seed, 9]), random_case(seed, most_buses=4)
    gencost = case.gencost.copy()
    # Constant costs make it pay to stop a unit.
    gencost[:, Cost.COST + 2] *= random.choice([1, 15])
    case, wanted = replace(case, gencost=gencost), []
    for add in (_with_spur, _with_twin_units, _with_twin_lines):
        if random.random() < 0.35:
            case, own = add(case, random)
            wanted += own
    others = [(column, row) for column in ("GEN_STATUS", "BR_STATUS") for row in range(len(_table(case, column)))]
    others += [(column, int(random.integers(len(_table(case, column))))) for column in _STEPS]
    wanted += [others[k] for k in random.permutation(len(others))]
    count = MOST_CONTROLS if seed % 50 == 49 else random.integers(1, MOST_CONTROLS + 1)
    chosen = list(dict.fromkeys(wanted))[:count]
    candidates = [(*cell, 0.0) for cell in chosen if cell[0] not in _STEPS and random.random() < 0.12]
    case, controls = with_cells(case, candidates), [_control(*cell) for cell in chosen]
    choices, most = listed_choices(case, controls), _MOST_SELECTIONS[seed % 50 == 49]
    limits = [int(random.integers(0, 4))] * (random.random() < 0.2) + [None, 3, 2, 1]
    return DiscreteCase(case, controls, next(n for n in limits if len(list(selections(choices, n))) <= most))


def _table(case: Case, column: str) -> Any:
    return getattr(case, TABLE_OF[column])


def _control(column: str, row: int) -> dict[str, Any]:
    extent = dict(zip(("min", "max", "step"), _STEPS.get(column, (None,) * 3), strict=True))
    return {"table": TABLE_OF[column], "id": row + 1, "column": column, **extent}


def _with_spur(case: Case, random: Generator) -> tuple[Case, list[tuple[str, int]]]:
    """A bus on one lossy line. It has nothing, or a load, or a load and a unit that can serve it alone."""
    bus, branch, kind = case.bus[-1].copy(), case.branch[0].copy(), random.integers(4)
    bus[Bus.BUS_I], bus[Bus.BUS_TYPE], bus[Bus.PD : Bus.BUS_AREA] = len(case.bus) + 1, BusType.PQ, 0
    bus[[Bus.PD, Bus.QD]] = (15, 4) if kind else 0
    branch[Branch.T_BUS], branch[Branch.BR_B] = bus[Bus.BUS_I], random.uniform(0, 0.8)
    case = replace(case, bus=np.vstack([case.bus, bus]), branch=np.vstack([case.branch, branch]))
    if kind > 1:
        gen = case.gen[0].copy()
        gen[[Gen.GEN_BUS, Gen.PMIN, Gen.PMAX]] = bus[Bus.BUS_I], 0, 20
        case = replace(case, gen=np.vstack([case.gen, gen]), gencost=np.vstack([case.gencost, case.gencost[0]]))
    return case, [("BR_STATUS", len(case.branch) - 1)]


def _with_twin_units(case: Case, random: Generator) -> tuple[Case, list[tuple[str, int]]]:
    k = int(random.integers(len(case.gen)))
    twins = replace(case, gen=np.vstack([case.gen, case.gen[k]]), gencost=np.vstack([case.gencost, case.gencost[k]]))
    return twins, [("GEN_STATUS", k), ("GEN_STATUS", len(case.gen))]


def _with_twin_lines(case: Case, random: Generator) -> tuple[Case, list[tuple[str, int]]]:
    k = int(random.integers(len(case.branch)))
    twins = replace(case, branch=np.vstack([case.branch, case.branch[k]]))
    return twins, [("BR_STATUS", k), ("BR_STATUS", len(case.branch))]
