"""The command that solves a power flow, and its outages."""

from pathlib import Path
from typing import Annotated, Unpack

import typer
from typer import Argument, Option

import bnb
from bnb import defaults
from bnb.cli.flags import OF_CONTROLS, OF_OBJECTIVE, Case, Json, Quiet, with_flags
from bnb.cli.output import Output
from bnb.options import ReadingOptions


@with_flags(without=(*OF_OBJECTIVE, *OF_CONTROLS))
def flow(
    case: Case,
    dispatch: Annotated[
        str | None,
        Argument(metavar="[DISPATCH]", help="A result, a solved case, or a table with gen, PG and VG."),
    ] = None,
    reactive_limits: Annotated[
        bool, Option("--reactive-limits", help="Hold the units to their reactive limits.")
    ] = False,
    share_slack: Annotated[bool, Option("--share-slack", help="Share the slack among the units.")] = False,
    outages: Annotated[bool, Option("--outages", help="Take each branch out in turn, and keep the dispatch.")] = False,
    unit_outages: Annotated[bool, Option("--unit-outages", help="The same for each generator.")] = False,
    time_limit: Annotated[
        float, Option(metavar="S", help="For each proof that there is no solution.")
    ] = defaults.FLOW_PROOF_SECONDS,
    json: Json = None,
    out: Annotated[
        str | None,
        Option(metavar="SOLVED_CASE|FOLDER", help="Write the solved case, or with outages, a folder with summary.csv."),
    ] = None,
    report: Annotated[str | None, Option(metavar="FILE.html", help="Write a page with the result.")] = None,
    quiet: Quiet = False,
    **options: Unpack[ReadingOptions],
) -> None:
    """Solve the power flow at a dispatch's set-points, also after each outage."""
    from bnb.flows.folder import FILES

    folder = out if outages or unit_outages else None
    tables = [str(Path(folder, name)) for name in FILES] if folder else []
    output = Output(case, options, json, None if folder else out, dispatch, outputs=[*tables, report])
    output.wait_for_results()
    result = bnb.flow(
        case,
        dispatch,
        reactive_limits=reactive_limits,
        share_slack=share_slack,
        outages=outages,
        unit_outages=unit_outages,
        out=folder,
        time_limit=time_limit,
        report=report,
        progress=not quiet,
        **options,
    )
    output.finish(result)
    if not output.has_written(tables):
        raise typer.Exit(2)
