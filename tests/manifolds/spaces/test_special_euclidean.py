import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from manifolds import LBFGS, FusedProblem, SpecialEuclidean, as_point


@pytest.mark.parametrize("angle", [0, 1e-10, 1, np.pi - 1e-9, np.pi])
def test_the_distance_is_that_of_the_angle_and_the_shift(angle):
    manifold = SpecialEuclidean(3)
    start = (np.eye(3), np.zeros(3))
    end = (Rotation.from_rotvec(angle * np.array([2, 1, 2]) / 3).as_matrix(), np.full(3, angle))
    assert manifold.dist(start, end) == pytest.approx(angle * np.sqrt(2 + 3), rel=1e-5, abs=1e-15)
    assert_allclose(manifold.exp(start, manifold.log(start, end))[0], end[0], atol=1e-12)


def test_log_inverts_two_half_turns_at_once():
    manifold = SpecialEuclidean(5)
    start = (np.eye(5), np.zeros(5))
    end = (np.diag([-1.0, -1, 1, -1, -1]), np.zeros(5))
    assert_allclose(manifold.exp(start, manifold.log(start, end))[0], end[0], atol=1e-12)


def test_a_reflection_is_no_point():
    with pytest.raises(ValueError, match="not on the manifold"):
        as_point(SpecialEuclidean(2), (np.diag([1.0, -1]), np.zeros(2)))


def test_a_gradient_must_be_a_pair():
    with pytest.raises(ValueError, match="pair of derivatives"):
        LBFGS().run(FusedProblem(SpecialEuclidean(2), lambda x: (0.0, np.eye(3))))
