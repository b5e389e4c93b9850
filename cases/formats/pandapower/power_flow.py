"""What `runpp` reads in a network, and `runopp` does not: its slacks, and loads that vary with their voltage."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from cases.arrays import Array
from cases.formats.pandapower.elements import ADDED_LIMITS, HIGHEST_VOLTAGE
from cases.formats.pandapower.labels import listed
from cases.formats.pandapower.loads import fixed_rows
from cases.tables.case import Case
from cases.tables.columns import Branch, Bus, DcLine, Gen
from cases.tables.runpp import ASYMMETRIC, Runpp


def read_runpp(given: Any, net: Any, case: Case, row_of: Mapping[int, int], moot_warnings: Iterable[str]) -> Runpp:
    """`net` is the `given` network, normalised, and `row_of` has the row in the case of each supplied bus."""

    def of_units(tables: Iterable[str], column: str, missing: float) -> Array:
        cells = {(name, index): cell for name in tables for index, cell in _column(net[name], column).items()}
        values = np.array([cells.get((unit["element"], unit["index"]), np.nan) for unit in case.labels["gen"]])
        return np.where(np.isnan(values), missing, values)

    is_grid = np.array([unit["element"] == "ext_grid" for unit in case.labels["gen"]])
    limits = [
        of_units(["sgen"], f"{side}_q_mvar", np.nan) * of_units(["sgen"], "scaling", 1) for side in ("min", "max")
    ]
    sent = net.dcline.p_mw.loc[[line["index"] for line in case.labels["dcline"]]].to_numpy(float)
    ratings, active = _nominal_ratings(net, case), case.gen[:, [Gen.PMIN, Gen.PMAX]]
    own_active = np.column_stack([of_units(["gen"], "min_p_mw", -np.inf), of_units(["gen"], "max_p_mw", np.inf)])
    is_fixed, loads = of_units(["gen"], "controllable", 1) == 0, net.load[net.load.in_service.astype(bool)]
    loads = loads[loads.bus.isin(net.bus.index[net.bus.in_service.astype(bool)]) & ~loads.bus.isin(list(row_of))]
    beyond = _beyond_limits(given, net, row_of)
    by_bus = np.zeros((len(case.bus), 2))
    np.add.at(by_bus, np.array([row_of[at] for at in net.sgen.bus.loc[beyond.index]], int), beyond.to_numpy(float))
    return Runpp(
        is_slack=is_grid | (of_units(["gen"], "slack", 0) > 0),
        slack_weight=of_units(["ext_grid", "gen"], "slack_weight", 0).clip(0),
        reactive_limits=np.where(np.isnan(limits), [[-np.inf], [np.inf]], limits).T,
        load_shares=_load_shares(net, len(case.bus), row_of),
        beyond_limits=by_bus,
        asymmetric={name: sign * _balanced(given[name], len(case.bus), row_of) for name, sign in ASYMMETRIC.items()},
        # Backward, the to end sends, and the from end delivers.
        dcline_power=np.where(
            sent > 0, sent, (sent + case.dcline[:, DcLine.LOSS0]) / (1 - case.dcline[:, DcLine.LOSS1])
        ),
        nominal_rating=ratings,
        voltage_limits=(case.bus[:, [Bus.VMIN, Bus.VMAX]], _own_voltage_limits(net, len(case.bus), row_of)),
        active_limits=(active, np.where(is_fixed[:, None], own_active, active)),
        unserved=complex(((loads.p_mw + 1j * loads.q_mvar) * loads.scaling).sum()),
        moot_warnings=(*moot_warnings, *(text for text in case.warnings if ADDED_LIMITS in text)),
        warnings=tuple(_cautions(net, case, ratings, beyond.index)),
    )


def _column(table: Any, name: str) -> Any:
    return table.reindex(columns=[name])[name].astype(float)


def _load_shares(net: Any, buses: int, row_of: Mapping[int, int]) -> Array:
    """`runpp` takes the plain mean over a bus's loads. Of buses that switches fuse, one counts for all."""
    shares, loads = np.zeros((buses, 2), complex), net.load[net.load.in_service.astype(bool)]
    columns = [f"const_{kind}_{part}_percent" for kind in "iz" for part in "pq"]
    percent = loads.reindex(columns=columns).astype(float).fillna(0)
    if percent.to_numpy().any():
        means = percent.groupby(loads.bus).mean() / 100
        # This is the order in which `runpp` goes through them.
        for bus in set(net.load.bus):
            if bus in row_of and bus in means.index:
                shares[row_of[bus]] = means.loc[bus].to_numpy().reshape(2, 2) @ [1, 1j]
    return shares


