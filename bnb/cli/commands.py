"""The commands. Each is a thin layer over the function of the same name in `bnb`."""

from typing import Annotated

import typer
from typer import Option

import bnb
from bnb import defaults
from bnb.cli import batch, flow, margin, research
from bnb.cli import options as o
from bnb.cli.output import Output, warn
from bounding.machine.exhaustion import prepare_for_ulimit, require_room_to_load_blas
from cases.tables.defaults import OBJECTIVE, TOLERANCE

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
def solve(
    case: o.Case,
    gap: o.Gap = defaults.GAP,
    abs_gap: o.AbsGap = defaults.ABS_GAP,
    time_limit: o.TimeLimit = None,
    node_limit: o.NodeLimit = None,
    relaxation: o.Relaxation = defaults.RELAXATION,
    cuts: o.Cuts = o.SEARCH_CUTS,
    tightening: o.SearchTightening = defaults.SEARCH_TIGHTENING,
    solver: o.Solver = defaults.SOLVER,
    branching: o.Branching = defaults.BRANCHING,
    node_order: o.NodeOrder = defaults.NODE_ORDER,
    workers: o.Cores = None,
    ray_address: o.RayAddress = None,
    checkpoint: o.Checkpoint = None,
    checkpoint_interval: o.CheckpointInterval = defaults.CHECKPOINT_INTERVAL,
    resume: o.Resume = None,
    start: Annotated[
        str | None,
        Option(
            metavar="FILE", help="Judge your own dispatch: a table with gen, PG and VG, a solved case, or a result."
        ),
    ] = None,
    json: o.Json = None,
    out: o.Out = None,
    proof: o.Proof = None,
    report: o.Report = None,
    quiet: o.Quiet = False,
    objective: o.Objective = OBJECTIVE,
    convention: o.Convention = None,
    flow_limit: o.FlowLimit = None,
    dclines: o.DcLines = None,
    ignore: o.Ignore = "",
    costs: o.Costs = None,
    constraints: o.Constraints = None,
    controls: o.Controls = None,
    max_changes: o.MaxChanges = None,
    minimize: o.Minimize = None,
    maximize: o.Maximize = None,
) -> None:
    """Find a dispatch, and prove how far from the best it can be."""
    output = Output(
        case, ignore, costs, json, out, checkpoint, resume, outputs=[proof, report], inputs=[constraints, controls]
    )
    output.watch(checkpoint, proof, report)
    result = bnb.solve(
        output.case,
        gap=gap,
        abs_gap=abs_gap,
        time_limit=time_limit,
        node_limit=node_limit,
        relaxation=relaxation,
        cuts=cuts,
        tightening=tightening,
        solver=solver,
        branching=branching,
        node_order=node_order,
        workers=workers,
        ray_address=ray_address,
        checkpoint=checkpoint,
        checkpoint_interval=checkpoint_interval,
        resume=resume,
        start=start,
        proof=proof,
        report=report,
        progress=not quiet,
        **o.reading(objective, convention, flow_limit, dclines, ignore),
        **o.additions(constraints, controls, max_changes, minimize, maximize),
    )
    output.finish(result)


@app.command()
def bound(
    case: o.Case,
    relaxation: o.Relaxation = defaults.RELAXATION,
    cuts: o.Cuts = defaults.PLAIN_CUTS,
    tightening: Annotated[str, Option(metavar="off|root", help="root runs three rounds.")] = defaults.PLAIN_TIGHTENING,
    solver: o.Solver = defaults.SOLVER,
    time_limit: o.TimeLimit = None,
    workers: o.Cores = None,
    json: o.Json = None,
    quiet: o.Quiet = False,
    objective: o.Objective = OBJECTIVE,
    convention: o.Convention = None,
    flow_limit: o.FlowLimit = None,
    dclines: o.DcLines = None,
    ignore: o.Ignore = "",
    costs: o.Costs = None,
    constraints: o.Constraints = None,
    controls: o.Controls = None,
    max_changes: o.MaxChanges = None,
    minimize: o.Minimize = None,
    maximize: o.Maximize = None,
) -> None:
    """One relaxation's safe bound, with no branching."""
    output = Output(case, ignore, costs, json, inputs=[constraints, controls])
    result = bnb.bound(
        output.case,
        relaxation,
        cuts=cuts,
        tightening=tightening,
        solver=solver,
        time_limit=time_limit,
        progress=not quiet,
        workers=workers,
        **o.reading(objective, convention, flow_limit, dclines, ignore),
        **o.additions(constraints, controls, max_changes, minimize, maximize),
    )
    output.finish(result)


