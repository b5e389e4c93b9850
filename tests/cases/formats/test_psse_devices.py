"""Machines, loads, STATCOMs and DC lines of RAW files."""

import math

import numpy as np
import pytest

import bnb
from cases.tables.columns import Bus, Cost, DcLine, Gen
from tests.raw_text import case_from, has_warning, line, proved_generation, saved, triangle, with_more

# Q over P at a power factor of 0.96.
SHARE = 0.28 / 0.96


def generation_with(folder, **injections):
    """The least generation of the triangle, with loads of minus these powers at the buses `at2` and `at3`."""
    loads = [line("load", I=int(at[2:]), PL=-power.real, QL=-power.imag) for at, power in injections.items()]
    return bnb.solve(case_from(folder, with_more(triangle(), load=loads)), objective="loss", workers=1).upper_bound


@pytest.mark.parametrize("version", [33, 35])
@pytest.mark.parametrize(
    ("fields", "q"),
    [
        ({"WMOD": 1, "QT": 2}, 2),
        ({"WMOD": 2, "WPF": 0.96}, 24 * SHARE),
        ({"WMOD": 2, "WPF": -0.96, "PB": 24}, 24 * SHARE),
        ({"WMOD": 2, "WPF": 1}, 0),
        ({"WMOD": 3, "WPF": 0.96}, 24 * SHARE),
        ({"WMOD": 3, "WPF": -0.96, "PB": 24}, -24 * SHARE),
        ({"WMOD": 4, "QG": -3}, -3),
    ],
)
def test_wmod_gives_a_machine_its_reactive_limits(tmp_path, version, fields, q):
    expected = generation_with(tmp_path, at2=complex(24, q)) + 24
    case = case_from(tmp_path, with_more(triangle(), machine=[line("machine", I=2, PT=24, **fields)]), version)
    assert proved_generation(case, tmp_path)[0] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(("mode", "factor", "sign"), [(2, 0.96, 1), (3, 0.96, 1), (3, -0.96, -1)])
def test_reactive_limits_follow_the_dispatched_power(tmp_path, mode, factor, sign):
    """The first machine is free but too small, so the second gives only part of its range."""
    machines = [line("machine", I=1, PT=70), line("machine", I=2, PT=200, PB=-9999, WMOD=mode, WPF=factor)]
    (tmp_path / "costs.csv").write_text("c1\n0\n1\n")
    path, options = saved(tmp_path, triangle(machine=machines)), {"costs": tmp_path / "costs.csv"}
    result = bnb.solve(path, workers=1, proof=tmp_path / "proof", **options)
    second = result.solution["gen"][1]
    assert 20 < second["pg"] < 22
    assert second["qg"] == pytest.approx(sign * SHARE * second["pg"], abs=1e-3)
    assert has_warning(result, "keep the sign of the file's PG") == (mode == 2)
    assert bnb.verify(path, tmp_path / "proof", **options).proved_upper_bound == pytest.approx(second["pg"])


def test_a_pump_is_no_dispatchable_load(tmp_path):
    expected = generation_with(tmp_path, at2=5j)
    case = case_from(tmp_path, with_more(triangle(), machine=[line("machine", I=2, PT=0, PB=-30, QT=5, QB=0)]))
    assert proved_generation(case, tmp_path)[0] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(("stored", "runs"), [({}, False), ({"PG": 5}, False), ({"PG": 30, "QG": 10}, True)])
def test_a_machine_at_a_load_bus_runs_only_if_the_stored_state_needs_it(tmp_path, stored, runs):
    case = case_from(tmp_path, with_more(triangle(), machine=[line("machine", I=3, **stored)]))
    assert case.gen[:, Gen.GEN_STATUS].tolist() == [1, runs]
    assert has_warning(case, "of type 1, run," if runs else "of type 1, do not run", "bus 3")


