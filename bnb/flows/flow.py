"""`flow`: the state that follows from a dispatch's set-points, in the intact network and after each outage."""

import sys
import time
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from typing import Any, Unpack, cast

import numpy as np

from bnb import defaults
from bnb.api.check import case_of_result, options_of_result
from bnb.api.read_case import CaseLike, ignored_tables, open_case
from bnb.api.run import package_versions, require_progress
from bnb.api.start import read_dispatch
from bnb.flows.folder import claim_folder, violation_cells, write_folder
from bnb.flows.no_solution import verdict_on
from bnb.flows.outages import Outages, Row
from bnb.flows.setting import FlowSetting, flow_setting, with_balanced_elements
from bnb.flows.violations import describe_violations
from bnb.options import ReadingOptions, showing_options
from bnb.reports.progress_bar import progress_bar
from bnb.results.constraints import describe_constraints
from bnb.results.dispatch import describe_point
from bnb.results.own_terms import case_as_solved
from bnb.results.result import Result, finite, given_result, identify, margin_kind
from bnb.runtime.signals import stopping_on_signals
from bnb.runtime.streams import tolerant, tolerant_listener
from bnb.search.settings import require_time
from bnb.storage.failed_writes import warning_on_failure
from bounding.notices import collecting_notices, notify
from bounding.power_flow.newton import NotConverged
from bounding.power_flow.solution import FlowState, solve_from_either_start
from bounding.stop import Stop
from cases.errors import InputError
from cases.files import StrPath, require_writable
from cases.problem.cost_values import total_cost
from cases.tables.case import Case
from cases.tables.columns import Bus
from cases.tables.reading import Reading
from cases.tables.runpp import ASYMMETRIC

# What only an optimisation can use.
_NOT_OF_A_FLOW = ("objective", "minimize", "maximize", "controls", "max_changes")


@showing_options()
def flow(
    case: CaseLike | Result,
    dispatch: Any = None,
    *,
    reactive_limits: bool = False,
    share_slack: bool = False,
    outages: bool = False,
    unit_outages: bool = False,
    out: StrPath | None = None,
    time_limit: float | None = defaults.FLOW_PROOF_SECONDS,
    report: StrPath | None = None,
    progress: bool | Callable[[Row], None] | None = None,
    **reading: Unpack[ReadingOptions],
) -> Result:
    """Solve the power flow at a dispatch's set-points, and list the limits that it violates.

    It follows MATPOWER's `runpf`, and pandapower's `runpp` for a pandapower network. It has no objective and no
    controls.

    Args:
        case: The case, as for `solve`. It need not have costs. A result, or its file, stands for its case and dispatch.
        dispatch: Set-points to take in the place of the case's own: a result, a solved case, or a table as for the
            `start` of `solve`.
        reactive_limits: Whether a unit that passes a reactive limit is set to it, and gives up its bus's voltage.
        share_slack: Whether the units share the slack, by APF if the case has any, and otherwise by PMAX. A pandapower
            network's share it by `slack_weight`.
        outages: Whether to take each branch out in turn, and solve the power flow again at the same set-points.
        unit_outages: The same for each generator.
        out: A folder for the tables of the outages.
        time_limit: The seconds allowed for each proof that there is no solution.
        report: An HTML file in which to show the result.
        progress: True for a progress bar of the outages, or a function that is called with each one's row.

    Returns:
        The `solution` of the intact network with its `cost` and its `violations`, and a row for each of the `outages`.
        The status is "feasible", "violated", "islanded", "no_solution" or "undecided".

    Raises:
        InputError: The case, the dispatch or an option cannot be used.
    """
    require_progress(progress)
    seconds, screens = np.inf if (limit := require_time(time_limit)) is None else limit, outages or unit_outages
    if out is not None and not screens:
        raise InputError("out is the folder for outages; to write the solved case, pass the result to write_case")
    if report is not None:
        require_writable(report)
    warnings: list[str] = []
    tables, choices, given, edits = _read(case, dispatch, reading, warnings)
    edited = tables if edits is None else case_as_solved(tables, edits)
    started, stop = time.monotonic(), Stop()
    with collecting_notices() as notices, stopping_on_signals(stop):
        setting = flow_setting(edited, choices, given, bool(reactive_limits), bool(share_slack))
        if out is not None:
            claim_folder(out)
        try:
            state = solve_from_either_start(setting.problem)
            found = _described(setting, state)
        except NotConverged as failure:
            state, verdict = None, verdict_on(setting.problem, str(failure), stop, seconds)
            found = {"status": verdict.status, "violation": None, "solution": None, "flow": {"reason": verdict.reason}}
        violations: list[list[Any]] = []
        if screens:
            screen = Outages(setting, state, stop, seconds)
            listed = screen.listed(bool(outages), bool(unit_outages))
            found["outages"] = _screened(screen, listed, stop, progress, violations)
        options: dict[str, Any] = {
            "reactive_limits": bool(reactive_limits),
            "share_slack": bool(share_slack),
            "time_limit": limit,
        }
        # A power flow needs no reference that its slack does not give it.
        warnings[:0] = [text for text in setting.problem.network.warnings if not text.startswith("islands without")]
        if edits:
            found |= {"controls": edits.controls, "margin": edits.margin, "shed": edits.shed}
            options |= {name: edits.settings[name] for name in ("at", "at_words") if name in edits.settings}
            options |= {"margin_of": margin_kind(edits)} if edits.margin is not None else {}
        found["status"] = "interrupted" if stop.interrupted else found["status"]
        result = Result(
            **found,
            command="flow",
            upper_bound=None,
            lower_bound=None,
            gap=None,
            nodes=0,
            seconds=time.monotonic() - started,
            case=identify(tables),
            settings=options | choices.stored(),
            phases={},
            versions=dict(package_versions()),
            warnings=[*warnings, *notices],
        )
        if out is not None:
            with warning_on_failure("the tables of the outages are not all written"):
                write_folder(out, result, violations)
        if report is not None:
            with warning_on_failure("no report is written"):
                from bnb.reports.result_page import write_flow_report

                write_flow_report(report, replace(result, controls=None), setting.problem.network)
    return replace(result, warnings=[*warnings, *notices])


