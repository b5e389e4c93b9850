"""The `bnb` command."""

import os
import sys

from bnb.results.formatting import printable
from bnb.runtime.shadowing import require_own_packages


def main() -> None:
    # Before numpy loads: each of its threads costs start-up time and memory, and none is used.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        require_own_packages()
    except ImportError as error:
        print(f"error: {printable(str(error))}", file=sys.stderr)
        sys.exit(2)
    from bnb.cli.standard_streams import guarding_streams, output_is_lost

    with guarding_streams() as failures:
        status = _run_command()
        sys.stdout.flush()
        if output_is_lost():
            cause = getattr(failures["stdout"], "strerror", failures["stdout"])
            print(f"error: cannot write to standard output: {cause}", file=sys.stderr)
            status = status or 2
    sys.exit(status)


def _run_command() -> int | str | None:
    """Run the command that the arguments name, and return the exit status."""
    from bounding.machine.exhaustion import describe_shortage, is_out_of_memory
    from cases.errors import InputError

    try:
        from bnb.cli.commands import app

        app(prog_name="bnb")
    except SystemExit as ended:
        return ended.code
    except KeyboardInterrupt:
        return 130
    except Exception as error:
        if not (isinstance(error, InputError) or is_out_of_memory(error)):
            raise
        error.__traceback__ = None
        cause = str(error) if isinstance(error, InputError) else f"out of memory: {describe_shortage(error)}"
        print(f"error: {printable(cause)}", file=sys.stderr)
        return 2
    return 0
