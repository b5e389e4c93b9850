"""The factorisation for local solves, called as IPOPT calls it."""

import ctypes

import numpy as np
import pytest

from bounding.backends.native.library import library

FLAG, NEGATIVE_EIGENVALUES = 0, 14


def factor_and_solve(matrix, slot, right, size=None):
    """MA27's flag, the count of negative eigenvalues, and the solution. Each entry is given as two halves."""
    lower, upper = np.nonzero(np.tril(matrix))
    first, second = (np.append(*both).astype(np.intc) + 1 for both in ((lower, upper), (upper, lower)))
    values, x, slot = np.tile(matrix[lower, upper] / 2, 2), right.copy(), slot.astype(np.intc)
    tier, information, spare = np.arange(slot.max() // 4 + 1, dtype=np.intc) % 3, np.zeros(20, np.intc), np.zeros(30)
    sizes = [np.array([count], np.intc) for count in (size or len(matrix), len(values))]

    def call(name, *arrays):
        getattr(library(), name)(*(ctypes.c_void_p(array.ctypes.data) for array in arrays))

    library().kkt_begin(len(slot), len(tier), slot.ctypes.data, tier.ctypes.data)
    call("ma27ad", *sizes, first, second, *[spare] * 8, information, spare)
    call("ma27bd", *sizes, first, second, values, *[spare] * 9, information)
    if not information[FLAG]:
        call("ma27cd", sizes[0], *[spare] * 6, x, *[spare] * 4)
    library().kkt_end()
    return information[FLAG], information[NEGATIVE_EIGENVALUES], x


def saddle_point_system(seed):
    """Groups of two to four unknowns, coupled at random. Half of the diagonal is zero, so single pivots would fail."""
    random = np.random.default_rng(seed)
    groups = int(random.integers(1, 40))
    slot = random.permutation(
        [4 * g + k for g in range(groups) for k in random.permutation(4)[: random.integers(2, 5)]]
    )
    coupling = np.where(np.eye(groups), 10, random.random((groups, groups)) < 3 / groups)
    matrix = random.normal(size=(len(slot), len(slot))) * coupling[np.ix_(slot // 4, slot // 4)]
    matrix += matrix.T
    matrix[np.diag_indices(len(slot))] *= random.random(len(slot)) < 0.5
    return matrix, slot, random.normal(size=len(slot))


@pytest.mark.parametrize("seed", range(30))
def test_the_solution_and_the_inertia_are_those_of_dense_algebra(seed):
    matrix, slot, right = saddle_point_system(seed)
    flag, negative, x = factor_and_solve(matrix, slot, right)
    assert (flag, negative) == (0, (np.linalg.eigvalsh(matrix) < 0).sum())
    np.testing.assert_allclose(x, np.linalg.solve(matrix, right), rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("seed", range(10))
def test_a_binding_limit_costs_no_more_digits_than_it_does_in_dense_algebra(seed):
    matrix, slot, right = saddle_point_system(seed)
    gradient = np.random.default_rng(seed).normal(size=len(slot)) * (slot < 8)
    matrix += 1e10 * np.outer(gradient, gradient)
    expected = np.linalg.solve(matrix, right)
    assert np.linalg.norm(factor_and_solve(matrix, slot, right)[2] - expected) < 1e-2 * np.linalg.norm(expected)


def test_a_singular_pivot_and_a_system_of_another_size_are_refused():
    assert factor_and_solve(np.ones((2, 2)), np.arange(2), np.ones(2))[0] == -5
    assert factor_and_solve(np.eye(2), np.arange(2), np.ones(2), size=3)[0] == -1
