"""Selections of the discrete controls from which to start: by rounding a point, or by a number."""

import numpy as np

from cases.arrays import Array
from cases.problem.choices import discrete_controls
from cases.problem.own_terms import entries_but_flows
from cases.problem.point import Point
from cases.trusted.problem.network import Network
from cases.trusted.problem.tables import SETTINGS, STATUSES


def nearest_selection(network: Network, point: Point) -> Array | None:
    return rounded(network, discrete_controls(network).distances(entries_but_flows(network, point)))


def rounded(network: Network, distances: Array) -> Array | None:
    """The selection with the least `distances` that keeps the limit on changes, if any keeps it.

    Where the nearest choices make too many changes, those that are least far from the case's own setting go back.
    """
    discrete = discrete_controls(network)
    selection = discrete.least(distances + 1e-9 * discrete.change)
    spare = np.flatnonzero(discrete.change[selection] & (discrete.own >= 0))
    excess = int(max(discrete.change[selection].sum() - discrete.most_changes, 0))
    back = spare[np.argsort((distances[discrete.own] - distances[selection])[spare], kind="stable")[:excess]]
    selection[back] = discrete.own[back]
    return discrete.in_order(selection) if excess <= len(spare) else None


def numbered_selection(network: Network, number: int) -> Array | None:
    """A selection from which to start.

    Selection 0 is nearest to the case as given, and 1 has everything on. Later ones stray at random.
    """
    discrete, tables = discrete_controls(network), network.problem.tables
    steps = abs(np.arange(len(discrete.owner)) - np.where(discrete.own < 0, 0, discrete.own)[discrete.owner])
    distances = np.where(discrete.own[discrete.owner] < 0, _distances_from_case(network), steps)
    if number == 1:
        is_status = tables["control"]["SETTING"][tables["choice"]["CONTROL"]] >= SETTINGS.index(STATUSES[0])
        distances = np.where(is_status, 1 - tables["choice"]["VALUE"], distances)
    if number > 1:
        random = np.random.default_rng(number)
        strays = random.random(len(discrete)) < random.uniform(0, min(number / len(discrete), 1))
        distances = np.where(strays[discrete.owner], random.random(len(distances)), distances)
    return rounded(network, distances)


def _distances_from_case(network: Network) -> Array:
    """For the choices of taps, shifts and shunts."""
    tables = network.problem.tables
    control, value = tables["control"][tables["choice"]["CONTROL"]], tables["choice"]["VALUE"].copy()
    for number, cells in enumerate((tables["branch"]["TAP"], tables["branch"]["SHIFT"], tables["bus"]["BS"])):
        value[control["SETTING"] == number] -= cells[control["PLACE"][control["SETTING"] == number]]
    return abs(value)
