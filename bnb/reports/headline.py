"""The sentence that opens a result's page: what the dispatch costs or whether it is secure, and what is proven."""

import math
from collections import Counter
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import Any

from bnb import defaults
from bnb.reports.page import Headline
from bnb.results.display.changes import changes, saving_lines
from bnb.results.display.load_growth import dispatch_growth
from bnb.results.display.words import counted, no_margin_words
from bnb.results.formatting import cost_unit, printable, seeks_maximum, violation_text
from bnb.results.result import Result
from bounding.power_flow.enclosing import VOLTAGE_RANGE

# For each objective: what the dispatch does, and what no dispatch does.
_WORDS = {
    "cost": ("costs {}", "costs less than {}"),
    "loss": ("generates {}, load and losses together", "generates less than {}"),
    "shed": ("sheds {} of load", "sheds less than {}"),
    "minimize": ("brings {sum} down to {}", "brings {sum} under {}"),
    "maximize": ("brings {sum} up to {}", "brings {sum} over {}"),
    "load": ("serves about {growth}", "serves more than {} times today's load{at}"),
    "ratings": ("needs {} times today's flow limits", "needs less than {} times those limits"),
    "voltage": ("needs every voltage range widened by {} at each end", "needs less than {}"),
}
_NARROWING = "allows every voltage range to narrow by {} at each end", "allows more than {}"
_STOPS = {
    "time_limit": "stopped at its time limit",
    "node_limit": "stopped at its node limit",
    "interrupted": "was interrupted",
    "stalled": "could not go on",
}
# A run may ask for any gap. One that is wider than this does not look closed.
_WIDE_GAP = 0.01
_OUTCOMES = {
    "no_solution": "{} left no solution",
    "violated": "{} violated a limit",
    "islanded": "{} left an island",
    "undecided": "{} stayed undecided",
}


def search_headline(result: Result) -> Headline:
    """Say what `solve` or `margin` found, and what it proved."""
    if result.status == "infeasible":
        return Headline(_infeasible(result), "failed", "Infeasible")
    if result.status == "unbounded":
        return Headline("The case has a feasible dispatch, and nothing limits this margin.", "neutral", "No limit")
    if result.status == "optimal" and result.settings["objective"] == "shed" and not result.shed:
        return Headline("All load can be served: the dispatch that was found sheds none.", "closed", "No load is shed")
    found, proven = _claims(result)
    opening = "Today's load cannot be served: the" if (unserved := _is_unserved(result)) else "The"
    if result.status == "optimal":
        sentence = f"{opening} best dispatch found {found}, and it is proven that no dispatch {proven}."
        label = f"Proven optimal to within {_gap(result)}"
        if unserved:
            return Headline(sentence, "failed", "Not all load can be served")
        return Headline(sentence, "open" if _is_wide(result) else "closed", label)
    stop = f"search {_STOPS[result.status]}"
    so_far = f"it is proven only that no dispatch {proven}" if proven else "no bound is proven yet"
    if not result.solution:
        sentence = f"{opening} {stop} before it found a dispatch, and there may be none; {so_far}."
        return Headline(sentence, "open", "No dispatch found")
    if not found:
        return Headline(f"{opening} {stop} with a feasible dispatch; {so_far}.", "open")
    sentence = f"{opening} best dispatch found {found}, but the {stop}, so a better one may exist: {so_far}."
    return Headline(sentence, "open", "Not proven optimal" + (f": a gap of {_gap(result)} is open" if proven else ""))


def _infeasible(result: Result) -> str:
    if result.command == "margin":
        none = no_margin_words(result, result.settings.get("at_words"))
        return f"Today's load cannot be served: it is proven that {none[0].lower()}{none[1:]}."
    load = "keeps every limit, whatever load is shed" if result.settings["objective"] == "shed" else ""
    alone = ", though the case is feasible without your constraints and controls" * bool(result.feasible_alone)
    return f"It is proven that no dispatch {load or 'serves the load within every limit'}{alone}."


def _claims(result: Result) -> tuple[str, str]:
    """What the dispatch does and what none does, each empty if there is no such bound."""
    settings, bounds = result.settings, (result.upper_bound, result.lower_bound)
    size = max((abs(bound) for bound in bounds if bound is not None), default=0)
    upper, lower = (
        "" if bound is None else _amount(bound, rounding, size, settings)
        for bound, rounding in zip(bounds, (ROUND_CEILING, ROUND_FLOOR), strict=True)
    )
    at = f" at {settings['at_words']}" if "at_words" in settings else ""
    names = {"sum": f"“{printable(settings.get('sum', ''))}”", "at": at}
    names["growth"] = dispatch_growth(result, at) if settings["objective"] == "load" else ""
    templates = _WORDS[settings["objective"]]
    if settings["objective"] == "voltage" and upper.startswith("-"):
        templates, upper, lower = _NARROWING, upper[1:], lower[1:]
    amounts = (lower, upper) if seeks_maximum(settings) else (upper, lower)
    found, proven = (amount and words.format(amount, **names) for words, amount in zip(templates, amounts, strict=True))
    return found and found + _with_changes(result), proven


