"""The sentence that opens a study's page: which setting wins, by what measure, and whether that is more than noise."""

from collections.abc import Callable

from bnb.reports.page import Headline
from bnb.studies.comparison import Comparison, Score, figure_text

# The first in which two settings differ decides between them. Less is better.
_CRITERIA: dict[str, Callable[[Score], float]] = {
    "closed": lambda score: -score.closed,
    "failed": lambda score: score.failed,
    "gap": lambda score: score.mean.shown("gap"),
    "seconds": lambda score: score.mean.shown("seconds"),
}
RANKING = (
    "The winner closes the most cases. Ties go to the fewest failures, then the least mean gap, then the least mean "
    "time. A lead is within the noise if it is no more than the two settings' ranges over the repeats, added together."
)


def headline(comparison: Comparison, complete: bool) -> Headline:
    scores, count = comparison.scores, len(comparison.compared)
    if not scores:
        if complete:
            return Headline("The runs failed on every case, so there is nothing to compare.", "failed")
        return Headline("The study is unfinished, and no case has a result from every setting yet.", "neutral")
    ranked = sorted(range(len(scores)), key=lambda n: [value(scores[n]) for value in _CRITERIA.values()])
    first, left_out = scores[ranked[0]], len(comparison.outcomes) - count
    closes = f"closes the gap to {100 * comparison.tolerance:g}% on {first.closed} of {_counted(count, 'case')}"
    if len(ranked) == 1:
        remains = "" if first.closed == count else f", and leaves a mean gap of {figure_text('gap', first.mean.gap)}%"
        clauses = [f"the one setting, “{comparison.settings[0].label}”, {closes}{remains}"]
    else:
        clauses = _contest(comparison, ranked[0], ranked[1], closes)
    if len({setting.problem for setting in comparison.settings}) > 1:
        clauses.append("the settings solve different problems")
    if comparison.failed_runs:
        clauses.append(f"{_counted(comparison.failed_runs, 'run')} failed")
    if left_out:
        clauses.append(f"{_counted(left_out, 'more case')} could not be compared")
    sentence = "; ".join(clauses) + "."
    sentence = sentence[0].upper() + sentence[1:] if complete else f"In this unfinished study, {sentence}"
    if complete and first.closed == len(comparison.outcomes):
        return Headline(sentence, "closed", "The best setting closes every gap")
    return Headline(sentence, "open", "Gaps remain open" if complete else "Unfinished")


def _contest(comparison: Comparison, best: int, second: int, closes: str) -> list[str]:
    """What to say of the best setting, against the next."""
    winner, rival = (f"“{comparison.settings[n].label}”" for n in (best, second))
    a, b = comparison.scores[best], comparison.scores[second]
    repeats = comparison.scores_by_repeat()
    unknown = ["with one repeat, the noise of the times is unknown"] * (len(repeats) < 2)
    criterion = next((name for name, value in _CRITERIA.items() if value(a) != value(b)), None)
    if criterion is None:
        tied = sum(all(value(score) == value(a) for value in _CRITERIA.values()) for score in comparison.scores)
        names = f"{winner} and {rival}" if tied == 2 else f"{winner}, {rival} and {tied - 2} more"
        return [f"{names} tie on gap and time, and each {closes}", *unknown]
    gaps, times = ([figure_text(m, getattr(score.mean, m)) for score in (a, b)] for m in ("gap", "seconds"))
    lead = {
        "closed": f"on cases closed: it {closes}, against {b.closed} for {rival}",
        "failed": f"on failed runs, with {a.failed} against {b.failed} for {rival}, and {closes}",
        "gap": f"on the gap left open, with a mean of {gaps[0]}% against {gaps[1]}% for {rival}, and {closes}",
        "seconds": f"on time, with a mean of {times[0]} s against {times[1]} s for {rival}, and {closes}",
    }[criterion]
    value = _CRITERIA[criterion]
    spreads = [[value(scores[n]) for scores in repeats] for n in (best, second)]
    if value(b) - value(a) <= sum(max(own) - min(own) for own in spreads) + 1e-15:
        return [
            f"there is no clear winner: {winner} leads {lead}",
            f"its lead is within the noise of {len(repeats)} repeats",
        ]
    return [f"{winner} wins {lead}", *(unknown or [f"its lead is beyond the noise of {len(repeats)} repeats"])]


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"
