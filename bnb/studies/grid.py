"""`study`: every combination of the choices, run once each, and the files that report them."""

import math
import os
import pickle
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from itertools import product
from typing import Any, Unpack

from bnb import defaults
from bnb.api.read_case import (
    CaseLike,
    chosen_reading,
    read_case,
    require_discrete_control,
    wants_own_controls,
)
from bnb.options import ReadingOptions
from bnb.runtime.cluster.jobs import run_jobs
from bnb.runtime.signals import stopping_on_signals
from bnb.runtime.streams import tolerant_listener
from bnb.search.settings import make_settings, require_choice, require_count
from bnb.storage.failed_writes import noting_failure
from bnb.studies.folder import Folder, Study
from bnb.studies.trial import Row, Trial
from bounding.notices import collecting_notices
from bounding.stop import Stop
from cases.errors import InputError
from cases.files import StrPath
from cases.tables.case import Case
from relaxations.lifting.family import Family

CutSet = str | Family | Iterable[str | Family]

MOST_RUNS = 100_000


def study(
    cases: CaseLike | Iterable[CaseLike],
    out: StrPath,
    *,
    relaxations: str | Family | Iterable[str | Family] = defaults.STUDY_RELAXATION,
    cuts: str | Iterable[CutSet] = defaults.PLAIN_CUTS,
    tightening: str | Iterable[str] = "off",
    ablate: bool = False,
    search: bool = False,
    repeats: int = defaults.STUDY_REPEATS,
    gap: float = defaults.GAP,
    time_limit: float | None = None,
    node_limit: int | None = None,
    solver: str = "auto",
    workers: int | None = None,
    ray_address: str | None = None,
    progress: Callable[[Row], None] | None = None,
    **reading: Unpack[ReadingOptions],
) -> Study:
    """Compare relaxations and cut families, by one run for each combination of the choices.

    Args:
        cases: One case or several, each as for `solve`.
        out: The folder for the tables, plots and report. Runs that it already has are not made again, unless they
            failed.
        relaxations: One relaxation or several, by name or as `Family` objects.
        cuts: One set of cut families or a list of sets, each as for `solve`.
        tightening: One or several of "off", "root" and, with `search`, "all".
        ablate: Whether to add, for each set of cuts, runs with no cuts, with each family alone, and without each.
        search: Whether each run is a `solve`. Otherwise it is a `bound`.
        repeats: How often to make each run. The report uses the median time.
        gap: The relative gap at which a search stops.
        time_limit: The seconds allowed for each run.
        node_limit: The nodes allowed for each search.
        solver: The name of the conic solver, as for `solve`.
        workers: How many runs to make at once, on Ray. By default they are made in turn, in this process.
        ray_address: A Ray cluster on which to make the runs.
        progress: A function that is called with each run's row when it ends.
        **reading: How to read the cases: see `ReadingOptions`.

    Returns:
        A row for each run. One that failed, as on a case that cannot be read, has its cause in `error`.

    Raises:
        InputError: No case can be read, an option cannot be used, or another run has the folder.
    """
    make_settings(
        gap=gap, time_limit=time_limit, node_limit=node_limit, solver=solver, workers=workers, ray_address=ray_address
    )
    ignore, costs = reading.pop("ignore", ()), reading.pop("costs", None)
    cautions: list[str] = []
    # Each run gets the rows themselves, so that a file is read once, and a change in it changes the runs' keys.
    chosen = chosen_reading(reading, cautions)
    if not wants_own_controls(reading):
        require_discrete_control(chosen)
    stored = chosen.stored()
    options: dict[str, Any] = {"time_limit": time_limit, "solver": solver, **reading}
    options |= {name: stored[name] for name in ("constraints", "controls", "max_changes") if name in stored}
    options |= {"gap": gap, "node_limit": node_limit} if search else {}
    modes = ("off", "root", "all") if search else ("off", "root")
    axes: dict[str, dict[Any, Any]] = {
        "relaxation": _relaxations(_listed(relaxations)),
        "cuts": _cut_sets(_listed(cuts), ablate),
        "tightening": {require_choice("tightening", mode, modes): mode for mode in _listed(tightening)},
    }
    given = _listed(cases)
    repeats = require_count("the number of repeats", repeats, 1)
    count = repeats * math.prod(len(choices) or 1 for choices in (given, *axes.values()))
    if count > MOST_RUNS:
        raise InputError(f"the study has {count:,} runs, which is over the limit of {MOST_RUNS:,}")
    axes = {"case": _cases(given, ignore, costs), **axes, "repeat": dict.fromkeys(range(1, repeats + 1))}
    if empty := [name for name, choices in axes.items() if not choices]:
        raise InputError(f"a study needs at least one choice of {empty[0]}")
    unread = [case for case in axes["case"].values() if isinstance(case, str)]
    if len(unread) == len(axes["case"]):
        raise InputError("; ".join(unread))
    trials = []
    for choice in product(*axes.values()):
        labels = dict(zip(axes, choice, strict=True))
        case, relaxation, families = (axes[name][labels[name]] for name in ("case", "relaxation", "cuts"))
        trials.append(Trial(labels, case, relaxation, families, search, options))

    settings = (
        {name: list(choices) for name, choices in axes.items()}
        | {"search": search, "ablate": ablate, "workers": workers}
        | options
    )
    folder = Folder(out)
    with collecting_notices() as warnings, folder.claimed():
        rows = folder.resume(settings, trials)
        with stopping_on_signals(stop := Stop()):
            _make_the_rest(rows, folder, stop, workers, ray_address, tolerant_listener(progress))
            ended = list(filter(None, rows.values()))
            done = Study(settings, ended, len(ended) == len(rows), [*cautions, *warnings])
            with noting_failure("the study's report", folder.errors):
                from bnb.studies.outputs import write_outputs

                write_outputs(done, folder.path, folder.errors)
    return replace(done, errors=[*unread, *folder.errors])


