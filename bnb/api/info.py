"""A case's size and features."""

from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np

from bnb.api.read_case import CaseLike, open_case
from bnb.options import ReadingOptions, showing_options
from bnb.results.result import JsonRecord, finite, identify
from cases.problem.build import build_network
from cases.tables.case import Case
from cases.tables.columns import Bus
from cases.trusted.problem.network import Network


@dataclass(frozen=True, kw_only=True)
class Info(JsonRecord):
    """A case's size and features. Counts and powers cover all rows of the file, the rest only what is in service."""

    case: dict[str, Any]
    buses: int
    generators: int
    branches: int
    base_mva: float
    load_mw: float | None
    load_mvar: float | None
    fixed_generation_mw: float | None = 0.0
    fixed_generation_mvar: float | None = 0.0
    in_service: dict[str, int]
    islands: int
    cycles: int
    features: list[str]
    convention: str
    warnings: list[str]


@showing_options()
def info(case: CaseLike, **reading: Unpack[ReadingOptions]) -> Info:
    """Read and check a case, and describe it. It need not have costs.

    Args:
        case: The case, as for `solve`.
    """
    tables, choices = open_case(case, reading)
    objective = "cost" if len(tables.gencost) and choices.objective == "cost" else "loss"
    network = build_network(tables, replace(choices.of_the_case_alone(), objective=objective))
    islands = len(network.buses.roots)
    joined = len(np.unique(network.ends.pair))
    return Info(
        case=identify(tables),
        buses=len(tables.bus),
        generators=len(tables.gen),
        branches=len(tables.branch),
        base_mva=tables.base_mva,
        load_mw=finite(sum(tables.bus[:, Bus.PD].tolist())),
        load_mvar=finite(sum(tables.bus[:, Bus.QD].tolist())),
        fixed_generation_mw=finite(sum(tables.bus_fixed_generation[:, 0].tolist())),
        fixed_generation_mvar=finite(sum(tables.bus_fixed_generation[:, 1].tolist())),
        in_service={
            "buses": len(network.buses),
            "generators": len(network.injections.gen_row),
            "branches": len(network.branches),
        },
        islands=islands,
        cycles=joined - len(network.buses) + islands,
        features=[name for name, used in _features(tables, network).items() if np.any(used)],
        convention=str(choices.convention),
        warnings=list(network.warnings),
    )


def _features(case: Case, network: Network) -> dict[str, Any]:
    buses, branches, injections, costs = network.buses, network.branches, network.injections, network.costs
    rows = len(case.bus) + len(case.gen) + len(case.branch)
    return {
        "taps": branches.tap != 1,
        "phase shifters": branches.shift != 0,
        "shunts": buses.shunt != 0,
        "conductances or uneven shunts in branches": len(case.branch_shunt) > 0,
        "parallel branches": len(np.unique(network.ends.pair)) < len(branches),
        "negative impedances": (branches.impedance.real < 0) | (branches.impedance.imag < 0),
        "outages": len(buses) + len(injections.gen_row) + len(branches) < rows,
        "flow limits": np.isfinite([branches.limit, branches.pq_limit]),
        "angle limits": np.isfinite(branches.angle_min),
        "infinite generator limits": np.isinf([injections.lower, injections.upper]).reshape(4, -1)[
            :, : len(injections.gen_row)
        ],
        "several references in an island": buses.reference.sum() > len(buses.roots),
        "no costs": not len(case.gencost),
        "quadratic costs": costs.coefficients[2] > 0,
        "concave or higher-degree costs": len(costs.curved) > 0,
        "piecewise costs": len(costs.piecewise) > 0,
        "reactive costs": len(case.gencost) > len(case.gen),
        "fixed generation": len(case.bus_fixed_generation) > 0,
        "dispatchable loads": network.links.kind == "dispatchable load",
        "capability curves": network.links.kind == "capability curve",
        "DC lines": len(injections.dcline_row) > 0,
    }
