"""A study's plan: a trial for every combination of its cases and choices."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

from bnb import defaults
from bnb.api.many_cases import expanded
from bnb.api.read_case import chosen_reading, read_case, require_discrete_control, wants_own_controls
from bnb.options import TEXTBOOK, BatchOptions, BoundOptions, ReadingOptions, declared, require_known
from bnb.search.settings import make_settings, require_choice, require_count
from bnb.studies.choices import Label, labelled_choices, listed, values_of, with_ablations
from bnb.studies.trial import ALWAYS_SHOWN, OF_READING_A_FILE, Trial, column_of, stored_options
from cases.errors import InputError
from cases.files import StrPath
from cases.tables.case import Case

_DEFAULTS: Mapping[str, object] = {"relaxation": defaults.STUDY_RELAXATION, **TEXTBOOK}
# These say where the runs are made, and are no part of a setting.
_OF_THE_STUDY = ("workers", "ray_address")

Choices = dict[str, dict[Label, Any]]


@dataclass(frozen=True)
class Plan:
    """`settings` describe it in `study.json`, and `unread` says why each case that cannot be read cannot."""

    trials: list[Trial]
    settings: dict[str, Any]
    workers: int | None
    ray_address: str | None
    warnings: list[str]
    unread: list[str]


def make_plan(
    cases: Any, out: StrPath, given: Mapping[str, Any], ablate: bool, search: bool, repeats: int, most_runs: int
) -> Plan:
    """Check the options, read the cases, and list the trials."""
    require_known(given, BatchOptions)
    values = {name: values_of(name, value) for name, value in {**_DEFAULTS, **given}.items()}
    place = {name: _only_value(name, values.pop(name, [None])) for name in _OF_THE_STUDY}
    make_settings(**place)
    choices = {name: labelled_choices(name, own) for name, own in values.items()}
    warnings: list[str] = []
    if ablate:
        choices["cuts"] = with_ablations(choices["cuts"])
    if not search:
        choices = _those_of_bound(choices, warnings)
    sources = [case for one in listed(cases) for case in expanded(one, out)]
    if not sources:
        raise InputError("a study needs at least one choice of case")
    repeats = require_count("the number of repeats", repeats, 1)
    if (count := repeats * len(sources) * math.prod(map(len, choices.values()))) > most_runs:
        raise InputError(f"the study has {count:,} runs, which is over the limit of {most_runs:,}")

    varied = [name for name, own in choices.items() if len(own) > 1]
    shown = list(dict.fromkeys([*ALWAYS_SHOWN, *varied]))
    reader = _Reader(sources, choices, warnings)
    settings = [dict(zip(choices, labels, strict=True)) for labels in product(*choices.values())]
    prepared = [
        ({column_of(name): setting[name] for name in shown}, reader.options(setting), reader.cases(setting))
        for setting in settings
    ]
    # A case in memory has its name only where it can be read, so the first setting names it for all.
    named = prepared[0][2]
    trials = [
        Trial({"case": case, **labels, "repeat": repeat}, read[number][1], search, options)
        for number, (case, _) in enumerate(named)
        for labels, options, read in prepared
        for repeat in range(1, repeats + 1)
    ]
    unread = list(dict.fromkeys(trial.case for trial in trials if isinstance(trial.case, str)))
    if all(isinstance(trial.case, str) for trial in trials):
        raise InputError("; ".join(unread))
    described = (
        {"case": [case for case, _ in named]}
        | {name: list(choices[name]) for name in shown}
        | {"repeat": list(range(1, repeats + 1)), "varied": varied}
        | {"search": search, "ablate": ablate, "workers": place["workers"]}
        | {name: value for name, value in stored_options(trials[0].options, search).items() if name not in shown}
    )
    return Plan(trials, described, place["workers"], place["ray_address"], list(dict.fromkeys(warnings)), unread)


def _only_value(name: str, values: list[Any]) -> Any:
    if len(values) != 1:
        raise InputError(f"a study takes one value of {name}: it says where the runs are made, and each has one core")
    return values[0]


def _those_of_bound(choices: Choices, warnings: list[str]) -> Choices:
    """Leave out the options that only a search uses."""
    for mode in choices["tightening"]:
        require_choice("tightening", mode, ("off", "root"))
    unused = [name for name in choices if name not in (*ALWAYS_SHOWN, *declared(BoundOptions))]
    for name in unused:
        if len(choices[name]) > 1:
            raise InputError(f"only a search uses {name}, so its choices would give the same runs; add --search")
        if list(choices[name]) != [declared(BatchOptions)[name].default]:
            warnings.append(f"{name} is not used without --search")
    return {name: own for name, own in choices.items() if name not in unused}


class _Reader:
    """Reads the cases and the tables of each setting, and only once for settings that read them alike."""

    def __init__(self, sources: list[Any], choices: Choices, warnings: list[str]) -> None:
        self._sources, self._choices, self._warnings = sources, choices, warnings
        self._cases: dict[tuple[Label, ...], list[tuple[str, Case | str]]] = {}
        self._tables: dict[tuple[Label, ...], dict[str, Any]] = {}

    def cases(self, setting: Mapping[str, Label]) -> list[tuple[str, Case | str]]:
        """Each case's label, with the case or the reason why it cannot be read."""
        if (alike := tuple(setting.get(name) for name in OF_READING_A_FILE)) not in self._cases:
            options = {name: self._choices[name][setting[name]] for name in OF_READING_A_FILE if name in setting}
            self._cases[alike] = list(_read_cases(self._sources, options).items())
        return self._cases[alike]

    def options(self, setting: Mapping[str, Label]) -> dict[str, Any]:
        """Those of a run. It gets a table's rows themselves, so that a change in the file changes the run's key."""
        options = {name: self._choices[name][label] for name, label in setting.items() if name not in OF_READING_A_FILE}
        reading = {name: value for name, value in options.items() if name in ReadingOptions.__annotations__}
        if (alike := tuple(setting[name] for name in reading)) not in self._tables:
            chosen = chosen_reading(reading, self._warnings)
            if not wants_own_controls(reading):
                require_discrete_control(chosen)
            stored = chosen.stored()
            self._tables[alike] = {n: stored[n] for n in ("constraints", "controls", "max_changes") if n in stored}
        return options | self._tables[alike]


def _read_cases(sources: list[Any], options: Mapping[str, Any]) -> dict[str, Case | str]:
    cases: dict[str, Case | str] = {}
    for number, source in enumerate(sources, 1):
        try:
            case: Case | str = read_case(source, **options)
        except InputError as error:
            case = str(error)
        if isinstance(source, str | os.PathLike):
            cases[os.fspath(source)] = case
        else:
            name = getattr(case, "name", "case")
            cases[f"{name} ({number})" if name in cases else name] = case
    return cases