def _make_the_rest(
    rows: dict[Trial, Row | None],
    folder: Folder,
    stop: Stop,
    workers: int | None,
    ray_address: str | None,
    listener: Callable[[Row], None],
) -> None:
    """Run each trial that has no row. Once a row cannot be saved, more work would only be lost."""
    for trial, row in run_jobs([trial for trial, row in rows.items() if not row], stop, workers, ray_address):
        if row["status"] == "interrupted":
            stop.interrupted = True
            continue
        rows[trial] = row
        stop.interrupted |= not folder.keep(trial, row)
        listener(row)


def _relaxations(given: list[Any]) -> dict[str, Any]:
    families = [make_settings(relaxation=one).relaxation for one in given]
    _require_own_names("relaxations", families)
    return {family.name: one for family, one in zip(families, given, strict=True)}


def _require_own_names(kind: str, families: Iterable[Family]) -> None:
    """Refuse two different families of one name, since rows, plots and stored runs know a family by that alone."""
    first: dict[str, Family] = {}
    for family in families:
        if not _are_alike(first.setdefault(family.name, family), family):
            raise InputError(f"two different {kind} are named {family.name!r}; give each a name of its own")


def _are_alike(one: Family, other: Family) -> bool:
    """Whether they are of one class and have the same attributes. Most classes compare only by identity."""
    return one is other or (type(one) is type(other) and _state(one) == _state(other))


def _state(family: Family) -> object:
    """Bytes that stand for its attributes. A family that has none such equals only itself."""
    try:
        return pickle.dumps(family.__getstate__())
    except (pickle.PicklingError, AttributeError, TypeError):
        return id(family)


def _listed(choices: Any) -> list[Any]:
    return list(choices) if isinstance(choices, Iterable) and not isinstance(choices, str | Mapping) else [choices]


def _cases(given: list[Any], ignore: str | Iterable[str], costs: StrPath | None) -> dict[str, Case | str]:
    cases: dict[str, Case | str] = {}
    for number, one in enumerate(given, 1):
        try:
            case: Case | str = read_case(one, ignore=ignore, costs=costs)
        except InputError as error:
            case = str(error)
        if isinstance(one, str | os.PathLike):
            cases[os.fspath(one)] = case
        else:
            name = getattr(case, "name", "case")
            cases[f"{name} ({number})" if name in cases else name] = case
    return cases


def _cut_sets(given: list[Any], ablate: bool) -> dict[str, tuple[Family, ...]]:
    def label(families: Iterable[Family]) -> str:
        return ",".join(family.name for family in families) or "none"

    chosen = [make_settings(cuts=one).cuts for one in given]
    _require_own_names("cut families", (family for families in chosen for family in families))
    sets = {one if isinstance(one, str) else label(cuts): cuts for one, cuts in zip(given, chosen, strict=True)}
    for families in list(sets.values()) if ablate else []:
        without = [families[:n] + families[n + 1 :] for n in range(len(families))]
        for subset in [(), *((family,) for family in families), *without]:
            if {*label(subset).split(",")} not in [{*label(known).split(",")} for known in sets.values()]:
                sets[label(subset)] = subset
    return sets
