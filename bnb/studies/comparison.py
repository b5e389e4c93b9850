"""The settings side by side: each one's gap, time and nodes on each case, their means, and which is best."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Any

from bnb import defaults
from bnb.studies.setting import Setting, median_run, repeats_by_setting
from bnb.studies.trial import Row, column_of

# A shift keeps the easiest cases from deciding a geometric mean. That of the gap is in percent.
SHIFTS = {"gap": 1, "seconds": 1, "nodes": 10}
# What a run with no gap counts as in a mean, in percent, unless another run on its case has more.
NO_GAP = 100


@dataclass(frozen=True)
class Outcome:
    """A run, or the mean of several. The gap is in percent, and is 0 if it is closed and infinite if there is none."""

    gap: float
    seconds: float
    nodes: float
    status: str = ""

    @property
    def closed(self) -> bool:
        return self.gap == 0

    @property
    def failed(self) -> bool:
        return self.status == "failed"

    def shown(self, measure: str) -> float:
        """Rounded as the table prints it, so that figures that look the same tie."""
        return float(figure_text(measure, getattr(self, measure)))


@dataclass(frozen=True)
class Score:
    """How a setting did on all the cases that are compared."""

    closed: int
    failed: int
    mean: Outcome


def figure_text(measure: str, value: float) -> str:
    """A gap that is open never rounds to 0."""
    if measure == "nodes":
        return f"{value:.1f}".removesuffix(".0")
    return f"{value:.1e}" if 0 < value < 0.001 else f"{value:.3f}" if value < 0.1 else f"{value:.2f}"


def _mean(outcomes: Iterable[Outcome], measure: str) -> float:
    """The shifted geometric mean."""
    shift = SHIFTS[measure]
    return shift * math.expm1(fmean(math.log1p(getattr(outcome, measure) / shift) for outcome in outcomes))


def best_of(outcomes: Sequence[Outcome], measure: str) -> list[int]:
    """The places of the best. It is empty if all tie.

    Seconds and nodes compete only among the runs with the best gap, since stopping early is no merit.
    """
    rivals = [n for n, outcome in enumerate(outcomes) if not outcome.failed]
    best = _least(outcomes, rivals, "gap")
    if measure == "gap":
        best = [n for n in best if math.isfinite(outcomes[n].gap)]
    elif len(best) > 1 or any(outcomes[n].closed for n in best):
        best = _least(outcomes, best, measure)
    else:
        return []
    return best if len(best) < len(outcomes) else []


def _least(outcomes: Sequence[Outcome], among: list[int], measure: str) -> list[int]:
    least = min((outcomes[n].shown(measure) for n in among), default=None)
    return [n for n in among if outcomes[n].shown(measure) == least]


class Comparison:
    """`outcomes` has for each case one for each setting, or None where it has not been run.

    The cases that are `compared` are those that every setting has run, and on which not all have failed.
    A gap is closed if it is within the `tolerance`, which is the least that any setting asks for.
    """

    def __init__(self, rows: list[Row], settings: Mapping[str, Any]) -> None:
        self._repeats = repeats_by_setting(rows, settings)
        self.failed_runs = sum(bool(row["error"]) for row in rows)
        self.settings: list[Setting] = list(self._repeats)
        self.measures = list(SHIFTS) if settings["search"] else ["gap", "seconds"]
        self._least_asked = {name: min(settings[name]) for name in ("gap", "abs_gap") if name in settings["varied"]}
        self.tolerance: float = self._least_asked.get("gap", settings.get("gap", defaults.GAP))
        self.outcomes = {
            case: [self._outcome(median_run(runs[case])) if case in runs else None for runs in self._repeats.values()]
            for case in settings["case"]
        }
        whole = {case: list(filter(None, own)) for case, own in self.outcomes.items() if all(own)}
        self.compared = {case: own for case, own in whole.items() if not all(outcome.failed for outcome in own)}
        self.scores = self._scores(list(self.compared.values())) if self.compared else []

    def wins(self, measure: str) -> list[int]:
        """For each setting, the cases on which it is among the best."""
        best = [n for outcomes in self.compared.values() for n in best_of(outcomes, measure)]
        return [best.count(n) for n in range(len(self.settings))]

    def scores_by_repeat(self) -> list[list[Score]]:
        """The scores as each repeat alone gives them, for those repeats that have ended on every compared case."""
        runs = [[cases[case] for cases in self._repeats.values()] for case in self.compared]
        return [
            self._scores([[self._outcome(same[repeat]) for same in of_case] for of_case in runs])
            for repeat in range(min((len(same) for of_case in runs for same in of_case), default=0))
        ]

    def _outcome(self, row: Row) -> Outcome:
        if row["error"]:
            return Outcome(math.inf, row["seconds"] or 0, row["nodes"] or 0, "failed")
        gap = math.inf if row["gap"] is None else row["gap"]
        asked_least = all(row[column_of(name)] == least for name, least in self._least_asked.items())
        closed = row["status"] == "infeasible" or (
            row["status"] == "optimal" and (asked_least or gap <= self.tolerance)
        )
        return Outcome(0 if closed else max(100 * gap, 1e-12), row["seconds"], row["nodes"], row["status"])

    def _scores(self, cases: list[list[Outcome]]) -> list[Score]:
        charged = [[self._charged(outcome, outcomes) for outcome in outcomes] for outcomes in cases]
        return [
            Score(
                sum(outcome.closed for outcome in own),
                sum(outcome.failed for outcome in own),
                Outcome(_mean(own, "gap"), _mean(own, "seconds"), _mean(own, "nodes")),
            )
            for own in zip(*charged, strict=True)
        ]

    def _charged(self, outcome: Outcome, of_case: list[Outcome]) -> Outcome:
        """An outcome as it counts in the means, where failing must never pay."""
        if math.isfinite(outcome.gap):
            return outcome
        gap = max([NO_GAP, *(other.gap for other in of_case if math.isfinite(other.gap))])
        worst = of_case if outcome.failed else [outcome]
        return Outcome(gap, max(other.seconds for other in worst), max(other.nodes for other in worst), outcome.status)
