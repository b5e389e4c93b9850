"""Tightening under an aim: when the aim falls, and that bounds, proofs and checkpoints cover what it cuts off."""

import math
import random
import shutil
import warnings
from types import SimpleNamespace

import pytest

import bnb
from bnb.search.loop import Search
from bnb.search.scheduling.aims import Aims
from bnb.storage.journal import Journal
from cases.problem.cost_values import total_cost
from scripts.checks.random_cases import planted_case
from tests.support import FIVE_BUS_COST, SAMPLES

SAD, SAD_COST = "pglib_opf_case24_ieee_rts__sad", 76917.969


def aims_over_time(gap_at, seconds):
    """The gap that is aimed at after each second, under an incumbent of 100 with a tolerance of 0.01."""
    stop, aim, gaps = SimpleNamespace(remaining=seconds), math.inf, []
    aims = Aims(stop)
    for now in range(1, 100):
        stop.remaining = seconds - now
        gaps.append(100 - (aim := aims.lowered(aim, 100 - gap_at(now), 100, 0.01)))
    return gaps


@pytest.mark.parametrize(("rate", "seconds"), [(0.0, math.inf), (0.1, 100)])
def test_the_aim_stays_at_the_tolerance_with_no_limit_or_while_the_gap_closes_in_time(rate, seconds):
    assert aims_over_time(lambda now: 2 * math.exp(-rate * now), seconds) == pytest.approx([0.0099] * 99)


def test_the_aim_comes_to_meet_a_bound_that_stands_still_in_a_few_stages():
    gaps = aims_over_time(lambda now: 2.0, 100)
    assert gaps == sorted(gaps)
    assert (gaps[10] < 0.05, 1.8 < gaps[-1] < 2) == (True, True)
    assert 5 < len(set(gaps)) < 25


@pytest.fixture
def stages(monkeypatch):
    """Aims lie a random way from the bound to the incumbent. The list gets the lower bound of each rest."""
    rests, aimed, chance = [], Journal.aimed, random.Random(0)

    def noting(journal, node, rest):
        rests.append(rest.lower)
        aimed(journal, node, rest)

    monkeypatch.setattr(Journal, "aimed", noting)
    monkeypatch.setattr(Aims, "_gap_at_limit", lambda _, aim, lower, upper: (upper - lower) * chance.uniform(0.3, 1))
    return rests


def assert_proved(case, result, proof):
    verdict = bnb.verify(case, proof)
    assert verdict.verified
    assert verdict.lower_bound >= result.lower_bound - 1e-9 * abs(result.lower_bound)


def test_a_search_in_stages_closes_and_is_proved(stages, tmp_path):
    result = bnb.solve(SAD, proof=tmp_path / "proof")
    assert len(set(stages)) > 2
    assert (result.status, result.warnings) == ("optimal", [])
    assert result.lower_bound <= SAD_COST
    assert len({move["aim"] for move in result.moves}) > 3
    assert_proved(SAD, result, tmp_path / "proof")


@pytest.mark.parametrize("seed", range(12))
def test_no_stage_passes_a_planted_point(stages, tmp_path, seed):
    case, reading, network, point = planted_case(seed)
    options = {"relaxation": "soc", "gap": 1e-3, "node_limit": 3, "time_limit": 4, "proof": tmp_path / "proof"}
    result = bnb.solve(case, flow_limit=reading.flow_limit, **options)
    assert result.lower_bound <= total_cost(network.costs, point.u)
    assert_proved(case, result, tmp_path / "proof")


@pytest.mark.parametrize("reports", [1, 4, 9])
def test_a_run_that_stops_within_a_stage_is_proved_and_resumes(stages, monkeypatch, tmp_path, reports):
    files, run, left = {"proof": tmp_path / "proof", "checkpoint": tmp_path / "saved"}, Search.run, reports

    def stopping(search, report, announce):
        def counting(search):
            nonlocal left
            report(search)
            if stages and not (left := left - 1):
                search._stop.expire()

        return run(search, counting, announce)

    monkeypatch.setattr(Search, "run", stopping)
    first = bnb.solve(SAD, **files)
    assert (first.status, bool(stages)) == ("time_limit", True)
    assert_proved(SAD, first, files["proof"])
    second = bnb.solve(SAD, resume=files["checkpoint"], **files)
    assert second.status == "optimal"
    assert first.lower_bound < second.lower_bound <= SAD_COST
    assert_proved(SAD, second, files["proof"])


def test_an_exception_while_an_aim_falls_leaves_the_costlier_points_in_the_checkpoint(monkeypatch, tmp_path):
    def failing(journal, node, rest):
        raise RuntimeError("struck")

    with monkeypatch.context() as patch, pytest.raises(RuntimeError, match="struck"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        patch.setattr(Journal, "aimed", failing)
        bnb.solve(SAD, gap=1e-3, checkpoint=tmp_path / "saved", proof=tmp_path / "proof")
    result = bnb.solve(SAD, gap=1e-5, resume=tmp_path / "saved")
    assert SAD_COST * (1 - 1.01e-5) <= result.lower_bound <= SAD_COST


def test_a_smaller_gap_goes_on_from_the_box_that_the_aim_had_not_cut(tmp_path):
    files = {"proof": tmp_path / "proof", "checkpoint": tmp_path / "saved"}
    first = bnb.solve(SAD, gap=1e-3, **files)
    assert first.gap == pytest.approx(0.99e-3)
    second = bnb.solve(SAD, gap=1e-5, resume=files["checkpoint"], **files)
    assert SAD_COST * (1 - 1.01e-5) <= second.lower_bound <= SAD_COST
    assert_proved(SAD, second, files["proof"])


def test_a_margin_aims_at_its_own_tolerance():
    result = bnb.margin("pglib_opf_case5_pjm", of="load", relaxation="soc")
    assert result.status == "optimal"
    assert {move["aim"] is None for move in result.moves} == {True, False}


def test_a_checkpoint_of_format_2_keeps_its_aims_and_steps(tmp_path):
    shutil.copytree(SAMPLES / "checkpoint-2-steps", tmp_path / "saved")
    result = bnb.solve("five-bus", resume=tmp_path / "saved" / "run", gap=1e-6, proof=tmp_path / "proof")
    assert FIVE_BUS_COST * (1 - 2e-6) <= result.lower_bound <= FIVE_BUS_COST * (1 + 1e-7)
    assert_proved("five-bus", result, tmp_path / "proof")
