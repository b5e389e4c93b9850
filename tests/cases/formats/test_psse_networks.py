"""Branches of RAW files, against circuits that are written out here in ohms and kV."""

import cmath
import itertools
import math

import numpy as np
import pytest

import bnb
from cases.tables.columns import Branch, Bus
from tests.raw_text import case_from, has_warning, line, proved_generation, transformer, triangle, with_more

BUS_KV, NOMINAL_KV, WINDING_KV, SHIFTS = (220, 110, 20), (231, 115, 21), (240, 112, 20.5), (4, -2, 30)
# From each winding to the next: the impedance in per unit of the windings' voltages, and its MVA base.
MEASURED, OWN_MVA = (0.004 + 0.12j, 0.006 + 0.07j, 0.005 + 0.09j), (150, 50, 40)
NO_LOAD_W, EXCITING_CURRENT = 90_000, 0.006


def admittance_matrix(case, kept):
    """That of the case's first `kept` buses. The others are eliminated."""
    row_of = {number: row for row, number in enumerate(case.bus[:, Bus.BUS_I])}
    matrix = np.diag(case.bus[:, Bus.GS] + 1j * case.bus[:, Bus.BS]) / case.base_mva
    for branch, shunt in zip(case.branch, case.extension("branch_shunt"), strict=True):
        y, ends = 1 / complex(*branch[2:4]), [row_of[number] for number in branch[:2]]
        turns = cmath.rect(branch[Branch.TAP] or 1, math.radians(branch[Branch.SHIFT]))
        own = [[(y + complex(*shunt[:2])) / abs(turns) ** 2, -y / turns.conjugate()], [-y / turns, y]]
        matrix[np.ix_(ends, ends)] += np.array(own) * branch[Branch.BR_STATUS]
    return matrix[:kept, :kept] - matrix[:kept, kept:] @ np.linalg.solve(matrix[kept:, kept:], matrix[kept:, :kept])


def circuit(count, factors=(1, 1, 1), on_pairs=False):
    """The transformer's matrix in per unit on 100 MVA, from its short-circuit tests referred to 1 kV."""
    ohms = [z / mva * (f if on_pairs else 1) for z, mva, f in zip(MEASURED, OWN_MVA, factors, strict=True)]
    if count == 2:
        inner = np.array([[1, -1], [-1, 1]]) / (ohms[0] * factors[0])
    else:
        legs = np.linalg.solve([[1, 1, 0], [0, 1, 1], [1, 0, 1]], ohms) * (1 if on_pairs else np.array(factors))
        inner = np.diag(1 / legs) - np.outer(1 / legs, 1 / legs) / (1 / legs).sum()
    shifts = SHIFTS if count == 3 else (SHIFTS[0], 0)
    through = np.array(BUS_KV[:count]) / WINDING_KV[:count] * np.exp(-1j * np.radians(shifts))
    matrix = np.outer(through.conj(), through) * inner / 100
    matrix[0, 0] += magnetising_siemens() * BUS_KV[0] ** 2 / 100
    return matrix


def magnetising_siemens():
    g, size = (mva / NOMINAL_KV[0] ** 2 for mva in (NO_LOAD_W / 1e6, EXCITING_CURRENT * OWN_MVA[0]))
    return complex(g, -math.sqrt(size**2 - g**2))


def nameplate(count, cw=1, cz=1, cm=1, more=({}, {}, {}), **fields):
    """The sections of a file that has that transformer alone, stated under these codes."""
    impedances = [
        number
        for z, mva in zip(MEASURED[: 1 if count == 2 else 3], OWN_MVA, strict=False)
        for number in (
            *[(z.real * 100 / mva, z.imag * 100 / mva), (z.real, z.imag), (z.real * mva * 1e6, abs(z))][cz - 1],
            mva,
        )
    ]
    windings = [
        {"WINDV": kv / (base, 1, nominal)[cw - 1], "NOMV": nominal, "ANG": shift} | own
        for kv, base, nominal, shift, own in zip(WINDING_KV[:count], BUS_KV, NOMINAL_KV, SHIFTS, more, strict=False)
    ]
    y = magnetising_siemens() * BUS_KV[0] ** 2 / 100
    fields |= dict(zip(("MAG1", "MAG2"), (y.real, y.imag) if cm == 1 else (NO_LOAD_W, EXCITING_CURRENT), strict=True))
    return {
        "bus": [line("bus", I=k + 1, BASKV=BUS_KV[k], IDE=1 if k else 3) for k in range(count)],
        "machine": [line("machine", I=1)],
        "transformer": transformer(impedances, *windings, I=1, J=2, K=3 * (count == 3), CW=cw, CZ=cz, CM=cm, **fields),
    }


def power_flow(matrix, loads):
    """The MW that the first bus, at 1 per unit, gives when the others draw these loads."""
    voltage = no_load = -np.linalg.solve(matrix[1:, 1:], matrix[1:, 0])
    for _ in range(100):
        voltage = no_load - np.linalg.solve(matrix[1:, 1:], (np.array(loads) / 100 / voltage).conj())
    return 100 * (matrix @ np.append(1, voltage))[0].real


