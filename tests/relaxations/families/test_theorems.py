"""The papers' tables and theorems, each under its own assumptions."""

from functools import cache
from itertools import pairwise

import pytest

import bnb
from cases.errors import InputError
from cases.problem.cost_values import total_cost
from cases.tables.columns import Branch
from relaxations.registry import CUTS, RELAXATIONS
from scripts.benchmarks.paper_tables import COFFRIN, coffrin_gap
from scripts.checks.random_cases import planted_case, random_case
from tests.support import five_bus_fields, needs_shared, shared_rows

MESHED = ["three-bus", "five-bus", "pglib_opf_case14_ieee__sad", "pglib_opf_case30_as__sad", 0, 2, 4]
SMALL = ["three-bus", "five-bus"]


@cache
def gap(case, relaxation):
    """Random cases have shifters and parallel branches, and r, x > 0."""
    return bnb.bound(random_case(case) if isinstance(case, int) else case, relaxation).gap


@pytest.mark.parametrize(
    ("chain", "cases"),
    [
        (["cp", "nf", "soc", "tcr", "stcr", "sdp"], [*MESHED, "pglib_opf_case30_ieee__api"]),
        (["soc", "determinant", "sdp"], [*MESHED, "pglib_opf_case73_ieee_rts__sad"]),
        (["soc", "qc"], MESHED),
        (["dsos", "sdsos", "moment"], SMALL),
        (["dsos:2", "sdsos:2", "moment"], SMALL),
        (["sdp", "moment:1", "moment"], SMALL),
    ],
)
def test_each_relaxation_is_at_least_as_strong_as_the_last_and_sometimes_stronger(chain, cases):
    for weak, strong in pairwise(chain):
        gains = [gap(case, weak) - gap(case, strong) for case in cases]
        assert min(gains) > -1e-5, (weak, strong)
        assert max(gains) > 1e-4 or weak == "moment:1", (weak, strong)


@pytest.mark.parametrize("case", ["three-bus", "five-bus", "pglib_opf_case14_ieee__sad", 2])
@pytest.mark.parametrize(
    ("one", "other"), [("sdp", "sdp-dense"), ("sdp", "sdp-real"), ("sdp", "nsdr"), ("soc", "sdsos")]
)
def test_equivalent_relaxations_agree(case, one, other):
    assert gap(case, other) == pytest.approx(gap(case, one), abs=1e-5)


@pytest.mark.parametrize("case", SMALL)
def test_stcr_is_sdp_where_every_cycle_passes_the_reference(case):
    assert gap(case, "stcr") == pytest.approx(gap(case, "sdp"), abs=1e-5)


@pytest.mark.parametrize("case", ["pglib_opf_case3_lmbd", "pglib_opf_case5_pjm"])
def test_moments_close_the_gap_and_recover_the_voltages(case):
    result = bnb.bound(case, "moment")
    assert result.status == "optimal"
    assert bnb.bound(case, "sdp").gap > 3e-3
    recovered, local = result.exactness["bus"], result.solution["bus"]
    assert [bus["va"] for bus in recovered] == pytest.approx([bus["va"] for bus in local], abs=1e-2)


def test_exactness_names_what_is_wrong():
    soc, sdp = (bnb.bound("five-bus", name).exactness for name in ("soc", "sdp"))
    assert (soc["exact"], soc["bus"], sdp["exact"], sdp["rank"]) == (False, None, False, 2)
    assert soc["cycle_mismatch"] > 1
    assert bnb.bound("pglib_opf_case14_ieee", "sdp").exactness["exact"]


@pytest.mark.parametrize(("degrees", "relaxation"), [(d, name) for d, row in COFFRIN.items() for name in row])
def test_coffrins_table(degrees, relaxation):
    printed = COFFRIN[degrees][relaxation]
    unit = 10.0 ** -len(printed.split(".")[1])
    assert coffrin_gap(degrees, relaxation) == pytest.approx(float(printed), abs=unit)


@needs_shared
@pytest.mark.parametrize("case", ["case5", "case6ww", "case30"])
def test_binganes_tables(case):
    rows = [row for row in shared_rows("reference/tight_and_cheap.csv") if row["case"] == case]
    assert len(rows) == 2
    for row, name in ((row, name) for row in rows for name in ("soc", "tcr", "stcr", "sdp")):
        found = bnb.bound(case, name, objective=row["objective"]).gap
        assert 100 * found == pytest.approx(float(row[f"{name}_gap"]), abs=0.015)


def test_a_relaxation_with_forms_refuses_cuts_with_matrices():
    with pytest.raises(InputError, match="sdp-full cannot take cuts with matrices"):
        bnb.bound("five-bus", "sdp-full", cuts=list(CUTS))


@pytest.mark.parametrize("name", [name for name in RELAXATIONS if name != "sdp-full"])
def test_every_relaxation_takes_every_cut_and_stays_under_a_feasible_cost(name):
    for seed in (0, 3):
        case, reading, network, point = planted_case(seed)
        result = bnb.bound(case, name, cuts=list(CUTS), flow_limit=reading.flow_limit, time_limit=2)
        cost = total_cost(network.costs, point.u)
        assert result.lower_bound <= cost + 1e-9 * abs(cost)


@pytest.mark.parametrize("name", ["cp", "nf"])
def test_a_negative_resistance_may_create_power(name):
    data = five_bus_fields()
    data["branch"][:, Branch.BR_R] *= -10
    result = bnb.bound(data, name, objective="loss")
    assert result.lower_bound < result.upper_bound < 1000


@pytest.mark.parametrize("name", ["qc", "stcr", "determinant", "sdp-dense", "sdp-real", "nsdr", "sdsos", "moment:1"])
def test_the_search_converges(name):
    assert bnb.solve("three-bus", relaxation=name).status == "optimal"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("solve three-bus --relaxation nf", "no branching closes"),
        ("bound case1354pegase --relaxation sdp-dense", "GB of memory"),
        ("bound case1354pegase --relaxation moment", "GB of memory"),
        ("bound three-bus --relaxation dsos:3", "order 1 or 2"),
        ("bound three-bus --relaxation moment:all", "number of buses"),
        ("bound three-bus --relaxation soc:2", "nothing after a colon"),
    ],
)
def test_what_cannot_work_is_refused(command, arguments, cause):
    status, _, errors = command(*arguments.split())
    assert status == 2
    assert cause in errors
