"""The arguments and flags that commands share."""

from typing import Annotated, Any

from typer import Argument, Option

from bnb import defaults

_READING, _PROBLEM = "Reading the case", "Your own problem"
SEARCH_CUTS = ",".join(defaults.SEARCH_CUTS)

Case = Annotated[
    str, Argument(metavar="CASE", help="A case file, or a name: five-bus, pglib_opf_case118_ieee, case300.")
]
Json = Annotated[str | None, Option(metavar="FILE|-", help="Write the result as JSON; - is standard output.")]
Out = Annotated[
    str | None, Option(metavar="SOLVED_CASE", help="Write the solved case: .m, .mat, .xlsx, or a folder for CSV files.")
]
Cores = Annotated[int | None, Option(metavar="N", help="The number of cores to use. By default, all.")]
TimeLimit = Annotated[float | None, Option(metavar="S", help="Stop after this many seconds.")]
Gap = Annotated[float, Option(help="Stop at this (upper - lower) / |upper|.")]
AbsGap = Annotated[float, Option(help="Stop at this upper - lower.")]
SearchTightening = Annotated[str, Option(metavar="off|root|all", help="The nodes at which to tighten.")]
Branching = Annotated[str, Option(metavar="violation|widest", help="The branching rule.")]
NodeOrder = Annotated[str, Option(metavar="best-first|depth-first", help="Which node is next.")]
NodeLimit = Annotated[int | None, Option(metavar="N", help="Stop after this many nodes.")]
RayAddress = Annotated[str | None, Option(metavar="ADDRESS", help="Join this Ray cluster: HOST:PORT, or auto.")]
Relaxation = Annotated[str, Option(metavar="NAME", help="sdp, tcr, soc or another; see `bnb list`.")]
Cuts = Annotated[str, Option(metavar="A,B", help="Cut families (see `bnb list`), or none.")]
Solver = Annotated[
    str, Option(metavar="NAME", help="The conic solver: native (auto, if compiled), clarabel, mosek or scs.")
]
Checkpoint = Annotated[str | None, Option(metavar="FILE", help="Save the search here, and at every stop.")]
CheckpointInterval = Annotated[float, Option(metavar="S", help="Seconds between checkpoints.")]
Resume = Annotated[str | None, Option(metavar="FILE", help="Go on from this checkpoint.")]
Proof = Annotated[str | None, Option(metavar="FILE", help="Write a proof for `bnb verify`.")]
Report = Annotated[str | None, Option(metavar="FILE.html", help="Write a page with the dispatch and the search.")]
Quiet = Annotated[bool, Option("--quiet", "-q", help="Print no progress.")]
Objective = Annotated[
    str,
    Option(
        metavar="cost|loss|shed",
        help="loss is the total generation, and shed the load shed, in MW.",
        rich_help_panel=_READING,
    ),
]
Convention = Annotated[
    str | None,
    Option(
        metavar="matpower|pglib",
        help="Whether Pmin < 0, Pmax = 0 is a dispatchable load (matpower). By default, the case's name decides.",
        rich_help_panel=_READING,
    ),
]
FlowLimit = Annotated[
    str | None, Option(metavar="apparent|current|active|mixed", help="What rateA limits.", rich_help_panel=_READING)
]
DcLines = Annotated[
    bool | None, Option("--dclines/--no-dclines", help="Model the dcline table.", rich_help_panel=_READING)
]
Ignore = Annotated[str, Option(metavar="A,B", help="Unsupported tables to leave out.", rich_help_panel=_READING)]
Costs = Annotated[
    str | None,
    Option(metavar="FILE", help="Take the generators' costs from this table or case.", rich_help_panel=_READING),
]
Constraints = Annotated[
    str | None,
    Option(
        metavar="FILE",
        help="Limits on sums: constraint, table, id, column, factor, min, max.",
        rich_help_panel=_PROBLEM,
    ),
]
Controls = Annotated[
    str | None,
    Option(
        metavar="FILE|case",
        help="Settings that may move: table, id, column, min, max, step. Or the case's own taps and shunts.",
        rich_help_panel=_PROBLEM,
    ),
]
MaxChanges = Annotated[
    int | None,
    Option(metavar="N", help="Let at most this many discrete controls differ from the case.", rich_help_panel=_PROBLEM),
]
Minimize = Annotated[
    str | None, Option(metavar="NAME", help="Seek the least value of this constraint's sum.", rich_help_panel=_PROBLEM)
]
Maximize = Annotated[
    str | None,
    Option(metavar="NAME", help="Seek the largest value of this constraint's sum.", rich_help_panel=_PROBLEM),
]


def additions(*values: Any) -> Any:
    """The keywords for those of the options from `Constraints` on that are given, in that order."""
    names = ("constraints", "controls", "max_changes", "minimize", "maximize")
    return {name: value for name, value in zip(names, values, strict=False) if value is not None}


def reading(*values: Any) -> Any:
    """The keywords for the five options from `Objective` to `Ignore`, given in that order."""
    return dict(zip(("objective", "convention", "flow_limit", "dclines", "ignore"), values, strict=True))
