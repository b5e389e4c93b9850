"""A dispatch in a few lines: its totals, its ranges, and the limits that bind."""

from collections.abc import Iterable
from itertools import filterfalse, groupby
from typing import Any

from bnb.results.display.changes import change_count, changes, saving_lines
from bnb.results.formatting import place, price_style, price_unit

Row = dict[str, Any]
# Of each kind of limit: on flows, angles, voltages, and active and reactive outputs.
_LIMITS_SHOWN = 3
_ADDITIONS_SHOWN, _CHANGES_SHOWN = 8, 20


def dispatch_overview(result: Any) -> dict[str, Any]:
    if result.solution is None:
        return {}
    bus, branch = result.solution["bus"], result.solution["branch"]
    lines = _totals(result.solution, result.settings) | {"voltage": _range(bus, "vm", ".3f", "pu")}
    if bus[0]["lam_p"] is not None:
        lines["price"] = _range(bus, "lam_p", price_style(result.settings), price_unit(result.settings, "MW"))
    if rated := [row for row in branch if row.get("loading_percent") is not None]:
        most = max(rated, key=lambda row: row["loading_percent"])
        lines["loading"] = f"{most['loading_percent']:.1f}% at most, on {place(most | {'branch': most['row']})}"
    return lines


def binding_overview(result: Any) -> list[str]:
    if result.binding is None:
        return []
    kinds = groupby(result.binding, lambda limit: limit["kind"].split()[0])
    shown = [limit for _, limits in kinds for limit in list(limits)[:_LIMITS_SHOWN]]
    lines = [
        f"{place(limit)}: {limit['kind']}, {round(limit['value'], 4):zg} {limit['unit']}"
        + (
            ""
            if limit["price"] is None
            else f", price {limit['price']:{price_style(result.settings)}} {price_unit(result.settings, limit['unit'])}"
        )
        for limit in shown
    ]
    return lines + _more(len(result.binding) - len(shown)) or ["none"]


def additions_overview(result: Any) -> dict[str, list[str]]:
    """The constraints that bind come first, and so do the controls that have moved furthest in their ranges.

    Discrete controls are left to `changes_overview`.
    """

    def constraint(entry: Row) -> str:
        text = f"{entry['name']}: {round(entry['value'], 6):z.6g}"
        if any(item.get("constraint") == entry["name"] for item in result.violations or []):
            return f"{text}, violated"
        if not entry["binding"]:
            return text + ", not binding" * ((entry["min"], entry["max"]) != (None, None))
        price = "" if entry["price"] is None else f", price {entry['price']:.6g} {price_unit(result.settings, 'unit')}"
        return f"{text}, binding at its {entry['side']}{price}"

    def control(entry: Row) -> str:
        setting = round(entry["setting"], 5)
        return f"{place(entry)}: {entry['column']} {setting:z.6g}, where the case has {entry['case_setting']:.6g}"

    def move(entry: Row) -> float:
        return abs(entry["setting"] - entry["case_setting"]) / (entry["max"] - entry["min"] or 1)

    free = [entry for entry in result.controls or [] if not entry.get("discrete")]
    lines = {
        "constraints": [*map(constraint, sorted(result.constraints or [], key=lambda entry: not entry["binding"]))],
        "controls": [*map(control, sorted(free, key=move, reverse=True))],
    }
    return {name: own[:_ADDITIONS_SHOWN] + _more(len(own) - _ADDITIONS_SHOWN) for name, own in lines.items()}


def changes_overview(result: Any) -> dict[str, Any]:
    listed = [f"{place(entry)}: {entry['change']}" for entry in changes(result.controls)]
    shown = listed[:_CHANGES_SHOWN] + _more(len(listed) - _CHANGES_SHOWN)
    return {"changes": change_count(result) + shown} | saving_lines(result)


def _more(count: int) -> list[str]:
    return [f"and {count} more; `bnb show` lists all"] * (count > 0)


def power_totals(solution: dict[str, list[Row]], settings: dict[str, Any]) -> tuple[complex, complex, float]:
    """All generation and all load, fixed or dispatched, and the active losses of branches and DC lines."""

    def consumes(gen: Row) -> bool:
        dispatchable = settings.get("convention") == "matpower" and gen.get("pmax") == 0 and gen["pmin"] != 0
        return dispatchable or gen.get("element") == "load"

    generation = _total(filterfalse(consumes, solution["gen"]), "pg", "qg")
    generation += _total(solution["bus"], "pg_fixed", "qg_fixed")
    load = _total(solution["bus"], "pd", "qd") - _total(filter(consumes, solution["gen"]), "pg", "qg")
    in_branches = sum(row["pf"] + row["pt"] for row in solution["branch"])
    return generation, load, in_branches + sum(row["pf"] - row["pt"] for row in solution["dcline"])


def _total(rows: Iterable[Row], active: str, reactive: str) -> complex:
    return sum((complex(row.get(active, 0), row.get(reactive, 0)) for row in rows), 0j)


def _totals(solution: dict[str, list[Row]], settings: dict[str, Any]) -> dict[str, str]:
    generation, load, lost = power_totals(solution, settings)
    # The earliest results do not store the loads.
    if "pd" not in solution["bus"][0]:
        return {"generation": _power(generation), "losses": f"{lost:z.2f} MW"}
    in_shunts = (generation - load).real - lost
    losses = f"{lost:z.2f} MW" + f", and {in_shunts:.2f} MW in bus shunts" * (abs(in_shunts) >= 0.005)
    lines = {"generation": _power(generation)}
    if "pg_fixed" in solution["bus"][0]:
        lines["  fixed"] = f"{_power(_total(solution['bus'], 'pg_fixed', 'qg_fixed'))} of that"
    return lines | {"load": _power(load), "losses": losses}


def _power(amount: complex) -> str:
    return f"{amount.real:z.2f} MW, {amount.imag:z.2f} MVAr"


def _range(buses: list[Row], key: str, style: str, unit: str) -> str:
    ends = (pick(buses, key=lambda bus: bus[key]) for pick in (min, max))
    return " to ".join(f"{bus[key]:z{style}} {unit} (bus {bus['id']})" for bus in ends)
