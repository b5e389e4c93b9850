"""The checker keeps every selection's points, and rejects what a forged proof says of choices."""

import tracemalloc
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import bnb
from bnb.api.read_case import chosen_reading
from cases.problem.build import build_network
from cases.tables.columns import Branch, Cost, Gen
from cases.trusted.basics import Rejected
from cases.trusted.grid import Grid
from cases.trusted.intervals import Range
from cases.trusted.lower_bound.rows import Deriver
from cases.trusted.lower_bound.switches import _OF_BOX, _OF_LIMITS, _PARTS
from cases.trusted.lower_bound.variables import Variables
from cases.trusted.problem.build import network_of
from cases.trusted.problem.choices import decided
from cases.trusted.problem.tables import table
from cases.trusted.records import Record
from scripts.checks.forged import fuzz
from scripts.checks.forged.editing import bytes_of, records_of
from tests.checker_rows import quantities_at, rows_hold, variables_at
from tests.small_cases import branch, bus, case, gen
from tests.support import boxes_around, case_of, planted_with_choices

LINES = {"table": "branch", "column": "BR_STATUS"}
FLOW = {"table": "branch", "id": 1, "column": "PF"}
TAP = {"table": "branch", "id": 1, "column": "TAP", "values": [0.95, 1, 1.05]}


def deriver_of(network, box=None):
    grid, nothing, pairs = Grid(network), np.zeros(0, int), network.pairs
    x = Variables(grid, pairs.ratio, pairs.shift, nothing, network.branches.jumpers, nothing, False)
    return Deriver(x, None, Range(box.lo.copy(), box.hi.copy()) if box else grid.root_box())


def rows_of(deriver, name, places):
    """A clique has the plain voltages of its buses."""
    places = np.array(places)
    notes = {"parent": 0 * places, "scale": np.ones(places.shape), "real": 0.0 * places, "imaginary": 0.0 * places}
    return deriver.rows(name, Record("bound", {}, {name: places} | {f"{name} {k}": v for k, v in notes.items()}))


def some_place(network, name, random):
    """A condition, or for one switch: its two buses, its pair, or a bus or an end, alone or in the network."""
    if name.startswith("condition"):
        return random.integers(len(network.conditions))
    count = len(network.switches)
    pair = (end := random.integers(2 * count)) % count
    if "clique" in name:
        return [pair, pair + count]
    if "angle" in name or "lifted" in name:
        return pair
    return end if "/" in name or "cancelled" in name else network.switches.ends[end]


def test_every_row_of_choices_that_a_proof_can_name_keeps_the_planted_point():
    """The solver uses only some of them."""
    names = [f"{part}/{kind}" for part, kind in product(_PARTS, _OF_BOX + _OF_LIMITS)]
    names += ["condition min", "condition max", "active cancelled", "reactive cancelled"]
    names += ["flow limit", "current limit", "active limit max", "current"]
    names += ["margin flow limit", "margin current", "margin active min", "margin active max"]
    accepted, random = Counter(), np.random.default_rng(0)
    # The last seeds have a margin of ratings on current.
    for seed in [*range(32), 68, 172]:
        network, point = planted_with_choices(seed)
        if not len(network.switches):
            continue
        for box in list(boxes_around(network, point, seed, 3))[1:]:
            deriver = deriver_of(network, box)
            quantities = quantities_at(deriver.x, variables_at(deriver.x, network, point))
            for name in names:
                with suppress(Rejected), np.errstate(all="ignore"):
                    rows = rows_of(deriver, name, [some_place(network, name, random)])
                    assert rows_hold(rows, quantities), (seed, name)
                    accepted[name] += 1
    never = {f"open/{kind}" for kind in _OF_LIMITS} | {"flow limit", "current limit", "active limit max"}
    assert set(names) - set(accepted) == never


@pytest.mark.parametrize(
    ("name", "column", "value", "options", "twins"),
    [
        ("gen", Gen.PG, 5, {}, 2),
        ("gen", Gen.QMAX, 400, {}, 1),
        ("gen", Gen.GEN_STATUS, 0, {"max_changes": 1}, 1),
        ("gen", Gen.QC2MAX, 50, {}, 1),
        ("gencost", Cost.COST, 21, {}, 1),
        ("gencost", Cost.COST + 1, 1, {}, 1),
        ("branch", Branch.RATE_A, 90, {}, 1),
        ("branch", Branch.ANGMAX, 20, {}, 1),
        ("gen", Gen.PG, 0, {"constraints": [{"constraint": "a", **FLOW, "factor": 1, "max": 9}]}, 1),
        ("gen", Gen.PG, 0, {"controls": [TAP]}, 1),
    ],
)
def test_twins_are_put_in_order_only_if_the_problem_cannot_tell_them_apart(name, column, value, options, twins):
    unit = [*gen(1, 0, 100), 0, 100, -500, 500, -500, 500, *[0] * 5]
    fields = case([bus(1), bus(2, (50, 0))], [unit] * 2, [branch(1, 2, 0, 0.1)] * 2)
    fields[name][0, column] = value
    units = [{"table": "gen", "id": number, "column": "GEN_STATUS"} for number in (1, 2)]
    options = options | {"controls": [LINES, *units, *options.get("controls", ())]}
    assert (build_network(case_of(fields), chosen_reading(options, [])).links.kind == "twins").sum() == twins


