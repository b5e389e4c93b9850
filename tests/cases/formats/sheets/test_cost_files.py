import numpy as np
import pytest

import bnb
from cases.tables.case import with_loads_apart
from tests.cases.formats.sheets.spreadsheets import saved_workbook
from tests.support import SAMPLES, THREE_BUS_COST

EARLIER = SAMPLES / "sheets-1"
BY_HEADING = "MODEL,NCOST,C2,C1,C0\n2,3,0.11,5,0\n2,3,0.085,1.2,0\n"


def read(tmp_path, text):
    (tmp_path / "costs.csv").write_text(text, "utf-8")
    return bnb.read_case("three-bus", costs=tmp_path / "costs.csv")


@pytest.mark.parametrize(
    "text",
    [
        "MODEL,NCOST,bus,C2,C1,C0\n2,3,1,0.11,5,0\n2,3,2,0.085,1.2,0\n2,3,3,0,0,0",
        "gen,bus,MODEL,NCOST,C0,C1,C2\n2.0,2,2,3,0,1.2,0.085\n1.0,1,2,3,0,5,0.11\n3.0,3,2,3,0,0,0",
        "bus,MODEL,NCOST,C2,C1,C0\n2,2,3,0.085,1.2,0\n3,2,3,0,0,0\n1,2,3,0.11,5,0",
        "MODEL,NCOST,COST3,year,COST1,COST2\n2,3,0,1990,0.11,5\n2,3,0,1991,0.085,1.2\n2,3,0,1992,0,0",
        "c2 ($/MW²h),c1 [USD/MWh],c_0\n0.11,5,0\n0.085,1.2,0\n0,0,0",
        "unit,c2,c1\n1,0.11,5\n2,0.085,1.2\n3,0,0",
        ",c2,c1\n1,0.085,1.2\n0,0.11,5\n2,0,0",
        "c2,c1,c0\n$0.11,$5.00,$0\n$0.085,$1.20,$0\n$0,$0,$0",
        "c2;c1\n0,11 €;5,00 €\n0,085 €;1,20 €\n0 €;0 €",
    ],
)
def test_every_layout_gives_the_same_costs(tmp_path, text):
    assert np.array_equal(read(tmp_path, text).gencost, bnb.read_case("three-bus").gencost)


@pytest.mark.parametrize(
    "headings", ["COST", "COST,,,note", "COST,6,7", "COST,COST_2,COST_3", "COST,Unnamed: 3,Unnamed: 4", "", "a2,a1,a0"]
)
def test_values_with_no_headings_of_their_own_are_in_matpowers_order(tmp_path, headings):
    rows = [["MODEL", "NCOST", *headings.split(",")], [2, 3, 0.11, 5, 0], [2, 3, 0.085, 1.2, 0], [2, 3, 0, 0, 0]]
    book = saved_workbook(tmp_path / "costs.xlsx", costs=[["Costs"], *rows])
    text = "\n".join(",".join(map(str, row)) for row in rows)
    for case in (read(tmp_path, text), bnb.read_case("three-bus", costs=book)):
        assert case.digest() == bnb.read_case("three-bus").digest()
        assert any("MATPOWER's order" in warning for warning in case.warnings) != headings.startswith("COST")


def test_a_short_row_of_matpowercaseframes_is_read_after_its_columns_have_moved(tmp_path):
    case = read(tmp_path, "C0,C1,C2,NCOST,MODEL\n0,4,23,2,2\n1,2,3,3,2\n0,23,0,2,2")
    assert case.gencost[:, 4:].tolist() == [[23, 4, 0], [3, 2, 1], [23, 0, 0]]


@pytest.mark.parametrize(
    ("row", "values", "warned"),
    [("2,2,0,23,4", [23, 4, 0], False), ("2,2,,23,0", [23, 0, 0], False), ("2,2,23,4,0", [23, 4, 0], True)],
)
def test_a_short_row_is_read_in_the_one_way_that_keeps_its_values(tmp_path, row, values, warned):
    case = read(tmp_path, BY_HEADING + row)
    assert (case.gencost[2, 4:].tolist(), bool(case.warnings)) == (values, warned)


