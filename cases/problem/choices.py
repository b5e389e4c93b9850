"""The discrete controls of a network. A *selection* has one row of the problem's table of choices for each."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from cases.arrays import Array, Frozen
from cases.trusted.problem.build import network_of
from cases.trusted.problem.choices import decided
from cases.trusted.problem.network import Network


@dataclass(frozen=True, eq=False)
class Discrete(Frozen):
    """Discrete control n is row `control[n]` of the problem's controls, and is held in `entry[n]` of a box, or -1.

    Its choices are the rows from `first[n]` to `last[n]`. That of the case's own setting is `own[n]`, or else -1. Each
    choice has its `owner` n, its `level` in the entry's units, and whether it is a `change`. Each row of `twins` has
    two controls of which the first must be on if the second is.
    """

    control: Array
    entry: Array
    first: Array
    last: Array
    own: Array
    owner: Array
    level: Array
    change: Array
    twins: Array
    most_changes: float

    def __len__(self) -> int:
        return len(self.control)

    def distances(self, values: Array) -> Array:
        """How far each choice is from these values of a box's entries, as a share of its control's range."""
        span = abs(self.level[self.last] - self.level[self.first])
        return abs(np.append(values, 0)[self.entry[self.owner]] - self.level) / np.maximum(span, 1e-300)[self.owner]

    def least(self, scores: Array) -> Array:
        """The selection with the least of these scores for each control."""
        return np.lexsort((scores, self.owner))[self.first]

    def twin_order(self, selection: Array) -> Array:
        """The permutation of the controls after which no twin is on before an earlier one."""
        order, on = np.arange(len(self)), self.level[selection]
        while len(wrong := self.twins[on[order[self.twins[:, 0]]] < on[order[self.twins[:, 1]]]]):
            order[wrong] = order[wrong[:, ::-1]]
        return order

    def in_order(self, selection: Array) -> Array:
        return self.first + (selection - self.first)[self.twin_order(selection)]


def has_choices(network: Network) -> bool:
    return bool(len(network.problem.tables["choice"]))


def has_continuous_controls(network: Network) -> bool:
    return len(discrete_controls(network)) < len(network.problem.tables["control"])


@lru_cache(maxsize=4)
def discrete_controls(network: Network) -> Discrete:
    choice, choices, links = network.problem.tables["choice"], network.choices, network.links
    control, first, owner = np.unique(choice["CONTROL"], return_index=True, return_inverse=True)
    entry, own, level = np.full(len(control), -1), np.full(len(control), -1), np.zeros(len(choice))
    moving = slice(len(choices.row))
    entry[owner[choices.row]], level[choices.row] = choices.entry[moving], (choices.lower + choices.upper)[moving] / 2
    own[owner[choice["CHANGE"] == 0]] = np.flatnonzero(choice["CHANGE"] == 0)
    by_entry, twins = np.argsort(entry), links.entry[links.kind[links.row] == "twins"].reshape(-1, 2)[:, ::-1]
    twins, last = by_entry[np.searchsorted(entry[by_entry], twins)], np.append(first, len(choice))[1:] - 1
    most = min(network.problem.tables["change_limit"]["MOST"].tolist(), default=np.inf)
    return Discrete(control, entry, first, last, own, owner, level, choice["CHANGE"] == 1, twins, most)


def made_network(network: Network, selection: Array) -> Network:
    """The network that a selection really makes. Its other controls, sums and objective are the problem's."""
    return replace(network_of(decided(network.problem, selection)), sum_names=network.sum_names)


def choices_within(network: Network, lo: Array, hi: Array) -> Array:
    """Whether each row of the table of choices is still in a box with these ends."""
    choices, held = network.choices, np.ones(len(network.problem.tables["choice"]), bool)
    held[choices.row] = ((lo[choices.entry] <= choices.upper) & (choices.lower <= hi[choices.entry]))[
        : len(choices.row)
    ]
    return held


def is_undecided(lo: Array, hi: Array, status: Array) -> Array:
    """Whether these statuses can still be either 0 or 1, in a box with these ends."""
    return (lo[status] <= 0) & (hi[status] >= 1)


def change_counters(network: Network) -> Array:
    """The entries of u that say which discrete controls differ from the case. Only a limit on changes has them."""
    links = network.links
    return links.entry[links.kind[links.row] == "changes"] - network.first_u
