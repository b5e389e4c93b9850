"""What statuses, margins and the user's additions are called in plain words."""

from typing import Any

STATUS_WORDS = {
    "optimal": "the gap is closed",
    "infeasible": "proven: no operating point meets every constraint",
    "time_limit": "stopped at the time limit",
    "node_limit": "stopped at the node limit",
    "interrupted": "stopped on request",
    "stalled": "the work could not go on; any warning says why, or else the ranges are too narrow to split",
    "bounded": "a gap remains; `bnb solve` closes it",
    "feasible": "a local solution, not proven global",
    "approximation": "not an AC operating point, and its cost is no bound",
    "unbounded": "the margin has no end",
    "not_found": "no feasible point was found, which does not prove that there is none",
}
OUTAGE_WORDS = {
    "secure": "every limit is kept",
    "islanded": "an island forms",
    "violated": "a limit is violated",
    "undecided": "no solution was found",
    "no_solution": "proven to have no solution",
}
# What is sought, and the subject of a sentence which says that there is none.
MARGIN_WORDS = {
    "load": ("the largest factor on every load", "No factor on the loads"),
    "ratings": ("the least factor on every flow limit", "No factor on the flow limits"),
    "voltage": ("the least widening of every voltage range", "No widening of the voltage ranges"),
}


def margin_words(of: str, growing: str | None) -> tuple[str, str]:
    """Give the `MARGIN_WORDS` of a margin, or those of one that grows only the load at the places `growing`."""
    if growing:
        return f"the largest factor on the load at {growing}", f"No factor on the load at {growing}"
    return MARGIN_WORDS[of]


def no_margin_words(record: Any, growing: str | None) -> str:
    """The sentence of an infeasible margin, without its full stop. Results of voltage did not always hold their cap."""
    of = record.settings["objective"]
    cap = record.sought_up_to or (1 if of == "voltage" else None)
    extent = "" if cap is None else f", up to {cap:,.10g}{' per unit' * (of == 'voltage')},"
    return f"{margin_words(of, growing)[1]}{extent} makes the case feasible"


def sum_words(settings: dict[str, Any]) -> str:
    """What is sought, where the objective is a sum of the user's."""
    return f"the {'largest' if settings['objective'] == 'maximize' else 'least'} value of {settings['sum']}"


def discrete_words(count: int, most_changes: int | None) -> str:
    limit = "" if most_changes is None else f" (at most {most_changes:,} may change)"
    return counted(count, "discrete control") + limit


def counted(count: int, one: str, several: str = "") -> str:
    return f"{count:,} {one if count == 1 else several or f'{one}s'}"
