"""The moves that a node can make between two bounds. A new one is a file here, and a name in `MOVES`."""

from collections.abc import Iterable

from bnb.search.moves.branch import Branching
from bnb.search.moves.decide import Decide, Probe
from bnb.search.moves.move import Move
from bnb.search.moves.strengthen import FullStrength, Strengthen
from bnb.search.moves.tighten import Tighten, TightenNearby
from bnb.search.scheduling.move_log import DIVE, EXCHANGE, FIRST_BOUND, LOCAL_SOLVE
from cases.errors import InputError

MOVES: tuple[type[Move], ...] = Strengthen, FullStrength, TightenNearby, Tighten, Probe, Decide, Branching


def require_free_names(names: Iterable[str]) -> None:
    """Refuse a user's move that has a built-in one's name, since the two would share one history of gains."""
    if taken := {*names} & {FIRST_BOUND, LOCAL_SOLVE, EXCHANGE, DIVE, *(move.kind for move in MOVES)}:
        raise InputError(f"the move name {min(taken)!r} is that of a built-in move; choose another")
