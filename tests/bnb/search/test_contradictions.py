"""Whatever excludes a feasible point is named, and no bound rests on it."""

import csv
from dataclasses import replace

import numpy as np
import pytest

import bnb
from bnb.plugins import Interval, nonnegative
from bnb.search import tasks
from bnb.search.outcome import Outcome, Usage
from bounding.conic.known_point import KnownPoint
from bounding.narrowing.propagation import Propagator
from cases.problem.feasibility import largest_violation
from cases.problem.point import Point
from relaxations.lifting import stars
from relaxations.model import Model
from relaxations.registry import CUTS, RELAXATIONS
from tests.support import BRANCH_CUTS, FIVE_BUS_COST, boxes_around, five_bus_fields, planted, with_a_passive_bus


class Empty:
    name = "wrong"

    def rows(self, space, box):
        return [nonnegative("any kind", space.w - 2.0)]


class Dear(Empty):
    """It leaves feasible points, and cuts off the optimum, where the last unit gives 470 MW."""

    def rows(self, space, box):
        return [nonnegative("any kind", 1e-4 * (4.0 - space.u[4:5]))]


class OnlyInSmallBoxes(Dear):
    def rows(self, space, box):
        return super().rows(space, box) if box.angle.width.min() < 0.05 else []


class Separated(Empty):
    def rows(self, space, box):
        return []

    def separate(self, space, box, x):
        return 4.0 - space.u[4:5]


class NarrowVariable(Empty):
    def rows(self, space, box):
        output = space.variables("copy", lambda box: Interval(np.zeros(1), np.ones(1)), lambda point: point.u[4:5])
        return [nonnegative("any kind", output - space.u[4:5])]


def assert_named(result, kind, name):
    assert {"kind": kind, "name": name} in result.contradictions
    assert any(f"the {kind} '{name}' excludes a feasible point" in warning for warning in result.warnings)
    assert result.lower_bound is None or result.lower_bound < result.upper_bound


@pytest.mark.parametrize("family", [Empty, Dear, Separated, NarrowVariable, OnlyInSmallBoxes])
def test_solve_names_a_wrong_cut_and_closes_the_gap_without_it(family):
    result = bnb.solve("five-bus", cuts=["lifted", "flow-rlt", family()])
    assert_named(result, "cut family", "wrong")
    assert (result.status, result.settings["cuts"]) == ("optimal", ["lifted", "flow-rlt"])
    assert result.upper_bound == pytest.approx(FIVE_BUS_COST)


@pytest.mark.parametrize("family", [Empty, Dear, Separated, NarrowVariable])
def test_bound_names_a_wrong_cut_and_gives_the_bound_without_it(family):
    result = bnb.bound("five-bus", cuts=[family()])
    assert_named(result, "cut family", "wrong")
    assert (result.status, result.lower_bound) == ("bounded", bnb.bound("five-bus").lower_bound)


def test_a_study_names_a_wrong_cut_and_does_not_count_its_run(tmp_path):
    rows = bnb.study("five-bus", tmp_path, cuts=["none", [Dear()]]).rows
    assert [row["status"] for row in rows] == ["bounded", "failed"]
    assert "'wrong' excludes" in rows[1]["warnings"][0]
    assert "wrong excluded" in list(csv.DictReader((tmp_path / "results.csv").read_text().splitlines()))[1]["error"]
    assert "excludes a feasible point" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("command", [bnb.solve, bnb.bound])
def test_a_wrong_relaxation_is_replaced(command):
    result = command("five-bus", relaxation=Empty())
    assert_named(result, "relaxation", "wrong")
    assert result.settings["relaxation"] == "sdp"


@pytest.mark.parametrize("command", [bnb.solve, bnb.bound])
def test_a_cut_is_caught_by_a_point_that_is_found_after_it_was_used(command, monkeypatch):
    class Slight(Empty):
        def rows(self, space, box):
            return [nonnegative("any kind", 4.6 - space.u[4:5])]

    honest = tasks.LocalTask.run
    monkeypatch.setattr(
        tasks.LocalTask, "run", lambda task, workspace: honest(task, workspace) if task.start else Outcome(Usage())
    )
    assert_named(command("five-bus", cuts=["lifted", "flow-rlt", Slight()]), "cut family", "wrong")


