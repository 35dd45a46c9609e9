"""Steps on spheres."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pymanopt.manifolds import Sphere

from manifolds import LBFGS, FusedProblem, TransposedOblique

X, V = np.array([1.0, 0]), np.array([0, 1.0])
GEODESIC, RETRACTED = np.array([np.cos(1), np.sin(1)]), np.sqrt([0.5, 0.5])


@pytest.mark.parametrize(("geodesic", "end"), [(True, GEODESIC), (False, RETRACTED)])
@pytest.mark.parametrize("manifold", [TransposedOblique(1, 2), Sphere(1, 2)], ids=str)
def test_the_geodesic_setting_chooses_the_curve(manifold, geodesic, end):
    problem = FusedProblem(manifold, lambda x: (-x[0, 1], -V[None]))
    optimizer = LBFGS(geodesic=geodesic, max_iterations=1)
    assert_allclose(optimizer.run(problem, X[None]).point[0], end)
