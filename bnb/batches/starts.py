"""The set-points of a scenario, which are its changes of PG, QG and VG, and the summary's columns on them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cases.tables.case import Case
from cases.tables.changes import ACTIONS, Change, PackedChanges
from cases.tables.columns import Gen
from cases.tables.set_points import SetPoints

_COLUMNS = ("PG", "QG", "VG")
_OF_START = ("cost", "feasible", "violation", "gap")
_OF_REPAIR = ("cost", "gap", "distance")
START_FIGURES = (*(f"start_{name}" for name in _OF_START), *(f"repaired_{name}" for name in _OF_REPAIR))


def with_set_points(changes: Sequence[Change], given: SetPoints) -> PackedChanges:
    """The changes, and after them one for each set-point."""
    column, row = np.nonzero(~np.isnan(given))
    actions = np.array([ACTIONS.index(("gen", name, "set")) for name in _COLUMNS], np.int16)[column]
    own = changes if isinstance(changes, PackedChanges) else _packed(changes)
    return PackedChanges(
        np.append(own.actions, actions),
        np.append(own.ids, row + 1.0),
        np.append(own.values, np.array(given)[column, row]),
    )


def _packed(changes: Sequence[Change]) -> PackedChanges:
    return PackedChanges(
        np.array([ACTIONS.index((change.table, change.column, change.kind)) for change in changes], np.int16),
        np.array([change.id for change in changes], float),
        np.array([change.value for change in changes], float),
    )


def has_set_points(changes: Sequence[Change]) -> bool:
    own = changes if isinstance(changes, PackedChanges) else _packed(changes)
    return any(ACTIONS[action][1] in _COLUMNS for action in np.unique(own.actions).tolist())


def set_points_of(changed: Case, changes: Sequence[Change]) -> SetPoints:
    """The cells of the `changed` case that these changes have set."""
    values = np.full((len(_COLUMNS), len(changed.gen)), np.nan)
    for change in (change for change in changes if change.column in _COLUMNS):
        rows = change.rows(changed.gen)
        values[_COLUMNS.index(change.column), rows] = changed.gen[rows, Gen[change.column]]
    return SetPoints(*values)


def start_figures(start: dict[str, Any]) -> dict[str, Any]:
    """A start that is not feasible has no gap of its own."""
    own, repaired = start | ({} if start["feasible"] else {"gap": None}), start["repaired"] or {}
    return dict(zip(START_FIGURES, [*map(own.get, _OF_START), *map(repaired.get, _OF_REPAIR)], strict=True))
