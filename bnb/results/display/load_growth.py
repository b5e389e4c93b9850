"""A load margin as a person would say it: in per cent and in MW, of the loads that grow."""

import math
from typing import Any

_UNSERVED = "today's load cannot be served"


def result_growth(result: Any) -> list[str]:
    """Say a result's load margin."""
    return growth_lines(result, result.margin, _load_today(result))


def dispatch_growth(result: Any, where: str) -> str:
    """Say only how much load the dispatch serves, if there is one. `where` follows the word "load"."""
    return (
        "" if result.margin is None else _change(result.margin) + where + _amounts(_load_today(result), result.margin)
    )


def _load_today(result: Any) -> complex:
    """That of the loads that grow. It follows from the dispatch's, where the result stores that."""
    at, factor = set(result.settings.get("at", ())), result.margin
    buses = [bus for bus in result.solution["bus"] if bus["id"] in at or not at] if result.solution else []
    return sum(complex(bus.get("pd", 0), bus.get("qd", 0)) for bus in buses) / factor if factor else 0j


def growth_lines(record: Any, factor: float | None, today: complex) -> list[str]:
    """Say what a result or a verification shows. Its dispatch, if any, serves `factor` times the load `today`."""
    most = record.upper_bound
    if record.status == "infeasible":
        return [_UNSERVED]
    if record.status == "unbounded" or (factor is None and most is None):
        return []
    if factor is None:
        words = f"no dispatch was found; the limit is {_change(most)} or lower"
    else:
        words = _change(factor) + _amounts(today, factor) + ("" if record.status == "optimal" else ", so far")
    if most is not None and most < 1:
        return [f"{_UNSERVED}: {words}"]
    return [words + "; no dispatch was found for today's load" * (factor is not None and factor < 1)]


def _change(factor: float) -> str:
    percent = 100 * abs(factor - 1)
    return f"{percent:,.{min(_decimals(percent), 4)}f}% {'more' if factor >= 1 else 'less'} load"


def _amounts(today: complex, factor: float) -> str:
    """Three digits, or as many more as it takes to tell the two apart. A load with no active power is in MVAr."""
    before, unit = (today.real, "MW") if today.real else (today.imag, "MVAr")
    if not before:
        return ""
    usual = _decimals(before)
    decimals = min(max(usual, _decimals(before * (factor - 1)) - 2), usual + 4)
    return f", from {before:z,.{decimals}f} to {before * factor:z,.{decimals}f} {unit}"


def _decimals(value: float) -> int:
    """The places after the point that give three digits."""
    return max(0, 2 - math.floor(math.log10(abs(value)))) if value else 0