@app.command()
def local(
    case: o.Case,
    formulation: Annotated[str, Option(metavar="NAME", help="The model; see `bnb list`.")] = defaults.FORMULATION,
    starts: Annotated[int, Option(metavar="N", help="A flat start, then seeded random ones.")] = defaults.LOCAL_STARTS,
    certify: Annotated[bool, Option("--certify", help="Test whether its multipliers prove the point global.")] = False,
    time_limit: o.TimeLimit = None,
    json: o.Json = None,
    out: o.Out = None,
    objective: o.Objective = OBJECTIVE,
    convention: o.Convention = None,
    flow_limit: o.FlowLimit = None,
    dclines: o.DcLines = None,
    ignore: o.Ignore = "",
    costs: o.Costs = None,
    constraints: o.Constraints = None,
    controls: o.Controls = None,
    max_changes: o.MaxChanges = None,
    minimize: o.Minimize = None,
    maximize: o.Maximize = None,
) -> None:
    """A locally optimal dispatch from IPOPT."""
    output = Output(case, ignore, costs, json, out, inputs=[constraints, controls])
    result = bnb.local(
        output.case,
        formulation,
        starts=starts,
        certify=certify,
        time_limit=time_limit,
        **o.reading(objective, convention, flow_limit, dclines, ignore),
        **o.additions(constraints, controls, max_changes, minimize, maximize),
    )
    output.finish(result)


@app.command()
def info(
    case: o.Case,
    json: o.Json = None,
    convention: o.Convention = None,
    dclines: o.DcLines = None,
    ignore: o.Ignore = "",
    costs: o.Costs = None,
) -> None:
    """A case's size, load and features."""
    output = Output(case, ignore, costs, json)
    output.finish(bnb.info(output.case, convention=convention, dclines=dclines))


@app.command()
def check(
    case: o.Case,
    result: Annotated[
        str | None, typer.Argument(metavar="[RESULT.json]", help="Test this result's dispatch on the case.")
    ] = None,
    tolerance: Annotated[float, Option(help="The violation to allow, in per unit or radians.")] = TOLERANCE,
    json: o.Json = None,
    objective: Annotated[
        str | None, Option(metavar="cost|loss", help="By default cost, or as the result says.")
    ] = None,
    convention: o.Convention = None,
    flow_limit: o.FlowLimit = None,
    dclines: o.DcLines = None,
    ignore: o.Ignore = "",
    costs: o.Costs = None,
    constraints: o.Constraints = None,
    controls: o.Controls = None,
    max_changes: o.MaxChanges = None,
    minimize: o.Minimize = None,
    maximize: o.Maximize = None,
) -> None:
    """Test the operating point that a solved case or a result holds."""
    output = Output(case, ignore, costs, json, None, result, inputs=[constraints, controls])
    given = o.reading(objective, convention, flow_limit, dclines, ignore) | {"costs": costs}
    given |= o.additions(constraints, controls, max_changes, minimize, maximize)
    given = {name: value for name, value in given.items() if value is not None}
    output.finish(bnb.check(case, result, tolerance=tolerance, **given))


@app.command()
def verify(
    paths: Annotated[
        list[str],
        typer.Argument(metavar="[CASE] PROOF", help="A file from `solve --proof`, and the case that it must be about."),
    ],
    ignore_hash: Annotated[bool, Option("--ignore-hash", help="Replay it on a case other than its own.")] = False,
    json: o.Json = None,
    objective: Annotated[str | None, Option(metavar="cost|loss", help="By default, as the proof says.")] = None,
    convention: o.Convention = None,
    flow_limit: o.FlowLimit = None,
    dclines: o.DcLines = None,
    ignore: o.Ignore = "",
    costs: o.Costs = None,
    constraints: o.Constraints = None,
    controls: o.Controls = None,
    max_changes: o.MaxChanges = None,
    minimize: o.Minimize = None,
    maximize: o.Maximize = None,
) -> None:
    """Check a proof, with no solver. With a case, also check that the proof's problem is that case's."""
    if len(paths) > 2:
        raise typer.BadParameter("give a proof, or a case and then a proof")
    case, proof = paths[0] if len(paths) == 2 else None, paths[-1]
    output = Output(case, ignore, costs, json, None, proof, inputs=[constraints, controls])
    given = o.reading(objective, convention, flow_limit, dclines, ignore)
    given |= o.additions(constraints, controls, max_changes, minimize, maximize)
    given = {name: value for name, value in given.items() if value is not None}
    # OpenBLAS would end the process with the status of a rejected proof.
    prepare_for_ulimit()
    if case is None:
        verdict = bnb.verify(proof, ignore_hash=ignore_hash, costs=costs, **given)
    else:
        verdict = bnb.verify(output.case, proof, ignore_hash=ignore_hash, **given)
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
app.command()(margin.margin)
app.command()(batch.batch)
app.command()(research.study)
app.command()(research.export)
app.command("list")(research.list_models)