def five_bus_network(**options):
    return build_network(bnb.read_case("five-bus"), chosen_reading({"controls": [LINES, TAP]} | options, []))


@pytest.mark.parametrize(
    ("name", "places", "reason"),
    [
        ("whole/flow limit", [0], "needs a branch that is closed"),
        ("open/flow limit", [0], "is unknown"),
        ("closed/active balance", [0], "is unknown"),
        ("closed/open/voltage min", [0], "is unknown"),
        ("half/voltage min", [0], "is unknown"),
        ("closed/voltage min", [12], "names what is not there"),
        ("closed/clique", [[0, 7]], "a product that the record lacks"),
        ("flow limit", [0], "no such flow limit"),
        ("condition min", [-1], "a condition has no such row"),
    ],
)
def test_a_row_that_does_not_hold_in_every_state_is_rejected(name, places, reason):
    with pytest.raises(Rejected, match=reason):
        rows_of(deriver_of(five_bus_network()), name, places)


def test_a_huge_clique_of_a_switch_is_rejected_before_it_takes_memory():
    deriver = deriver_of(five_bus_network())
    tracemalloc.start()
    try:
        with pytest.raises(Rejected, match="shape"):
            rows_of(deriver, "closed/clique", np.zeros((1, 300), int))
        assert tracemalloc.get_traced_memory()[1] < 1e6
    finally:
        tracemalloc.stop()


def with_cell(name, column, row, value):
    def altered(tables):
        tables[name][column][row] = value

    return altered


def statuses_in_reverse(tables):
    """The rows of a switch would then take another's injections, or none."""
    tables["control"]["PLACE"][1:] = tables["control"]["PLACE"][:0:-1].copy()


@pytest.mark.parametrize(
    ("alter", "reason"),
    [
        (statuses_in_reverse, "out of order"),
        (with_cell("choice", "VALUE", 0, 0.9), "out of its control's range"),
        (with_cell("choice", "VALUE", 0, 1), "choices repeat"),
        (with_cell("choice", "VALUE", 0, np.nan), "VALUE of the choice table"),
        (with_cell("choice", "CONTROL", -1, 7), "CONTROL of the choice table"),
        (with_cell("choice", "CHANGE", 0, 0), "two settings of its own"),
        (with_cell("choice", "VALUE", 3, 0.5), "not a choice of 0 or 1"),
        (lambda tables: tables.update(choice=tables["choice"][:-2]), "not a choice of 0 or 1"),
        (with_cell("change_limit", "MOST", 0, -1), "MOST of the change_limit table"),
        (lambda tables: tables.update(change_limit=table("change_limit", [1, 2])), "too many choices"),
        (with_cell("branch", ["BR_R", "BR_X"], 2, (0, 1e-7)), "a jumper cannot be switched"),
        (with_cell("bus", ["VMIN", "VMAX"], 4, (-np.inf, np.inf)), "no voltage limits"),
    ],
)
def test_tables_of_choices_that_break_an_assumption_are_rejected(alter, reason):
    problem = five_bus_network(max_changes=1).problem
    tables = {name: rows.copy() for name, rows in problem.tables.items()}
    alter(tables)
    with pytest.raises(Rejected, match=reason):
        network_of(replace(problem, tables=tables))


@pytest.mark.parametrize(
    ("rows", "reason"),
    [
        ([1, 4, 6, 8, 10, 12], "no one value"),
        ([1, 3, 4, 8, 10, 12, 14], "no one value"),
        ([0, 3, 6, 8, 10, 12, 14], "too many changes"),
    ],
)
def test_a_selection_must_give_each_control_one_value_within_the_limit_on_changes(rows, reason):
    problem = five_bus_network(max_changes=1).problem
    assert len(decided(problem, np.array([1, 3, 6, 8, 10, 12, 14])).tables["branch"]) == 5
    with pytest.raises(Rejected, match=reason):
        decided(problem, np.array(rows))


def test_a_box_proves_no_cost_for_another_selection(tmp_path):
    path = tmp_path / "proof"
    bnb.solve("five-bus", controls=[LINES], proof=path, workers=1, node_limit=1)
    records = records_of(path.read_bytes())
    assert bnb.verify(path).proved_upper_bound < 17552
    records[0].arrays["choices"][0] ^= 1
    path.write_bytes(bytes_of(records))
    verdict = bnb.verify(path)
    assert (verdict.verified, verdict.proved_upper_bound) == (True, None)


def test_altered_proofs_with_choices_verify_no_false_bound(tmp_path):
    proofs, tally = fuzz.honest_proofs_with_choices(tmp_path, 1), Counter()
    assert [fault for seed in range(40) for fault in fuzz.faults(seed, proofs, tmp_path / "altered", tally)] == []
    assert min(tally["rejected"], tally["compared with a feasible point"]) > 3
