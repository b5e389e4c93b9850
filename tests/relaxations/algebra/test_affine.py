"""Expressions behave like NumPy vectors where the result is affine, and say what is wrong where it is not."""

import math

import numpy as np
import pytest

import bnb
from bnb.plugins import Affine, nonnegative, second_order, semidefinite, zero

W, X, FACTORS = Affine.of(np.arange(1, 4)), np.array([2.0, 3.0, 5.0]), np.array([1.0, -2.0, 4.0])


@pytest.mark.parametrize(
    "write",
    [
        lambda w: w[0] - 0.5,
        lambda w: w[-1] * FACTORS + w,
        lambda w: w - w[np.int64(1)],
        lambda w: FACTORS - w[0],
        lambda w: FACTORS * w / FACTORS[::-1] + np.float64(2) * w - np.int64(3) * w,
        lambda w: (w * [1, 2, 3] - [3, 2, 1]) / [1, 2, 4],
        lambda w: w * np.array(2.0) - (FACTORS > 0),
        lambda w: (FACTORS * w + 1j).sum(),
        lambda w: np.sum(w) + sum(w) + w[:0].sum(),
    ],
)
def test_an_expression_has_the_value_that_numbers_would(write):
    expression = write(W)
    assert expression.columns.shape == expression.values.shape == expression.sizes.shape
    assert expression.at(X) == pytest.approx(np.atleast_1d(write(X)))
    assert (expression.sizes >= abs(expression.values)).all()


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda: W * W, "a product of two expressions"),
        (lambda: W / W, "a division by an expression"),
        (lambda: FACTORS / W, "a division by an expression"),
        (lambda: W**2, "a power"),
        (lambda: abs(W), "the magnitude"),
        (lambda: FACTORS @ W, r"\.sum\(\)"),
        (lambda: np.sqrt(W), "NumPy's functions"),
        (lambda: np.concatenate([W, W]), "NumPy's functions"),
        (lambda: math.cos(W[0]), "not an array of numbers"),
        (lambda: W <= 1, "cannot be compared"),
        (lambda: FACTORS > W, "cannot be compared"),
        (lambda: zero("k", W == 1), "not of this bool"),
        (lambda: W + W[:2], "lengths 3 and 2"),
        (lambda: W - FACTORS[:2], "lengths 3 and 2"),
        (lambda: FACTORS[:2] * W, "lengths 3 and 2"),
        (lambda: W * FACTORS[:, None], "of shape"),
        (lambda: W - None, "NoneType"),
        (lambda: W.summed([0, 1, -1], 2), "a group from 0 to 1"),
        (lambda: nonnegative("k", 1j * W), "are complex"),
        (lambda: nonnegative("k", W, [0, 1]), "an index of length 3"),
        (lambda: second_order("k", [W, W[:2]]), "arrays of one length"),
        (lambda: semidefinite("k", [W, W, W], [W]), "3 entries above"),
    ],
)
def test_what_is_not_affine_gets_our_message(write, message):
    with pytest.raises(bnb.InputError, match=message):
        write()


@pytest.mark.parametrize("index", [3, 0.5, (slice(None), slice(1)), np.zeros((2, 2), int)])
def test_a_wrong_index_gets_our_message(index):
    with pytest.raises(IndexError, match="expressions"):
        W[index]
