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

# Closing a branch gains little until a whole cycle is closed. So up to this many are split between two bounds, if
# each has this share of the best one's score.
_MOST_SPLITS, _SHARE_OF_BEST = 3, 0.3
# A status is probed if its multipliers alone show that the other state takes this share of the gap.
_WORTH_PROBING = 0.4


class OpenChoices(NamedTuple):
    """Each of the `splits` after the first is of the last one's upper child. The best `probes` come first.

    `odds` is the relaxed point's error in its choices, over its error in all else.
    """

    splits: list[Split]
    probes: list[End]
    odds: float


def open_choices(model: Model, box: Box, relaxed: Relaxed | None, shares: Array) -> OpenChoices | None:
    """None if all are decided. `shares` is as in `Fixing`."""
    network, discrete = model.network, discrete_controls(model.network)
    held = choices_within(network, box.lo, box.hi)
    if not len(undecided := np.flatnonzero(np.bincount(discrete.owner, held, len(discrete)) > 1)):
        return None
    found, entry = choice_errors(network, box, relaxed.values if relaxed else box.ranges.middle), discrete.entry
    score = ((found.error + 1e-6) * (found.stake + 1e-6))[entry[undecided]]
    order, splits = np.argsort(-score, kind="stable")[:_MOST_SPLITS], []
    closes = np.isin(entry[undecided[order]], network.switches.status) & (found.value[entry[undecided[order]]] > 0.5)
    count = max(np.cumprod(closes & (score[order] >= _SHARE_OF_BEST * score.max())).sum(), 1)
    for n in undecided[order[:count]].tolist():
        levels = np.sort(discrete.level[held & (discrete.owner == n)])
        k = int(np.clip(np.searchsorted(levels, found.value[entry[n]]), 1, len(levels) - 1))
        splits.append((int(entry[n]), float(levels[k - 1 : k + 1].mean())))
    probed = entry[undecided][np.argsort(-abs(shares[entry[undecided]]), kind="stable")]
    probes = [(int(k), int(np.sign(shares[k]))) for k in probed if abs(shares[k]) >= _WORTH_PROBING]
    others = _other_errors(model, box, relaxed) if relaxed else 0.0
    return OpenChoices(splits, probes, float(found.error[entry[undecided]].sum() + 1e-6) / (others + 1e-6))


def _other_errors(model: Model, box: Box, relaxed: Relaxed) -> float:
    """An undecided switch leaves its pair loose, and with it the angles around every cycle."""
    network = model.network
    loose = is_undecided(box.lo, box.hi, network.switches.status).any()
    return float(relaxed.magnitude_error @ joined_pairs(network, box.lo > 0) + relaxed.angle_error.sum() * (not loose))