@pytest.mark.parametrize(("stored", "runs", "q"), [({"QG": 4}, False, 10), ({"PG": 30, "QG": 4}, True, 6)])
def test_a_statcom_does_not_vouch_for_a_machine_at_its_load_bus(tmp_path, stored, runs, q):
    """The voltages are flat, so bus 3 must cover its own load. The STATCOM can give all of its Q."""
    loads = [line("load", I=3, PL=stored.get("PG", 0), QL=10)]
    sections = with_more(triangle(load=loads, facts=[line("facts", I=3)]), machine=[line("machine", I=3, **stored)])
    gen = case_from(tmp_path, sections).gen
    assert (gen[1, Gen.GEN_STATUS], gen[2, Gen.QG]) == (runs, q)


@pytest.mark.parametrize("reactance", [0, 1e-4])
def test_the_stored_state_is_balanced_across_a_tie(tmp_path, reactance):
    """The load of bus 3 is fed through the tie, which leaves no trace in the voltages."""
    more = {"bus": [line("bus", I=4)], "line": [line("line", I=3, J=4, R=0, X=reactance)]}
    more |= {"machine": [line("machine", I=4, PG=30, QG=4)], "facts": [line("facts", I=4)]}
    gen = case_from(tmp_path, with_more(triangle(), **more)).gen
    assert (gen[1, Gen.GEN_STATUS], gen[2, Gen.QG]) == (1, 6)


def test_distributed_generation_is_kept_apart_from_its_load(tmp_path):
    loads = [line("load", I=2, PL=60, QL=20, DGENP=25, DGENQ=5, DGENF=1), line("load", I=3, PL=30, DGENP=9)]
    case = case_from(tmp_path, triangle(load=loads), 34)
    assert case.bus[:, [Bus.PD, Bus.QD]].tolist() == [[0, 0], [60, 20], [30, 0]]
    assert case.bus_fixed_generation.tolist() == [[0, 0], [25, 5], [0, 0]]


@pytest.mark.parametrize("version", [30, 33, 35])
def test_a_statcom_follows_the_machines_as_a_source_of_q(tmp_path, version):
    facts = [line("facts", I=2, MODE=0), line("facts", I=3, SHMX=6)]
    case = case_from(tmp_path, triangle(bus=[line("bus", I=k) for k in (1, 2, 3)], facts=facts), version)
    assert case.gen[1:, [Gen.GEN_BUS, Gen.PMIN, Gen.PMAX, Gen.QMIN, Gen.QMAX]].tolist() == [[3, 0, 0, -6, 6]]
    assert has_warning(case, "STATCOMs", "at 1 per unit")


def test_a_statcom_is_named_and_needs_no_cost(tmp_path):
    expected = generation_with(tmp_path, at3=12j)
    path = saved(tmp_path, triangle(facts=[line("facts", I=3, SHMX=6)] * 2 + [line("facts", I=2, SHMX=0)]))
    tables = "gen,c1\n1,2\n", "c1\n2\n0\n0\n0\n", "MODEL,STARTUP,SHUTDOWN,NCOST,c1,c0\n2,0,0,2,2,0\n"
    for table in tables:
        (tmp_path / "costs.csv").write_text(table)
        result = bnb.solve(path, costs=tmp_path / "costs.csv", workers=1)
        assert result.upper_bound == pytest.approx(2 * expected, abs=1e-4)
    assert [gen.get("element") for gen in result.solution["gen"]] == [None, *["STATCOM"] * 3]
    assert len(bnb.read_case(path, ignore="facts").gen) == 1


def test_costs_of_q_stay_with_their_machines_beside_a_statcom(tmp_path):
    (tmp_path / "costs.csv").write_text("MODEL,STARTUP,SHUTDOWN,NCOST,c1,c0\n2,0,0,2,7,0\n2,0,0,2,3,0\n")
    case = bnb.read_case(saved(tmp_path, triangle(facts=[line("facts", I=3)])), costs=tmp_path / "costs.csv")
    assert case.gencost[:, Cost.COST].tolist() == [7, 0, 3, 0]
    assert has_warning(case, "machines' Q, and not of the STATCOMs")


