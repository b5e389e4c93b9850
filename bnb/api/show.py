"""`show`: a result's full tables."""

from bnb.results.display.summary import full_text
from bnb.results.result import Result, load_result
from cases.errors import InputError
from cases.files import StrPath


def show(result: Result | StrPath) -> None:
    """Print a result's verdict, its generators, buses and branches, and the limits that bind.

    Args:
        result: A result, or its JSON file.
    """
    print_tables(result if isinstance(result, Result) else load_result(result), result)


def print_tables(result: Result, source: object) -> None:
    """An error names the result's `source`."""
    try:
        text = full_text(result)
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{source}: not a result of solve, bound or local, or a damaged one ({error!r})") from None
    print(text, end="")
