"""Write docs/reference.md from the docstrings and the declared options, as plain Markdown."""

import inspect
import re
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import bnb
from bnb import options, plugins

_GROUPS = options.ReadingOptions, options.SolverOptions, options.SearchOptions, options.FileOptions
_GROUP_TITLES = "Reading options", "Solver options", "Search options", "File options"
_FIRST = ("solve", "margin", "flow", "bound", "local", "verify", "check", "batch", "study", "read_case", "write_case")
# The public methods and properties of these classes, and of each in `bnb.plugins`. Their public fields are the
# attributes that their docstrings list.
_ONLY_MEMBERS = {
    "Case": ("changed",),
    "Family": ("name", "rows"),
    "Separator": ("separate",),
    "BranchingRule": ("choose",),
    "Move": ("propose",),
    "NodeOrder": ("key",),
    "Backend": ("prepare",),
    "Space": ("variables", "once", "product", "injected", "flow", "current"),
    "Affine": ("stacked", "real", "imag", "conj", "sum", "summed", "at"),
    "Rows": ("where", "depending_on"),
    "Box": ("ranges", "vm", "angle", "p", "q", "u"),
    "Layout": ("locate",),
    "Interval": ("width", "middle", "largest", "squared", "cos", "sin"),
    "Relaxed": ("violation",),
    "Cone": ("dimension",),
}
_PLUGIN_GROUPS = {
    "Plug-ins": "Family Separator BranchingRule Move NodeView Proposal NodeOrder Backend",
    "Expressions and rows": "Space Affine nonnegative zero second_order semidefinite Rows Subproblem",
    "Boxes and relaxed points": "Box Layout Interval Model Relaxed Point",
    "The network": "Network Buses Branches Ends Pairs Injections cycles Cycle",
    "Conic programs": "ConicProgram Objective Block Cone Effort Goal Answer",
}
_PLUGINS = """These and all that follow are names in `bnb.plugins`, and [Extending](extending.md) has examples. Only the
members that are listed here are public. Treat what a plug-in is given as read-only.
"""
# The docstrings of these classes are for a reader of the solver or the checker. A plug-in may rely on this much.
_PUBLIC_PARTS = {
    "Network": """The problem as it is solved: what is in service, in per unit and radians.

    Each part is a record of NumPy arrays with one entry for each element, and `len` counts those. Elements refer to
    each other by position, from 0, and not by the file's numbers. Controls, shedding and margins add elements
    after the case's own.

    Attributes:
        name: The case's name.
        base_mva: The power that is 1 per unit, in MVA.
        buses: Its `Buses`.
        branches: Its `Branches`.
        ends: Its `Ends`, two for each branch.
        pairs: Its `Pairs` of joined buses.
        injections: Its `Injections`.
    """,
    "Buses": """The buses. At each, the injections equal `load` + conj(`shunt`) w + the flows into its ends.

    Attributes:
        id: Its number in the case.
        load: P + jQ of its loads, less its fixed generation.
        shunt: Its complex admittance to ground.
        vmin: The lower limit of its voltage magnitude.
        vmax: The upper limit.
        reference: Whether its angle is fixed.
    """,
    "Branches": """The lines and transformers, as pi models with the ideal transformer at the from end.

    Attributes:
        row: Its row in the case's table of branches, from 0.
        source: The bus at its from end.
        target: The bus at its to end.
        impedance: Its series impedance r + jx.
        tap: Its turns ratio, which is 1 for a line.
        shift: Its phase shift.
    """,
    "Ends": """Every from end, then every to end: branch k has the ends k and `len(branches) + k`.

    Attributes:
        bus: The bus at this end.
        other: The bus at the far end.
        y_self: The current into the branch at this end is `y_self` V_bus + `y_mutual` V_other.
        y_mutual: See `y_self`.
        pair: The pair of its two buses.
        sign: 1 if `bus` is that pair's `i`, and otherwise -1.
        limit: Its flow limit, which is infinite if there is none or the branch may open.
        limit_kind: What that limits: 'apparent' power, 'current' or 'active' power.
    """,
    "Pairs": """Buses that are joined, by branches or by a limit on their angle. Parallel branches share one pair.

    Attributes:
        i: Its first bus.
        j: Its second bus, with i < j.
        limited: Whether its angle in a box is Va_i - Va_j itself. If not, the two may differ by whole turns.
        admittance: About the sum of its branches' abs(y). Use it to scale and to rank, and not to derive a row.
    """,
    "Injections": """The generators, and then the DC lines' terminals. Of n, number k has P = u[k] and Q = u[n + k].

    Attributes:
        bus: The bus that it feeds.
    """,
    "Point": """Voltages and injections, in per unit and radians.

    Attributes:
        vm: Each bus's voltage magnitude.
        va: Each bus's voltage angle.
        voltage: Each bus's complex voltage.
        u: The values of `Space.u`.
    """,
}
_INTRODUCTION = """# Python reference

The functions and results are names in `bnb`, such as `bnb.solve`. What a plug-in needs is in `bnb.plugins`.
`help(bnb.solve)` shows the same text. `python -m scripts.reference` writes this page from the code.
"""


