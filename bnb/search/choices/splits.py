"""Which discrete controls to split, and which to probe."""

from typing import NamedTuple

import numpy as np

from bnb.search.branching import Split
from bounding.conic.choice_errors import choice_errors
from bounding.conic.relaxed_point import Relaxed
from bounding.narrowing.selection import End
from cases.arrays import Array
from cases.problem.choices import choices_within, discrete_controls, is_undecided
from relaxations.choices.switches import joined_pairs
from relaxations.lifting.box import Box
from relaxations.model import Model

# Closing a branch gains little until a whole cycle is closed. So up to _MOST_SPLITS branches are split between two
# bounds, if each has a score of at least _SHARE_OF_BEST times the best.
_MOST_SPLITS, _SHARE_OF_BEST = 3, 0.3
# A choice is probed if its reduced cost is at least this share of the gap between the bound and the cutoff.
_WORTH_PROBING = 0.4


class OpenChoices(NamedTuple):
    """The splits and probes that could be made on a node's undecided controls.

    Each of the `splits` after the first divides the upper child of the split before it. The best `probes` come first.
    `odds` is the relaxed point's error in its choices divided by its other errors.
    """

    splits: list[Split]
    probes: list[End]
    odds: float


def open_choices(model: Model, box: Box, relaxed: Relaxed | None, shares: Array) -> OpenChoices | None:
    """Rank the controls that the box leaves undecided, or return None if there are none. See `Fixing.shares`."""
    network, discrete = model.network, discrete_controls(model.network)
    remaining = choices_within(network, box.lo, box.hi)
    if not len(undecided := np.flatnonzero(np.bincount(discrete.owner, remaining, len(discrete)) > 1)):
        return None
    found, entry = choice_errors(network, box, relaxed.values if relaxed else box.ranges.middle), discrete.entry
    score = ((found.error + 1e-6) * (found.largest_error + 1e-6))[entry[undecided]]
    order, splits = np.argsort(-score, kind="stable")[:_MOST_SPLITS], []
    closes = np.isin(entry[undecided[order]], network.switches.status) & (found.value[entry[undecided[order]]] > 0.5)
    count = max(np.cumprod(closes & (score[order] >= _SHARE_OF_BEST * score.max())).sum(), 1)
    for n in undecided[order[:count]].tolist():
        levels = np.sort(discrete.level[remaining & (discrete.owner == n)])
        k = int(np.clip(np.searchsorted(levels, found.value[entry[n]]), 1, len(levels) - 1))
        splits.append((int(entry[n]), float(levels[k - 1 : k + 1].mean())))
    probed = entry[undecided][np.argsort(-abs(shares[entry[undecided]]), kind="stable")]
    probes = [(int(k), int(np.sign(shares[k]))) for k in probed if abs(shares[k]) >= _WORTH_PROBING]
    others = _other_errors(model, box, relaxed) if relaxed else 0.0
    return OpenChoices(splits, probes, float(found.error[entry[undecided]].sum() + 1e-6) / (others + 1e-6))


def _other_errors(model: Model, box: Box, relaxed: Relaxed) -> float:
    """The relaxed point's error outside its choices.

    An undecided switch frees its pair, and with it the angles around every cycle, so those errors are left out.
    """
    network = model.network
    loose = is_undecided(box.lo, box.hi, network.switches.status).any()
    return float(relaxed.magnitude_error @ joined_pairs(network, box.lo > 0) + relaxed.angle_error.sum() * (not loose))
