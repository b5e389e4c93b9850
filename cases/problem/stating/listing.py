"""Numbered buses, areas and zones, in words."""

from collections.abc import Sequence

PLURALS = {"bus": "buses", "area": "areas", "zone": "zones"}
_MOST_LISTED = 10


def listed(kind: str, numbers: Sequence[int]) -> str:
    """Name these numbers of one kind, as in "buses 2, 3 and 4". A long list ends with a count of the rest."""
    if len(numbers) < 2:
        return f"{kind} {numbers[0]}" if numbers else f"no {kind}"
    shown, rest = [str(number) for number in numbers[:_MOST_LISTED]], len(numbers) - _MOST_LISTED
    *first, last = shown + [f"{rest:,} more"] * (rest > 0)
    return f"{PLURALS[kind]} {', '.join(first)} and {last}"
