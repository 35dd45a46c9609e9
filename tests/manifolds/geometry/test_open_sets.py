"""Steps stay clear of the edge of an open set."""

import numpy as np
from pymanopt.manifolds import PoincareBall

from manifolds import FusedProblem
from manifolds.geometry import geometry_of

X, V = np.array([1.0, 0]), np.array([0, 1.0])


def test_no_run_ends_on_the_rim_of_the_ball(searching):
    problem = FusedProblem(PoincareBall(4), lambda x: (np.sum((x - 0.2) ** 2), 2 * (x - 0.2)))
    assert max(searching(seed=seed).run(problem).cost for seed in range(15)) < 1e-12
    assert np.isnan(geometry_of(PoincareBall(2)).move(0 * X, 100 * V)).all()