def bridge_power(firing, dc_kv, current, ohms):
    """What two six-pulse bridges draw, from the fundamental of one phase's current, which is sampled."""
    firing, drop = math.radians(firing), 3 / math.pi * ohms * current
    line_kv = (dc_kv / 2 + drop) / math.cos(firing) * math.pi / (3 * math.sqrt(2))
    angle = np.linspace(0, math.pi, 200_001)[:-1] + firing

    def taken_over(since):
        rise = (math.cos(firing) - np.cos(np.maximum(since, firing))) * line_kv / (math.sqrt(2) * ohms)
        return np.where(since > firing + 1, current, np.minimum(rise, current))

    wave = taken_over(angle) - taken_over(angle - 2 * math.pi / 3)
    fundamental = math.sqrt(2) * np.mean(wave * np.exp(-1j * (angle - math.pi / 3)))
    return 2 * math.sqrt(3) * line_kv * fundamental.conjugate()


@pytest.mark.parametrize("version", [30, 35])
@pytest.mark.parametrize(
    "schedule",
    [{"SETVL": 50.2}, {"SETVL": -50}, {"MDC": 2, "SETVL": 200}, {"SETVL": 50.2, "VSCHD": 251, "RCOMP": 5}],
)
def test_two_terminal_converters_carry_their_schedule_and_absorb_q(tmp_path, version, schedule):
    """Each schedule is 200 A, from 251 kV to 250 kV."""
    link = [line("dc", **schedule), line("bridge", IP=1), line("bridge", IP=2, ANMN=18, ANMX=25)]
    buses = [line("bus", I=k) for k in (1, 2, 3)]
    row = case_from(tmp_path, triangle(bus=buses, dc=link), version).dcline[0]
    assert row[[DcLine.PMIN, DcLine.PMAX, DcLine.LOSS0, DcLine.LOSS1]] == pytest.approx([50.2, 50.2, 0.2, 0])
    drawn = [bridge_power(angle, kv, 0.2, 9) for angle, kv in ((20, 251), (15, 251), (25, 250), (18, 250))]
    assert np.real(drawn) == pytest.approx([50.2, 50.2, 50, 50], rel=1e-4)
    assert row[DcLine.QMINF : DcLine.LOSS0] == pytest.approx(-np.imag(drawn), rel=1e-4)


def test_the_lowest_tap_limits_the_q_of_a_converter_whose_angle_is_free(tmp_path):
    """With no overlap, the power factor is the DC voltage over that at no load."""
    link = [line("dc", SETVL=-50), *(line("bridge", IP=k, ANMX=90, XC=0, TMN=0.8) for k in (1, 2))]
    power_factor = 250 / (2 * 1.35047 * 1.1 * 110 / 0.8)
    row = case_from(tmp_path, triangle(dc=link)).dcline[0]
    assert row[DcLine.QMINT] == pytest.approx(-50 * math.tan(math.acos(power_factor)), rel=1e-4)


def test_a_converter_without_commutating_reactance_may_absorb_no_q(tmp_path):
    expected = generation_with(tmp_path, at2=50) + 50.2
    link = [line("dc", SETVL=-50), line("bridge", IP=1), line("bridge", IP=2, XC=0)]
    case = case_from(tmp_path, triangle(dc=link))
    assert case.dcline[0, [DcLine.QMINT, DcLine.QMAXT]] == pytest.approx([-50 * math.tan(math.radians(20)), 0])
    assert case.dcline[0, DcLine.QMAXF] < -13
    assert has_warning(case, "XC is 0", "may absorb no Q")
    assert proved_generation(case, tmp_path)[0] == pytest.approx(expected, abs=1e-3)
    assert any("two-terminal DC converters supply Q" in found.cause for found in case.misreadings)


def test_a_two_terminal_line_is_solved_as_the_loads_that_it_is(tmp_path):
    expected = generation_with(tmp_path, at2=complex(50, -bridge_power(15, 250, 0.2, 9).imag)) + 50.2
    link = [line("dc", SETVL=-50), line("bridge", IP=1, ANMX=90), line("bridge", IP=2, ANMX=90)]
    generation, result = proved_generation(case_from(tmp_path, triangle(dc=link)), tmp_path)
    assert generation == pytest.approx(expected, abs=1e-3)
    assert has_warning(result, "DC lines' schedules (1)")


