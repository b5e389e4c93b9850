"""The moves that carry out what a user's move proposes, with the search's own tasks."""

import math
from collections.abc import Iterator
from numbers import Real

import numpy as np

from bnb.search.branching import can_be_split, checked_entry, checked_split, is_turn_of_widest
from bnb.search.moves.branch import Branching
from bnb.search.moves.move import Move, Situation
from bnb.search.moves.tighten_ends import TightenEnds
from bnb.search.plugins import proposals
from bnb.search.plugins.faults import surviving_plugin
from bnb.search.plugins.proposals import NodeView, Proposal
from bounding.backends.work import HANDLING_WORK
from cases.errors import InputError
from relaxations.lifting.box import Box


def proposed_moves(at: Situation, initial: Box, upper: float) -> Iterator[Move]:
    """The offers of the user's moves. They hold no object of the user's, so a node can travel with one."""
    if not (at.settings.moves and at.bounded.relaxed):
        return
    view = NodeView(at.network, at.node.box(initial), at.bounded.relaxed, at.node.lower, upper, at.node.depth)
    for own in at.settings.moves:
        offer = None
        with surviving_plugin(f"the move '{own.name}' was skipped"):
            offer = _offer(own, view, at)
        if offer:
            yield offer


def _offer(own: proposals.Move, view: NodeView, at: Situation) -> Move | None:
    if (proposal := own.propose(view)) is None:
        return None
    _require_usable(proposal)
    record, gain = at.node.record, float(proposal.gain)
    if own.name in record.trials:
        # Otherwise a move that promises much and gains nothing would be chosen for ever.
        gain = min(gain, record.trial(own.name).mean)
    if proposal.split is not None:
        split = checked_split(proposal.split, view.box)
        if is_turn_of_widest(view.depth) or not can_be_split(view.box)[split[0]]:
            return None
        move = Branching(gain, Branching.work_at(at), [split])
        move.kind = own.name
        return move
    entries = dict.fromkeys(checked_entry(entry, view.box) for entry in proposal.tighten)
    ends = [(entry, side) for entry in entries for side in (1, -1)]
    if ends and at.settings.tightening == "off":
        raise InputError("it proposes ranges to tighten, and tightening is off")
    if not (ends and at.settings.tightens_at(view.depth)):
        return None
    # A solve takes about half the steps of a bound, and one bound follows.
    work = (1 + len(ends) / 2) * max(record.bound_work, HANDLING_WORK)
    return TightenEnds(own.name, gain, work, at, ends, record.bound_seconds)


def _require_usable(proposal: object) -> None:
    if not isinstance(proposal, Proposal):
        raise InputError(f"it returned {proposal!r}, and not a Proposal or None")
    if not isinstance(proposal.gain, Real) or not 0 <= float(proposal.gain) < math.inf:
        raise InputError(f"its gain is {proposal.gain!r}, and must be a finite number, at least 0")
    if np.ndim(proposal.tighten) != 1:
        raise InputError(f"`tighten` is {proposal.tighten!r}, and must be a list of entries of the box")
    if proposal.split is not None and len(proposal.tighten):
        raise InputError("it proposes both ranges to tighten and a split")
