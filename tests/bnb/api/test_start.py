import numpy as np
import pandas as pd
import pytest

import bnb
from scripts.checks.power_flow.set_points import best_set_points
from tests.support import FIVE_BUS_COST


@pytest.fixture(scope="module")
def best():
    return best_set_points(bnb.solve("five-bus", workers=1))


def distance(solution, pg, vg):
    voltage = {bus["id"]: bus["vm"] for bus in solution["bus"]}
    found = np.array([[gen["pg"] / 100, voltage[gen["bus"]]] for gen in solution["gen"]]).T
    return np.linalg.norm(found - [pg / 100, vg])


def test_a_power_flow_completes_feasible_set_points(best):
    start = bnb.solve("five-bus", start=tuple(best)).start
    assert (start["feasible"], start["repaired"], start["cost"]) == (True, None, pytest.approx(FIVE_BUS_COST))
    assert 0 <= start["gap"] <= 1e-4


def test_a_results_table_of_generators_is_a_start():
    table = bnb.solve("five-bus").tables()["gen"]
    assert bnb.solve("five-bus", start=table).start["feasible"]


def test_set_points_that_are_off_get_the_nearest_feasible_dispatch(best, tmp_path, command):
    pg, vg = (best * [[1.002], [1.002]]).astype(np.float32).astype(float)
    pd.DataFrame({"gen": range(1, 6), "PG": pg, "VG": vg}).to_csv(tmp_path / "mine.csv", index=False)
    status, out, _ = command("solve", "five-bus", "--start", tmp_path / "mine.csv", "--json", tmp_path / "r.json")
    result = bnb.load_result(tmp_path / "r.json")
    start, repaired = result.start, result.start["repaired"]
    assert (status, start["feasible"], "repaired" in out) == (0, False, True)
    alone = bnb.flow("five-bus", tmp_path / "mine.csv")
    assert [start["cost"], start["violation"]] == pytest.approx([alone.cost, alone.violation])
    assert repaired["gap"] == pytest.approx(1 - result.lower_bound / repaired["cost"])
    assert repaired["distance"] == pytest.approx(distance(repaired["solution"], pg, vg))
    assert repaired["distance"] < distance(result.solution, pg, vg)
    checked = bnb.check("five-bus", bnb.Result(**vars(result) | {"solution": repaired["solution"]}))
    assert (checked.feasible, checked.cost) == (True, pytest.approx(repaired["cost"]))


def test_the_repair_is_as_near_as_the_geometry_allows():
    """The two units of one bus give 60 MW together, over no branch. Only the second is over its limit."""
    bus = [[1, 3, 60, 0, 0, 0, 1, 1, 0, 1, 1, 1.1, 0.9]]
    gen = [[1, 0, 0, 9, -9, 1, 100, 1, most, 0] for most in (100, 30)]
    fields = {"version": "2", "baseMVA": 100, "bus": bus, "gen": gen, "branch": [], "gencost": [[2, 0, 0, 2, 1, 0]] * 2}
    start = bnb.solve(fields, start={"PG": [20, 40], "VG": [1.13, 1.13]}).start
    assert start["violation"] == pytest.approx(0.1)
    assert start["repaired"]["distance"] == pytest.approx(np.linalg.norm([0.1, 0.1, 0.03, 0.03]), abs=1e-6)


def test_set_points_with_no_power_flow_are_still_repaired(best):
    result = bnb.solve("five-bus", start={"PG": best[0] * [1, 1, 1, 1, 1000], "VG": best[1]})
    assert (result.start["cost"], result.start["feasible"]) == (None, False)
    assert result.start["repaired"]["violation"] < 1e-6
    assert any("no power flow was found" in text for text in result.warnings)


def test_a_generator_at_a_load_bus_holds_the_voltage_that_it_is_given(best):
    case = bnb.read_case("five-bus").changed("bus", "BUS_TYPE", 3, set=1)
    assert bnb.solve(case, start=tuple(best)).start["feasible"]


def test_an_infeasible_case_has_no_repair(best):
    result = bnb.solve(bnb.read_case("five-bus").changed("bus", "PD", scale=2), start=tuple(best))
    assert (result.status, result.start["repaired"], result.start["gap"]) == ("infeasible", None, None)


@pytest.mark.parametrize(
    "controls",
    [[{"table": "gen", "column": "GEN_STATUS"}], [{"table": "bus", "id": 2, "column": "BS", "min": 0, "max": 9}]],
)
def test_a_repair_with_controls(best, controls):
    result = bnb.solve("five-bus", start=tuple(best * 1.01), controls=controls, gap=0.05)
    repaired = result.start["repaired"]
    assert (repaired["violation"] < 1e-6, repaired["distance"] < 0.07, bool(repaired["controls"])) == (True,) * 3


def test_set_points_of_a_pandapower_network():
    from scripts.checks.pandapower_networks import random_network

    net = random_network(2)
    net.dcline["in_service"] = False
    # Set-points do not say how the units of one bus share its Q.
    net.poly_cost[["cq1_eur_per_mvar", "cq2_eur_per_mvar2"]] = 0.0
    net["pwl_cost"] = net.pwl_cost[net.pwl_cost.power_type == "p"]
    best = bnb.solve(net)
    start = bnb.solve(net, start=tuple(best_set_points(best))).start
    assert (start["repaired"] or start)["cost"] == pytest.approx(best.upper_bound, rel=1e-4)


def test_a_batch_judges_the_set_points_of_each_scenario(best, tmp_path):
    pg, vg = best[:, None] * np.array([[1], [1.01]])
    loads = pd.DataFrame({"bus 2 PD": [300, 290]}, pd.Index(["usual", "low"], name="scenario"))
    apart = bnb.batch("five-bus", loads, tmp_path / "apart", start={"PG": pg, "VG": vg}).table()
    columns = {f"gen {k + 1} {name}": own[:, k] for name, own in (("PG", pg), ("VG", vg)) for k in range(5)}
    bnb.batch("five-bus", loads.assign(**columns), tmp_path / "together")
    together = pd.read_csv(tmp_path / "together/summary.csv", index_col="scenario")
    alone = bnb.solve(bnb.read_case("five-bus").changed("bus", "PD", 2, set=290), start=(pg[1], vg[1])).start
    for table in (apart, together, bnb.load_batch(tmp_path / "apart").table()):
        assert table.start_feasible.tolist() == [True, False]
        assert table.loc[
            "low", ["start_cost", "start_violation", "repaired_cost", "repaired_distance"]
        ].tolist() == pytest.approx(
            [alone["cost"], alone["violation"], alone["repaired"]["cost"], alone["repaired"]["distance"]]
        )
        assert table.repaired_gap["low"] > 0 and table.start_gap["usual"] <= 1e-4

    solved = []
    pg[1, 2] += 1
    bnb.batch("five-bus", loads, tmp_path / "apart", start={"PG": pg, "VG": vg}, progress=solved.append)
    assert [row["scenario"] for row in solved] == ["low"]
