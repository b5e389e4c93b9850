"""The solve of one scenario, in this process or on a worker."""

import hashlib
import json
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from bnb.api.run import running
from bnb.api.search_run import Files, run_search
from bnb.batches.starts import has_set_points, set_points_of, start_figures
from bnb.results.display.overview import power_totals
from bnb.results.result import Result
from bnb.runtime.cluster.jobs import failure_cause
from bnb.search.settings import Settings
from cases.problem.stored_point import solution_point
from cases.tables.case import Case, with_changes
from cases.tables.changes import Change, changes_as_bytes, changes_as_json
from cases.tables.columns import Bus, Gen
from cases.tables.reading import Reading

FIGURES = ("status", "upper_bound", "lower_bound", "gap", "seconds", "nodes")
DISPATCH_FIGURES = (
    "generation_mw",
    "load_mw",
    "losses_mw",
    "min_voltage",
    "max_voltage",
    "min_price",
    "max_price",
    "max_loading_percent",
)


@dataclass(eq=False)
class Common:
    """What the scenarios share. `endings` are those of the files that each has beside its result.

    `last_dispatch` is where the next local solve starts. No bound rests on it.
    """

    case: Case
    reading: Reading
    settings: Settings
    endings: tuple[str, ...]
    last_dispatch: dict[str, list[dict[str, Any]]] | None = None

    @cached_property
    def described(self) -> dict[str, Any]:
        options = {
            name: value
            for name, value in self.settings.describe().items()
            if name not in ("workers", "ray_address", "proof")
        }
        return {"case": self.case.name, "sha256": self.case.digest(), **options, **self.reading.stored()}

    @cached_property
    def digests(self) -> tuple[str, ...]:
        """The case's own, and then those that earlier releases gave it."""
        return self.described["sha256"], *self.case.earlier_digests

    @cached_property
    def around_digest(self) -> list[str]:
        """The JSON of `described`, before and after the case's digest."""
        before, name, after = json.dumps(self.described | {"sha256": ""}, sort_keys=True).partition('"sha256": "')
        return [before + name, after]


@dataclass(frozen=True)
class ScenarioOutcome:
    """`files` has the content for each ending. They travel with the row, since a worker may be on another host."""

    row: dict[str, Any]
    files: dict[str, bytes] = field(default_factory=dict)
    dispatch: dict[str, list[dict[str, Any]]] | None = None


@dataclass(frozen=True, eq=False)
class ScenarioRun:
    """`stem` names its files. In a batch of many cases, `case` is the name of its own."""

    name: str
    stem: str
    changes: Sequence[Change]
    common: Common
    warning: str | None = None
    case: str | None = None

    @cached_property
    def key(self) -> str:
        """Changes with anything that would change the result."""
        return self._key(self.common.described["sha256"], changes_as_bytes(self.changes))

    def has_key(self, key: str, digest: str) -> bool:
        """Whether a release gave it this key, if the case had this digest there."""
        if key == self._key(digest, changes_as_bytes(self.changes)):
            return True
        return key == self._key(digest, changes_as_json(self.changes).encode())

    def _key(self, digest: str, changes: bytes) -> str:
        options = digest.join(self.common.around_digest)
        return hashlib.sha256(f"[{json.dumps(self.name)}, {options}, ".encode() + changes + b"]").hexdigest()[:20]

    def failed(self, cause: str) -> ScenarioOutcome:
        return ScenarioOutcome(self._row(failed_row(self.name, self.key, cause)))

    def run(self) -> ScenarioOutcome:
        try:
            result, files = self._solved()
            files = {".json": result.to_json().encode()} | files
        except Exception as error:
            return self.failed(failure_cause(error))
        row = self._row({name: getattr(result, name) for name in FIGURES} | _dispatch_figures(result))
        row |= start_figures(result.start) if result.start else {}
        own = filter(None, [self.warning, _overridden(self.changes, result.controls or [])])
        row |= {"result": f"results/{self.stem}.json", "warnings": [*own, *result.warnings]}
        return ScenarioOutcome(row, files, result.solution)

    def _row(self, figures: dict[str, Any]) -> dict[str, Any]:
        blank, case = dict.fromkeys((*DISPATCH_FIGURES, "result", "error")), {"case": self.case} if self.case else {}
        return {"scenario": self.name, **blank, "warnings": [], "key": self.key} | case | figures

    def _solved(self) -> tuple[Result, dict[str, bytes]]:
        common, case = self.common, with_changes(self.common.case, self.changes)
        with ExitStack() as resources:
            folder = resources.enter_context(tempfile.TemporaryDirectory()) if common.endings else ""
            paths = {ending: Path(folder, f"scenario{ending}") for ending in common.endings}
            files = Files.of({"proof": paths.get(".proof"), "report": paths.get(".html")})
            with running(case, common.reading, common.settings.time_limit) as run:
                hint, start = None, set_points_of(case, self.changes) if has_set_points(self.changes) else None
                is_usual = common.reading.objective != "shed" and start is None
                if common.last_dispatch and is_usual and _same_generators(common.last_dispatch, case):
                    hint = run.point_from(partial(solution_point, case=case, solution=common.last_dispatch), None)
                result = run_search(run, common.settings, start, files, hint)
            return result, {ending: path.read_bytes() for ending, path in paths.items() if path.exists()}


def failed_row(name: str, key: str, cause: str) -> dict[str, Any]:
    blank = dict.fromkeys((*FIGURES, *DISPATCH_FIGURES, "result"))
    return {"scenario": name, **blank, "status": "failed", "error": cause, "warnings": [], "key": key}


def _overridden(changes: Sequence[Change], controls: list[dict[str, Any]]) -> str | None:
    """A warning if the scenario changes a cell that a control then sets, such as a branch that it takes out."""
    freed = {(control["column"], id) for control in controls for id in (control["id"], None)}
    for change in changes if freed else ():
        if (change.column, change.id) in freed:
            return f"the scenario changes a {change.column} that is a control, which may move it again"
    return None


def _same_generators(dispatch: dict[str, list[dict[str, Any]]], case: Case) -> bool:
    """A scenario may move a generator, or renumber a bus."""
    ids = set(case.bus[:, Bus.BUS_I].tolist())
    unmoved = all(case.gen[gen["row"] - 1, Gen.GEN_BUS] == gen["bus"] for gen in dispatch["gen"])
    return unmoved and all(bus["id"] in ids for bus in dispatch["bus"])


def _dispatch_figures(result: Result) -> dict[str, float | None]:
    if result.solution is None:
        return {}
    generation, load, losses = power_totals(result.solution, result.settings)
    figures: dict[str, float | None] = {"generation_mw": generation.real, "load_mw": load.real, "losses_mw": losses}
    for name, table, key, pick in (
        ("min_voltage", "bus", "vm", min),
        ("max_voltage", "bus", "vm", max),
        ("min_price", "bus", "lam_p", min),
        ("max_price", "bus", "lam_p", max),
        ("max_loading_percent", "branch", "loading_percent", max),
    ):
        figures[name] = pick((row[key] for row in result.solution[table] if row[key] is not None), default=None)
    return figures
