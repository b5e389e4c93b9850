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
# A class's other members are not public.
_ONLY_MEMBERS = {"Case": ("changed",)}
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
    parts.append("## Plug-ins\n")
    for name in plugins.__all__:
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
    return str(inspect.Signature(shown))[1:-1]


def _class(name: str, kind: type) -> str:
    parts = [f"### {name}\n", _markdown(inspect.getdoc(kind) or "")]
    names = [own.name for own in fields(kind)] if is_dataclass(kind) else [*getattr(kind, "__annotations__", ())]
    if (names := [own for own in names if not own.startswith("_")]) and name not in _ONLY_MEMBERS:
        parts.append(f"Fields: {', '.join(f'`{own}`' for own in names)}.\n")
    for member, value in _members(kind):
        if member in _ONLY_MEMBERS.get(name, [member]):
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
