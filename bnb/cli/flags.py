"""The commands' flags, made from the declarations in `bnb.options`, and the arguments that commands share."""

import inspect
from collections.abc import Callable, Collection, Mapping
from functools import wraps
from typing import Annotated, Any, get_args

import typer

from bnb.options import Option, ReadingOptions, declared, kind_taken_by

Case = Annotated[
    str, typer.Argument(metavar="CASE", help="A case file, or a name: five-bus, pglib_opf_case118_ieee, case300.")
]
Cases = Annotated[
    list[str],
    typer.Argument(metavar="CASE...", help="Case files, names, folders of cases, or patterns such as 'case1*'."),
]
Json = Annotated[str | None, typer.Option(metavar="FILE|-", help="Write the result as JSON; - is standard output.")]
Out = Annotated[
    str | None,
    typer.Option(metavar="SOLVED_CASE", help="Write the solved case: .m, .mat, .xlsx, or a folder for CSV files."),
]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Print no progress.")]

# The options that add to the problem or change its objective, which some commands cannot use.
OF_OBJECTIVE = ("objective", "minimize", "maximize")
OF_CONTROLS = ("controls", "max_changes")

Command = Callable[..., None]


def with_flags(
    *,
    without: Collection[str] = (),
    defaults: Mapping[str, object] | None = None,
    meanings: Mapping[str, str] | None = None,
    repeatable: bool = False,
) -> Callable[[Command], Command]:
    """Give a command a flag for each of its `**options`. It gets only those that the user gave.

    `defaults` and `meanings` say where this command's differ from the declared ones. A `repeatable` flag gives a list.
    """

    def decorate(command: Command) -> Command:
        kind, signature = kind_taken_by(command), inspect.signature(command)
        options = {name: option for name, option in declared(kind).items() if name not in without}
        flags = []
        # What says how to read the case comes last.
        for name in sorted(options, key=lambda name: name in ReadingOptions.__annotations__):
            option, value = options[name], _type_of_value(kind.__annotations__[name])
            if option.metavar or value is bool:
                shown = (meanings or {}).get(name, option.meaning), (defaults or {}).get(name, option.default)
                flags.append(_flag(name, option, value, *shown, repeatable))

        @wraps(command)
        def run(**given: Any) -> None:
            command(**{name: own for name, own in given.items() if name not in options or own not in (None, [])})

        parameters = [*list(signature.parameters.values())[:-1], *flags]
        run.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate


def _type_of_value(annotation: Any) -> type:
    """That of the flag. A plug-in or a table is given by its name, as text."""
    own = get_args(annotation)[0]
    return next((kind for kind in (bool, int, float) if kind in (own, *get_args(own))), str)


def _flag(name: str, option: Option, value: Any, meaning: str, default: object, repeatable: bool) -> inspect.Parameter:
    word = name.replace("_", "-")
    text = ",".join(default) if isinstance(default, tuple) else "" if default is None else str(default)
    flag = typer.Option(
        f"--{word}/--no-{word}" if value is bool else f"--{word}",
        metavar=option.metavar,
        help=meaning + f"  [default: {text}]" * bool(text),
        show_default=False,
    )
    annotation = Annotated[(list[value] if repeatable else value) | None, flag]  # type: ignore[valid-type]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
