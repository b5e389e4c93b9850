"""The settings of the search that `solve`, `margin` and `batch` run."""

from bnb.options import SearchOptions, part_of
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


def search_settings(options: SearchOptions) -> Settings:
    """The settings of a function that starts a search, from those of its options that belong to the search."""
    settings = make_settings(**part_of(options, SearchOptions))
    if isinstance(settings.relaxation, MayNotConverge) and not settings.relaxation.converges:
        raise InputError(f"no branching closes the gap of the relaxation {settings.relaxation.name}; use it in `bound`")
    return settings