def _beyond_limits(given: Any, net: Any, row_of: Mapping[int, int]) -> Any:
    """The P and Q of each fixed static generator that were cut off to keep its limits, where there are any."""
    held, columns = fixed_rows(net, "sgen"), ["p_mw", "q_mvar"]
    held = held[held.bus.isin(list(row_of))]
    cut_off = (given.sgen.loc[held.index, columns] - held[columns]).mul(held.scaling, axis=0)
    return cut_off[(cut_off != 0).any(axis=1)]


def _own_voltage_limits(net: Any, buses: int, row_of: Mapping[int, int]) -> Array:
    """Those of the buses that each row stands for, and of their generators, all hold."""
    limits, running = np.tile([0, HIGHEST_VOLTAGE], (buses, 1)), net.gen[net.gen.in_service.astype(bool)]
    for table, at in ((net.bus, net.bus.index.to_series()), (running, running.bus)):
        rows = at.map(row_of).dropna().astype(int)
        np.fmax.at(limits[:, 0], rows.to_numpy(), _column(table, "min_vm_pu").loc[rows.index].to_numpy())
        np.fmin.at(limits[:, 1], rows.to_numpy(), _column(table, "max_vm_pu").loc[rows.index].to_numpy())
    # A generator's limits may contradict its bus's, where a set point takes the place of both.
    return np.sort(limits, axis=1)


def _balanced(table: Any, buses: int, row_of: Mapping[int, int]) -> Array:
    table, total = table[table.in_service.astype(bool) & table.bus.isin(list(row_of))], np.zeros((buses, 2))
    power = [
        table[[f"{part}_{phase}_{unit}" for phase in "abc"]].sum(axis=1) for part, unit in (("p", "mw"), ("q", "mvar"))
    ]
    rows = np.array([row_of[at] for at in table.bus], int)
    np.add.at(total, rows, np.array(power, float).T * table[["scaling"]].to_numpy(float))
    return total


def _nominal_ratings(net: Any, case: Case) -> Array:
    """In MVA at 1 per unit, as pandapower's converter would give them for a `max_loading_percent` of 100."""
    line, trafo = (_column(table, "df").fillna(1) * table.parallel for table in (net.line, net.trafo))
    ratings = {
        "line": line * net.line.max_i_ka * np.sqrt(3) * net.bus.vn_kv.loc[net.line.from_bus].to_numpy(),
        "trafo": trafo * net.trafo.sn_mva,
    }
    cells = {(name, index): [cell] for name, column in ratings.items() for index, cell in column.items()}
    windings = net.trafo3w[["sn_hv_mva", "sn_mv_mva", "sn_lv_mva"]]
    cells |= {("trafo3w", index): row for index, row in zip(windings.index, windings.to_numpy().tolist(), strict=True)}
    found = np.array(
        [(cells.get((own["element"], own["index"])) or [0]).pop(0) for own in case.labels["branch"]], float
    )
    return np.where(found > 0, found, 0)


def _cautions(net: Any, case: Case, ratings: Array, beyond_limits: Any) -> Iterable[str]:
    if len(beyond_limits):
        units = listed({"element": "sgen", "index": index} for index in beyond_limits)
        yield f"{units} is set beyond its own limits; being fixed, it is not among the violations"
    if len(unrated := np.flatnonzero((case.branch[:, Branch.RATE_A] == 0) & (ratings > 0))):
        yield f"{listed(case.labels['branch'][k] for k in unrated)} has no max_loading_percent, so its limit is 100%"
    if _column(net.xward, "slack_weight")[net.xward.in_service.astype(bool)].fillna(0).any():
        yield "the slack_weight of an xward is not used: only external grids and generators share the slack"
    if options := sorted(net.get("user_pf_options") or ()):
        yield f"the network's user_pf_options are not used: {', '.join(map(str, options))}"
