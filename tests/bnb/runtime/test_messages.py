import numpy as np

import bnb
from bnb.runtime.cluster.messages import Packer, Unpacker
from bnb.search.tasks import TightenTask
from bounding.narrowing.tightening import Guide
from cases.problem.build import build_network
from relaxations.lifting.box import initial_box


def test_boxes_arrive_exactly_and_mostly_as_changes():
    box, random = initial_box(build_network(bnb.read_case("pglib_opf_case300_ieee"))), np.random.default_rng(0)
    stored, sizes, guide = [], [], Guide(box.lo, 0.0)
    packer = Packer(lambda data: stored.append(data) or data)
    workers, held = [Unpacker() for _ in range(4)], [frozenset()] * 4
    boxes = [box]
    for turn in range(200):
        index = random.integers(len(box.lo), size=8)
        # Some are of an earlier, wider box, as another node's would be.
        boxes.append(box := boxes[-1 if turn % 9 else -len(boxes) // 2].narrowed(index, box.ranges.middle[index], 1e9))
        guide, n = guide if turn % 50 else Guide(box.hi, float(turn)), random.integers(4)
        body, parts, held[n] = packer.pack(TightenTask(box, 1.0, [(turn, 1)], guide), held[n])
        task = workers[n].unpack(body, parts)
        assert np.array_equal([task.box.lo, task.box.hi, task.guide.values], [box.lo, box.hi, guide.values])
        assert (task.ends, task.guide.lower) == ([(turn, 1)], guide.lower)
        sizes.append(len(body))
    assert sum(sizes) + sum(map(len, stored)) < 200 * 3 * box.lo.nbytes / 8
