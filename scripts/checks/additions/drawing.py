"""Random constraints, objectives and controls that a known dispatch meets."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cases.arrays import Array
from cases.problem.build import build_network
from cases.problem.point import flows
from cases.problem.stating.additions import looped_jumpers
from cases.problem.stored_point import stored_point
from cases.tables.case import Case
from cases.tables.columns import Branch, Bus, Gen
from cases.tables.reading import Reading
from cases.trusted.problem.tables import TABLE_OF

GOAL = "goal"
# How far a control's range may reach to each side of the dispatch's own setting.
_REACH = {"TAP": 0.15, "SHIFT": 20.0, "BS": 30.0}


class Additions(NamedTuple):
    """Tables for the options of those names. The sum GOAL has the `value`, and the controls have the `settings`."""

    constraints: list[dict[str, Any]]
    controls: list[dict[str, Any]]
    settings: list[dict[str, Any]]
    value: float


def drawn_additions(solved: Case, reading: Reading, random: np.random.Generator) -> Additions:
    """For a case whose tables hold a feasible dispatch, and all of whose elements are in service."""
    quantities, rows, values = quantities_at(solved, reading), [], []
    for name in [GOAL, *"abc"[: random.integers(0, 4)]]:
        terms, value = _terms(quantities, random)
        rows += [{"constraint": name, **term} for term in terms]
        values.append(value)
        room = (1 + abs(value)) * (1e-8 + 10 ** random.uniform(-4, 0, 2) * (random.random(2) < 0.9))
        limits = np.where(random.random(2) < (0.2 if name == GOAL else 0.7), value + room * [-1, 1], [-np.inf, np.inf])
        rows[-1] |= dict(zip(("min", "max"), [value] * 2 if random.random() < 0.1 else limits.tolist(), strict=True))
    controls, settings = _controls(solved, random)
    return Additions(rows, controls, settings, values[0])


def with_other_settings(case: Case, additions: Additions, random: np.random.Generator) -> Case:
    """The case, with its controlled cells anywhere near their ranges. That must not change the problem."""
    tables = {"bus": case.bus.copy(), "branch": case.branch.copy()}
    for control in additions.controls:
        column = Bus.BS if control["table"] == "bus" else Branch[control["column"]]
        tables[control["table"]][control["id"] - 1, column] = control["max"] + random.uniform(-0.1, 0.1)
    return replace(case, bus=tables["bus"], branch=tables["branch"])


def quantities_at(solved: Case, reading: Reading) -> dict[str, Array]:
    """What a term can be of, for every element, at the case's own dispatch."""
    network = build_network(solved, replace(reading, objective="loss"))
    sent, received = flows(network, stored_point(network, solved, solved)).reshape(2, -1) * solved.base_mva
    of_units = {"PG": solved.gen[:, Gen.PG], "QG": solved.gen[:, Gen.QG], "VM": solved.bus[:, Bus.VM]}
    return of_units | {"PF": sent.real, "QF": sent.imag, "PT": received.real, "QT": received.imag}


def _terms(quantities: dict[str, Array], random: np.random.Generator) -> tuple[list[dict[str, Any]], float]:
    columns = random.choice(list(quantities), random.integers(1, 4))
    terms, value = [], 0.0
    for column in random.choice(columns, random.integers(1, 6)).tolist():
        row = int(random.integers(len(quantities[column])))
        factor = float(random.choice([1, -1, random.uniform(-3, 3)])) * (100 if column == "VM" else 1)
        terms.append({"table": TABLE_OF[column], "id": row + 1, "column": column, "factor": factor})
        value += factor * quantities[column][row]
    return terms, value


def _controls(solved: Case, random: np.random.Generator) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """A star point or a loop of jumpers can have none. Some ranges are a point, and some are over half a turn."""
    limited = np.isfinite(solved.bus[:, Bus.VMAX])
    behind = limited[solved.branch[:, Branch.F_BUS].astype(int) - 1]
    behind &= ~looped_jumpers(solved.branch[:, :2], solved.branch[:, Branch.BR_R] + 1j * solved.branch[:, Branch.BR_X])
    own = {"TAP": solved.branch[:, Branch.TAP], "SHIFT": solved.branch[:, Branch.SHIFT], "BS": solved.bus[:, Bus.BS]}
    controls, settings = [], []
    for column, values in own.items():
        usable = (limited if column == "BS" else behind) & (abs(values) <= 360 if column == "SHIFT" else True)
        for row in np.flatnonzero(usable & (random.random(len(values)) < random.choice([0, 0.2, 0.5]))).tolist():
            value, reach = float(values[row] or (column == "TAP")), _REACH[column]
            reach *= 8 if column == "SHIFT" and random.random() < 0.2 else 1
            limits = value + reach * random.random(2) * [-1, 1] * (random.random(2) < 0.8)
            least, most = (np.clip(limits, -360, 360) if column == "SHIFT" else limits).tolist()
            element = {"table": TABLE_OF[column], "id": row + 1, "column": column}
            controls.append(element | {"min": least, "max": most})
            settings.append(element | {"setting": value})
    return controls, settings