def test_the_format_for_accounts_has_brackets_and_dashes(tmp_path):
    case = read(tmp_path, 'c1,c0\n($14.00)," $(1,250.50)"\n $-   ,(3)\n-$2,$-2')
    assert case.gencost[:, 5:].tolist() == [[-14, -1250.5], [0, -3], [-2, -2]]


def test_each_row_takes_the_columns_of_its_model(tmp_path):
    case = read(tmp_path, "MODEL,NCOST,Y1,X1,C0,C1,X2,Y2\n2,2,,,7,5,,\n1,2,0,10,,,300,900\n2,1,,,3,,,")
    assert case.gencost[:, 4:].tolist() == [[5, 7, 0, 0], [10, 0, 300, 900], [3, 0, 0, 0]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (BY_HEADING + "2,2,0,23,0", "row 4: NCOST is 2, and its values could start under C2 or end under C0"),
        (BY_HEADING + "2,4,0,23,0", "row 4: NCOST asks for more"),
        (BY_HEADING.replace("C1", "linear"), "missing beside C0, C2"),
        ("MODEL,NCOST,a,b\n" + "2,2,1,1\n" * 3, "columns of costs, named as C2"),
        ("MODEL,NCOST,a0,a1\n" + "2,2,1,1\n" * 3, "columns of costs, named as C2"),
        ("MODEL,NCOST\n" + "2,2,7,1,1\n" * 3, "more columns with no heading than NCOST"),
        ("MODEL,NCOST,COST\n" + "2,2,1,5,1\n" * 3, "decimal comma needs quotes"),
        ("c2 ($/kW2h),c1\n" + "1,1\n" * 3, "if it is c2 for P in MW"),
        ("gen,c1\nG2,5\nG1,6\nG3,7", "its names are out of order"),
        ("generator,c1\n2,5\n1,6\n3,7", "'GENERATOR' lists the generators in another order"),
        ("MODEL,NCOST,C0,C1,C2,C3\n" + "1,2,0,0,9,9\n" * 3, "MODEL is 1"),
        ("MODEL,c1,c0\n" + "1,2,3\n" * 3, "both MODEL and NCOST"),
        ("c1\n$1\n€2\n$3", r"in \$ and €"),
        ("c1\n5%\n1\n1", "percentage"),
        ("c1\n1,5\n1\n1", "decimal comma needs quotes"),
        ("gen,c1\n1,5\n2,5\n4,5", "no row for generator 3"),
        ("gen,bus,MODEL,NCOST,C0\n1,2,2,1,5\n2,1,2,1,5\n3,3,2,1,5", "row 2: generator 1 is at bus 1, not 2"),
    ],
)
def test_ambiguous_costs_are_refused(tmp_path, text, cause):
    with pytest.raises(bnb.CaseError, match=cause):
        read(tmp_path, text)


def test_a_column_of_buses_is_no_coefficient(tmp_path):
    costs = EARLIER / "bus-first.csv"
    assert bnb.solve("three-bus", costs=costs, proof=tmp_path / "p").upper_bound == pytest.approx(THREE_BUS_COST)
    assert bnb.verify("three-bus", tmp_path / "p", costs=costs).verified
    assert "took costs by the position" in bnb.verify("three-bus", EARLIER / "bus-first.proof", costs=costs).reason


def test_an_earlier_proof_stands_where_a_spare_column_did_no_harm():
    assert bnb.verify("three-bus", EARLIER / "bus-last.proof", costs=EARLIER / "bus-last.csv").verified


def test_an_earlier_proof_with_costs_stands_now_that_fixed_generation_is_apart():
    netted = bnb.read_case("three-bus")
    apart = with_loads_apart(netted, netted.bus[:, 2:4] + 8)
    assert apart.digest() != netted.digest()
    assert bnb.verify(apart, EARLIER / "bus-last.proof", costs=EARLIER / "bus-last.csv").verified
