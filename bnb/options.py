"""Each option that several functions share, declared once with its type, its default and its meaning.

The functions take these as keywords. Their signatures, the commands' flags, studies, batches and the reference are all
made from the declarations. Nothing heavy is imported here, so that `--help` is quick.
"""

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from textwrap import fill
from typing import TYPE_CHECKING, Annotated, Any, TypedDict, TypeVar, Unpack, cast, get_args, get_origin

from bnb import defaults
from cases.errors import InputError
from cases.files import StrPath
from cases.tables.defaults import OBJECTIVE

if TYPE_CHECKING:
    from bnb.search.branching import BranchingRule
    from bnb.search.plugins.proposals import Move
    from bnb.search.tree import NodeOrder
    from bounding.backends.protocol import Backend
    from relaxations.lifting.family import Family


@dataclass(frozen=True)
class Option:
    """`meaning` holds for the flag and the keyword alike, and `in_python` for the keyword alone.

    `metavar` stands for the flag's value in `--help`. An option with none has no flag, unless it is true or false.
    """

    metavar: str | None
    meaning: str
    default: Any = None
    in_python: str = ""

    @property
    def description(self) -> str:
        return f"{self.meaning} {self.in_python}".strip()


class ReadingOptions(TypedDict, total=False):
    """How to read a case, and what to add to its problem. One that is not given is as a solved case has it."""

    objective: Annotated[
        str,
        Option("cost|loss|shed", "loss is the total generation, and shed the load that is shed, in MW.", OBJECTIVE),
    ]
    convention: Annotated[
        str | None,
        Option(
            "matpower|pglib",
            "Under matpower, a generator with Pmin < 0 and Pmax = 0 is a dispatchable load with a fixed power factor. "
            "Under pglib it is a plain generator, which is the default for a case named pglib_opf_*.",
        ),
    ]
    flow_limit: Annotated[
        str | None,
        Option(
            "apparent|current|active|mixed",
            "What rateA limits. With mixed, each branch has the kind that the case gives it. By default, the case's "
            "format decides.",
        ),
    ]
    dclines: Annotated[
        bool | None,
        Option(None, "Whether to model the DC lines. By default those of a MATPOWER case are ignored, with a warning."),
    ]
    ignore: Annotated[
        str | Iterable[str],
        Option("A,B", "Unsupported tables to leave out. Any other such table is refused.", (), "It may be a list."),
    ]
    costs: Annotated[StrPath | None, Option("FILE", "Take the generators' costs from this table, or from this case.")]
    constraints: Annotated[
        Any,
        Option(
            "FILE",
            "Limits on sums of outputs, flows and voltages, with the columns constraint, table, id, column, factor, "
            "min and max.",
            in_python="It may be a DataFrame or a list of dictionaries.",
        ),
    ]
    controls: Annotated[
        Any,
        Option(
            "FILE|case",
            "Taps, phase shifts and shunts that may move, and units and branches that may be switched, with the "
            "columns table, id, column, min, max, and step or values. With case, those of a PSS/E file or a "
            "pandapower network.",
            in_python="It may be a DataFrame or a list of dictionaries.",
        ),
    ]
    max_changes: Annotated[int | None, Option("N", "The most discrete controls that may differ from the case.")]
    minimize: Annotated[str | None, Option("NAME", "Seek the least value of this constraint's sum.")]
    maximize: Annotated[
        str | None,
        Option("NAME", "Seek the largest value of this constraint's sum. The dispatch then gives the lower bound."),
    ]


class SolverOptions(TypedDict, total=False):
    """How to bound the cost."""

    cuts: Annotated[
        "str | Iterable[str | Family]",
        Option(
            "A,B",
            "Cut families, or none; `bnb list` names them. A search chooses the buses of bus-current as it goes, and "
            "bus-current:N allows it at most N.",
            defaults.SEARCH_CUTS,
            "It may be a list of names and `Family` objects.",
        ),
    ]
    tightening: Annotated[
        str, Option("off|root|all", "The nodes at which conic solves narrow the ranges (OBBT).", "all")
    ]
    solver: Annotated[
        "str | Backend",
        Option(
            "NAME",
            "The conic solver: native, clarabel, scs or mosek. auto is native if that was compiled, and else clarabel.",
            "auto",
            "It may be a `Backend`.",
        ),
    ]
    time_limit: Annotated[float | None, Option("S", "Stop after this many seconds, from when the case has been read.")]
    workers: Annotated[int | None, Option("N", "The number of cores to use. By default, all.")]


