"""From a case and a dispatch to the power flow that is to be solved."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from bnb.api.start import GivenDispatch
from bnb.results.result import Result, require_dispatch
from bounding.notices import notify
from bounding.power_flow.problem import FlowProblem
from bounding.power_flow.set_points import case_with, with_roles_of
from bounding.power_flow.stating import flow_problem
from cases.errors import CaseError
from cases.problem.build import build_network
from cases.problem.stored_point import solution_point, stored_point
from cases.tables.case import Case, ignored_warning
from cases.tables.columns import Branch, Bus, BusType, DcLine, Gen
from cases.tables.reading import Reading
from cases.tables.set_points import SetPoints
from cases.trusted.problem.network import Network


@dataclass(frozen=True)
class FlowSetting:
    """`case` has the tables that the `problem` was made of, less the buses that no slack supplies.

    Their load is `unserved`, in MW and MVAr.
    """

    case: Case
    reading: Reading
    problem: FlowProblem
    unserved: complex


def with_balanced_elements(case: Case, tables: Collection[str]) -> Case:
    """The case with the sums over the phases of these asymmetric tables, which were left out in reading it."""
    if not case.runpp or not (read := [name for name in tables if ignored_warning(name) in case.warnings]):
        return case
    bus, fixed = case.bus.copy(), case.extension("bus_fixed_generation").copy()
    bus[:, [Bus.PD, Bus.QD]] += case.runpp.asymmetric["asymmetric_load"] * ("asymmetric_load" in read)
    fixed -= case.runpp.asymmetric["asymmetric_sgen"] * ("asymmetric_sgen" in read)
    notes = {ignored_warning(name): f"the phases of each {name} are summed, as in runpp" for name in read}
    warnings = tuple(notes.get(text, text) for text in case.warnings)
    return replace(case, bus=bus, bus_fixed_generation=fixed if fixed.any() else fixed[:0], warnings=warnings)


def flow_setting(
    case: Case, reading: Reading, dispatch: GivenDispatch | None, reactive_limits: bool, share_slack: bool
) -> FlowSetting:
    unserved = case.runpp.unserved if case.runpp else 0j
    if case.runpp:
        case = _as_runpp_reads_it(case, dispatch, reactive_limits)
    reading, network = _priced_network(case, reading)
    if isinstance(dispatch, SetPoints):
        case = case_with(case, dispatch)
    elif dispatch:
        case = _at_stored_dispatch(case, network, dispatch)

    def problem_of(case: Case, network: Network) -> FlowProblem:
        problem = flow_problem(case, network, reactive_limits, share_slack)
        return with_roles_of(problem, dispatch) if isinstance(dispatch, SetPoints) else problem

    problem = problem_of(case, network)
    if not len(dead := network.buses.row[problem.island < 0]):
        return FlowSetting(case, reading, problem, unserved)
    others = f" and {len(dead) - 1} more" * (len(dead) > 1)
    notify(f"the power flow leaves out what no slack supplies: bus {case.bus[dead[0], Bus.BUS_I]:.0f}{others}")
    bus = case.bus.copy()
    bus[dead, Bus.BUS_TYPE] = BusType.NONE
    case, unserved = replace(case, bus=bus), unserved + complex(*bus[dead, Bus.PD : Bus.GS].sum(axis=0))
    return FlowSetting(case, reading, problem_of(case, build_network(case, reading)), unserved)


def _priced_network(case: Case, reading: Reading) -> tuple[Reading, Network]:
    """A power flow needs no costs. The reading's objective is "cost" only if the case has some that can be used."""
    unpriced = replace(reading, objective="loss")
    if not len(case.gencost):
        return unpriced, build_network(case, unpriced)
    try:
        return reading, build_network(case, reading)
    except CaseError as error:
        network = build_network(case, unpriced)
        notify(f"the power flow has no cost: {error}")
        return unpriced, network


def _as_runpp_reads_it(case: Case, dispatch: GivenDispatch | None, reactive_limits: bool) -> Case:
    """In a dispatch of an optimal power flow, fixed static generators keep to their limits."""
    assert case.runpp
    data, branch, dcline = case.runpp, case.branch.copy(), case.runpp.with_dcline_power(case.dcline)
    branch[:, Branch.RATE_A] = np.where(branch[:, Branch.RATE_A] == 0, data.nominal_rating, branch[:, Branch.RATE_A])
    fixed = case.bus_fixed_generation
    if data.beyond_limits.any() and not isinstance(dispatch, Result | Case):
        fixed = case.extension("bus_fixed_generation") + data.beyond_limits * [1, not reactive_limits]
    warnings = (*(text for text in case.warnings if text not in data.moot_warnings), *data.warnings)
    bus, gen = case.bus.copy(), case.gen.copy()
    for table, columns, (as_read, own) in (
        (bus, [Bus.VMIN, Bus.VMAX], data.voltage_limits),
        (gen, [Gen.PMIN, Gen.PMAX], data.active_limits),
    ):
        # A limit that was changed after the reading stays.
        table[:, columns] = np.where(table[:, columns] == as_read, own, table[:, columns])
    return replace(case, bus=bus, gen=gen, branch=branch, dcline=dcline, bus_fixed_generation=fixed, warnings=warnings)


def _at_stored_dispatch(case: Case, network: Network, dispatch: Result | Case) -> Case:
    """The case with the outputs and voltages of a result or a solved case as its set-points, and as its start."""
    if isinstance(dispatch, Result):
        point = solution_point(network, case, require_dispatch(dispatch))
    else:
        point = stored_point(network, case, dispatch)
        settings = [Branch.TAP, Branch.SHIFT, Branch.BR_STATUS]
        if not (
            np.array_equal(dispatch.branch[:, settings], case.branch[:, settings])
            and np.array_equal(np.sort(dispatch.bus[:, Bus.BS]), np.sort(case.bus[:, Bus.BS]))
        ):
            notify(f"{dispatch.source} has other taps, shunts or branches than the case, whose own are taken")
    bus, gen, dcline, injections = case.bus.copy(), case.gen.copy(), case.dcline.copy(), network.injections
    bus[network.buses.row, Bus.VM], bus[network.buses.row, Bus.VA] = point.vm, np.degrees(point.va)
    p, q = injections.powers(point.u * network.base_mva)
    units, terminals = np.split(np.column_stack([p, q, point.vm[injections.bus]]), [len(injections.gen_row)])
    gen[injections.gen_row[:, None], [Gen.PG, Gen.QG, Gen.VG]] = units
    sending, receiving = np.split(terminals, 2)
    dcline[injections.dcline_row[:, None], [DcLine.PF, DcLine.QF, DcLine.VF]] = sending * [-1, 1, 1]
    dcline[injections.dcline_row[:, None], [DcLine.PT, DcLine.QT, DcLine.VT]] = receiving
    return replace(case, bus=bus, gen=gen, dcline=dcline)
