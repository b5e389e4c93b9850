"""Bounds, gaps and users' text, as they are shown to people."""

from collections.abc import Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import Any

from bnb import defaults

_UNITS = {"loss": "MW", "shed": "MW", "load": "", "ratings": "", "voltage": "pu", "minimize": "", "maximize": ""}


def printable(text: str) -> str:
    """Text from a case file, with nothing that a terminal would obey."""
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in text)


def cost_text(value: float | None, upper: bool) -> str:
    """Ten digits, rounded outward so that the printed bound is still one."""
    if value is None:
        return "none"
    return f"{Context(10, ROUND_CEILING if upper else ROUND_FLOOR).create_decimal(value):g}"


def gap_text(gap: float | None) -> str:
    return "none" if gap is None else f"{100 * gap:.4f}%"


def full_gap_text(result: Any) -> str:
    """The relative gap, and the absolute one where a cost near zero makes the relative one mislead."""
    if result.lower_bound is None or result.upper_bound is None:
        return "none"
    if result.settings.get("objective") in ("load", "ratings", "voltage"):
        return gap_text(result.gap)
    absolute = result.upper_bound - result.lower_bound
    closed_by_absolute = result.status == "optimal" and (result.gap or 0) > result.settings.get("gap", defaults.GAP)
    if result.gap is None or closed_by_absolute or result.gap >= 1:
        return f"{absolute:.3g} {cost_unit(result.settings)}" + (
            "" if result.gap is None else f" ({gap_text(result.gap)} of the upper bound)"
        )
    return gap_text(result.gap)


def seeks_maximum(settings: Mapping[str, Any]) -> bool:
    """Whether the dispatch gives the lower bound, and the upper one is proven."""
    return settings.get("objective") in ("load", "maximize")


def cost_unit(settings: Mapping[str, Any]) -> str:
    """Money is in whatever currency the case's costs are. Like MATPOWER, we write it as $."""
    return _UNITS.get(settings.get("objective", "cost"), "$/h")


def bound_text(value: float | None, upper: bool, settings: Mapping[str, Any]) -> str:
    return "none" if value is None else f"{cost_text(value, upper)} {cost_unit(settings)}".strip()


def price_unit(settings: Mapping[str, Any], amount: str) -> str:
    """The unit of the objective's change for one more of the unit `amount`."""
    if (unit := cost_unit(settings)) != "$/h":
        return f"{unit}/{amount}" if unit else f"per {amount}"
    return f"$/{amount}h" if amount in ("MW", "MVAr", "MVA") else f"$/h per {amount}"


def place(item: Mapping[str, Any]) -> str:
    """The element that a limit or a violation belongs to, by its own name if it has one and otherwise by its row."""
    if "constraint" in item:
        return str(item["constraint"])
    table = next((table for table in ("branch", "gen", "dcline") if table in item), None)
    own = element_name(item)
    if table is None:
        return f"bus {item['bus']}" + f" (inside {own})" * bool(own)
    name = own or f"{table} {item[table]}"
    if table == "branch":
        return f"{name} (bus {item['from']} to {item['to']})"
    # Its powers and limits have a generator's signs, which are not those of its own table.
    return f"{name} at bus {item['bus']}" + ", as a generator" * (item.get("element") in ("load", "storage"))


def network_place(item: Mapping[str, Any]) -> str:
    """The branch or bus at which a page draws an item, such as "bus 4". It is empty for a constraint."""
    return next((f"{table} {item[table]}" for table in ("branch", "bus") if table in item), "")


def violation_text(item: Mapping[str, Any]) -> str:
    """A limit that a power flow violates, with its size."""
    beyond = f"{item['excess']:.4g} {item['unit']}".strip()
    side = "under" if item["value"] < item["limit"] else "over"
    return f"{place(item)}: {item['kind']}, {beyond} {side} {item['limit']:.6g}"


def element_name(item: Mapping[str, Any]) -> str:
    """What pandapower calls an item, such as "sgen 21". It is empty for a plain bus, whose id says that already."""
    return "" if item.get("element") in (None, "bus") else f"{item['element']} {item['index']}"


def load_names(entry: Mapping[str, Any]) -> str:
    """The loads at a bus, if the case names them."""
    return ", ".join(map(element_name, entry.get("loads", ())))


def price_style(settings: Mapping[str, Any]) -> str:
    """One MW moves a margin by very little."""
    return ".3f" if cost_unit(settings) in ("$/h", "MW") else ".3g"
