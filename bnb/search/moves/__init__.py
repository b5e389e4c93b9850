"""The moves that a node can make between two bounds. A new one is a file here, and a name in `MOVES`."""

from bnb.search.moves.branch import Branching
from bnb.search.moves.decide import Decide, Probe
from bnb.search.moves.move import Move
from bnb.search.moves.strengthen import FullStrength, Strengthen
from bnb.search.moves.tighten import Tighten, TightenNearby

MOVES: tuple[type[Move], ...] = Strengthen, FullStrength, TightenNearby, Tighten, Probe, Decide, Branching
