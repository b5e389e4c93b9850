"""The commands. Each is a thin layer over the function of the same name in `bnb`."""

from typing import Annotated, Unpack

import typer
from typer import Option

import bnb
from bnb import defaults
from bnb.cli import batch, flow, research
from bnb.cli.flags import OF_CONTROLS, OF_OBJECTIVE, Case, Json, Out, Quiet, with_flags
from bnb.cli.output import Output, once_read, warn
from bnb.options import TEXTBOOK, BoundOptions, ReadingOptions, SolveOptions
from bounding.machine.exhaustion import prepare_for_ulimit, require_room_to_load_blas
from cases.tables.defaults import TOLERANCE

_GAP_OF_MARGIN = "Stop once (upper - lower) / max(1, abs(margin)) is at most this."

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"opf-bnb {version('opf-bnb')}")
        raise typer.Exit


@app.callback()
def _main(
    version: Annotated[bool, Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """AC optimal power flow, with a proven bound on the best possible cost."""
    require_room_to_load_blas()


@app.command()
@with_flags()
def solve(
    case: Case,
    start: Annotated[
        str | None,
        Option(
            metavar="FILE", help="Judge your own dispatch: a table with gen, PG and VG, a solved case, or a result."
        ),
    ] = None,
    json: Json = None,
    out: Out = None,
    quiet: Quiet = False,
    **options: Unpack[SolveOptions],
) -> None:
    """Find a dispatch, and prove how far from the best it can be."""
    output = Output(case, options, json, out)
    output.finish(bnb.solve(output.case, start=start, progress=not quiet, **once_read(options)))


@app.command()
@with_flags(without=("objective", "minimize", "maximize", "costs", "abs_gap"), meanings={"gap": _GAP_OF_MARGIN})
def margin(
    case: Case,
    of: Annotated[
        str | None, Option(metavar="load|ratings|voltage", help="What to scale or widen. With --at, it is load.")
    ] = None,
    at: Annotated[
        list[str] | None,
        Option(metavar="PLACES", help='Grow only the load of these buses, areas or zones: 2,3 or "area 1, bus 7".'),
    ] = None,
    json: Json = None,
    out: Out = None,
    quiet: Quiet = False,
    **options: Unpack[SolveOptions],
) -> None:
    """Prove how much more load the case can carry, or how far its limits must give."""
    output = Output(case, options, json, out)
    output.finish(bnb.margin(output.case, of, at=at or None, progress=not quiet, **options))


@app.command()
@with_flags(defaults=TEXTBOOK, meanings={"tightening": "root runs three rounds of bound tightening. There is no all."})
def bound(
    case: Case,
    relaxation: Annotated[str, Option(metavar="NAME", help="See `bnb list`.")] = defaults.RELAXATION,
    json: Json = None,
    quiet: Quiet = False,
    **options: Unpack[BoundOptions],
) -> None:
    """One relaxation's safe bound, with no branching."""
    output = Output(case, options, json)
    output.finish(bnb.bound(output.case, relaxation, progress=not quiet, **once_read(options)))


@app.command()
@with_flags()
def local(
    case: Case,
    formulation: Annotated[str, Option(metavar="NAME", help="The model; see `bnb list`.")] = defaults.FORMULATION,
    starts: Annotated[int, Option(metavar="N", help="A flat start, then seeded random ones.")] = defaults.LOCAL_STARTS,
    certify: Annotated[bool, Option("--certify", help="Test whether its multipliers prove the point global.")] = False,
    time_limit: Annotated[float | None, Option(metavar="S", help="Stop after this many seconds.")] = None,
    json: Json = None,
    out: Out = None,
    **options: Unpack[ReadingOptions],
) -> None:
    """A locally optimal dispatch from IPOPT."""
    output, reading = Output(case, options, json, out), once_read(options)
    output.finish(bnb.local(output.case, formulation, starts=starts, certify=certify, time_limit=time_limit, **reading))


@app.command()
@with_flags(without=(*OF_OBJECTIVE, *OF_CONTROLS, "constraints", "flow_limit"))
def info(case: Case, json: Json = None, **options: Unpack[ReadingOptions]) -> None:
    """A case's size, load and features."""
    output = Output(case, options, json)
    output.finish(bnb.info(output.case, **once_read(options)))


@app.command()
@with_flags(defaults={"objective": "as the result says, or cost"})
def check(
    case: Case,
    result: Annotated[
        str | None, typer.Argument(metavar="[RESULT.json]", help="Test this result's dispatch on the case.")
    ] = None,
    tolerance: Annotated[float, Option(help="The violation to allow, in per unit or radians.")] = TOLERANCE,
    json: Json = None,
    **options: Unpack[ReadingOptions],
) -> None:
    """Test the operating point that a solved case or a result holds."""
    Output(case, options, json, None, result).finish(bnb.check(case, result, tolerance=tolerance, **options))


@app.command()
@with_flags(defaults={"objective": "as the proof says"})
def verify(
    paths: Annotated[
        list[str],
        typer.Argument(metavar="[CASE] PROOF", help="A file from `solve --proof`, and the case that it must be about."),
    ],
    ignore_hash: Annotated[bool, Option("--ignore-hash", help="Replay it on a case other than its own.")] = False,
    json: Json = None,
    **options: Unpack[ReadingOptions],
) -> None:
    """Check a proof, with no solver. With a case, also check that the proof's problem is that case's."""
    if len(paths) > 2:
        raise typer.BadParameter("give a proof, or a case and then a proof")
    case, proof = paths[0] if len(paths) == 2 else None, paths[-1]
    output = Output(case, options, json, None, proof)
    # OpenBLAS would end the process with the status of a rejected proof.
    prepare_for_ulimit()
    if case is None:
        verdict = bnb.verify(proof, ignore_hash=ignore_hash, **options)
    else:
        verdict = bnb.verify(output.case, proof, ignore_hash=ignore_hash, **once_read(options))
    output.finish(verdict, None if verdict.verified else f"the proof is rejected at {verdict.reason or ''}")


@app.command()
def show(result: Annotated[str, typer.Argument(metavar="RESULT.json", help="A file from --json.")]) -> None:
    """Print a result's generators, buses, branches and binding limits."""
    from bnb.api.show import print_tables

    found = bnb.load_result(result)
    print_tables(found, result)
    for warning in found.warnings:
        warn(warning)


app.command()(flow.flow)
app.command()(batch.batch)
app.command()(research.study)
app.command()(research.export)
app.command("list")(research.list_models)
