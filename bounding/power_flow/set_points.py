"""A user's set-points in a power flow, and the state that they lead to."""

from dataclasses import replace

import numpy as np

from bounding.power_flow.problem import FlowProblem
from bounding.power_flow.solution import solve_from_either_start
from bounding.power_flow.stating import flow_problem, reactive_ranges_at
from cases.problem.point import Point, turned_angles
from cases.tables.case import Case
from cases.tables.columns import Gen
from cases.tables.set_points import SetPoints
from cases.trusted.problem.network import Network


def case_with(case: Case, given: SetPoints) -> Case:
    """The case with these set-points in its table. Where none is given, it keeps its own."""
    gen, columns = case.gen.copy(), [Gen.PG, Gen.QG, Gen.VG]
    gen[:, columns] = np.where(np.isnan(given).T, gen[:, columns], np.transpose(given))
    return replace(case, gen=gen)


def with_roles_of(problem: FlowProblem, given: SetPoints) -> FlowProblem:
    """Whatever its bus's type, a unit with a VG holds it, and one with only a QG gives that. A slack stays one.

    A dispatchable load follows its power factor instead.
    """
    network, voltage, power = problem.network, problem.voltage.copy(), problem.power.copy()
    _, qg, vg = (
        np.pad(
            column[network.injections.gen_row],
            (0, len(power) - len(network.injections.gen_row)),
            constant_values=np.nan,
        )
        for column in given
    )
    of_node, holds = np.full(len(problem.island), np.nan), ~np.isnan(vg) & problem.running
    of_node[problem.unit_node[holds]] = vg[holds]
    follows = ~np.isnan(voltage) & ~np.isnan(of_node[problem.unit_node])
    voltage[follows] = of_node[problem.unit_node[follows]]
    voltage[holds] = vg[holds]
    voltage[np.isnan(vg) & ~np.isnan(qg) & (problem.slack == 0)] = np.nan
    loads = network.problem.tables["power_factor"]
    loads = loads[problem.slack[loads["GEN"]] == 0]
    voltage[loads["GEN"]], power.imag[loads["GEN"]] = np.nan, power.real[loads["GEN"]] * loads["Q"] / loads["P"]
    return replace(problem, power=power, voltage=voltage, reactive_ranges=reactive_ranges_at(network, power.real))


def completed_point(case: Case, network: Network, given: SetPoints) -> Point:
    """The state of the case's own `network` at these set-points. Raises `NotConverged`.

    The equations are those of the optimal power flow: loads are constant, and an island has the references that it has
    there. DC lines keep the case's set-points.
    """
    if case.runpp:
        case = replace(case, dcline=case.runpp.with_dcline_power(case.dcline))
    problem = with_roles_of(flow_problem(case_with(case, given), network), given)
    at, reference = network.injections.bus, network.buses.reference
    has_reference = np.isin(problem.unit_island, problem.unit_island[(problem.slack > 0) & reference[at]])
    slack = problem.slack * (reference[at] | ~has_reference)
    point = solve_from_either_start(replace(problem, slack=slack, load_shares=0 * problem.load_shares)).point
    return replace(point, va=turned_angles(network.buses, point.va))
