"""The command that brackets a margin."""

from typing import Annotated

from typer import Option

import bnb
from bnb import defaults
from bnb.cli import options as o
from bnb.cli.output import Output


def margin(
    case: o.Case,
    of: Annotated[
        str | None, Option(metavar="load|ratings|voltage", help="What to scale or widen. With --at, it is load.")
    ] = None,
    at: Annotated[
        list[str] | None,
        Option(metavar="PLACES", help='Grow only the load of these buses, areas or zones: 2,3 or "area 1, bus 7".'),
    ] = None,
    gap: Annotated[float, Option(help="Stop at this (upper - lower) / max(1, |margin|).")] = defaults.GAP,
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
    json: o.Json = None,
    out: o.Out = None,
    proof: o.Proof = None,
    report: o.Report = None,
    quiet: o.Quiet = False,
    convention: o.Convention = None,
    flow_limit: o.FlowLimit = None,
    dclines: o.DcLines = None,
    ignore: o.Ignore = "",
    constraints: o.Constraints = None,
    controls: o.Controls = None,
    max_changes: o.MaxChanges = None,
) -> None:
    """Prove how much more load the case can carry, or how far its limits must give."""
    output = Output(
        case, ignore, None, json, out, checkpoint, resume, outputs=[proof, report], inputs=[constraints, controls]
    )
    output.watch(checkpoint, proof, report)
    result = bnb.margin(
        output.case,
        of,
        at=at or None,
        gap=gap,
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
        proof=proof,
        report=report,
        progress=not quiet,
        convention=convention,
        flow_limit=flow_limit,
        dclines=dclines,
        **o.additions(constraints, controls, max_changes),
    )
    output.finish(result)
