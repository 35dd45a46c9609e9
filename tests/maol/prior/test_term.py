"""What a term derives from its weights, against the energy itself."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import maol
from maol.prior.term import stiffness

DIFFERENCE = np.array([[1.0, -1.0]])


def test_rising_clips_the_negative_weights_of_a_mixed_logarithm():
    term = maol.Term([np.eye(2)], [[0.5, -0.2], [-0.1, -0.1]], [[1.0, 2.0], [3.0, 4.0]]).rising()
    assert_array_equal(term.weights, [[0.5, 0]])
    assert_array_equal(term.scales, [[1, 2]])


@pytest.mark.parametrize("order", [2, 3])
def test_stiffness_counts_the_patches_that_a_stride_leaves(order):
    """Near zero, w·log(1 + να²) has the curvature 2wν·α² along a unit image."""
    term = maol.Term([DIFFERENCE] * order, 0.3, 5.0, stride=2)
    checkers = (-1.0) ** np.indices((9,) * order).sum(axis=0)
    for axis in range(order):
        checkers = np.diff(checkers, axis=axis)
    alpha = checkers[(slice(None, None, 2),) * (order - 1)]
    assert stiffness([term]) == pytest.approx(2 * 0.3 * 5.0 * np.sum(alpha**2) / checkers.size)
