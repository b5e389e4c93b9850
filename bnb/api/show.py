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
    found = result if isinstance(result, Result) else load_result(result)
    try:
        text = full_text(found)
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{result}: not a result of solve, bound or local, or a damaged one ({error!r})") from None
    print(text, end="")
