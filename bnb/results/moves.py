"""A search's moves as a result holds them."""

from typing import Any

from bnb.results.own_terms import shown_bounds
from bnb.search.scheduling.move_log import MadeMove
from cases.tables.reading import Reading


def describe_moves(moves: list[MadeMove], reading: Reading) -> list[dict[str, Any]]:
    return [
        {
            "kind": move.kind,
            "node": move.node,
            "count": move.count,
            "work": float(move.work),
            "seconds": move.seconds,
            "gap_before": shown_bounds(reading, *move.before)[2],
            "gap_after": shown_bounds(reading, *move.after)[2],
            "aim": shown_bounds(reading, move.aim, move.after[1])[2] if move.aim < move.after[1] else None,
            "halvings": move.halvings,
        }
        for move in moves
    ]
