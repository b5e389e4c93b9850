"""The CASE argument of every function, and the options that say how to read it."""

import os
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

from bnb.options import ReadingOptions, require_known
from cases.errors import CaseError, InputError
from cases.files import StrPath
from cases.formats.cost_file import with_costs
from cases.formats.device_controls import device_controls
from cases.formats.load import load_case
from cases.formats.psse.costs import with_free_statcoms
from cases.formats.row_tables.constraints import read_constraints
from cases.formats.row_tables.controls import read_controls
from cases.tables.case import Case
from cases.tables.defaults import OBJECTIVE, OF_THE_CASE
from cases.tables.reading import Reading
from cases.trusted.problem.tables import OBJECTIVES, OF_A_SUM

CaseLike = StrPath | Mapping[str, Any] | Case


def open_case(case: CaseLike, options: ReadingOptions, *, for_proof: bool = False) -> tuple[Case, Reading]:
    """`for_proof` says that a proof has the controls, where the options give none."""
    warnings: list[str] = []
    reading = chosen_reading(options, warnings)
    tables = _read(case, options.get("ignore") or (), options.get("costs"), wants_own_controls(options))
    try:
        if wants_own_controls(options):
            controls, remaining = device_controls(tables)
            tables, reading = replace(tables, warnings=tuple(remaining)), replace(reading, controls=controls)
        reading = reading.completed(tables)
    except InputError as error:
        raise CaseError(f"{tables.source}: {error}") from None
    if not for_proof:
        require_discrete_control(reading)
    return replace(tables, warnings=(*tables.warnings, *warnings)) if warnings else tables, reading


def wants_own_controls(options: Mapping[str, Any]) -> bool:
    """Whether the controls are those of the case's own file, which a `chosen_reading` still lacks."""
    return isinstance(given := options.get("controls"), str) and given == OF_THE_CASE


def chosen_reading(options: Mapping[str, Any], warnings: list[str]) -> Reading:
    """What the options say, before any case is known. What is passed over in their tables goes to the `warnings`."""
    require_known(options, ReadingOptions)
    if (objective := options.get("objective", OBJECTIVE)) not in OBJECTIVES:
        raise InputError(f"unknown objective {objective!r:.60}; choose from {', '.join(OBJECTIVES)}")
    sums = [(sense, options[sense]) for sense in OF_A_SUM if options.get(sense) is not None]
    if len(sums) + (objective != OBJECTIVE) > 1:
        raise InputError("there is one objective: give only one of minimize, maximize and objective")
    objective, name = sums[0] if sums else (objective, None)
    tables: dict[str, Any] = {
        part: read(options[part], warnings)
        for part, read in (("constraints", read_constraints), ("controls", read_controls))
        if options.get(part) is not None and not (part == "controls" and wants_own_controls(options))
    }
    name = unicodedata.normalize("NFC", name.strip()) if isinstance(name, str) else name
    choices: dict[str, Any] = {choice: options.get(choice) for choice in ("convention", "flow_limit", "dclines")}
    return Reading(objective, sum=name, max_changes=_most_changes(options.get("max_changes")), **tables | choices)


def _most_changes(given: Any) -> int | None:
    if given is not None and (isinstance(given, bool) or not isinstance(given, Integral) or int(given) < 0):
        raise InputError(f"the limit on changes must be a whole number, 0 or more, not {given!r:.40}")
    return None if given is None else int(given)


def require_discrete_control(reading: Reading) -> None:
    """Only discrete controls count as changes, so a limit without any would be passed over."""
    if reading.max_changes is not None and not any(control.values for control in reading.controls):
        raise InputError(
            "--max-changes counts discrete controls, and there is none; give --controls with steps or statuses"
        )


def read_case(case: CaseLike, *, ignore: str | Iterable[str] = (), costs: StrPath | None = None) -> Case:
    """Read a case once, to pass it to several functions.

    Args:
        case: A path, a case's name, a dictionary of tables, or a pandapower network.
        ignore: Unsupported tables to leave out. Any other such table is refused.
        costs: A table or another case, from which to take the generators' costs.

    Raises:
        CaseError: The case cannot be read, or is not supported.
    """
    return _read(case, ignore, costs, with_devices=True)


def ignored_tables(ignore: str | Iterable[str]) -> list[str]:
    return [name.strip() for name in ignore.split(",")] if isinstance(ignore, str) else list(ignore)


def _read(case: CaseLike, ignore: str | Iterable[str], costs: StrPath | None, with_devices: bool) -> Case:
    if not isinstance(case, str | os.PathLike | Mapping | Case):
        raise InputError(f"a case is a path, a name, a dictionary or a pandapower network, not {type(case).__name__}")
    tables = case if isinstance(case, Case) else load_case(case, ignored_tables(ignore), with_devices)
    return tables if costs is None else with_free_statcoms(tables, partial(with_costs, source=costs))
