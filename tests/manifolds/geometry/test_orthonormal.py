"""Steps on matrices with orthonormal columns."""

import numpy as np
from numpy.testing import assert_allclose
from pymanopt.manifolds import Stiefel

from manifolds.geometry import geometry_of

X, V = np.array([1.0, 0]), np.array([0, 1.0])
GEODESIC, RETRACTED = np.array([np.cos(1), np.sin(1)]), np.sqrt([0.5, 0.5])


def test_orthonormal_matrices_take_the_polar_retraction_unless_told_otherwise():
    stiefel, x, v = Stiefel(2, 1), X[:, None], V[:, None]
    assert_allclose(geometry_of(stiefel, None).move(x, v)[:, 0], RETRACTED)
    assert_allclose(geometry_of(stiefel, True).move(x, v)[:, 0], GEODESIC)
