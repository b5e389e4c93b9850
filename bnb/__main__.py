"""`python -m bnb`."""

import sys
from pathlib import Path

from bnb.cli import main
from bnb.runtime.shadowing import HOME

# Python has put the working folder first, where a user's cases.py would hide our package of that name.
if not sys.flags.safe_path and Path(sys.path[0]).resolve() != HOME:
    del sys.path[0]
main()
