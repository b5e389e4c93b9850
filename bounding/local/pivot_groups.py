"""Our own factorisation for IPOPT, which pivots on small groups of unknowns, such as those of one bus."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from bounding.backends.native.build import library_path
from bounding.backends.native.library import library
from cases.arrays import Array
from relaxations.algebra.intervals import Interval

# Groups are eliminated in this order. A bus with a fixed voltage has a regular pivot only after its injections.
_INEQUALITIES, _VARIABLES, _EQUATIONS = range(3)
_MOST_IN_GROUP = 4


class PivotGroups:
    """Variables and rows with the same label are one pivot. An inequality counts twice, for it has a slack.

    IPOPT's unknowns are the variables that are not fixed, the slacks, and the multipliers of the equations and then of
    the inequalities.
    """

    def __init__(self, of_variables: Array, of_rows: Array, bounds: Interval, limits: Interval) -> None:
        equal = limits.lo == limits.hi
        parts = of_variables[bounds.lo < bounds.hi], of_rows[~equal], of_rows[equal], of_rows[~equal]
        kinds = np.repeat([_VARIABLES, _INEQUALITIES, _EQUATIONS, _INEQUALITIES], [len(part) for part in parts])
        _, group, counts = np.unique(np.concatenate(parts), return_inverse=True, return_counts=True)
        assert counts.max() <= _MOST_IN_GROUP
        self.tier = np.zeros(len(counts), np.intc)
        np.maximum.at(self.tier, group, kinds)
        place = np.argsort(np.argsort(group, kind="stable")) - (np.cumsum(counts) - counts)[group]
        self.slot = (_MOST_IN_GROUP * group + place).astype(np.intc)

    @property
    def options(self) -> dict[str, Any]:
        """The options with which IPOPT uses this factorisation.

        IPOPT takes the library for HSL's. It has no pivot tolerance to raise, and none of HSL's scaling.
        """
        return {
            "linear_solver": "ma27",
            "hsllib": str(library_path()),
            "linear_system_scaling": "none",
            "ma27_pivtolmax": 1e-8,
        }

    @contextmanager
    def in_use(self) -> Iterator[None]:
        loaded = library()
        assert loaded
        loaded.kkt_begin(len(self.slot), len(self.tier), self.slot.ctypes.data, self.tier.ctypes.data)
        try:
            yield
        finally:
            loaded.kkt_end()