def _read(
    case: CaseLike | Result, dispatch: Any, options: ReadingOptions, warnings: list[str]
) -> tuple[Case, Reading, Any, Result | None]:
    """The case, how to read it, the dispatch, and a result whose settings, margin and shedding change that case."""
    chosen = {name: value for name, value in options.items() if value is not None}
    if unusable := [name for name in _NOT_OF_A_FLOW if name in chosen]:
        raise InputError(f"a power flow optimises nothing, so it takes no {unusable[0]}")
    alone = given_result(case)
    result = alone if dispatch is None else given_result(dispatch)
    of_result = options_of_result(result, chosen) if result else {}
    options = cast(
        ReadingOptions, {name: own for name, own in of_result.items() if name not in _NOT_OF_A_FLOW} | chosen
    )
    ignored = ignored_tables(options.get("ignore") or ())
    balanced = [name for name in ASYMMETRIC if name not in ignored]
    options["ignore"] = [*ignored, *balanced]
    tables, reading = open_case(case_of_result(alone, options) if alone else cast(CaseLike, case), options)
    tables = with_balanced_elements(tables, balanced)
    given = result if result or dispatch is None else read_dispatch(dispatch, tables, ignored, warnings)
    if alone or not result:
        return tables, reading, given, alone
    if result.margin is not None or result.shed:
        warnings.append("the case keeps its own loads and limits; for the result's margin or shedding, give it alone")
    return tables, reading, given, replace(result, margin=None, shed=None)


def _described(setting: FlowSetting, state: FlowState) -> dict[str, Any]:
    """The fields of a result that come from its solved power flow."""
    case, problem, point, network = setting.case, state.problem, state.point, state.problem.network
    if problem.varying_load.any():
        bus, more = case.bus.copy(), (problem.load_at(point.vm) - network.buses.load) * network.base_mva
        bus[network.buses.row[:, None], [Bus.PD, Bus.QD]] += np.column_stack([more.real, more.imag])
        case = replace(case, bus=bus)
    solution, violations = describe_point(case, network, point, state.current), describe_violations(case, state)
    constraints = describe_constraints(setting.reading, network, point, solution)
    rows, count = network.injections.gen_row + 1, len(network.injections.gen_row)
    return {
        "status": "islanded" if setting.unserved else "violated" if violations else "feasible",
        "solution": solution,
        "violations": violations,
        "violation": violations[0]["amount"] if violations else 0.0,
        "cost": finite(total_cost(network.costs, point.u)) if setting.reading.objective == "cost" else None,
        "constraints": [own | {"binding": False, "side": None} for own in constraints] or None,
        "flow": {
            "steps": state.steps,
            "slack": rows[problem.slack_groups()[2][:count] > 0].tolist(),
            "at_reactive_limit": rows[state.limited[:count]].tolist(),
            "unserved_mw": setting.unserved.real,
        },
    }


def _screened(
    screen: Outages,
    listed: list[tuple[str, int]],
    stop: Stop,
    progress: bool | Callable[[Row], None] | None,
    violations: list[list[Any]],
) -> list[Row]:
    """A row for each outage, until Ctrl-C. The cells of their new violations are added to `violations`."""
    listening: Any = nullcontext(tolerant_listener(progress if callable(progress) else None))
    if progress is True and listed:
        listening = progress_bar(tolerant(sys.stderr), "outages", 0, len(listed))
    rows: list[Row] = []
    with listening as listener:
        for table, k in listed:
            row, new = screen.outcome(table, k)
            if stop.interrupted:
                notify(f"the run was stopped after {len(rows):,} of {len(listed):,} outages")
                break
            rows.append(row)
            violations += [violation_cells(row["scenario"], item) for item in new]
            listener(row)
    return rows
