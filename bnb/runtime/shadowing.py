"""Our other packages have common names, so a user's own file can stand in their way."""

import sys
from importlib.util import find_spec
from pathlib import Path

HOME = Path(__file__).resolve().parents[2]
_PACKAGES = ("cases", "relaxations", "bounding")


def require_own_packages() -> None:
    """Name the file that Python finds in the place of one of ours. Loading ours would hide it from its owner."""
    for name in _PACKAGES:
        if name in sys.modules:
            origin = getattr(sys.modules[name], "__file__", None)
        else:
            origin = spec.origin if (spec := find_spec(name)) else None
        if origin and Path(origin).resolve().parent != HOME / name:
            raise ImportError(f"{origin} is in the way of opf-bnb's own package '{name}'; rename it", name=name)
