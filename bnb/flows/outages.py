"""The power flow after each outage, with the dispatch kept as it is."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bnb.flows.no_solution import verdict_on
from bnb.flows.setting import FlowSetting
from bnb.flows.violations import describe_violation
from bnb.results.elements import named
from bnb.results.formatting import element_name, violation_text
from bounding.power_flow.equations import Equations
from bounding.power_flow.limits import Violated, branch_loads, end_flows, violated_limits
from bounding.power_flow.newton import Nearby, NotConverged, newton
from bounding.power_flow.problem import FlowProblem, without_branch, without_reactive_limits, without_unit
from bounding.power_flow.solution import FlowState, solve_flow, solve_from_either_start, with_dc_start
from bounding.stop import Stop
from cases.arrays import Array
from cases.problem.elements import element

Row = dict[str, Any]

COLUMNS = (
    *("scenario", "table", "id", "name", "from_bus", "to_bus", "status"),
    *("max_loading_percent", "max_loading_branch", "min_voltage", "min_voltage_bus", "max_voltage", "max_voltage_bus"),
    *("violations", "new_violations", "worst_violation", "lost_load_mw", "lost_generation_mw", "reason"),
)


class Outages:
    """`intact` is the solved network with nothing out, if it has a solution."""

    def __init__(self, setting: FlowSetting, intact: FlowState | None, stop: Stop, proof_seconds: float) -> None:
        self._case, self._problem, self._network = setting.case, setting.problem, setting.problem.network
        self._stop, self._proof_seconds, self._unserved = stop, proof_seconds, setting.unserved
        self._names = {table: setting.case.names(table) for table in ("branch", "gen")}
        self._known: dict[str, Array] = {}
        for found in violated_limits(intact, end_flows(intact)) if intact else ():
            self._known[found.kind] = np.append(self._known.get(found.kind, []), found.place)
        # A bus that pandapower adds at the open end of a line goes out with that line.
        labels = setting.case.labels.get("bus") or [{}] * len(setting.case.bus)
        self._is_real = np.array([labels[row].get("indices") != [] for row in self._network.buses.row.tolist()])
        self._outputs = (intact.point.u if intact else self._problem.power.real)[: len(self._problem.power)]
        self._nearby: Nearby | None = None
        # Without a solution of the intact network, each outage starts afresh. The intact network's status says why.
        with suppress(NotConverged):
            # Each outage begins with no unit at a reactive limit.
            point = solve_from_either_start(without_reactive_limits(self._problem)).point
            power = point.u[: len(self._outputs)] + 1j * self._problem.power.imag
            self._problem = replace(self._problem, vm=point.vm, va=point.va, power=power)
            self._nearby = Nearby(equations := Equations(self._problem), equations.start())

    def listed(self, branches: bool, units: bool) -> list[tuple[str, int]]:
        """Each outage as a table and a place in the network. The parts of an extended ward cannot fail alone."""
        rows = {"branch": self._network.branches.row, "gen": self._network.injections.gen_row}
        return [
            (table, k)
            for table in ["branch"] * branches + ["gen"] * units
            for k, row in enumerate(rows[table].tolist())
            if table not in self._case.labels or self._case.labels[table][row].get("element") != "xward"
        ]

    def outcome(self, table: str, k: int) -> tuple[Row, list[Row]]:
        """An outage's row, and the violations that the intact network does not have."""
        network, nodes = self._network, self._problem.circuit.node
        if table == "branch":
            problem, at = without_branch(self._problem, k), [network.branches.source[k], network.branches.target[k]]
        else:
            problem, at = without_unit(self._problem, k), [network.injections.bus[k]]
        cut_off = problem.island < 0
        is_split = (cut_off & self._is_real).any() or len({*problem.island[at].tolist()} - {-1}) > 1
        row = dict.fromkeys(COLUMNS) | self._identity(table, k)
        load, net_load = (float(part.real[cut_off].sum()) for part in (network.buses.demand, network.buses.load))
        row["lost_load_mw"] = load * network.base_mva + self._unserved.real
        row["lost_generation_mw"] = (float(self._outputs[~problem.running].sum()) + load - net_load) * network.base_mva
        if cut_off.all():
            return row | {"status": "islanded", "reason": "no slack is left"}, []
        try:
            state = self._solved(problem, nodes[at])
        except NotConverged as failure:
            if is_split:
                return row | {"status": "islanded", "reason": f"in the part that is still supplied, {failure}"}, []
            return row | vars(verdict_on(problem, str(failure), self._stop, self._proof_seconds)), []
        violated = list(violated_limits(state, flow := end_flows(state)))
        new = named(self._case, list(self._new_violations(violated)))
        row |= self._extremes(state, flow) | self._counted(violated) | {"new_violations": len(new)}
        return row | {"status": "islanded" if is_split or self._unserved else "violated" if violated else "secure"}, new

    def _solved(self, problem: FlowProblem, nodes: Array) -> FlowState:
        """An outage can move the angles so far that the intact ones are a bad start."""
        nearby = self._nearby if np.array_equal(problem.circuit.node, self._problem.circuit.node) else None
        try:
            return solve_flow(problem, partial(nearby.root, nodes=nodes) if nearby else newton)
        except NotConverged:
            return solve_flow(with_dc_start(problem))

    def _identity(self, table: str, k: int) -> Row:
        item = element(self._network, "branch" if table == "branch" else "injection", k)
        id, labels, names = item[table], self._case.labels.get(table), self._names[table]
        name = element_name(labels[id - 1]) if labels else names[id - 1] if names else None
        buses = {"from_bus": item.get("from", item.get("bus")), "to_bus": item.get("to")}
        return {"scenario": f"{table}-{id}-out", "table": table, "id": id, "name": name, **buses}

    def _extremes(self, state: FlowState, flow: Array) -> Row:
        buses, branches = self._network.buses, self._network.branches
        shown = np.flatnonzero((state.problem.island >= 0) & self._is_real & ~buses.star_point)
        row: Row = {}
        for name, pick in (("min_voltage", np.argmin), ("max_voltage", np.argmax)) if len(shown) else ():
            bus = shown[pick(state.point.vm[shown])]
            row |= {name: float(state.point.vm[bus]), f"{name}_bus": int(buses.id[bus])}
        if len(rated := np.flatnonzero(np.isfinite(branches.limit) & state.problem.circuit.closed)):
            loading = 100 * branch_loads(state, flow)[rated] / branches.limit[rated]
            most = int(branches.row[rated[loading.argmax()]]) + 1
            row |= {"max_loading_percent": float(loading.max()), "max_loading_branch": most}
        return row

    def _counted(self, violated: list[Violated]) -> Row:
        row: Row = {"violations": sum(len(found.place) for found in violated)}
        if violated:
            worst = max(violated, key=lambda found: found.amount.max())
            (item,) = named(self._case, [describe_violation(self._network, worst, int(worst.amount.argmax()))])
            row["worst_violation"] = violation_text(item)
        return row

    def _new_violations(self, violated: list[Violated]) -> Iterator[Row]:
        for found in violated:
            for n in np.flatnonzero(~np.isin(found.place, self._known.get(found.kind, []))).tolist():
                yield describe_violation(self._network, found, n)