def test_wrong_tightening_is_named_and_the_proof_holds_without_it(monkeypatch, tmp_path):
    def too_deep(model, box, entries, *rest):
        return box.narrowed(4 + box.layout.u.start, -np.inf, 4.0), box.ranges, 1, 0.01

    monkeypatch.setattr(tasks.tightening, "tighten", too_deep)
    # With no tolerance there is no aim, which would exclude the incumbent on purpose.
    files = {"proof": tmp_path / "proof", "checkpoint": tmp_path / "saved"}
    result = bnb.solve("five-bus", cuts=BRANCH_CUTS, gap=0, abs_gap=0, node_limit=3, **files)
    assert_named(result, "step", "tightening")
    assert bnb.verify("five-bus", tmp_path / "proof").lower_bound >= result.lower_bound


def test_wrong_propagation_leaves_no_bound_in_the_result_or_the_checkpoint(monkeypatch, tmp_path):
    with monkeypatch.context() as patch:
        patch.setattr(Propagator, "narrow", lambda self, box, rounds=1: box.narrowed(0, 2.0, 1.0))
        result = bnb.solve("five-bus", checkpoint=tmp_path / "saved")
    assert_named(result, "step", "propagation")
    assert (result.status, result.lower_bound) == ("stalled", None)
    assert bnb.solve("five-bus", resume=tmp_path / "saved").nodes > 0


@pytest.mark.parametrize("command", [bnb.solve, bnb.bound])
def test_a_wrong_safe_bound_is_not_hidden_by_the_incumbent(command, monkeypatch):
    monkeypatch.setattr("bounding.conic.lower_bound.safe_bound", lambda program, cost, z: 2 * FIVE_BUS_COST)
    result = command("five-bus")
    assert_named(result, "step", "safe bound")
    assert (result.status, result.lower_bound) == ("stalled", None)


def test_a_bound_that_the_tolerance_explains_is_no_contradiction():
    """The references are a little further apart than their branch allows, so only the tolerance admits a point."""
    fields = five_bus_fields()
    angles = {bus["id"]: bus["va"] for bus in bnb.solve(fields).solution["bus"]}
    fields["bus"][0, [1, 8]] = 3, angles[1]
    fields["branch"][1, 11:13] = -30, angles[1] - 1e-6
    result = bnb.solve(fields)
    assert (result.status, result.contradictions) == ("optimal", [])
    assert "only to the tolerance" in result.warnings[0]


def test_a_verdict_of_infeasible_says_that_it_rests_on_a_users_rows():
    fields = five_bus_fields()
    fields["bus"][:, 2] *= 10
    assert "only if your own rows are valid: wrong" in bnb.bound(fields, cuts=[Dear()]).warnings[-1]


@pytest.mark.parametrize("seed", range(25))
def test_a_point_within_the_tolerance_contradicts_no_valid_row(seed):
    network, exact = planted(seed)
    random = np.random.default_rng(seed)
    point = Point(*(part + 1e-9 * random.normal(size=len(part)) for part in (exact.vm, exact.va, exact.u)))
    point = replace(point, va=np.where(network.buses.reference, exact.va, point.va))
    assert largest_violation(network, point) > 1e-10
    model = Model(network, RELAXATIONS["sdp"], list(CUTS.values()))
    for box in boxes_around(network, exact, seed, 2):
        KnownPoint.of(network, point).examine_rows(model, box)


def test_a_wrong_equation_of_a_passive_bus_is_named(monkeypatch):
    recomputed = stars._recomputed

    def skewed(space, relations):
        form, error, notes = recomputed(space, relations)
        form.data[0] *= 1.01
        return form, error, notes

    monkeypatch.setattr(stars, "_recomputed", skewed)
    result = bnb.bound(with_a_passive_bus(), cuts="lifted,bus-current")
    assert_named(result, "cut family", "bus-current")
