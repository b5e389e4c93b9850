"""What a study's rows say: each setting's share of the gap closed, and each family's gain."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from statistics import fmean, median
from typing import Any

import numpy as np

from bnb import defaults
from bnb.studies.setting import Setting, median_run, repeats_by_setting
from bnb.studies.trial import Row, as_minimised
from cases.arrays import Array


@dataclass(frozen=True)
class Span:
    """A case's weakest final bound, and its best cost."""

    weakest: float
    best: float

    @property
    def open(self) -> bool:
        return self.gap(self.weakest) > defaults.GAP

    def gap(self, lower: float) -> float:
        return max(self.best - lower, 0) / max(abs(self.best), 1e-9)

    def share(self, lower: float) -> float:
        return min(max((lower - self.weakest) / (self.best - self.weakest), 0), 1)


class Analysis:
    """Compares a study's bounds. A failed run closes no gap, and a bound is held only against those of its problem."""

    def __init__(self, rows: list[Row], settings: Mapping[str, Any]) -> None:
        repeats = repeats_by_setting([as_minimised(row, settings) for row in rows], settings)
        self.runs = {s: {case: median_run(same) for case, same in cases.items()} for s, cases in repeats.items()}
        of_problem: dict[tuple[object, str], list[Row]] = defaultdict(list)
        for setting, cases in repeats.items():
            for case, same in cases.items():
                of_problem[setting.problem, case] += same
        self._spans: dict[object, dict[str, Span]] = defaultdict(dict)
        for (problem, case), same in of_problem.items():
            lower, upper = ([row[end] for row in same if row[end] is not None] for end in _BOUNDS)
            if lower and upper:
                self._spans[problem][case] = Span(min(lower), min(upper))

    def spans(self, setting: Setting) -> dict[str, Span]:
        return self._spans[setting.problem]

    def open_spans(self, setting: Setting) -> dict[str, Span]:
        return {case: span for case, span in self.spans(setting).items() if span.open}

    def lower(self, setting: Setting, case: str) -> float:
        found = self.runs[setting].get(case, {}).get("lower_bound")
        return -math.inf if found is None else found

    def share(self, setting: Setting) -> float | None:
        shares = [span.share(self.lower(setting, case)) for case, span in self.open_spans(setting).items()]
        return fmean(shares) if shares else None

    def values(self, setting: Setting, column: str) -> list[float]:
        return [row[column] for row in self.runs[setting].values() if row[column] is not None]

    def typical(self, setting: Setting, column: str) -> float | None:
        return median(found) if (found := self.values(setting, column)) else None

    def share_over_time(self, setting: Setting, times: Array) -> Array:
        total = np.zeros(len(times))
        for case, span in self.open_spans(setting).items():
            trace = self.runs[setting].get(case, {}).get("trace") or []
            shares = np.array([0.0, *(span.share(lower) for _, lower in trace)])
            total += shares[np.searchsorted([seconds for seconds, _ in trace], times, side="right")]
        return total / max(len(self.open_spans(setting)), 1)

    def gap_ratios(self) -> dict[Setting, Array]:
        """For each case, a setting's gap over the least on the same problem."""
        return _over_least(
            {
                setting: [
                    max(span.gap(self.lower(setting, c)), defaults.GAP) for c, span in self.spans(setting).items()
                ]
                for setting in self.runs
            }
        )

    def time_ratios(self) -> dict[Setting, Array]:
        """For each case, the time to get 90% of the way to the best bound, over the least such time."""
        times: dict[Setting, list[float]] = {setting: [] for setting in self.runs}
        for problem, spans in self._spans.items():
            rivals = [setting for setting in self.runs if setting.problem == problem]
            for case, span in spans.items():
                best = max(self.lower(setting, case) for setting in rivals)
                target = best - 0.1 * (best - span.weakest) if span.open else span.weakest
                for setting in rivals:
                    trace = self.runs[setting].get(case, {}).get("trace") or []
                    times[setting].append(next((max(t, 1e-4) for t, lower in trace if lower >= target), math.inf))
        return _over_least(times)

    def gains(self) -> list[tuple[str, Setting, float | None, float | None]]:
        """The share of the gap that each family closes alone, and that which the largest set loses without it."""
        by_families = {(s.but_cuts, s.families): self.share(s) for s in self.runs}
        largest: dict[tuple[Setting, str], Setting] = {}
        for setting in sorted(self.runs, key=lambda setting: len(setting.families)):
            largest |= {(setting.but_cuts, name): setting for name in setting.families}

        def difference(setting: Setting, more: frozenset[str], name: str) -> float | None:
            a, b = (by_families.get((setting.but_cuts, families)) for families in (more, more - {name}))
            return None if a is None or b is None else a - b

        return [
            (name, s, difference(s, frozenset([name]), name), difference(s, s.families, name))
            for (_, name), s in sorted(largest.items(), key=lambda item: (item[0][0].label, item[0][1]))
        ]


_BOUNDS = "lower_bound", "upper_bound"


def _over_least(table: dict[Setting, list[float]]) -> dict[Setting, Array]:
    least: dict[object, Array] = {}
    for setting, values in table.items():
        least[setting.problem] = np.minimum(least.get(setting.problem, math.inf), values)
    return {s: np.array(own) / np.where(np.isfinite(least[s.problem]), least[s.problem], 1) for s, own in table.items()}
