"""A search's moves, summed by kind."""

from typing import Any

HEADINGS = ("Move", "Count", "Work", "Seconds", "Halvings of a gap")
_SUMMED = {"count": ",d", "work": ".2f", "seconds": ".2f", "halvings": ".1f"}


def move_totals(moves: list[dict[str, Any]]) -> list[list[str]]:
    """A row under `HEADINGS` for each kind, with the one that took longest first."""
    totals: dict[str, dict[str, Any]] = {}
    for move in moves:
        total = totals.setdefault(move["kind"], dict.fromkeys(_SUMMED, 0))
        for name in _SUMMED:
            total[name] += move[name]
    ranked = sorted(totals.items(), key=lambda item: -item[1]["seconds"])
    return [[kind, *(format(total[name], style) for name, style in _SUMMED.items())] for kind, total in ranked]


def endings_text(endings: dict[str, int]) -> str:
    return ", ".join(f"{count:,} {ending}" for ending, count in sorted(endings.items(), key=lambda item: -item[1]))
