"""One run of a study, and the row that it becomes."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

from bnb.api.bound import bound
from bnb.api.read_case import open_case
from bnb.api.solve import solve
from bnb.options import BatchOptions, ReadingOptions, declared
from bnb.results.progress import Progress
from bnb.runtime.cluster.jobs import failure_cause
from bnb.storage.stale_rows import lost_work
from bnb.studies.choices import described, is_table
from bounding.conic.known_point import EARLIER_STEP
from cases.tables.case import Case
from cases.tables.reading import Reading

Row = dict[str, Any]

_RESULT = ("lower_bound", "upper_bound", "gap", "seconds", "nodes", "status")
_EXACTNESS = ("jabr_violation", "cycle_mismatch")
# Every row has these options. It has any other only if the study varies it.
ALWAYS_SHOWN = ("relaxation", "cuts", "tightening")
COLUMNS = ("case", *ALWAYS_SHOWN, "repeat", *_RESULT, *_EXACTNESS, "error")
# These are used up when a case is read, and reach its runs as the case's numbers.
OF_READING_A_FILE = ("ignore", "costs")
# A row keeps at most about this many points of its bounds over time.
_TRACE = 200


def column_of(option: str) -> str:
    """The field of a row that holds an option. That of `gap` is `gap_option`, since `gap` is a result."""
    return f"{option}_option" if option in _RESULT else option


def further_options(settings: Mapping[str, Any]) -> list[str]:
    """The options that a study varies, beside those that every row has."""
    return [name for name in settings.get("varied", []) if name not in ALWAYS_SHOWN]


def stored_options(options: Mapping[str, Any], search: bool) -> dict[str, Any]:
    """A run's options as its key holds them, without those that every row has.

    Stored keys always have the limits and the solver, and the reading options as given. Any other option is left out
    at its default, so that declaring one changes no key.
    """
    usual = {name: described(option.default) for name, option in declared(BatchOptions).items()}
    always = ("time_limit", "solver", "gap", "node_limit") if search else ("time_limit", "solver")
    given = {name: described(value) for name, value in options.items() if name not in ALWAYS_SHOWN}
    return {name: usual[name] for name in always} | {
        name: value
        for name, value in given.items()
        if name in (*always, *ReadingOptions.__annotations__) or value != usual[name]
    }


def as_minimised(row: Row, options: Mapping[str, Any]) -> Row:
    """The row of a maximum has the bounds of its negative here, as its trace does."""
    if row.get("maximize", options.get("maximize")) is None:
        return row
    lower, upper = (None if row[end] is None else -row[end] for end in ("upper_bound", "lower_bound"))
    return row | {"lower_bound": lower, "upper_bound": upper}


@dataclass(frozen=True, eq=False)
class Trial:
    """`labels` are the fields of its row that say which run it is.

    `case` is the reason, if it could not be read. `options` go to `solve` if this is a `search`, or else to `bound`.
    """

    labels: Row
    case: Case | str
    search: bool
    options: Mapping[str, Any]

    @cached_property
    def key(self) -> str:
        """Changes with the case's numbers, and with any option that would change the row."""
        return self.key_for(self.case if isinstance(self.case, str) else self.case.digest())

    def key_for(self, digest: str) -> str:
        """Its key if the case had this digest, as it may have had in an earlier release."""
        # Most options are known by their values, so a run still serves once its option is varied. Two files may hold
        # the same values, and are kept apart by their labels.
        files = [name for name in ReadingOptions.__annotations__ if is_table(name) or name in OF_READING_A_FILE]
        labels = {name: label for name, label in self.labels.items() if name in (*COLUMNS, *files)}
        text = json.dumps([labels, digest, self.search, stored_options(self.options, self.search)], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:20]

    @property
    def reading(self) -> Reading:
        """How the case is read, with what its file chooses."""
        assert isinstance(self.case, Case)
        given = {name: value for name, value in self.options.items() if name in ReadingOptions.__annotations__}
        return open_case(self.case, cast(ReadingOptions, given))[1]

    def failed(self, cause: str) -> Row:
        return (
            dict.fromkeys(COLUMNS)
            | self.labels
            | {"status": "failed", "error": cause, "trace": [], "families": {}, "warnings": []}
        )

    def run(self) -> Row:
        if isinstance(self.case, str):
            return self.failed(self.case)
        trace: list[tuple[float, float]] = []

        def follow(now: Progress) -> None:
            proven = as_minimised(vars(now), self.options)["lower_bound"]
            if proven is not None and (not trace or proven > trace[-1][1]):
                trace.append((now.seconds, proven))

        try:
            result = (solve if self.search else bound)(self.case, workers=1, progress=follow, **self.options)
        except Exception as error:
            return self.failed(failure_cause(error))
        if culprits := [found["name"] for found in result.contradictions if found["name"] != EARLIER_STEP]:
            # The run went on without them, so its bound is not that of the setting in its labels.
            return self.failed(f"{', '.join(culprits)} excluded a feasible point") | {"warnings": result.warnings}
        return {
            **self.labels,
            **{name: getattr(result, name) for name in _RESULT},
            **{name: (result.exactness or {}).get(name) for name in _EXACTNESS},
            # The bounds that it reached hold, but they are not those of its setting.
            "error": lost_work(result.status, result.warnings),
            "warnings": result.warnings,
            "trace": [list(point) for point in trace[:: -(1 + len(trace) // _TRACE)][::-1]],
            "families": result.families,
            "versions": result.versions,
        }