def line_matrix(size, *ends):
    matrix = np.zeros((size, size), complex)
    for pair in ends:
        matrix[np.ix_(pair, pair)] += np.array([[1, -1], [-1, 1]]) / (0.02 + 0.08j)
    return matrix


@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.parametrize("version", range(29, 36))
def test_every_way_to_state_a_transformer_gives_its_circuit(tmp_path, version, count):
    for codes in itertools.product((1, 2, 3), (1, 2, 3), (1, 2)):
        case = case_from(tmp_path, nameplate(count, *codes), version)
        assert admittance_matrix(case, count) == pytest.approx(circuit(count), rel=1e-11), codes


@pytest.mark.parametrize("count", [2, 3])
def test_a_transformer_has_the_losses_of_its_circuit(tmp_path, count):
    loads = [50 + 15j, 12 + 4j][: count - 1]
    sections = nameplate(count, 2, 3, 2)
    sections["bus"][0] = line("bus", I=1, BASKV=220, IDE=3, NVHI=1, NVLO=1)
    sections["bus"][1:] = [line("bus", I=k + 1, BASKV=BUS_KV[k], NVLO=0.8) for k in range(1, count)]
    sections["load"] = [line("load", I=k, PL=load.real, QL=load.imag) for k, load in enumerate(loads, 2)]
    generation, result = proved_generation(case_from(tmp_path, sections), tmp_path)
    assert generation == pytest.approx(power_flow(circuit(count), loads), abs=1e-5)
    assert count == 2 or result.solution["bus"][-1]["vm"] < 0.91


def test_a_star_point_has_no_voltage_limit(tmp_path):
    windings = [{"WINDV": 1.6}] * 3
    star = transformer([0.002, 0.04, 100] * 3, *windings, I=1, J=2, K=3)
    generation, result = proved_generation(case_from(tmp_path, triangle(line=[], transformer=star)), tmp_path)
    matrix = (3 * np.eye(3) - 1) / (3 * (0.001 + 0.02j) * 1.6**2)
    assert generation == pytest.approx(power_flow(matrix, [60 + 20j, 30 + 10j]), abs=1e-5)
    assert result.solution["bus"][-1]["vm"] == pytest.approx(0.61, abs=0.01)


@pytest.mark.parametrize(("status", "dead"), [(0, ()), (2, (4,)), (1, (4, 5)), (4, (4, 5))])
def test_a_star_with_one_winding_or_none_carries_nothing(tmp_path, status, dead):
    buses = [line("bus", I=number, IDE=4 if number in dead or status == 2 else 1) for number in (4, 5)]
    star = transformer([0.002, 0.04, 100] * 3, {}, {}, {}, I=3, J=4, K=5, STAT=status)
    case = case_from(tmp_path, with_more(triangle(), bus=buses, transformer=star))
    expected = power_flow(line_matrix(3, (0, 1), (1, 2), (0, 2)), [60 + 20j, 30 + 10j])
    assert bnb.solve(case, objective="loss", workers=1).upper_bound == pytest.approx(expected, abs=1e-4)


def test_shunts_of_lines_and_transformers_go_with_their_status(tmp_path):
    lines = [line("line", I=1, J=2, GI=0.01, BI=0.2, GJ=0.02, BJ=-0.1, RATE1=90)]
    sections = triangle(line=lines, transformer=transformer([0, 0.1], {}, {}, I=1, J=3, MAG1=0.03, MAG2=-0.04))
    case = case_from(tmp_path, sections)
    assert case.branch_shunt.tolist() == [[0.01, 0.2, 0.02, -0.1], [0.03, -0.04, 0, 0]]
    assert not case.bus[:, [Bus.GS, Bus.BS]].any()


@pytest.mark.parametrize(("kind", "shunts"), [(1, [20, 0, 0, -10]), (4, [0, 0, 0, 0])])
def test_the_shunts_of_an_unrated_line_are_at_its_buses_if_it_is_live(tmp_path, kind, shunts):
    more = {"bus": [line("bus", I=4, IDE=kind)], "line": [line("line", I=1, J=4, BI=0.2, BJ=-0.1)]}
    case = case_from(tmp_path, with_more(triangle(), **more))
    assert case.bus[:, Bus.BS].tolist() == shunts
    assert has_warning(case, "shunts of unrated lines") == (kind == 1)