def _with_changes(result: Result) -> str:
    if not (count := len(changes(result.controls))):
        return ""
    words = f" after {counted(count, 'change')}"
    for name, amount in saving_lines(result).items():
        if name != "as given" and not amount.startswith("none"):
            return f"{words}, a {name} of {amount} on the best found with no control moved"
    return words


def _amount(value: float, rounding: str, size: float, settings: dict[str, Any]) -> str:
    """Six digits of `size`, with two to six of them after the point."""
    decimals = min(max(5 - math.floor(math.log10(size or 1)), 2), 6)
    rounded = Decimal(value).quantize(Decimal(10) ** -decimals, rounding, Context(prec=400))
    return f"{rounded:z,f} {cost_unit(settings)}".strip()


def _difference(result: Result) -> float:
    assert result.upper_bound is not None
    assert result.lower_bound is not None
    return result.upper_bound - result.lower_bound


def _gap(result: Result) -> str:
    """Two digits, rounded up. Near a value of zero a share says nothing, so the gap is in the objective's unit."""
    up = Context(2 if result.status == "optimal" else 3, ROUND_CEILING).create_decimal
    if result.gap is None or result.gap >= 1:
        return f"{up(max(_difference(result), 1e-6)):,f} {cost_unit(result.settings)}".strip()
    return f"{up(repr(max(100 * result.gap, 0.0001))):f}%"


def _is_wide(result: Result) -> bool:
    return (result.gap is None or result.gap > _WIDE_GAP) and _difference(result) > defaults.ABS_GAP


def _is_unserved(result: Result) -> bool:
    """Whether the proven bound rules out today's load within today's limits."""
    objective = result.settings["objective"]
    if objective == "load":
        return result.upper_bound is not None and result.upper_bound < 1
    today = {"shed": 0, "ratings": 1, "voltage": 0}.get(objective, math.inf)
    return result.lower_bound is not None and result.lower_bound > today


def flow_headline(result: Result) -> Headline:
    """Say whether a power flow keeps its limits, as it is and after its outages."""
    assert result.flow
    counts = Counter(row["status"] for row in result.outages or [])
    tested = counted(counts.total(), "outage")
    outcomes = ", ".join(words.format(f"{counts[status]:,}") for status, words in _OUTCOMES.items() if counts[status])
    after = f"; of {tested} tested, {outcomes}" * bool(outcomes)
    after += "; the run was interrupted" * (result.status == "interrupted")
    if result.status == "no_solution":
        voltages = "with voltages of {:g} to {:g} pu".format(*VOLTAGE_RANGE)
        sentence = f"It is proven that the power flow has no solution at these set-points, {voltages}"
        return Headline(f"{sentence}{after}.", "failed", "No solution")
    if not result.solution:
        sentence = (
            "No solution of the power flow was found at these set-points, which does not prove that there is none"
        )
        return Headline(f"{sentence}{after}.", "open", "Undecided")
    opening = "At these set-points the network"
    if result.cost is not None:
        opening += f" costs {result.cost:z,.2f} {cost_unit(result.settings)} to run and"
    if result.status == "islanded" or result.flow["unserved_mw"]:
        sentence = f"{opening} leaves {result.flow['unserved_mw']:,.2f} MW of load with no supply{after}."
        return Headline(sentence, "failed", "Load without supply")
    if result.violations:
        worst = "the worst " * (len(result.violations) > 1) + f"at {printable(violation_text(result.violations[0]))}"
        sentence = f"{opening} violates {counted(len(result.violations), 'limit')}, {worst}{after}."
        return Headline(sentence, "failed", "Limits violated")
    opening += " keeps every limit"
    if counts.keys() - {"secure", "undecided"}:
        return Headline(f"{opening}, but it is not secure{after}.", "failed", "Not secure")
    if after:
        return Headline(f"{opening}, but it is not known to be secure{after}.", "open", "Undecided")
    if counts:
        return Headline(f"{opening}, also after each outage of the {counts.total():,} tested.", "closed", "Secure")
    return Headline(f"{opening}; no outage was tested.", "closed", "Within limits")
