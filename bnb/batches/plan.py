"""The runs that a batch is to make: of the scenarios of one case, or of many cases."""

import hashlib
import re
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from bnb.api.read_case import CaseLike, chosen_reading, open_case
from bnb.api.run import package_versions
from bnb.api.search_settings import LOGGED_SETTINGS
from bnb.batches.scenario_run import Common, ScenarioRun, failed_row
from bnb.batches.scenarios import Scenarios, name_warnings, outage_scenarios, read_scenarios
from bnb.batches.starts import with_set_points
from bnb.options import ReadingOptions
from bnb.reports.log import opening_lines
from bnb.search.settings import Settings
from bnb.storage.run_folder import Row
from cases.errors import CaseError, InputError
from cases.formats.row_tables.set_points import read_scenario_set_points
from cases.problem.build import build_network
from cases.tables.case import Case

_UNSAFE = re.compile(r"[^A-Za-z0-9_]+")
# Windows keeps these names for devices.
_RESERVED = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)


@dataclass(frozen=True)
class Wanted:
    """The arguments of `batch` that each case gets. `endings` are those of the files beside each result."""

    scenarios: Any
    outages: bool
    start: Any
    reading: ReadingOptions
    settings: Settings
    endings: tuple[str, ...]


@dataclass(frozen=True)
class Plan:
    """`stems` name the files of every row, in their order. Each has one of the `runs`, or is an `unread` case's.

    `described` has the settings as the folder stores them, and `opening` the first lines of the log.
    """

    described: dict[str, Any]
    stems: list[str]
    runs: list[ScenarioRun]
    unread: dict[str, Row] = field(default_factory=dict)
    opening: list[str] = field(default_factory=list)


def plan_of_one(case: CaseLike, wanted: Wanted) -> Plan:
    common, named = _read(case, wanted)
    if not named:
        remedy = "a batch needs --scenarios FILE, --outages, or several cases"
        raise InputError("the case has no branch in service" if wanted.outages else remedy)
    network, doubts, stems = build_network(common.case, common.reading), name_warnings(named), file_stems(named)
    runs = [ScenarioRun(name, stem, named[name], common, doubts.get(name)) for name, stem in stems.items()]
    logged = wanted.settings.describe(LOGGED_SETTINGS) | {"objective": common.reading.objective}
    opening = opening_lines(package_versions()["opf-bnb"], network, logged)
    return Plan(common.described, list(stems.values()), runs, opening=opening)


def plan_of_many(cases: Mapping[str, CaseLike], wanted: Wanted) -> Plan:
    """A run is named after its case, and then after its scenario if there are any."""
    reading = chosen_reading(wanted.reading, [])
    found: dict[str, ScenarioRun | Row] = {}
    for label, case in cases.items():
        try:
            common, named = _read(case, wanted)
        except CaseError as error:
            found[label] = failed_row(label, "", str(error)) | {"case": label}
            continue
        except InputError as error:
            raise InputError(f"{label}: {error}") from None
        doubts = name_warnings(named)
        for scenario, changes in (named or {"": ()}).items():
            name = f"{label}: {scenario}" if scenario else label
            found[name] = ScenarioRun(name, "", changes, common, doubts.get(scenario), label)
    stems = file_stems(found)
    runs = [replace(run, stem=stems[name]) for name, run in found.items() if isinstance(run, ScenarioRun)]
    unread = {stems[name]: row for name, row in found.items() if isinstance(row, dict)}
    if not runs:
        raise InputError("; ".join(row["error"] for row in unread.values()))
    described = {name: value for name, value in runs[0].common.described.items() if name != "sha256"} | reading.stored()
    described |= {"case": f"{len(cases):,} case{'s' * (len(cases) > 1)}", "cases": list(cases)}
    return Plan(described, list(stems.values()), runs, unread)


def _read(case: CaseLike, wanted: Wanted) -> tuple[Common, Scenarios]:
    tables, reading = open_case(case, wanted.reading)
    cautions = list(tables.warnings)
    named = _scenarios(tables, wanted, cautions)
    settings = replace(wanted.settings, workers=1, ray_address=None)
    return Common(replace(tables, warnings=tuple(cautions)), reading, settings, wanted.endings), named


def _scenarios(case: Case, wanted: Wanted, warnings: list[str]) -> Scenarios:
    listed = {} if wanted.scenarios is None else read_scenarios(wanted.scenarios, case, warnings)
    added = outage_scenarios(case) if wanted.outages else {}
    if both := sorted(listed.keys() & added.keys()):
        raise InputError(f"the scenario {both[0]} has the name of one that --outages makes; rename it")
    if wanted.start is None:
        return listed | added
    every, given_for = listed | added, read_scenario_set_points(wanted.start, case, [*listed, *added], warnings)
    return {name: with_set_points(every.get(name, ()), own) for name, own in given_for.items()}


def file_stems(names: Collection[str]) -> dict[str, str]:
    """A name that is safe on every file system stands as it is. Any other is made so, and gets a digest."""
    alike = Counter(name.lower() for name in names)

    def stem(name: str) -> str:
        safe = _UNSAFE.sub("-", name).strip("-")[:60]
        if safe == name and alike[name.lower()] == 1 and not _RESERVED.fullmatch(name):
            return name
        return f"{safe or 'scenario'}--{hashlib.sha256(name.encode(errors='backslashreplace')).hexdigest()[:10]}"

    return {name: stem(name) for name in names}
