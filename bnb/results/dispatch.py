"""An operating point in the case file's own units and numbering."""

from collections.abc import Mapping
from functools import partial
from itertools import repeat
from typing import Any

import numpy as np

from bnb.results.result import finite
from bnb.search.runner import Runner
from bnb.search.workspace import Workspace
from bounding.conic.exactness import measure_exactness
from bounding.conic.relaxed_point import Relaxed
from cases.arrays import Array
from cases.problem.feasibility import limited_flows
from cases.problem.point import Point, currents, injected
from cases.tables.case import NAMED_TABLES, Case
from cases.tables.columns import Branch, Bus, Gen
from cases.trusted.problem.network import Network

Table = list[dict[str, Any]]


def describe_point(case: Case, network: Network, point: Point, current: Array | None = None) -> dict[str, Table]:
    """One entry for each bus, generator, branch and DC line in service. Prices are null if there are none.

    `current` is that of each branch end, if it is known.
    """
    current = currents(network, point) if current is None else current
    buses, branches, injections, base = network.buses, network.branches, network.injections, network.base_mva
    count, prices = len(injections.gen_row), point.prices
    power, at = injected(network, point) * base, buses.id[injections.bus]
    sent, received = (point.voltage[network.ends.bus] * current.conj() * base).reshape(2, -1)
    bus = {"id": buses.id, "vm": point.vm, "va": np.degrees(point.va)}
    gen = {
        "row": injections.gen_row + 1,
        "bus": at[:count],
        "pg": power[:count].real,
        "qg": power[:count].imag,
    }
    branch = {"row": branches.row + 1, "from": buses.id[branches.source], "to": buses.id[branches.target]}
    branch |= {"pf": sent.real, "qf": sent.imag, "pt": received.real, "qt": received.imag}
    source, target = power[count:].reshape(2, -1)
    dcline = {
        "row": injections.dcline_row + 1,
        "pf": -source.real,
        "pt": target.real,
        "qf": source.imag,
        "qt": target.imag,
    }

    def priced(values: Mapping[str, Array]) -> dict[str, Array]:
        return {name: column if prices else np.full(len(column), None) for name, column in values.items()}

    balance = prices.balance / base if prices else np.zeros(len(buses))
    voltage = prices.voltage if prices else np.zeros(len(buses))
    active, reactive = (own[:count] for own in injections.powers(prices.injection / base if prices else point.u))
    rating = (prices.flow / base if prices else np.zeros(len(network.ends))).reshape(2, -1)
    bus |= priced({"lam_p": balance.real, "lam_q": balance.imag} | _sides("mu_v", voltage))
    gen |= priced(_sides("mu_p", active) | _sides("mu_q", reactive))
    branch |= priced({"mu_sf": rating[0], "mu_st": rating[1]} | _sides("mu_ang", angle_prices(network, point)))
    bus |= {"pd": case.bus[buses.row, Bus.PD], "qd": case.bus[buses.row, Bus.QD]}
    if len(case.bus_fixed_generation):
        bus |= dict(zip(("pg_fixed", "qg_fixed"), case.bus_fixed_generation[buses.row].T, strict=True))
    bus |= _limits(case.bus[buses.row], Bus.VMIN, Bus.VMAX)
    gen |= _limits(case.gen[injections.gen_row], Gen.PMIN, Gen.PMAX, Gen.QMIN, Gen.QMAX)
    branch |= _losses_and_loading(case, network, point, current, sent + received)
    tables = {"bus": _rows(bus), "gen": _rows(gen), "branch": _rows(branch), "dcline": _rows(dcline)}
    rows = {"bus": buses.row, "gen": injections.gen_row, "branch": branches.row, "dcline": injections.dcline_row}
    for name, named in (*case.labels.items(), *_names(case).items()):
        for entry, row in zip(tables[name], rows[name].tolist(), strict=True):
            entry.update(named[row])
    return tables


def _limits(table: Array, *columns: Bus | Gen) -> dict[str, Array]:
    """Columns of the case. An infinite limit is null."""
    return {
        column.name.lower(): _or_null(as_typed(table[:, column]), np.isfinite(table[:, column])) for column in columns
    }


def as_typed(limits: Array) -> Array:
    """Limits without the room of 1e-10 that pandapower gives them, or the rounding of a trip through per unit."""
    with np.errstate(all="ignore"):
        short = limits.round(6) + 0.0
        return np.where(abs(limits - short) < 2e-10, short, limits)


def _or_null(values: Array, known: Array) -> Array:
    return np.where(known, values.astype(object), np.array(None))


def _losses_and_loading(
    case: Case, network: Network, point: Point, current: Array, absorbed: Array
) -> dict[str, Array]:
    """As in MATPOWER's `printpf`, the reactive loss is that of the series reactance, without the line's charging."""
    branches, rated = network.branches, np.isfinite(network.branches.limit)
    near, far = branches.shunt.reshape(2, -1).imag
    charging = near * (point.vm[branches.source] / branches.tap) ** 2 + far * point.vm[branches.target] ** 2
    heavier_end = limited_flows(network, point, current)[0].reshape(2, -1).max(axis=0)
    return {
        "loss_mw": absorbed.real,
        "loss_mvar": absorbed.imag + charging * network.base_mva,
        "rating": _or_null(case.branch[branches.row, Branch.RATE_A], rated),
        "loading_percent": _or_null(100 * heavier_end / branches.limit, rated),
    }


def _names(case: Case) -> dict[str, Table]:
    return {table: [{"name": name} for name in names] for table in NAMED_TABLES if (names := case.names(table))}


def describe_exactness(runner: Runner, relaxed: Relaxed | None) -> dict[str, Any] | None:
    return None if relaxed is None else runner.call(partial(_exactness, relaxed))


def _exactness(relaxed: Relaxed, workspace: Workspace) -> dict[str, Any]:
    model = workspace.model_on(relaxed.level)
    found, point = measure_exactness(model, relaxed), relaxed.point
    own = model.network.problem.tables["bus"]["BUS_I"]
    voltages = {"id": own, "vm": point.vm[: len(own)], "va": np.degrees(point.va[: len(own)])}
    return {
        "exact": found.exact,
        "rank": found.rank,
        "jabr_violation": found.jabr,
        "cycle_mismatch": float(np.degrees(found.cycle)),
        "violation": finite(found.violation),
        "bus": _rows(voltages) if found.exact else None,
    }


def angle_prices(network: Network, point: Point) -> Array:
    """The prices of the angle limits, per degree. Of parallel branches, one with the tightest limit gets the price."""
    branches, pairs, found = network.branches, network.pairs, np.zeros(len(network.branches))
    if point.prices is not None:
        pair, sign = network.ends.pair[: len(branches)], network.ends.sign[: len(branches)]
        price = point.prices.angle[pair] * sign
        limit = np.where(price > 0, branches.angle_max, branches.angle_min) * sign
        binding = np.flatnonzero((limit == pairs.lower[pair]) | (limit == pairs.upper[pair]))
        first = binding[np.unique(pair[binding], return_index=True)[1]]
        found[first] = np.radians(price[first])
    return found


def _sides(prefix: str, price: Array) -> dict[str, Array]:
    return {f"{prefix}max": np.maximum(price, 0), f"{prefix}min": np.maximum(-price, 0)}


def _rows(columns: Mapping[str, Array]) -> Table:
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return list(map(dict, map(zip, repeat(tuple(columns)), rows)))