class SearchOptions(SolverOptions, total=False):
    """How to search, and when to stop."""

    relaxation: Annotated[
        "str | Family",
        Option(
            "NAME",
            "The relaxation that bounds each node, such as sdp, tcr or soc; `bnb list` names all.",
            defaults.RELAXATION,
            "It may be a `Family`.",
        ),
    ]
    gap: Annotated[float, Option("FRACTION", "Stop once (upper - lower) / abs(upper) is at most this.", defaults.GAP)]
    abs_gap: Annotated[
        float,
        Option("AMOUNT", "Also stop once upper - lower is at most this, as for a cost near zero.", defaults.ABS_GAP),
    ]
    node_limit: Annotated[int | None, Option("N", "Stop after bounding this many nodes.")]
    branching: Annotated[
        "str | BranchingRule",
        Option(
            "violation|widest",
            "violation splits a range where the relaxation errs most, and widest splits the widest range.",
            "violation",
            "It may be a `BranchingRule`.",
        ),
    ]
    node_order: Annotated[
        "str | NodeOrder",
        Option("best-first|depth-first", "Which open node is next.", "best-first", "It may be a `NodeOrder`."),
    ]
    moves: Annotated[
        "Move | Iterable[Move]",
        Option(None, "Your own `Move` objects, which compete with the built-in moves after each bound.", ()),
    ]
    ray_address: Annotated[str | None, Option("ADDRESS", "A Ray cluster to work on: HOST:PORT, or auto.")]


class FileOptions(TypedDict, total=False):
    """The files that a search reads and writes."""

    checkpoint: Annotated[StrPath | None, Option("FILE", "Save the search here, at intervals and whenever it stops.")]
    checkpoint_interval: Annotated[float, Option("S", "The seconds between checkpoints.", 10.0)]
    resume: Annotated[StrPath | None, Option("FILE", "Go on from this checkpoint.")]
    proof: Annotated[StrPath | None, Option("FILE", "Write a proof of the bounds, for `verify`.")]
    report: Annotated[
        StrPath | None, Option("FILE.html", "Write a page with the verdict, the dispatch, the network and the search.")
    ]


class BoundOptions(ReadingOptions, SolverOptions, total=False):
    """Those of `bound`."""


class BatchOptions(ReadingOptions, SearchOptions, total=False):
    """Those of `batch` and `study`, which name the files of their runs themselves."""


class SolveOptions(BatchOptions, FileOptions, total=False):
    """Those of `solve` and `margin`."""


# These give a relaxation as its paper defines it, so that gaps compare with published ones.
TEXTBOOK: SolverOptions = {"cuts": defaults.PLAIN_CUTS, "tightening": "off"}

Options = TypeVar("Options", bound=Mapping[str, object])
Function = TypeVar("Function", bound=Callable[..., Any])


def declared(kind: type) -> dict[str, Option]:
    """The options of one of the classes above, by name."""
    return {name: get_args(annotation)[1] for name, annotation in kind.__annotations__.items()}


def part_of(given: Mapping[str, object], kind: type[Options]) -> Options:
    """Those of the given options that are of this kind."""
    return cast(Options, {name: value for name, value in given.items() if name in kind.__annotations__})


def with_defaults(given: Mapping[str, object], kind: type[Options]) -> Options:
    """Every option of this kind, with its default if it is not given."""
    return cast(Options, {name: given.get(name, option.default) for name, option in declared(kind).items()})


def require_known(given: Iterable[str], kind: type) -> None:
    for name in sorted(set(given) - kind.__annotations__.keys())[:1]:
        close = get_close_matches(name, kind.__annotations__, 1)
        raise InputError(f"unknown option {name!r}" + "".join(f"; did you mean {other!r}?" for other in close))


def kind_taken_by(function: Callable[..., Any]) -> type:
    """The class in a function's `**options: Unpack[...]`."""
    return next(get_args(own)[0] for own in function.__annotations__.values() if get_origin(own) is Unpack)


def showing_options(own_defaults: Mapping[str, object] | None = None) -> Callable[[Function], Function]:
    """Make `help` and editors show each of a function's `**options` as a keyword, with its default and its meaning."""

    def show(function: Function) -> Function:
        kind, signature = kind_taken_by(function), inspect.signature(function)
        shown = with_defaults(own_defaults or {}, cast(type[Mapping[str, object]], kind))
        keywords = [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=own) for name, own in shown.items()]
        function.__signature__ = signature.replace(  # type: ignore[attr-defined]
            parameters=[*list(signature.parameters.values())[:-1], *keywords]
        )
        lines = (
            fill(f"{name}: {option.description}", 116, initial_indent=" " * 4, subsequent_indent=" " * 8)
            for name, option in declared(kind).items()
        )
        function.__doc__ = "\n".join([inspect.cleandoc(function.__doc__ or ""), "", "Options:", *lines])
        return function

    return show
