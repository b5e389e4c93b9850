"""The options of a run, checked once."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any, Unpack

from bnb.options import SearchOptions, require_known, with_defaults
from bnb.search.branching import BRANCHING, BranchingRule
from bnb.search.plugins.proposals import Move
from bnb.search.tree import NODE_ORDERS, NodeOrder
from bounding.backends.protocol import Backend
from bounding.backends.registry import BACKENDS
from bounding.machine.limits import machine_cores
from cases.errors import InputError
from relaxations.cuts.bus_current import BusCurrentCut
from relaxations.lifting.family import Configurable, Family, UsesForms
from relaxations.registry import CUTS, RELAXATIONS

CutChoice = str | Iterable[str | Family]

# Each is a process, so a mistyped count could fill the memory.
_MOST_LOCAL_WORKERS = 8 * machine_cores()


@dataclass(frozen=True)
class Settings:
    """The checked options of a search. Each plug-in is an object here, even if it was given by name."""

    relaxation: Family
    cuts: tuple[Family, ...]
    tightening: str
    solver: Backend
    branching: BranchingRule
    node_order: NodeOrder
    gap: float
    abs_gap: float
    time_limit: float | None
    node_limit: int | None
    workers: int | None
    ray_address: str | None
    proof: bool = False
    moves: tuple[Move, ...] = ()

    @property
    def users_families(self) -> list[Family]:
        """The relaxation and cut families that are not built in, so that no test of ours vouches for their rows."""
        built_in = {type(family) for family in (*RELAXATIONS.values(), *CUTS.values())}
        return [family for family in (self.relaxation, *self.cuts) if type(family) not in built_in]

    @property
    def bus_current(self) -> BusCurrentCut | None:
        """The bus-current cut among the cuts, unless the relaxation has it at every bus anyway."""
        cuts = () if isinstance(self.relaxation, UsesForms) else self.cuts
        return next((cut for cut in cuts if isinstance(cut, BusCurrentCut)), None)

    def with_cut_buses(self, buses: tuple[int, ...] | None) -> "Settings":
        """The same settings, with their bus-current cut, if any, at these buses alone. None stands for all buses."""
        return replace(
            self, cuts=tuple(replace(c, buses=buses) if isinstance(c, BusCurrentCut) else c for c in self.cuts)
        )

    def tightens_at(self, depth: int) -> bool:
        return self.tightening == "all" or (self.tightening == "root" and not depth)

    def tolerance(self, upper: float) -> float:
        """How far under `upper` a lower bound may be, with the search done."""
        return max(self.gap * abs(upper), self.abs_gap) if math.isfinite(upper) else 0.0

    def describe(self, names: Iterable[str] | None = None) -> dict[str, Any]:
        """The options as a result shows them, with each plug-in by its name. `moves` is left out if there are none."""
        shown = dict(vars(self))
        shown |= {name: shown[name].name for name in ("relaxation", "solver", "branching", "node_order")}
        shown["cuts"] = [cut.name for cut in self.cuts]
        if moves := shown.pop("moves"):
            shown["moves"] = [move.name for move in moves]
        return {name: shown[name] for name in names or shown}


def make_settings(**options: Unpack[SearchOptions]) -> Settings:
    require_known(options, SearchOptions)
    given = with_defaults(options, SearchOptions)
    workers, address, solver, nodes = given["workers"], given["ray_address"], given["solver"], given["node_limit"]
    if workers is not None and address is None and require_count("workers", workers, 1) > _MOST_LOCAL_WORKERS:
        raise InputError(f"workers is {workers}, and one machine takes at most {_MOST_LOCAL_WORKERS}")
    if isinstance(solver, str):
        solver = BACKENDS[require_choice("solver", solver, BACKENDS)]()
    return Settings(
        relaxation=plugin("relaxation", given["relaxation"], RELAXATIONS, Family),
        cuts=_cuts(given["cuts"]),
        tightening=require_choice("tightening", given["tightening"], ("off", "root", "all")),
        solver=plugin("solver", solver, {}, Backend),
        branching=plugin("branching rule", given["branching"], BRANCHING, BranchingRule),
        node_order=plugin("node order", given["node_order"], NODE_ORDERS, NodeOrder),
        moves=_moves(given["moves"]),
        gap=require_amount("the gap", given["gap"]),
        abs_gap=require_amount("the absolute gap", given["abs_gap"]),
        time_limit=require_time(given["time_limit"]),
        node_limit=None if nodes is None else require_count("the node limit", nodes),
        workers=None if workers is None else require_count("workers", workers, 1),
        ray_address=None if address is None else str(address),
    )


def require_choice(kind: str, name: Any, known: Iterable[str]) -> str:
    if not isinstance(name, str) or name not in known:
        raise InputError(f"unknown {kind} {name!r}; choose from {', '.join(known)}")
    return name


def require_count(name: str, value: Any, least: int = 0) -> int:
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} is {value!r}, and must be a whole number, at least {least}")
    return int(value)


def require_time(limit: Any) -> float | None:
    return None if limit in (None, math.inf) else require_amount("the time limit", limit)


def require_amount(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise InputError(f"{name} is {value!r}, and must be a finite number, at least 0")
    return float(value)


def plugin(kind: str, choice: Any, known: Mapping[str, Any], protocol: Any) -> Any:
    """The plug-in that is `known` by this name, or the object itself if it has the protocol's members."""
    if isinstance(choice, str):
        name, colon, argument = choice.partition(":")
        found = known[require_choice(kind, name, known)]
        if colon and not isinstance(found, Configurable):
            raise InputError(f"the {kind} {name!r} takes nothing after a colon")
        return found.configured(argument) if colon else found
    return _require_members(kind, choice, protocol)


