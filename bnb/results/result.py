"""What a run returns, and its JSON file."""

import json
import math
import os
import re
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

from bnb.results.display.notebook import result_html
from bnb.results.display.tables import data_frames, flow_frames
from cases.errors import InputError
from cases.files import StrPath, atomic_write, read_stored
from cases.tables.case import Case
from cases.tables.misreading import REVISION, revision_of
from cases.tables.reading import Reading
from cases.trusted.problem.tables import MAXIMA

if TYPE_CHECKING:
    import pandas

FORMAT = 1


class JsonRecord:
    """A dataclass whose fields are plain JSON values."""

    def to_dict(self) -> dict[str, Any]:
        """The fields, with the version of the format."""
        return {"format": FORMAT, **vars(self)}

    def to_json(self) -> str:
        """The text that `save` writes."""
        return json.dumps(self.to_dict(), allow_nan=False, indent=1) + "\n"

    def save(self, path: StrPath) -> None:
        """Write the JSON file, atomically.

        Args:
            path: The file to write or replace.
        """
        with atomic_write(path) as file:
            file.write(self.to_json().encode())


@dataclass(frozen=True, kw_only=True)
class Result(JsonRecord):
    """The outcome of `solve`, `margin`, `bound`, `local` or `flow`. The manual's page on results has each field."""

    command: str
    status: str
    upper_bound: float | None
    lower_bound: float | None
    gap: float | None
    nodes: int
    seconds: float
    violation: float | None
    case: dict[str, Any] = field(repr=False)
    settings: dict[str, Any] = field(repr=False)
    phases: dict[str, dict[str, float]] = field(repr=False)
    versions: dict[str, str] = field(repr=False)
    warnings: list[str] = field(repr=False)
    solution: dict[str, list[dict[str, Any]]] | None = field(repr=False)
    workers: dict[str, int] | None = field(default=None, repr=False)
    worker_seconds: dict[str, float] | None = field(default=None, repr=False)
    start: dict[str, Any] | None = field(default=None, repr=False)
    families: dict[str, dict[str, float]] = field(default_factory=dict, repr=False)
    exactness: dict[str, Any] | None = field(default=None, repr=False)
    approximation: dict[str, Any] | None = field(default=None, repr=False)
    infeasibility: dict[str, list[Any]] | None = field(default=None, repr=False)
    contradictions: list[dict[str, str]] = field(default_factory=list, repr=False)
    binding: list[dict[str, Any]] | None = field(default=None, repr=False)
    margin: float | None = field(default=None, repr=False)
    shed: list[dict[str, Any]] | None = field(default=None, repr=False)
    sought_up_to: float | None = field(default=None, repr=False)
    moves: list[dict[str, Any]] = field(default_factory=list, repr=False)
    conic_endings: dict[str, int] = field(default_factory=dict, repr=False)
    constraints: list[dict[str, Any]] | None = field(default=None, repr=False)
    controls: list[dict[str, Any]] | None = field(default=None, repr=False)
    feasible_alone: bool | None = field(default=None, repr=False)
    as_given: dict[str, float | None] | None = field(default=None, repr=False)
    cost: float | None = field(default=None, repr=False)
    violations: list[dict[str, Any]] | None = field(default=None, repr=False)
    flow: dict[str, Any] | None = field(default=None, repr=False)
    outages: list[dict[str, Any]] | None = field(default=None, repr=False)

    def tables(self) -> "dict[str, pandas.DataFrame]":
        """The dispatch as pandas DataFrames.

        Returns:
            `bus`, indexed by bus id, and `gen` and `branch`, indexed by their 1-based rows in the case. Where DC lines
            are modelled, `dcline` too. The columns are the fields of `solution`, and `bus` adds its `pg` and `qg`,
            which include its fixed generation. `gen` adds `vg`, so it can be a `start`.
            Where the problem has them, `constraints` and `controls` too.
            With discrete controls, `changes` has the rows of those that changed, and each `change` in words.
            A power flow has its `violations`, and any `outages`, indexed by scenario.

        Raises:
            InputError: The result has no dispatch.
        """
        frames = data_frames(require_dispatch(self), self.constraints, self.controls)
        return frames | flow_frames(self.violations, self.outages)

    def fill_pandapower(self, net: Any) -> None:
        """Fill a pandapower network's `res_*` tables and `res_cost` with this dispatch, as `runopp` would.

        After a load margin or shedding, the loads' results are what is served. `res_cost` is the objective's value.

        Args:
            net: The network that was solved. It gets the settings of any controls, and otherwise stays as it is.

        Raises:
            InputError: The result has no dispatch, or is not of this network.
        """
        from cases.formats.pandapower.results import fill_results, read_to_fill

        solution, objective = require_dispatch(self), margin_kind(self)
        if revision_of(self.case) < REVISION:
            refuse_misread(self, read_to_fill(net))
        load_factor = self.margin if objective == "load" and self.margin is not None else 1.0
        shed_mw = {entry["bus"]: entry["mw"] for entry in self.shed or []}
        growing = self.settings.get("at", ())
        fill_results(net, solution, attained_value(self), load_factor, shed_mw, self.controls or [], growing)

    def _repr_html_(self) -> str:
        return result_html(self)


