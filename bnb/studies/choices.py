"""The choices that a study is given for each option, checked, and each under the label that its rows will have."""

import os
import pickle
import re
from collections.abc import Iterable, Mapping
from typing import Any, get_args

import numpy as np

from bnb.options import BatchOptions, SearchOptions
from bnb.search.settings import make_settings
from cases.errors import InputError
from relaxations.lifting.family import Family

Label = str | int | float | None


class Several(list[Any]):
    """The values of a repeated flag. Each is a choice, even where the option's one value may be a list."""


def listed(given: Any) -> list[Any]:
    """The items of a list, or else the one value. Text, a dictionary and a DataFrame are each one value."""
    return [one.item() if isinstance(one, np.generic) else one for one in (given if _is_list(given) else [given])]


def values_of(name: str, given: Any) -> list[Any]:
    """The values that an option is given. A list of dictionaries is one table, and a list of names one set of them."""
    values = listed(given)
    if isinstance(given, Several) or not _is_list(given):
        return values
    if is_table(name):
        return [values] if all(isinstance(row, Mapping) for row in values) else values
    # Each name in a list of cuts is a set of its own, since comparing those is what a study is most often for.
    if name != "cuts" and re.search("Iterable|Sequence", str(_declared_type(name))):
        return values if any(map(_is_list, values)) else [values]
    return values


def is_table(name: str) -> bool:
    return _declared_type(name) is Any


def labelled_choices(name: str, values: list[Any]) -> dict[Label, Any]:
    """Each value of an option by its label. One that is given twice counts once."""
    if not values:
        raise InputError(f"a study needs at least one choice of {name}")
    values = [list(value) if _is_list(value) else value for value in values]
    if name not in SearchOptions.__annotations__:
        return {_label(name, value, number): value for number, value in enumerate(values, 1)}
    options: list[Any] = [{name: value} for value in values]
    checked = [getattr(make_settings(**one), name) for one in options]
    _require_own_names(name, [part for value in checked for part in listed(value) if hasattr(part, "name")])
    if name == "relaxation":
        return {family.name: value for family, value in zip(checked, values, strict=True)}
    if name == "cuts":
        return {v if isinstance(v, str) else _cuts_label(cuts): cuts for v, cuts in zip(values, checked, strict=True)}
    # An infinite limit is held as None, which JSON can store.
    values = [None if held is None else value for value, held in zip(values, checked, strict=True)]
    return {_label(name, value, number): value for number, value in enumerate(values, 1)}


def with_ablations(sets: Mapping[Label, tuple[Family, ...]]) -> dict[Label, tuple[Family, ...]]:
    """These sets of cuts, and for each: no cuts, each family alone, and the set without each."""
    more = dict(sets)
    for families in sets.values():
        without = [families[:n] + families[n + 1 :] for n in range(len(families))]
        for subset in [(), *((family,) for family in families), *without]:
            if {cut.name for cut in subset} not in [{cut.name for cut in known} for known in more.values()]:
                more[_cuts_label(subset)] = subset
    return more


def described(value: Any) -> Any:
    """A value as JSON holds it, with each plug-in by its name."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return [described(one) for one in value] if isinstance(value, list | tuple) else getattr(value, "name", value)


def _declared_type(name: str) -> Any:
    return get_args(BatchOptions.__annotations__[name])[0]


def _is_list(given: Any) -> bool:
    return isinstance(given, Iterable) and not isinstance(given, str | Mapping) and not hasattr(given, "columns")


def _label(name: str, value: Any, number: int) -> Label:
    if is_table(name) and not isinstance(value, str | os.PathLike | None):
        return f"table {number}"
    if isinstance(shown := described(value), list):
        return ",".join(map(str, shown)) or "none"
    return shown if isinstance(shown, Label) else f"choice {number}"


def _cuts_label(families: Iterable[Family]) -> str:
    return ",".join(family.name for family in families) or "none"


def _require_own_names(option: str, plugins: Iterable[Any]) -> None:
    """Refuse two different plug-ins of one name, since rows, plots and stored runs know a plug-in by that alone."""
    first: dict[str, Any] = {}
    for plugin in plugins:
        if not _are_alike(first.setdefault(plugin.name, plugin), plugin):
            raise InputError(
                f"two different choices of {option} are named {plugin.name!r}; give each a name of its own"
            )


def _are_alike(one: object, other: object) -> bool:
    """Whether they are of one class and have the same attributes. Most classes compare only by identity."""
    return one is other or (type(one) is type(other) and _state(one) == _state(other))


def _state(plugin: object) -> object:
    """Bytes that stand for its attributes. A plug-in that has none such equals only itself."""
    try:
        return pickle.dumps(plugin.__getstate__())
    except (pickle.PicklingError, AttributeError, TypeError):
        return id(plugin)
