"""The commands for research: models, their files, and studies of them."""

import sys
from typing import Annotated, Any, Unpack

from typer import Option

import bnb
from bnb import defaults
from bnb.cli.flags import Case, Cases, Quiet, with_flags
from bnb.cli.output import Output, end_runs, existing, once_read, warn
from bnb.cli.standard_streams import print_result
from bnb.options import TEXTBOOK, BatchOptions, ReadingOptions
from bnb.results.display.summary import labelled
from bnb.results.formatting import cost_text, gap_text, printable


@with_flags(
    repeatable=True,
    defaults={"relaxation": defaults.STUDY_RELAXATION, **TEXTBOOK},
    meanings={
        "time_limit": "The seconds allowed for each run.",
        "workers": "Make this many runs at once, on Ray. By default they are made in turn.",
        "ray_address": "A Ray cluster to make the runs on: HOST:PORT, or auto.",
    },
)
def study(
    cases: Cases,
    out: Annotated[str, Option(metavar="FOLDER", help="Where the files go. A study that is there is resumed.")],
    ablate: Annotated[bool, Option("--ablate", help="Add each family alone, and each set without it.")] = False,
    search: Annotated[bool, Option("--search", help="Run `solve`, in the place of `bound`.")] = False,
    repeats: Annotated[int, Option(metavar="N", help="Time each run this often.")] = defaults.STUDY_REPEATS,
    quiet: Quiet = False,
    **options: Unpack[BatchOptions],
) -> None:
    """Compare settings on the same cases. Repeat a flag to vary its option."""
    from bnb.studies.choices import Several, listed
    from bnb.studies.folder import Folder
    from bnb.studies.trial import ALWAYS_SHOWN, column_of

    def log(row: dict[str, Any]) -> None:
        outcome = row["error"] or f"{gap_text(row['gap'])} in {row['seconds']:.2f} s"
        print(printable(f"{label(row)}: {outcome}"), file=sys.stderr, flush=True)

    def label(row: dict[str, Any]) -> str:
        further = [column_of(name) for name in options if name not in ALWAYS_SHOWN and column_of(name) in row]
        words = [row[name] for name in ("case", *ALWAYS_SHOWN)]
        return " ".join([*words, *(f"{name}={row[name]}" for name in further), row["status"]])

    # The keys of stored runs have these options, whether or not they were given.
    stored_as: dict[str, Any] = {"objective": "cost", "convention": None, "flow_limit": None, "dclines": None}
    given = stored_as | {name: Several(listed(values)) for name, values in options.items()}
    done = bnb.study(
        cases, out, ablate=ablate, search=search, repeats=repeats, progress=None if quiet else log, **given
    )
    for text in dict.fromkeys(f"{row['case']}: {text}" for row in done.rows for text in row.get("warnings", [])):
        warn(text)
    failed = sum(bool(row["error"]) for row in done.rows)
    written = existing(out, *Folder.outputs, "study.json")
    print_result(printable(f"{len(done.rows)} runs, {failed} failed: see {out}/report.html") + "\n")
    print_result(labelled({"wrote": written}))
    if done.errors:
        bounded = [row for row in done.rows if row["lower_bound"] is not None]
        print_result(labelled({"bounds": [f"{label(row)}: {_bounds(row)}" for row in bounded]}))
    end_runs("study", done)


def _bounds(row: dict[str, Any]) -> str:
    return f"{cost_text(row['lower_bound'], upper=False)} to {cost_text(row['upper_bound'], upper=True)}"


@with_flags()
def export(
    case: Case,
    out: Annotated[str, Option(metavar="FILE", help="A .nl file for a formulation, or a .cbf file for a relaxation.")],
    formulation: Annotated[
        str | None, Option(metavar="NAME", help=f"For .nl. [default: {defaults.FORMULATION}]")
    ] = None,
    relaxation: Annotated[
        str | None, Option(metavar="NAME", help=f"For .cbf. [default: {defaults.RELAXATION}]")
    ] = None,
    cuts: Annotated[str, Option(metavar="A,B", help="Cut families, for .cbf.")] = defaults.PLAIN_CUTS,
    **options: Unpack[ReadingOptions],
) -> None:
    """Write a model for another solver."""
    tables = Output(case, options, None, None, out).case
    bnb.export(tables, out, formulation=formulation, relaxation=relaxation, cuts=cuts, **once_read(options))
    print(labelled({"wrote": out}), end="")


def list_models(cases: Annotated[bool, Option("--cases", help="List the installed cases instead.")] = False) -> None:
    """Every relaxation, formulation and cut family, or every installed case."""
    if cases:
        print(*bnb.list_cases(), sep="\n")
        return
    for kind, models in bnb.list_models().items():
        print(kind, *(f"  {name:<13}{line}" for name, line in models.items()), sep="\n")
