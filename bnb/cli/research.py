"""The commands for research: models, their files, and studies of them."""

import sys
from typing import Annotated, Any, Unpack

from typer import Argument, Option

import bnb
from bnb import defaults
from bnb.cli.flags import Case, Quiet, with_flags
from bnb.cli.output import Output, end_runs, existing, once_read, warn
from bnb.cli.standard_streams import print_result
from bnb.options import ReadingOptions
from bnb.results.display.summary import labelled
from bnb.results.formatting import cost_text, gap_text, printable


@with_flags()
def study(
    cases: Annotated[list[str], Argument(metavar="CASE...", help="Case files or names.")],
    out: Annotated[str, Option(metavar="FOLDER", help="Where the files go. A study that is there is resumed.")],
    relaxation: Annotated[
        list[str] | None, Option(metavar="NAME", help=f"Repeat it for several. [default: {defaults.STUDY_RELAXATION}]")
    ] = None,
    cuts: Annotated[
        list[str] | None, Option(metavar="A,B", help=f"One cut set; repeat it. [default: {defaults.PLAIN_CUTS}]")
    ] = None,
    tightening: Annotated[list[str] | None, Option(metavar="off|root|all", help="Repeat it. [default: off]")] = None,
    ablate: Annotated[bool, Option("--ablate", help="Add each family alone, and each set without it.")] = False,
    search: Annotated[bool, Option("--search", help="Run `solve`, in the place of `bound`.")] = False,
    repeats: Annotated[int, Option(metavar="N", help="Time each run this often.")] = defaults.STUDY_REPEATS,
    gap: float = defaults.GAP,
    time_limit: float | None = None,
    node_limit: int | None = None,
    solver: str = "auto",
    workers: int | None = None,
    ray_address: str | None = None,
    quiet: Quiet = False,
    **options: Unpack[ReadingOptions],
) -> None:
    """Compare relaxations and cut families on several cases."""

    def log(row: dict[str, Any]) -> None:
        outcome = row["error"] or f"{gap_text(row['gap'])} in {row['seconds']:.2f} s"
        print(printable(f"{_label(row)}: {outcome}"), file=sys.stderr, flush=True)

    # The keys of stored runs have these options, whether or not they were given.
    stored_as: ReadingOptions = {"objective": "cost", "convention": None, "flow_limit": None, "dclines": None}
    done = bnb.study(
        cases,
        out,
        relaxations=relaxation or defaults.STUDY_RELAXATION,
        cuts=cuts or defaults.PLAIN_CUTS,
        tightening=tightening or "off",
        ablate=ablate,
        search=search,
        repeats=repeats,
        gap=gap,
        time_limit=time_limit,
        node_limit=node_limit,
        solver=solver,
        workers=workers,
        ray_address=ray_address,
        progress=None if quiet else log,
        **stored_as | options,
    )
    for text in dict.fromkeys(f"{row['case']}: {text}" for row in done.rows for text in row.get("warnings", [])):
        warn(text)
    failed = sum(bool(row["error"]) for row in done.rows)
    written = existing(out, "report.html", "results.csv", "results.tex", "plots", "study.json", "runs")
    print_result(printable(f"{len(done.rows)} runs, {failed} failed: see {out}/report.html") + "\n")
    print_result(labelled({"wrote": written}))
    if done.errors:
        print_result(labelled({"bounds": [_bounds(row) for row in done.rows if row["lower_bound"] is not None]}))
    end_runs("study", done)


def _label(row: dict[str, Any]) -> str:
    return " ".join(row[name] for name in ("case", "relaxation", "cuts", "tightening", "status"))


def _bounds(row: dict[str, Any]) -> str:
    return f"{_label(row)}: {cost_text(row['lower_bound'], upper=False)} to {cost_text(row['upper_bound'], upper=True)}"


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
