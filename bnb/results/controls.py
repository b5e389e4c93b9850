"""The settings of the controls at a dispatch, in the case's own units and numbering."""

import math
from collections.abc import Mapping
from typing import Any

from bnb.results.elements import named
from cases.problem.own_terms import settings_at
from cases.problem.point import Point
from cases.problem.stating.controls import PlacedControl, own_choice, placed_controls, settings_of
from cases.tables.case import Case
from cases.tables.columns import Branch, Bus, Gen
from cases.tables.controls import Control
from cases.tables.reading import Reading
from cases.trusted.problem.network import Network
from cases.trusted.problem.tables import STATUSES

Item = dict[str, Any]
# What turns a setting into per unit or radians, but for a shunt's.
_PER_UNIT = {"TAP": 1.0, "SHIFT": math.pi / 180} | dict.fromkeys(STATUSES, 1.0)
# IPOPT leaves a setting that moves freely about this far from a limit on which it belongs.
_UNMOVED = 1e-6


def describe_controls(case: Case, reading: Reading, network: Network, point: Point) -> list[Item]:
    placed = placed_controls(case, reading.controls, network.problem.tables)

    def described(own: PlacedControl, setting: float, given: float) -> Item:
        control = own.control
        entry = _element(case, own) | {
            "setting": setting,
            "case_setting": given,
            "min": control.min,
            "max": control.max,
        }
        entry |= {"discrete": bool(control.values), "changed": _is_change(control, setting, given)}
        return entry if control.step is None else entry | {"step": control.step}

    return named(case, list(map(described, placed, settings_at(network, point).tolist(), settings_of(case, placed))))


def stored_settings(solved: Case, case: Case, reading: Reading, network: Network) -> list[Item]:
    """The settings that a solved case has for the controls of `case`, as a result would list them."""
    placed = placed_controls(case, reading.controls, network.problem.tables)
    if any(len(getattr(solved, table)) != len(getattr(case, table)) for table in ("bus", "gen", "branch")):
        return []
    settings = settings_of(solved, placed)
    return [_element(case, own) | {"setting": setting} for own, setting in zip(placed, settings, strict=True)]


def solution_statuses(solution: Mapping[str, list[Item]], case: Case, reading: Reading, network: Network) -> list[Item]:
    """The same for the statuses alone. A solution lists what is in service, whether or not its run controlled that."""
    in_service = {(table, entry.get("row")) for table in ("gen", "branch") for entry in solution.get(table, ())}
    return [
        _element(case, own) | {"setting": float((own.control.table, own.row + 1) in in_service)}
        for own in placed_controls(case, reading.controls, network.problem.tables)
        if own.control.column in STATUSES
    ]


def settings_not_allowed(solved: Case, placed: list[PlacedControl]) -> list[Item]:
    """How far its settings lie outside the ranges of the controls, or else off their steps, in per unit or radians."""
    found = []
    for own, value in zip(placed, settings_of(solved, placed), strict=True):
        control = own.control
        kind, distance = "range", max(control.min - value, value - control.max)
        if distance <= 0 and control.values:
            kind, distance = "steps", min(abs(value - allowed) for allowed in control.values)
        amount = distance * _PER_UNIT.get(control.column, 1 / solved.base_mva)
        where = {key: value for key, value in _element(solved, own).items() if key not in ("table", "id", "column")}
        found += [{"kind": f"{kind} of {control.column}", **where, "amount": amount}] * (amount > 0)
    return found


def changes_over_limit(solved: Case, case: Case, placed: list[PlacedControl], most: int) -> list[Item]:
    """A violation, if over `most` discrete controls differ from the case. Its amount is how many more do."""
    placed = [own for own in placed if own.control.values]
    count = sum(
        map(_is_change, (own.control for own in placed), settings_of(solved, placed), settings_of(case, placed))
    )
    return [{"kind": "limit on changes", "constraint": "max-changes", "amount": float(count - most)}] * (count > most)


def _is_change(control: Control, setting: float, given: float) -> bool:
    """A discrete control counts as the problem's limit on changes does."""
    if not control.values:
        return abs(setting - given) > _UNMOVED
    own = own_choice(control.values, given)
    return setting != given if own is None else own != own_choice(control.values, setting)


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
