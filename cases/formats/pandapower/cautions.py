"""Warnings of what a pandapower network says, and one optimal power flow does not heed."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

from cases.formats.pandapower.capability import CHARACTERISTICS, flagged_units
from cases.formats.pandapower.labels import listed

_ACTIVE, _REACTIVE = ["min_p_mw", "max_p_mw"], ["min_q_mvar", "max_q_mvar"]
_DC_LIMITS = ["max_p_mw", "min_q_from_mvar", "max_q_from_mvar", "min_q_to_mvar", "max_q_to_mvar"]

_TAPS_STAY, _TABLES_STAY = ": each tap stays at its tap_pos", ": what it sets stays as the tables have it"


def cautions(net: Any) -> Iterator[str]:
    """The warnings of a network that has been normalised, which hold for a power flow too."""
    if CHARACTERISTICS not in net and (units := flagged_units(net)):
        names = listed({"element": name, "index": index} for name, index in units)
        yield (
            f"the reactive capability curve of {names} is not used, as in runopp: the network has no "
            f"{CHARACTERISTICS}, which create_q_capability_characteristics_object makes"
        )
    yield from _controllers(net)


def cautions_of_optimising(net: Any) -> Iterator[str]:
    """Those that hold only for an optimal power flow."""
    if net.load.filter(like="const_").to_numpy().any():
        yield "voltage-dependent loads are read as constant power, as in runopp"
    yield from _stored_energy(net.storage[net.storage.in_service.astype(bool)])
    yield from _missing_limits(net)


def if_devices_move(warnings: Iterable[str]) -> dict[str, str]:
    """What is left of each warning of a controller, once the taps and shunts that it may set are controls."""
    return {
        text: text.removesuffix(end) for text in warnings for end in (_TAPS_STAY, _TABLES_STAY) if text.endswith(end)
    }


def _rows(name: str, indices: Any) -> str:
    return listed({"element": name, "index": index} for index in indices)


def _controllers(net: Any) -> Iterator[str]:
    running = net.controller[net.controller.in_service.astype(bool)]
    of_kind = defaultdict(list)
    for index, controller in running["object"].items():
        of_kind[type(controller).__name__].append(index)
    for kind, indices in of_kind.items():
        frozen = _TAPS_STAY if "Tap" in kind else _TABLES_STAY
        yield f"{_rows('controller', indices)} ({kind}) is not run, as in runopp{frozen}"


def _stored_energy(storage: Any) -> Iterator[str]:
    """A storage unit's power is positive while it charges."""
    values = storage.reindex(columns=["soc_percent", "min_e_mwh", "max_e_mwh", *_ACTIVE]).astype(float)
    fixed = storage.p_mw * storage.scaling
    least, most = (values[limit].where(storage.controllable, fixed) for limit in _ACTIVE)
    empty = (values.soc_percent <= 0) | (values.soc_percent / 100 * values.max_e_mwh <= values.min_e_mwh)
    for state, act, chosen in (
        ("empty", "discharge", empty & ~(least >= 0)),
        ("full", "charge", (values.soc_percent >= 100) & ~(most <= 0)),
    ):
        if chosen.any():
            units = _rows("storage", storage.index[chosen])
            yield f"{units} is {state} and may still {act}: as in runopp, stored energy limits nothing"


def _missing_limits(net: Any) -> Iterator[str]:
    curved = flagged_units(net) if CHARACTERISTICS in net else []
    for name in ("gen", "sgen", "load", "storage", "dcline"):
        table = net[name][net[name].in_service.astype(bool)]
        free = table if name == "dcline" else table[table.controllable]
        missing = free.reindex(columns=_DC_LIMITS if name == "dcline" else _ACTIVE + _REACTIVE).isna()
        if name in ("gen", "sgen"):
            missing.loc[missing.index.isin([index for kind, index in curved if kind == name]), _REACTIVE] = False
        if missing.any(axis=None):
            units, columns = _rows(name, free.index[missing.any(axis=1)]), missing.columns[missing.any()]
            yield f"{units} is controllable and has no {' or '.join(columns)}, so there is no limit on that side"
