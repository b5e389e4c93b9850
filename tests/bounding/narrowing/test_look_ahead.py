"""Scores come from the ranges that rows name, whatever the rows are called."""

from dataclasses import replace

import numpy as np
import pytest

import bnb
from bounding.backends.native.backend import Native
from bounding.conic.lower_bound import lower_bound
from bounding.narrowing.look_ahead import Multipliers, forecast, scores_of_ranges, shares_of_range_ends
from bounding.narrowing.selection import batches_by_place, buses_of, ranked_range_ends
from bounding.stop import Stop
from cases.problem.build import build_network
from relaxations.algebra.affine import Affine
from relaxations.algebra.intervals import Interval
from relaxations.algebra.rows import nonnegative
from relaxations.lifting.box import initial_box
from relaxations.model import Model
from relaxations.registry import CUTS, RELAXATIONS
from tests.support import five_bus_fields, network_of

SAD = "pglib_opf_case24_ieee_rts__sad"


class Renamed:
    """A built-in family's rows under other labels, with or without the ranges that they name."""

    def __init__(self, name, with_ranges=True):
        self.name, self.family, self.with_ranges = f"my {name}", CUTS[name], with_ranges

    def rows(self, space, box):
        rows = self.family.rows(space, box)
        return [replace(own, kind=own.kind[::-1], ranges=own.ranges if self.with_ranges else None) for own in rows]


def scored(cuts, share):
    """The bound's rise on a box that is narrower by this share, and the scores that foresee it."""
    model = Model(build_network(bnb.read_case(SAD)), RELAXATIONS["sdp"], cuts)
    program = model.program(box := model.space.initial)
    found = lower_bound(program, Native(), Stop())
    values = np.clip(model.coordinates(found.x, box), box.lo, box.hi)
    ahead = forecast(box, (box.ranges - values) * (1 - share) + values)
    scores = scores_of_ranges(model, box, ahead, [Multipliers.of(program, found.x, found.z)])
    return lower_bound(model.program(ahead), Native(), Stop()).lower - found.lower, scores[0]


def test_scores_sum_to_the_rise_in_the_bound_to_first_order():
    rise, scores = scored([CUTS["lifted"], CUTS["current"], CUTS["bus-current"]], 0.02)
    assert scores.sum() == pytest.approx(rise, rel=0.25)


def test_a_users_rows_are_scored_as_ours_are_if_they_name_their_ranges():
    ours, theirs, unnamed = (
        scored([cut], 0.5)[1] for cut in (CUTS["lifted"], Renamed("lifted"), Renamed("lifted", False))
    )
    assert ours.sum() > 0
    assert theirs == pytest.approx(ours)
    assert not unnamed.any()


def test_rows_that_name_no_ranges_still_get_tightening():
    result = bnb.solve("five-bus", cuts=[Renamed("lifted", False), Renamed("flow-rlt", False)])
    assert (result.status, result.warnings) == ("optimal", [])
    assert result.phases["tightening"]["solves"] > 5


def test_a_choice_of_cones_keeps_their_ranges_and_a_wrong_count_is_refused():
    rows = nonnegative("mine", Affine.constant(1.0, 3))
    cones, entries = rows.depending_on(np.array([7, 8, 9]), np.array([4, 5, 6])).where(np.array([0, 1, 1]) > 0).ranges
    assert sorted(zip(cones.tolist(), entries.tolist(), strict=True)) == [(0, 5), (0, 8), (1, 6), (1, 9)]
    with pytest.raises(ValueError, match="'mine' need 3 entries"):
        rows.depending_on(np.array([7]))


def test_only_range_ends_with_a_way_to_go_are_ranked():
    box = initial_box(network_of(five_bus_fields()))
    ahead, scores = forecast(box, Interval(box.lo, box.ranges.middle)), np.zeros((1, len(box.lo)))
    scores[0, [1, 3]] = 1, 3
    shares = shares_of_range_ends(box, ahead, box.ranges.middle, scores)
    assert (ranked_range_ends(shares), shares.sum()) == ([(3, 1), (1, 1)], pytest.approx(1))


def test_batches_by_place_have_each_end_once_and_begin_with_the_best():
    network = build_network(bnb.read_case("pglib_opf_case300_ieee"))
    layout = initial_box(network).layout
    ends = [(entry, 1) for entry in np.random.default_rng(0).permutation(layout.u.stop)[:400].tolist()]
    batches = list(batches_by_place(network, layout, ends, 200))
    assert sorted(end for batch in batches for end in batch) == sorted(ends)
    assert (batches[0][0], len(batches) < 200) == (ends[0], True)
    assert all(len(np.unique(buses_of(network, layout, np.array(batch)[:, 0]))) < 30 for batch in batches)
