"""What `bnb.plugins` and the reference promise to the author of a plug-in."""

import ast
import re

import numpy as np
import pytest

import bnb
from bnb import plugins
from bnb.plugins import Model, cycles, nonnegative
from cases.problem.build import build_network
from cases.problem.point import Point
from relaxations.lifting.box import coordinates
from relaxations.registry import RELAXATIONS
from scripts.reference import reference
from tests.support import ROOT


def listed_members():
    """The attributes and methods that the reference gives for each class of `bnb.plugins`."""
    sections = dict(section.split("\n", 1) for section in reference().split("\n### ")[1:])
    return {
        name: re.findall(r"^\| `(\w+)`", sections[name].partition("**`")[0], re.MULTILINE)
        + re.findall(rf"^\*\*`{name}\.(\w+)", sections[name], re.MULTILINE)
        for name in plugins.__all__
        if isinstance(getattr(plugins, name), type)
    }


@pytest.fixture(scope="module")
def model():
    return Model(build_network(bnb.read_case("pglib_opf_case14_ieee")), RELAXATIONS["soc"])


def test_each_listed_member_exists(model):
    objects = {"Model": model, "Space": model.space, "Cone": plugins.Cone.ZERO}
    for name, members in listed_members().items():
        own = objects.get(name, getattr(plugins, name))
        assert set(members) <= {*dir(own), *getattr(own, "__annotations__", ())}, name


def test_the_examples_touch_only_listed_members():
    texts = re.findall(r"```python\n(.*?)```", (ROOT / "docs/extending.md").read_text(), re.DOTALL)
    trees = map(ast.parse, [*texts, (ROOT / "docs/examples/own_family.py").read_text()])
    classes = [own for tree in trees for own in tree.body if isinstance(own, ast.ClassDef)]
    touched = {
        node.attr
        for own in classes
        for node in ast.walk(own)
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) not in ("self", "np", "np.linalg")
    }
    assert len(touched) > 15
    listed = {member for members in listed_members().values() for member in members}
    assert touched - listed == {"start", "items", "tolist", "reshape"}


def test_angles_sum_to_zero_around_a_basis_of_cycles(model):
    network, box, random = model.network, model.space.initial, np.random.default_rng(0)
    point = Point(random.uniform(0.9, 1.1, 14), random.uniform(-0.2, 0.2, 14), box.u.middle)
    angles, products = coordinates(network, point)[box.layout.angle], model.space.W
    basis = cycles(network)
    assert len(basis) == len(network.pairs) - 14 + 1
    for cycle in basis:
        assert cycle.signs @ angles[cycle.pairs] == pytest.approx(0)
        assert np.array_equal(
            cycle.buses, np.where(cycle.signs > 0, network.pairs.i[cycle.pairs], network.pairs.j[cycle.pairs])
        )
        assert np.angle(products[cycle.pairs].conj(cycle.signs < 0).at(model.lift(point, box)).prod()) == pytest.approx(
            0
        )


class Mine:
    name = "mine"

    def __init__(self, rows):
        self.rows = rows


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (lambda space, box: [space.w * space.w], r"a product of two expressions .* \(test_plugins.py, line \d+\)"),
        (lambda space, box: space.v, "AttributeError"),
        (lambda space, box: None, "must return a list"),
        (lambda space, box: nonnegative("k", space.w), "must return a list"),
        (lambda space, box: [space.w], "make each item with nonnegative"),
        (lambda space, box: [nonnegative("k", np.inf - space.w)], "infinite or NaN"),
        (lambda space, box: [nonnegative("k", space.w[0]).depending_on([-1])], "entries of the box"),
        (lambda space, box: [nonnegative("k", space.product([1], [5]).real)], "from 0 to 4"),
    ],
)
def test_a_faulty_family_is_named(rows, cause):
    with pytest.raises(bnb.InputError, match=f"^the family 'mine' failed: .*{cause}"):
        bnb.bound("five-bus", "soc", cuts=[Mine(rows)], workers=1)
