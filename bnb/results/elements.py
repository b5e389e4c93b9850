"""Limits, violations and shed loads, with the names that their elements have in the case's own format."""

import math
from typing import Any

from cases.tables.case import Case
from cases.tables.columns import Bus

Item = dict[str, Any]


def named(case: Case, items: list[Item], bus_key: str = "bus", gen_key: str = "gen") -> list[Item]:
    """Each item with the `element` and `index` of its branch, generator, DC line or bus, if the case has those."""
    of_bus = _bus_labels(case)

    def label(item: Item) -> Item:
        for table, key in (("branch", "branch"), ("gen", gen_key), ("dcline", "dcline")):
            if key in item:
                return case.labels[table][item[key] - 1] if table in case.labels else {}
        return of_bus.get(item.get(bus_key, math.nan), {})

    return [
        item | {key: found[key] for key in ("element", "index") if found.get("element")}
        for item, found in zip(items, map(label, items), strict=True)
    ]


def named_shed(case: Case, shed: list[Item]) -> list[Item]:
    """Each bus's entry also gets the `share` of its load that is shed, and the `loads` that each lose that share."""
    of_bus, load = _bus_labels(case), dict(case.bus[:, [Bus.BUS_I, Bus.PD]].tolist())
    return [
        entry
        | {"share": entry["mw"] / load[entry["bus"]]}
        | {key: value for key, value in of_bus.get(entry["bus"], {}).items() if key == "loads"}
        for entry in named(case, shed)
    ]


def named_hint(case: Case, hint: dict[str, list[Item]] | None) -> dict[str, list[Item]] | None:
    """The hint of where an infeasible case fails, with its buses and limits named."""
    return hint and hint | {"buses": named(case, hint["buses"], "id"), "limits": named(case, hint["limits"])}


def named_approximation(case: Case, dispatch: Item) -> Item:
    """A dispatch of the DC model, with its buses and generators named."""
    return dispatch | {"bus": named(case, dispatch["bus"], "id"), "gen": named(case, dispatch["gen"], gen_key="row")}


def _bus_labels(case: Case) -> dict[float, Item]:
    return dict(zip(case.bus[:, Bus.BUS_I].tolist(), case.labels.get("bus", ()), strict=False))
