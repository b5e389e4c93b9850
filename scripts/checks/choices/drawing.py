"""Random discrete controls, of which one selection makes a case that has a known dispatch."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from cases.arrays import Array
from cases.tables.case import Case
from cases.tables.columns import Branch, Bus, Cost, Gen
from cases.tables.extensions import EXTENSIONS
from cases.tables.reading import Reading
from cases.trusted.problem.network import JUMPER_IMPEDANCE
from cases.trusted.problem.tables import TABLE_OF
from scripts.checks.additions.drawing import drawn_additions, quantities_at
from scripts.checks.choices.selections import with_cells

Row = dict[str, Any]
_STATUS_OF = {"gen": "GEN_STATUS", "branch": "BR_STATUS"}
_LIMITS = [Gen.PMIN, Gen.PMAX, Gen.QMIN, Gen.QMAX]
# The chance that a unit with no limits may stop. Many such problems are refused.
_UNLIMITED = 0.2


class DrawnChoices(NamedTuple):
    """With the `options`, one selection turns the `given` case into the `made` one. The sum GOAL has the `value`."""

    made: Case
    given: Case
    options: dict[str, Any]
    value: float


def drawn_choices(case: Case, solved: Case, reading: Reading, random: Generator) -> DrawnChoices:
    """`solved` has the elements of `case`, all in service, and holds the dispatch.

    Spare units and branches are added, and are off at the dispatch. They come first, so that the dispatch is lost if
    one is taken for the twin of an element that it only resembles.
    """
    additions = drawn_additions(solved, reading, random)
    made = case if reading.objective == "ratings" else _with_pq_limits(case, solved, reading, random)
    made = _with_spare_units(_with_spare_branches(made, random), random)
    spares = {table: len(getattr(made, table)) - len(getattr(case, table)) for table in ("bus", "gen", "branch")}
    constraints, ranges, settings = (
        [row | {"id": row["id"] + spares[row["table"]]} for row in rows]
        for rows in (additions.constraints, additions.controls, additions.settings)
    )
    for table, column in (("gen", "PG"), ("gen", "QG"), ("branch", "PF"), ("branch", "QT")):
        if spares[table] and random.random() < 0.25:
            name, place = random.choice([row["constraint"] for row in constraints]), random.integers(spares[table])
            constraints.append({"constraint": str(name), **_named(column, int(place) + 1), "factor": random.normal()})
    for number in range(1, spares["branch"] + 1):
        for column, least, reach in (("TAP", 0.9, 0.2), ("SHIFT", random.uniform(-170, 100), 60)):
            if random.random() < 0.2:
                ranges.append(_named(column, number) | {"min": least, "max": least + reach})
                settings.append({"setting": least})
    controls = [_stepped(row, own["setting"], random) for row, own in zip(ranges, settings, strict=True)]
    controls += _statuses(made, spares, random)
    changes = sum(own.cell != own.setting for own in controls if own.is_discrete)
    made = with_cells(made, [(own.row["column"], own.row["id"] - 1, own.setting) for own in controls])
    given = with_cells(made, [(own.row["column"], own.row["id"] - 1, own.cell) for own in controls])
    options = {"constraints": constraints, "controls": [own.row for own in controls]}
    limit = changes + int(random.random() < 0.3) if random.random() < 0.6 else None
    return DrawnChoices(made, given, options | {"max_changes": limit}, additions.value)


class _Control(NamedTuple):
    """The dispatch has the `setting`, and the given case has the `cell`."""

    row: Row
    setting: float
    cell: float
    is_discrete: bool


def _named(column: str, number: int) -> Row:
    return {"table": TABLE_OF[column], "id": number, "column": column}


def _stepped(row: Row, setting: float, random: Generator) -> _Control:
    """Most ranges become a few values. The case has the dispatch's, or another, or one between them."""
    others = random.uniform(row["min"], row["max"], 4).tolist()
    if random.random() < 0.3:
        return _Control(row, setting, others[0], False)
    values = sorted({setting, *others[: random.integers(1, 4)]})
    cell = float(random.choice([setting, setting, others[0], others[-1]]))
    return _Control(_named(row["column"], row["id"]) | {"values": values}, setting, cell, True)


