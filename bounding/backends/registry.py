"""Back ends by name. Each is imported when it is first asked for."""

from collections.abc import Callable
from functools import partial

from bounding.backends.protocol import Backend


def _clarabel() -> Backend:
    from bounding.backends.clarabel import Clarabel

    return Clarabel()


def _through_cvxpy(name: str) -> Backend:
    from bounding.backends.cvxpy import Cvxpy

    backend = Cvxpy(name)
    backend.require()
    return backend


BACKENDS: dict[str, Callable[[], Backend]] = {
    "clarabel": _clarabel,
    "mosek": partial(_through_cvxpy, "mosek"),
    "scs": partial(_through_cvxpy, "scs"),
}