def cable(holder=(), follower=()):
    return [
        line("vsc"),
        line("converter", **{"IBUS": 1, "TYPE": 1, "DCSET": 100, "ALOSS": 100, "MINLOSS": 700} | dict(holder)),
        line("converter", **{"IBUS": 2, "TYPE": 2, "DCSET": 48, "ALOSS": 400, "BLOSS": 1.2} | dict(follower)),
    ]


@pytest.mark.parametrize(
    ("follower", "q"),
    [({"MAXQ": 5}, 5), ({"SMAX": 50}, 14), ({"IMAX": 50_000 / 110 / 3**0.5}, 14), ({"MODE": 2, "ACSET": -0.96}, -14)],
)
def test_a_vsc_line_has_its_losses_and_its_limits(tmp_path, follower, q):
    """500 A leave at 100 kV and arrive at 98 kV. The converters lose 0.7 MW, their least, and 1 MW."""
    expected = generation_with(tmp_path, at2=complex(48, q)) + 50.7
    case = case_from(tmp_path, triangle(vsc=cable(follower=follower)))
    generation, result = proved_generation(case, tmp_path)
    assert generation == pytest.approx(expected, abs=1e-4)
    assert result.solution["dcline"][0]["index"] == "CABLE"
    assert has_warning(case, "current limits of VSC converters") == ("IMAX" in follower)


def test_a_vsc_line_sends_from_the_converter_that_draws(tmp_path):
    """500 A leave at 102 kV and arrive at 100 kV."""
    row = case_from(tmp_path, triangle(vsc=cable(follower={"DCSET": -52}))).dcline[0]
    assert row[[DcLine.F_BUS, DcLine.T_BUS, DcLine.PF, DcLine.PT]] == pytest.approx([2, 1, 52, 49.3])


def test_a_solved_file_gets_the_q_that_it_does_not_store(tmp_path):
    devices = {"vsc": cable(holder={"MINQ": 0, "MAXQ": 0}), "facts": [line("facts", I=3)]}
    solution = bnb.solve(case_from(tmp_path, triangle(**devices)), objective="loss", workers=1).solution
    buses = [
        line("bus", I=bus["id"], IDE=3 if bus["id"] == 1 else 1, VM=bus["vm"], VA=bus["va"]) for bus in solution["bus"]
    ]
    case = case_from(tmp_path, triangle(bus=buses, **devices))
    assert case.gen[1, Gen.QG] == pytest.approx(solution["gen"][1]["qg"], abs=1e-3)
    assert case.dcline[0, DcLine.QT] == pytest.approx(solution["dcline"][0]["qt"], abs=1e-3)


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ({"facts": [line("facts", I=2, J=3)]}, r"FACTS data \(a device with a series link\).*--ignore facts"),
        ({"vsc": cable(holder={"TYPE": 0})}, "TYPE 0 and 2.*--ignore vsc"),
        ({"vsc": cable(follower={"SMAX": 40})}, "does not fit its rating of 40 MVA.*--ignore vsc"),
        ({"vsc": cable(follower={"DCSET": 900})}, "resistance is too large"),
        ({"machine": [line("machine", I=2, WMOD=2, WPF=0)]}, "generator data: WPF is 0"),
        ({"induction": ["3,'1',1"]}, "induction machine.*--ignore induction"),
    ],
)
def test_what_has_no_model_is_refused_by_name_and_line(tmp_path, more, cause):
    with pytest.raises(bnb.CaseError, match=rf"line \d+, .*{cause}"):
        case_from(tmp_path, with_more(triangle(), **more))


@pytest.mark.parametrize("closed", [0, 1])
def test_a_bus_that_open_switches_split_is_a_warning(tmp_path, closed):
    nodes, terminals = ["1,'A',2,1", "2,'B',2,1", "0"], ["2,1,'L','1'", "2,2,'B',1,'1'", "0"]
    station = ["1,'YARD',0,0,0.1", *nodes, f"1,2,'1','COUPLER',2,{closed},1,0.0001", "0", *terminals]
    case = case_from(tmp_path, triangle(substation=station), 35)
    assert has_warning(case, "open switches split", "bus 2") == (not closed)
