"""A power flow, its outages, and a user's start, in words and tables."""

from collections import Counter
from typing import Any

from bnb.results.formatting import bound_text, cost_unit, gap_text, seeks_maximum, violation_text

Row = dict[str, Any]

FLOW_WORDS = {
    "feasible": "the power flow keeps every limit",
    "violated": "the power flow passes a limit",
    "islanded": "some load has no supply",
    "no_solution": "proven: the power flow has no solution",
    "undecided": "no solution was found, which does not prove that there is none",
    "interrupted": "stopped on request",
}
# From the worst to the best.
OUTAGE_STATUSES = ("no_solution", "undecided", "violated", "islanded", "secure")
_SHOWN = 8


def flow_lines(result: Any) -> dict[str, Any]:
    found, violations = result.flow, result.violations or []
    lines: dict[str, Any] = {"status": f"{result.status} ({FLOW_WORDS[result.status]})"}
    if "reason" in found:
        return lines | {"reason": found["reason"]} | outage_lines(result)
    lines |= {
        "cost": [] if result.cost is None else f"{result.cost:.10g} {cost_unit(result.settings)}",
        "unserved": [f"{found['unserved_mw']:.2f} MW"] * bool(found["unserved_mw"]),
        "slack": _generators(found["slack"]),
        "at a Q limit": _generators(found["at_reactive_limit"]),
        "violations": _first_few([violation_text(item) for item in violations]) or "none",
    }
    return lines | outage_lines(result)


def outage_lines(result: Any) -> dict[str, Any]:
    if result.outages is None:
        return {}
    counts = Counter(row["status"] for row in result.outages)
    worst = [f"{outage_name(row)}: {_outcome(row)}" for row in worst_first(result.outages) if row["status"] != "secure"]
    totals = ", ".join(f"{counts[status]:,} {status}" for status in OUTAGE_STATUSES[::-1] if counts[status])
    return {"outages": totals or "none", "worst outages": _first_few(worst)}


def worst_first(outages: list[Row]) -> list[Row]:
    return sorted(
        outages,
        key=lambda row: (
            OUTAGE_STATUSES.index(row["status"]),
            -(row["max_loading_percent"] or 0),
            -row["lost_load_mw"],
        ),
    )


def outage_name(row: Row) -> str:
    where = f"at bus {row['from_bus']}" if row["to_bus"] is None else f"(bus {row['from_bus']} to {row['to_bus']})"
    return f"{row['name'] or f'''{row['table']} {row['id']}'''} {where}"


def _outcome(row: Row) -> str:
    if row["status"] == "islanded":
        return f"cuts off {row['lost_load_mw']:z.2f} MW of load, and {row['lost_generation_mw']:z.2f} MW of generation"
    if row["status"] != "violated":
        return row["status"]
    loading = "" if row["max_loading_percent"] is None else f", loading up to {row['max_loading_percent']:.1f}%"
    return f"{row['violations']:,} violated ({row['new_violations']:,} new){loading}"


def _generators(rows: list[int]) -> list[str]:
    return [
        f"gen {', '.join(map(str, rows[:_SHOWN]))}" + f" and {len(rows) - _SHOWN} more" * (len(rows) > _SHOWN)
    ] * bool(rows)


def _first_few(lines: list[str]) -> list[str]:
    return lines[:_SHOWN] + [f"and {len(lines) - _SHOWN:,} more; `bnb show` lists all"] * (len(lines) > _SHOWN)


def start_lines(start: Row, settings: Row) -> dict[str, str]:
    """A start that is not feasible may cost less than the best dispatch, so only its repair is compared with that."""
    if start["feasible"]:
        return {"your start": _value(start, settings) + _beside_the_best(start, settings)}
    if start["cost"] is None and start["violation"] is None:
        lines = {"your start": "no power flow was found at its set-points"}
    else:
        by = start["violation"] or float("inf")
        lines = {"your start": f"{_value(start, settings)} but is not feasible (by {by:.1e} per unit)"}
    if repaired := start.get("repaired"):
        moved = f"{repaired['distance']:.3g} per unit away, it {_value(repaired, settings)}"
        lines["repaired"] = moved + _beside_the_best(repaired, settings)
    return lines


def _value(dispatch: Row, settings: Row) -> str:
    return f"{'has the value' if 'sum' in settings else 'costs'} {bound_text(dispatch['cost'], True, settings)}"


def _beside_the_best(dispatch: Row, settings: Row) -> str:
    if dispatch["gap"] is None or dispatch["excess"] is None:
        return ""
    excess, side = (
        f"{dispatch['excess']:.6g} {cost_unit(settings)}".strip(),
        "under" if seeks_maximum(settings) else "above",
    )
    return f": {excess} {side} the best found, with a gap of {gap_text(dispatch['gap'])}"
