"""What we mend of pymanopt's FixedRankEmbedded."""

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from numpy.testing import assert_allclose
from pymanopt.manifolds import FixedRankEmbedded, Product
from pymanopt.optimizers.line_search import AdaptiveLineSearcher

from manifolds import LBFGS, FusedProblem, Status, seeded
from manifolds.geometry import geometry_of

rng = np.random.default_rng(0)
TARGET = rng.normal(size=(12, 2)) @ rng.normal(size=(2, 8))


def approximation(rank):
    manifold = FixedRankEmbedded(12, 8, rank)

    @pymanopt.function.autograd(manifold)
    def misfit(u, s, vt):
        return anp.sum((u * s @ vt - TARGET) ** 2) / 2

    return pymanopt.Problem(manifold, misfit)


def assert_on_manifold(point):
    u, s, vt = point
    assert_allclose(u.T @ u, np.eye(len(s)), atol=1e-12)
    assert_allclose(vt @ vt.T, np.eye(len(s)), atol=1e-12)
    assert s.min() > 0


@pytest.mark.parametrize("geodesic", [None, False])
@pytest.mark.parametrize("rank", [3, 5, 8])
def test_a_rank_that_is_too_high_stays_on_the_manifold(searching, rank, geodesic):
    result = searching(seed=0, geodesic=geodesic).run(approximation(rank))
    assert_on_manifold(result.point)
    assert result.cost < 1e-12


def test_so_it_does_with_a_stock_line_searcher_in_a_product(searching):
    plain = approximation(6)
    problem = FusedProblem(
        Product([plain.manifold]), lambda x: (plain.cost(x[0]), [plain.euclidean_gradient(x[0])])
    )
    solver = searching(line_searcher=AdaptiveLineSearcher(), seed=0, max_iterations=80)
    assert_on_manifold(solver.run(problem).point[0])


def test_a_start_may_have_equal_singular_values():
    u, _, vt = np.linalg.svd(rng.normal(size=(12, 8)))
    result = LBFGS().run(approximation(2), (u[:, :2], np.ones(2), vt[:2]))
    assert (result.status, result.cost < 1e-12) == (Status.CONVERGED, True)


def test_coordinates_do_not_depend_on_the_signs_and_order_of_singular_vectors():
    manifold = FixedRankEmbedded(12, 8, 3)
    geometry = geometry_of(manifold)
    with seeded(0):
        point = manifold.random_point()
        vector = manifold.random_tangent_vector(point)
    u, s, vt = point
    signs = np.array([1, -1, -1])
    same = (u[:, ::-1] * signs, s[::-1], vt[::-1] * signs[:, None])
    found = geometry.coordinates(same, manifold.transport(point, same, vector))
    assert_allclose(found, geometry.coordinates(point, vector), atol=1e-12)
