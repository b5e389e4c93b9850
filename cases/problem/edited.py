"""The case that a dispatch of a changed problem meets: with its loads shed, at its margin, or with its settings."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cases.arrays import Array
from cases.errors import InputError
from cases.problem.point import Point
from cases.tables.case import Case, with_changes
from cases.tables.changes import Change
from cases.tables.columns import Branch, Bus
from cases.trusted.problem.network import Network

# IPOPT leaves about this much, in per unit, of an output that belongs on its limit of 0.
_NO_SHEDDING = 1e-7
# A rating of 0 would mean no limit.
_LEAST_RATING_FACTOR = 1e-12


def _shedding_units(network: Network) -> Array:
    """The generators that stand for shed load, which are the only ones with a cost."""
    return np.flatnonzero(network.costs.coefficients[1] * (network.problem.objective == "shed"))


def without_traces_of_shedding(network: Network, point: Point) -> Point:
    """A dispatch that sheds next to nothing sheds nothing. It must still pass the check of feasibility."""
    units, u = _shedding_units(network), point.u.copy()
    entries = np.append(units, len(network.injections) + units)
    u[entries] = 0
    return replace(point, u=u) if len(units) and (abs(point.u[entries]) < _NO_SHEDDING).all() else point


def shed_loads(network: Network, point: Point) -> list[dict[str, Any]]:
    """What is shed at each bus that sheds, the most first."""
    units = _shedding_units(network)
    (p, q), ids = (part[units] for part in network.injections.powers(point.u)), network.buses.id[network.injections.bus]
    return [
        {"bus": int(ids[units[k]]), "mw": float(p[k] * network.base_mva), "mvar": float(q[k] * network.base_mva)}
        for k in np.argsort(-p)
        if np.hypot(p[k], q[k]) >= _NO_SHEDDING
    ]


def with_settings(case: Case, controls: Iterable[Mapping[str, Any]]) -> Case:
    """The case with the `setting` of each of a result's controls."""
    try:
        changes = [Change.named(own["table"], own["column"], own["id"], "set", own["setting"]) for own in controls]
        return with_changes(replace(case, earlier_readings=()), changes) if changes else case
    except (LookupError, TypeError, InputError):
        raise InputError(f"the result: its controls are not of the elements of {case.source}") from None


def with_loads_shed(case: Case, shed: list[dict[str, Any]]) -> Case:
    bus, row_of = case.bus.copy(), {number: row for row, number in enumerate(case.bus[:, Bus.BUS_I].tolist())}
    for entry in shed:
        bus[row_of[entry["bus"]], [Bus.PD, Bus.QD]] -= entry["mw"], entry["mvar"]
    return replace(case, bus=bus, earlier_readings=())


def at_margin(case: Case, of: str, value: float, at: Sequence[int] = ()) -> Case:
    """Edit the case to this value of a margin. If `at` has bus ids, only their loads grow."""
    bus, branch = case.bus.copy(), case.branch.copy()
    if of == "load":
        bus[np.isin(bus[:, Bus.BUS_I], at) if at else slice(None), Bus.PD : Bus.QD + 1] *= value
    elif of == "ratings":
        branch[branch[:, Branch.RATE_A] < 1e10, Branch.RATE_A] *= max(value, _LEAST_RATING_FACTOR)
    else:
        # A range that narrows to a point must not turn over by its rounding.
        bus[:, Bus.VMAX] += value
        bus[:, Bus.VMIN] = np.minimum(bus[:, Bus.VMIN] - value, bus[:, Bus.VMAX])
    return replace(case, bus=bus, branch=branch, earlier_readings=())
