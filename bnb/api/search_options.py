"""The options that `solve`, `margin` and `batch` share."""

from collections.abc import Mapping
from inspect import signature
from typing import Any

from bnb.search.settings import Settings, make_settings
from cases.errors import InputError
from relaxations.lifting.family import MayNotConverge

LOGGED_SETTINGS = (
    "gap",
    "time_limit",
    "node_limit",
    "relaxation",
    "cuts",
    "tightening",
    "solver",
    "workers",
    "ray_address",
)


def search_settings(arguments: Mapping[str, Any]) -> Settings:
    """From the arguments of a function that starts a search, which include every option of `make_settings`."""
    settings = make_settings(**{name: arguments[name] for name in signature(make_settings).parameters})
    if isinstance(settings.relaxation, MayNotConverge) and not settings.relaxation.converges:
        raise InputError(f"no branching closes the gap of the relaxation {settings.relaxation.name}; use it in `bound`")
    return settings