@cache
def reference() -> str:
    public = {name: getattr(bnb, name) for name in dict.fromkeys([*_FIRST, *bnb.__all__])}
    parts = [_INTRODUCTION, "## Functions\n"]
    parts += [_function(name, own) for name, own in public.items() if inspect.isfunction(own)]
    parts += [
        "## Options\n",
        "Each is also a flag of the command: `time_limit` is `--time-limit`.\n",
        *_option_tables(),
    ]
    parts += ["## Results and errors\n", *(_class(name, own) for name, own in public.items() if inspect.isclass(own))]
    for title, names in _PLUGIN_GROUPS.items():
        parts += [f"## {title}\n", *[_PLUGINS] * (title == "Plug-ins")]
        for name in names.split():
            parts.append((_class if inspect.isclass(own := getattr(plugins, name)) else _function)(name, own))
    return "\n".join(parts)


def _function(name: str, function: Any) -> str:
    text, has_options, _ = (inspect.getdoc(function) or "").partition("\nOptions:")
    taken = options.declared(options.kind_taken_by(function)) if has_options else {}
    parts = [f"### {name}\n", f"```py\n{name}({_parameters(function, taken)})\n```\n", _markdown(text)]
    if links := [
        f"[{title.lower()}](#{title.lower().replace(' ', '-')})" for title, own in _groups() if own.keys() & taken
    ]:
        defaults = {name: inspect.signature(function).parameters[name].default for name in taken}
        own = [f"`{name}={default!r}`" for name, default in defaults.items() if default != taken[name].default]
        parts.append(f"It takes the {', '.join(links)}{f''', with the defaults {' and '.join(own)}''' * bool(own)}.\n")
    return "\n".join(parts)


def _parameters(function: Any, taken: Any = ()) -> str:
    signature = inspect.signature(function)
    plain = [
        own.replace(annotation=own.empty) for name, own in signature.parameters.items() if name not in (*taken, "self")
    ]
    shown = plain + [inspect.Parameter("options", inspect.Parameter.VAR_KEYWORD)] * bool(taken)
    return str(inspect.Signature(shown))[1:-1].replace("'", '"')


def _class(name: str, kind: type) -> str:
    parts = [f"### {name}\n", _markdown(inspect.cleandoc(_PUBLIC_PARTS.get(name) or inspect.getdoc(kind) or ""))]
    only = _ONLY_MEMBERS.get(name, () if name in plugins.__all__ else None)
    names = [own.name for own in fields(kind)] if is_dataclass(kind) else [*getattr(kind, "__annotations__", ())]
    if (names := [own for own in names if not own.startswith("_")]) and only is None:
        parts.append(f"Fields: {', '.join(f'`{own}`' for own in names)}.\n")
    for member, value in _members(kind):
        if only is None or member in only:
            call = f"({_parameters(getattr(kind, member))})" if callable(getattr(kind, member)) else ""
            parts.append(f"**`{name}.{member}{call}`**\n\n{_markdown(inspect.getdoc(value) or '')}")
    return "\n".join(parts)


def _members(kind: type) -> Iterator[tuple[str, Any]]:
    """The methods and properties that have a docstring, in the order of the source."""
    own = [
        base
        for base in kind.__mro__[::-1]
        if base.__module__.split(".")[0] in ("bnb", "bounding", "cases", "relaxations")
    ]
    for name, value in {name: value for base in own for name, value in vars(base).items()}.items():
        is_code = inspect.isfunction(value) or isinstance(
            value, property | cached_property | classmethod | staticmethod
        )
        if is_code and not name.startswith("_") and value.__doc__:
            yield name, value


def _markdown(docstring: str) -> str:
    """A docstring's paragraphs. A section such as Args becomes a table."""
    parts = []
    for paragraph in re.split(r"\n\n(?=\S)", docstring.strip()):
        title, _, body = paragraph.partition(":\n")
        if title in ("Args", "Attributes"):
            entries = re.findall(r"^    (\S+): (.*(?:\n        .*)*)", body, re.MULTILINE)
            heading = {"Args": "Argument", "Attributes": "Attribute"}[title]
            parts.append(_table([heading, "Meaning"], [[f"`{name}`", meaning] for name, meaning in entries]))
        elif title in ("Returns", "Raises"):
            parts.append(f"{title}: {' '.join(body.split())}\n")
        else:
            parts.append(f"{paragraph}\n")
    return "\n".join(parts)


def _table(head: list[str], rows: list[list[str]]) -> str:
    lines = [head, ["---"] * len(head), *([" ".join(cell.split()).replace("|", "\\|") for cell in row] for row in rows)]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _groups() -> Iterator[tuple[str, dict[str, options.Option]]]:
    """Each group's title, and the options that no earlier group has."""
    seen: set[str] = set()
    for title, kind in zip(_GROUP_TITLES, _GROUPS, strict=True):
        yield title, (own := {name: option for name, option in options.declared(kind).items() if name not in seen})
        seen |= own.keys()


def _option_tables() -> Iterator[str]:
    for (title, own), kind in zip(_groups(), _GROUPS, strict=True):
        rows = [[f"`{name}`", f"`{option.default!r}`", option.description] for name, option in own.items()]
        yield f"### {title}\n\n{kind.__doc__}\n\n{_table(['Option', 'Default', 'Meaning'], rows)}"


if __name__ == "__main__":
    (Path(__file__).parents[1] / "docs/reference.md").write_text(reference())