def require_dispatch(result: Result) -> dict[str, list[dict[str, Any]]]:
    if result.solution is None:
        raise InputError(f"the result has no dispatch: its status is {result.status}")
    return result.solution


def attained_value(result: Result) -> float | None:
    """The objective's value at the dispatch."""
    if result.command == "flow":
        return result.cost
    if result.margin is not None:
        return result.margin
    return result.lower_bound if result.settings.get("objective") in MAXIMA else result.upper_bound


def margin_kind(result: Result) -> str:
    """What its `margin` is of. That is its objective, unless it is a power flow at another result's margin."""
    return result.settings.get("margin_of", result.settings.get("objective", ""))


def why_misread(result: Result, case: Case) -> str | None:
    """If the result rests on an earlier release's wrong reading of this case, words that say so."""
    cause = case.why_misread(result.case, result.settings, Reading().completed(case).flow_limit)
    return cause and f"the result {cause}"


def refuse_misread(result: Result, case: Case) -> None:
    if cause := why_misread(result, case):
        raise InputError(cause)


class CaseIdentity(dict[str, Any]):
    """A result's `case`. Until it is saved it also holds the `tables`, so that a result alone can be checked."""

    tables: Case | None = None


def identify(case: Case) -> CaseIdentity:
    identity = CaseIdentity(name=case.name, source=case.source, sha256=case.digest(), revision=REVISION)
    identity.tables = case
    return identity


def finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def relative_gap(lower: float, upper: float) -> float | None:
    """(upper - lower) / |upper|, where that exists."""
    if not (math.isfinite(lower) and math.isfinite(upper)):
        return None
    return finite((upper - lower) / abs(upper)) if upper else 0.0 if lower == 0 else None


def given_result(given: object) -> Result | None:
    """The result that an argument is, or names the file of. None if it may be a case."""
    if isinstance(given, str | os.PathLike) and os.path.isfile(given) and os.access(given, os.R_OK):
        with open(given, "rb") as file:
            return load_result(given) if re.match(rb'\s*{\s*"format":\s*\d+,\s*"command"', file.read(200)) else None
    return given if isinstance(given, Result) else None


def load_result(path: StrPath) -> Result:
    """Read a result from this or any earlier release.

    Args:
        path: A file that `Result.save` or the flag `--json` wrote.
    """
    content = read_stored(path)
    try:
        stored = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not a JSON file ({error})") from None
    if not isinstance(stored, dict) or "format" not in stored:
        raise InputError(f"{path}: not a result of opf-bnb")
    if stored["format"] != FORMAT:
        raise InputError(f"{path}: the result has format {stored['format']!r}, and this release reads {FORMAT}")
    try:
        return Result(**{item.name: stored[item.name] for item in fields(Result) if item.name in stored})
    except TypeError:
        missing = ", ".join(item.name for item in fields(Result) if item.name not in stored)
        raise InputError(f"{path}: not a whole result; it lacks {missing}") from None