@pytest.mark.parametrize(
    ("version", "table", "factor"),
    [
        (30, ["7, 1.0,1.0, 1.2,1.44, 0,0, 0,0"], 1 + 2.2 * (240 / 220 - 1)),
        (33, ["7, -10,1.5, 0,1.0, 10,1.25"], 1.1),
        (33, ["7, 0.9,1.2, 1.0,0.8"], 0.8),
        (34, ["7, -10,1.5, 0,1.0, 10,1.25"], 1.1),
        (34, ["7, 0,1,0, 8,1.2,0.1, 0,0,0"], 1.1 + 0.05j),
        (35, ["6, 1,1,0, 1.1,1,0", "7" + "".join(f",{t},2,0" for t in range(-6, 0)), "0,1,0, 8,1.2,0.1"], 1.1 + 0.05j),
        (35, ["7" + "".join(f",{t},{1 + t / 10},0" for t in range(6)), "0,0,0", "8, 1,1,0, 1.1,1,0, 0,0,0"], 1.4),
    ],
)
def test_a_correction_table_scales_the_impedance_by_tap_or_by_angle(tmp_path, version, table, factor):
    case = case_from(tmp_path, nameplate(2, 2, 2, more=({"TAB": 7}, {})) | {"table": table}, version)
    assert admittance_matrix(case, 2) == pytest.approx(circuit(2, (factor, 1, 1)))
    assert has_warning(case, "beyond their impedance correction table") == (factor == 0.8)


@pytest.mark.parametrize(("zcod", "factors"), [(0, (1.04, 1, 1.3)), (1, (1.04, 1, 1.04))])
def test_zcod_says_which_impedances_of_three_windings_are_corrected(tmp_path, zcod, factors):
    sections = nameplate(3, more=({"TAB": 1, "COD": 3}, {}, {"TAB": 1}), ZCOD=zcod)
    case = case_from(tmp_path, sections | {"table": ["1, 0,1,0, 40,1.4,0, 0,0,0"]}, 35)
    assert admittance_matrix(case, 3) == pytest.approx(circuit(3, factors, on_pairs=zcod))


def test_a_missing_table_is_a_warning_and_a_bad_one_is_refused(tmp_path):
    sections = nameplate(2, more=({"TAB": 7}, {}))
    assert has_warning(case_from(tmp_path, sections | {"table": ["3, 1,1"]}), "not corrected", "table 7")
    for version, table in ((33, "7, 0.9,1.1,0, 1.1,0.9,0, 0,0,0"), (35, "7, 0.9,1.1, 1,1, 1.1,0.9")):
        with pytest.raises(bnb.CaseError, match=r"line \d+, impedance correction data: .* two or more points"):
            case_from(tmp_path, sections | {"table": [table]}, version)


def test_ties_in_a_ring_join_their_buses(tmp_path):
    ties = [line("line", I=i, J=j, R=0, X=0) for i, j in ((3, 4), (4, 5), (5, 3))]
    more = {"bus": [line("bus", I=4), line("bus", I=5)], "load": [line("load", I=5, PL=11, QL=3)], "line": ties}
    generation, _ = proved_generation(case_from(tmp_path, with_more(triangle(), **more)), tmp_path)
    assert generation == pytest.approx(power_flow(line_matrix(3, (0, 1), (1, 2), (0, 2)), [60 + 20j, 41 + 13j]))


def test_a_star_leg_that_is_zero_up_to_rounding_is_a_tie(tmp_path):
    assert 0.1 + 0.2 - 0.3 != 0
    star = transformer([0.01, 0.1, 100, 0.03, 0.3, 100, 0.02, 0.2, 100], {}, {}, {}, I=1, J=2, K=3)
    case = case_from(tmp_path, triangle(line=[], transformer=star))
    assert case.branch_tie.ravel().tolist() == [1, 0, 0]
    apart = [np.array([[1, -1], [-1, 1]]) / z for z in (0.01 + 0.1j, 0.02 + 0.2j)]
    expected = power_flow(apart[0], [60 + 20j]) + power_flow(apart[1], [30 + 10j])
    assert proved_generation(case, tmp_path)[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("xfrrat", "nxfrat", "kind"), [(0, 0, None), (1, 1, "current"), (0, 1, "mixed"), (1, 0, "mixed")]
)
def test_the_first_line_says_which_ratings_are_currents(tmp_path, xfrrat, nxfrat, kind):
    """Two machines at 1.05 per unit send what a lossless line and transformer allow. A dear one gives the rest."""
    buses = [line("bus", I=k, IDE=3 if k == 3 else 2, NVHI=1.05, NVLO=1.05) for k in (1, 2, 3)]
    sections = {
        "bus": buses,
        "load": [line("load", I=3, PL=200)],
        "machine": [line("machine", I=k) for k in (1, 2, 3)],
        "line": [line("line", I=1, J=3, R=0, X=0.1, RATE1=50)],
        "transformer": transformer([0, 0.1], {"RATE1": 70}, {}, I=2, J=3),
    }
    case = case_from(tmp_path, sections, head=f"0,100,33,{xfrrat},{nxfrat},50")
    assert case.settings.get("flow_limit") == kind
    (tmp_path / "costs.csv").write_text("c1\n0\n0\n1\n")
    options = {"costs": tmp_path / "costs.csv"}
    result = bnb.solve(case, workers=1, proof=tmp_path / "proof", **options)
    currents = np.array([0.5 / (1 if nxfrat else 1.05), 0.7 / (1 if xfrrat else 1.05)])
    sent = 105 * currents * np.sqrt(1 - (0.1 * currents / 2.1) ** 2)
    assert result.upper_bound == pytest.approx(200 - sent.sum(), abs=1e-3)
    assert bnb.verify(case, tmp_path / "proof", **options).verified