def _statuses(made: Case, spares: dict[str, int], random: Generator) -> list[_Control]:
    """Of every spare, and of some other elements. Those that the given case has out of service are candidates."""
    found, units = [], _has_limits(made.gen) | (random.random() < _UNLIMITED)
    for table, usable in (("gen", units), ("branch", _may_open(made))):
        spare = np.arange(len(usable)) < spares[table]
        for k in np.flatnonzero(spare | usable & (random.random(len(usable)) < random.choice([0.3, 1]))).tolist():
            found.append(_Control(_named(_STATUS_OF[table], k + 1), 1 - spare[k], 1.0 * (random.random() < 0.8), True))
    return found


def _has_limits(gen: Array) -> Array:
    return np.asarray((abs(gen[..., _LIMITS]) < 1e6).all(axis=-1))


def _may_open(case: Case) -> Array:
    limited = np.isfinite(case.bus[case.branch[:, :2].astype(int) - 1, Bus.VMAX]).all(axis=1)
    return limited & (np.hypot(case.branch[:, Branch.BR_R], case.branch[:, Branch.BR_X]) >= JUMPER_IMPEDANCE)


def _with_pq_limits(case: Case, solved: Case, reading: Reading, random: Generator) -> Case:
    quantities, count = quantities_at(solved, reading), len(case.branch)
    largest = np.abs([quantities[column] for column in ("PF", "QF", "PT", "QT")]).max(axis=0)
    limit = (largest * (1 + random.random(count) ** 4) + 1e-4) * (random.random(count) < 0.2)
    return replace(case, branch_pq_limit=limit[:, None])


def _with_copies_first(case: Case, table: str, rows: Array) -> dict[str, Array]:
    names = [table, *(name for name, extension in EXTENSIONS.items() if extension.parent == table)]
    tables = {name: getattr(case, name) for name in names}
    return {name: np.vstack([cells[rows], cells]) for name, cells in tables.items() if len(cells)}


def _with_spare_branches(case: Case, random: Generator) -> Case:
    """Each is a twin, or differs from one in a limit, its impedance or its direction, or joins other buses."""
    usable, count = _may_open(case), int(random.integers(0, 4))
    copied = random.choice(np.flatnonzero(usable) if usable.any() else len(usable), count)
    tables, buses = _with_copies_first(case, "branch", copied), np.flatnonzero(np.isfinite(case.bus[:, Bus.VMAX])) + 1
    for row in tables["branch"][:count]:
        row[Branch.BR_STATUS], kind = 0, random.integers(7) if usable.any() else 6
        if kind == 2:
            row[Branch.RATE_A] = 10 ** random.uniform(-1, 2)
        if kind in (3, 6):
            row[Branch.ANGMIN :] = random.uniform(-250, 150) + np.array([0, random.choice([2, 40, 200])])
        if kind in (4, 6):
            row[[Branch.BR_R, Branch.BR_X]] = random.uniform(-0.1, 0.3, 2)
        if kind in (5, 6):
            row[:2] = row[1::-1].copy() if kind == 5 else random.choice(buses, 2, replace=False)
    return replace(case, **tables)  # type: ignore[arg-type]


def _with_spare_units(case: Case, random: Generator) -> Case:
    """Each is a twin, or differs from one in its least output, its cost, its capability curve or its bus."""
    copied = random.choice(len(case.gen), count := int(random.integers(1, 3)))
    tables, costs = (
        _with_copies_first(case, "gen", copied),
        case.gencost.reshape(-1, len(case.gen), case.gencost.shape[1]),
    )
    costs = np.concatenate([costs[:, copied], costs], axis=1)
    for k, row in enumerate(tables["gen"][:count]):
        row[Gen.GEN_STATUS], kind = 0, random.integers(6)
        row[_LIMITS] = row[_LIMITS] if random.random() < _UNLIMITED else row[_LIMITS].clip(-1e3, 1e3)
        if kind == 2:
            row[[Gen.PMIN, Gen.PMAX]] = 200, 250
        elif kind == 3:
            # The last of these cells is the constant of a polynomial, or the cost at a point.
            costs[-1, k, Cost.COST + (1 if costs[-1, k, Cost.MODEL] == 1 else int(costs[-1, k, Cost.NCOST]) - 1)] += 500
        elif kind == 4 and _has_limits(row):
            row[Gen.PC1 : Gen.RAMP_AGC] = 0, 100, -500, -60, -500, -90
        elif kind == 5:
            row[Gen.GEN_BUS] = random.choice(case.gen[:, Gen.GEN_BUS])
    return replace(case, gencost=np.vstack(list(costs)), **tables)  # type: ignore[arg-type]
