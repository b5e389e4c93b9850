"""The checker's verdict on a proof, as text."""

from typing import Any

from bnb.results.display.load_growth import growth_lines
from bnb.results.display.words import (
    MARGIN_WORDS,
    STATUS_WORDS,
    discrete_words,
    margin_words,
    no_margin_words,
    sum_words,
)
from bnb.results.formatting import bound_text, full_gap_text, seeks_maximum
from cases.problem.stating.listing import listed

_LIMITED = {"apparent": "apparent power", "current": "current", "active": "active power"}
_FURTHER = {"dclines": "DC lines", "constraints": "constraints", "controls": "controls"}


def verification_lines(verdict: Any) -> dict[str, Any]:
    if not verdict.verified:
        return {"status": "rejected"}
    return _problem_lines(verdict.problem) | _verdict_lines(verdict)


def _growing(problem: dict[str, Any]) -> str | None:
    return listed("bus", problem["growing_buses"]) if "growing_buses" in problem else None


def _problem_lines(problem: dict[str, Any]) -> dict[str, Any]:
    sizes = [f"{problem[part]:,} {part}" for part in ("buses", "generators", "branches")]
    limits = " and ".join(_LIMITED[kind] for kind in problem["flow_limits"])
    discrete, growing = problem.get("discrete_controls"), _growing(problem)
    return {
        "problem": ", ".join(sizes + [f"{problem[part]:,} {word}" for part, word in _FURTHER.items() if problem[part]]),
        "choices": [discrete_words(discrete, problem["max_changes"])] if discrete else [],
        "load": f"{problem['load_mw']:,.2f} MW, {problem['load_mvar']:,.2f} MVAr"
        + f" at {growing}, and only that grows" * bool(growing),
        "objective": problem["objective"] + f", with ratings on {limits}" * bool(limits),
        "digest": problem["sha256"],
    }


def _verdict_lines(verdict: Any) -> dict[str, Any]:
    lines: dict[str, Any] = {"status": f"verified: {STATUS_WORDS[verdict.status].partition(';')[0]}"}
    if verdict.status == "infeasible" and verdict.settings["objective"] in MARGIN_WORDS:
        lines["status"] = "verified: infeasible" + " up to a cap" * (verdict.sought_up_to is not None)
    if verdict.settings["objective"] == "load":
        today = complex(verdict.problem["load_mw"], verdict.problem["load_mvar"])
        lines["margin"] = growth_lines(verdict, None if verdict.violation is None else verdict.lower_bound, today)
    if verdict.status != "infeasible":
        lines["upper bound"] = bound_text(verdict.upper_bound, True, verdict.settings)
        lines |= {
            "lower bound": bound_text(verdict.lower_bound, False, verdict.settings),
            "gap": full_gap_text(verdict),
        }
    if verdict.violation is not None:
        lines["violation"] = f"{verdict.violation:.1e} per unit"
    if seeks_maximum(verdict.settings) and verdict.violation is not None:
        lines["proved lower"] = bound_text(verdict.proved_lower_bound, False, verdict.settings)
        lines["proved lower"] += f": {verdict.unproved_reason}" if verdict.unproved_reason else ""
    elif verdict.violation is not None:
        lines["proved upper"] = bound_text(verdict.proved_upper_bound, True, verdict.settings)
        lines["proved upper"] += f": {verdict.unproved_reason}" if verdict.unproved_reason else ""
    proved = _what_is_proved(verdict)
    if verdict.problem.get("discrete_controls"):
        proved = f"With the discrete controls, {proved[0].lower()}{proved[1:]}"
    return lines | {"nodes": str(verdict.nodes), "time": f"{verdict.seconds:.2f} s", "proved": proved}


def _what_is_proved_of_margin_or_sum(verdict: Any) -> str:
    of, growing = verdict.settings["objective"], _growing(verdict.problem)
    sought = (
        f"{margin_words(of, growing)[0]} with which the case is feasible"
        if of in MARGIN_WORDS
        else sum_words(verdict.settings)
    )
    if verdict.status == "infeasible":
        return f"{no_margin_words(verdict, growing)}."
    ends = (
        (verdict.proved_lower_bound, verdict.upper_bound)
        if seeks_maximum(verdict.settings)
        else (verdict.lower_bound, verdict.proved_upper_bound)
    )
    known = [
        f"{words} {bound_text(end, words == 'at most', verdict.settings)}"
        for words, end in zip(("at least", "at most"), ends, strict=True)
        if end is not None
    ]
    if verdict.status == "unbounded":
        return "The case has a dispatch, to the tolerance, and nothing limits the margin."
    amount = " and ".join(known) or "not bounded by this proof"
    return f"{sought[0].upper()}{sought[1:]} is {amount}."


def _what_is_proved(verdict: Any) -> str:
    if verdict.settings["objective"] in MARGIN_WORDS or ("sum" in verdict.settings and verdict.status != "infeasible"):
        return _what_is_proved_of_margin_or_sum(verdict)
    lower = bound_text(verdict.lower_bound, False, verdict.settings)
    upper = bound_text(verdict.proved_upper_bound, True, verdict.settings)
    if verdict.status == "infeasible":
        return "No operating point meets every constraint."
    if verdict.proved_upper_bound is None:
        least = "No bound is proved" if verdict.lower_bound is None else f"No feasible point costs less than {lower}"
        return f"{least}, and it is not proved that any point is exactly feasible."
    sought = (
        "The least load to shed"
        if verdict.settings["objective"] == "shed"
        else "The case is feasible, and its least cost"
    )
    between = f"at most {upper}" if verdict.lower_bound is None else f"between {lower} and {upper}"
    return f"{sought} is {between}."
