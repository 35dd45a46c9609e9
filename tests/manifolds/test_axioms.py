import numpy as np
import pytest
from pymanopt import manifolds as stock

from manifolds import TransposedOblique, check_manifold


@pytest.mark.parametrize(
    "manifold",
    [
        stock.ComplexEuclidean(3),
        stock.Stiefel(4, 2),
        stock.Grassmann(4, 2),
        stock.SpecialOrthogonalGroup(3),
        stock.SymmetricPositiveDefinite(3),
        stock.PSDFixedRank(4, 2),
        stock.FixedRankEmbedded(4, 3, 2),
        stock.PoincareBall(3),
        stock.Product([stock.Sphere(3), stock.Positive(2, 2)]),
    ],
    ids=str,
)
def test_sound_manifolds_pass(manifold):
    verdict = check_manifold(manifold, samples=1)
    assert verdict.passed, str(verdict)
    assert len(verdict.findings) > 10


SOUND = TransposedOblique(2, 3)


@pytest.mark.parametrize(
    ("method", "replacement", "failure"),
    [
        ("inner_product", lambda x, u, v: np.vdot(u, v) + u[0, 0] * v[1, 0] / 9, "is symmetric"),
        ("inner_product", lambda x, u, v: abs(np.vdot(u, v)) ** 2, "metric is linear"),
        ("inner_product", lambda x, u, v: np.vdot(u[0], v[0]), "positive definite"),
        ("norm", lambda x, v: np.abs(v).sum(), "norm is that of the metric"),
        ("_dimension", 5, "rank dim"),
        ("zero_vector", lambda x: x, "zero_vector"),
        ("random_tangent_vector", lambda x: np.random.normal(size=(2, 3)), "vector is tangent"),
        ("projection", lambda x, v: SOUND.projection(x, v) / 2, "idempotent"),
        ("to_tangent_space", lambda x, v: -v, "to_tangent_space"),
        ("euclidean_to_riemannian_gradient", lambda x, g: 2 * g, "gradient conversion"),
        ("weingarten", lambda x, v, n: 0 * v, "Hessian conversion"),
        ("retraction", lambda x, v: SOUND.retraction(x, -v), "retraction has"),
        ("exp", SOUND.retraction, "exp covers"),
        ("log", lambda x, y: SOUND.projection(x, y), "log inverts"),
        ("dist", lambda x, y: SOUND.dist(x, y) + x[0, 0] ** 2, "dist is symmetric"),
        ("dist", lambda x, y: SOUND.dist(x, y) ** 20, "triangle"),
        ("dist", lambda x, y: np.nan, "dist is symmetric"),
        ("pair_mean", lambda x, y: x, "halfway"),
        ("transport", lambda x, y, v: v, "transport gives tangent"),
        ("transport", lambda x, y, v: -SOUND.transport(x, y, v), "same point"),
        ("transport", lambda x, y, v: SOUND.transport(x, y, v**3), "transport is linear"),
    ],
)
def test_each_broken_method_is_found(method, replacement, failure):
    manifold = TransposedOblique(2, 3)
    setattr(manifold, method, replacement)
    assert any(failure in name for name in check_manifold(manifold).failures)