def _require_members(kind: str, choice: Any, protocol: Any) -> Any:
    if isinstance(choice, type):
        raise InputError(f"the {kind} {choice.__name__} is a class; pass an object of it, as {choice.__name__}()")
    members = [name for name in (*getattr(protocol, "__annotations__", ()), *vars(protocol)) if name[0] != "_"]
    if missing := [name for name in members if getattr(choice, name, None) is None]:
        raise InputError(f"a {kind} object needs {', '.join(members)}: {choice!r} lacks {', '.join(missing)}")
    if not isinstance(choice.name, str) or not choice.name:
        raise InputError(f"the name of the {kind} {choice!r} must be a string, and is {choice.name!r}")
    return choice


def chosen_formulation(choice: Any) -> Any:
    from bounding.formulations.common import Formulation
    from bounding.formulations.registry import FORMULATIONS

    return plugin("formulation", choice, FORMULATIONS, Formulation)


def _moves(moves: Any) -> tuple[Move, ...]:
    is_list = isinstance(moves, Iterable) and not isinstance(moves, str)
    listed = list(moves) if is_list else [] if moves is None else [moves]
    names = [_require_members("move", move, Move).name for move in listed]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"two moves have the name {repeated[0]!r}")
    return tuple(listed)


def _cuts(cuts: Any) -> tuple[Family, ...]:
    if isinstance(cuts, str):
        cuts = [name.strip() for name in cuts.split(",")]
    listed = list(cuts) if isinstance(cuts, Iterable) else [] if cuts is None else [cuts]
    if "none" in listed and len(listed) > 1:
        raise InputError("the cuts 'none' cannot be combined with others")
    chosen = [(cut, plugin("cut family", cut, CUTS, Family)) for cut in listed if cut != "none"]
    if len({family.name for _, family in chosen if isinstance(family, BusCurrentCut)}) > 1:
        raise InputError("the cut family bus-current is given with two different counts")
    # A family that is named twice, or an object that is given twice, counts once.
    return tuple({family.name if isinstance(cut, str) else id(cut): family for cut, family in chosen}.values())
