"""Power flows whose solution is known from the circuit's own laws, on networks with shifters, ties and wide angles."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from bnb.flows.no_solution import verdict_on
from bounding.notices import collecting_notices
from bounding.power_flow.enclosing import enclosing_network
from bounding.power_flow.equations import Equations
from bounding.power_flow.solution import solve_flow
from bounding.power_flow.stating import flow_problem
from bounding.stop import Stop
from cases.problem.build import build_network
from cases.problem.feasibility import residuals
from cases.problem.stored_point import stored_point
from cases.tables.columns import Bus, BusType, DcLine, Gen
from cases.tables.reading import Reading
from cases.trusted.basics import Rejected
from scripts.checks.planted.networks import planted_network
from tests.support import case_of

SEEDS = [seed for seed in range(90) if planted_network(seed).regular]


def planted_flow(seed, **options):
    """The problem at the planted point's set-points, and that point. Every other generator's bus holds its voltage."""
    planted = planted_network(seed)
    bus, gen, dcline = (planted.fields[name].copy() for name in ("bus", "gen", "dcline"))
    at = gen[:, Gen.GEN_BUS].astype(int) - 1
    bus[at[::2], Bus.BUS_TYPE], bus[0, Bus.BUS_TYPE], gen[:, Gen.VG] = BusType.PV, BusType.REF, bus[at, Bus.VM]
    dcline[:, [DcLine.VF, DcLine.VT]] = bus[dcline[:, :2].astype(int) - 1, Bus.VM]
    case = case_of(planted.fields | {"bus": bus, "gen": gen, "dcline": dcline})
    network = build_network(case, Reading("loss", "pglib", planted.flow_limit, dclines=True))
    with collecting_notices():
        return flow_problem(case, network, **options), stored_point(network, case, case)


def with_varying_loads(problem, point, seed):
    """Loads that vary with the voltage, and are the planted ones at the planted point."""
    buses = problem.network.buses
    shares = np.random.default_rng(seed).uniform(0, 0.5, (2, len(buses)))
    extra = buses.load * (1 - 1 / (1 + shares[0] * (point.vm - 1) + shares[1] * (point.vm**2 - 1)))
    tables = problem.network.problem.tables
    bus = tables["bus"].copy()
    bus["PD"], bus["QD"] = bus["PD"] - 100 * extra.real, bus["QD"] - 100 * extra.imag
    stated = replace(problem.network.problem, tables=tables | {"bus": bus})
    network = replace(problem.network, buses=replace(buses, load=buses.load - extra), problem=stated)
    return replace(
        problem, circuit=type(problem.circuit)(network, problem.circuit.closed), load_shares=shares * (1 + 1j)
    )


@pytest.mark.parametrize("share_slack", [False, True])
def test_newton_finds_the_planted_state_from_nearby(share_slack):
    with_ties = 0
    for seed in SEEDS:
        problem, point = planted_flow(seed, share_slack=share_slack)
        network, is_slack = problem.network, np.isin(np.arange(len(point.vm)), problem.slack_groups()[0])
        # Across a jumper, a larger error would drive a huge current.
        error = 1e-9 if abs(network.branches.impedance).min() < 1e-3 else 1e-3
        state = solve_flow(replace(problem, vm=problem.vm * (1 + error), va=problem.va + error * ~is_slack))
        assert state.steps or len(point.vm) == 1 or error < 1e-3
        assert state.point.voltage == pytest.approx(point.voltage * state.point.voltage[0] / point.voltage[0], abs=1e-6)
        balance = [found.amount.max() for found in residuals(network, state.point) if found.kind.endswith("balance")]
        assert max(balance) < 1e-5, seed
        with_ties += (problem.circuit.node != np.arange(len(point.vm))).any()
    assert with_ties > 3


@pytest.mark.parametrize("seed", SEEDS[:12])
def test_the_jacobian_is_the_slope_of_the_mismatch(seed):
    problem, point = planted_flow(seed, share_slack=bool(seed % 2))
    equations = Equations(with_varying_loads(problem, point, seed))
    x, random = equations.start(), np.random.default_rng(seed)
    row, column, value = equations.slopes(x, np.arange(len(point.vm)))
    jacobian, step = sparse.csr_array((value, (row, column))), 1e-6 * random.normal(size=len(x)) * equations.free
    change = (equations.mismatch(x + step) - equations.mismatch(x - step)) / 2
    assert (abs(change - jacobian @ step) <= 1e-6 * (abs(jacobian) @ abs(step)) + 1e-13).all()


@pytest.mark.parametrize("kind", ["plain", "reactive_limits", "share_slack", "varying loads"])
def test_a_power_flow_with_a_solution_is_never_proved_to_have_none(kind):
    tried = 0
    for seed in SEEDS[:25]:
        options = {kind: True} if "_" in kind else {}
        problem, point = planted_flow(seed, **options)
        if not (point.vm.min() > 0.5 and point.vm.max() < 1.5):
            continue
        problem = with_varying_loads(problem, point, seed) if kind == "varying loads" else problem
        # The slack must make up for this, and under reactive limits no voltage need be held.
        power = problem.power - 0.3 * problem.slack_groups()[2]
        voltage = problem.voltage + 0.02 * (kind == "reactive_limits") * np.isfinite(problem.reactive_limits).any(
            axis=0
        )
        problem = replace(problem, power=power, voltage=voltage)
        with collecting_notices():
            assert verdict_on(problem, "", Stop(), 10).status == "undecided", seed
        try:
            tried += bool(enclosing_network(problem))
        except Rejected:
            continue
    assert tried > 15
