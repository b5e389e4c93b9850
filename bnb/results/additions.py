"""The user's constraints and controls at a dispatch, in the case's own units and numbering."""

import math
from typing import Any

from bnb.results.elements import named
from cases.problem.links import sum_entries
from cases.problem.own_terms import settings_at
from cases.problem.point import Point
from cases.problem.stating.additions import PlacedControl, case_settings, placed_controls
from cases.tables.case import Case
from cases.tables.columns import Branch, Bus, Gen
from cases.tables.constraints import Constraint
from cases.tables.defaults import NEAR_LIMIT
from cases.tables.reading import Reading
from cases.trusted.problem.links import sum_units
from cases.trusted.problem.network import Network

Item = dict[str, Any]
# What turns a setting into per unit or radians, but for a shunt's.
_PER_UNIT = {"TAP": 1.0, "SHIFT": math.pi / 180}


def describe_constraints(
    reading: Reading, network: Network, point: Point, solution: dict[str, list[Item]]
) -> list[Item]:
    """A price is how far the objective would improve, for each unit that the binding limit gave way."""
    rows = {table: {row["id" if table == "bus" else "row"]: row for row in own} for table, own in solution.items()}
    units = dict(zip(network.sum_names, sum_units(network.problem)[1].tolist(), strict=True))
    multipliers = point.prices.injection[sum_entries(network)].tolist() if point.prices else []
    of_name = dict(zip(network.sum_names, multipliers, strict=False))

    def described(own: Constraint) -> Item:
        value = math.fsum(t.factor * rows[t.table].get(t.id, {}).get(t.column.lower(), 0.0) for t in own.terms)
        unit, multiplier = units.get(own.name, 1.0), of_name.get(own.name, 0.0)
        room = {"max": own.max - value, "min": value - own.min}
        gains = {side: sign * multiplier / unit for side, sign in (("max", 1), ("min", -1))}
        side = max((side for side in room if room[side] < NEAR_LIMIT * unit), key=gains.__getitem__, default=None)
        price = None if point.prices is None else max(gains[side], 0.0) if side else 0.0
        return {"name": own.name, "value": value, **own.limits, "binding": bool(side), "side": side, "price": price}

    return list(map(described, reading.constraints))


def describe_controls(case: Case, reading: Reading, network: Network, point: Point) -> list[Item]:
    placed = placed_controls(case, reading.controls, network.problem.tables)
    found = [
        _element(case, own)
        | {"setting": setting, "case_setting": case_setting(case, own), "min": own.control.min, "max": own.control.max}
        for own, setting in zip(placed, settings_at(network, point).tolist(), strict=True)
    ]
    return named(case, found)


def stored_settings(solved: Case, case: Case, reading: Reading, network: Network) -> list[Item]:
    """The settings that a solved case has for the controls of `case`, as a result would list them."""
    placed = placed_controls(case, reading.controls, network.problem.tables)
    if len(solved.branch) != len(case.branch) or len(solved.bus) != len(case.bus):
        return []
    return [_element(case, own) | {"setting": case_setting(solved, own)} for own in placed]


def settings_out_of_range(case: Case, reading: Reading, network: Network) -> list[Item]:
    """How far the case's own settings lie outside the ranges of the controls, in per unit or radians."""
    found = []
    for own in placed_controls(case, reading.controls, network.problem.tables):
        value, column = case_setting(case, own), own.control.column
        amount = max(own.control.min - value, value - own.control.max) * _PER_UNIT.get(column, 1 / case.base_mva)
        where = {key: value for key, value in _element(case, own).items() if key not in ("table", "id", "column")}
        found += [{"kind": f"range of {column}", **where, "amount": amount}] * (amount > 0)
    return found


def case_setting(case: Case, own: PlacedControl) -> float:
    return float(case_settings(case, own.control.column)[own.row])


def _element(case: Case, own: PlacedControl) -> Item:
    """The names that a table of controls has, and those that a binding limit would have."""
    table, column = own.control.table, own.control.column
    if table == "bus":
        number = int(case.bus[own.row, Bus.BUS_I])
        return {"table": table, "id": number, "column": column, "bus": number}
    if table == "gen":
        number = int(case.gen[own.row, Gen.GEN_BUS])
        return {"table": table, "id": own.row + 1, "column": column, "gen": own.row + 1, "bus": number}
    source, target = map(int, case.branch[own.row, [Branch.F_BUS, Branch.T_BUS]])
    return {"table": table, "id": own.row + 1, "column": column, "branch": own.row + 1, "from": source, "to": target}
