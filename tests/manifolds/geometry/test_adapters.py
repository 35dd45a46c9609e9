"""What every adapter promises, tested against the manifold's own methods."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pymanopt.manifolds import Euclidean

from manifolds.geometry import geometry_of
from manifolds.points import seeded

X, V = np.array([1.0, 0]), np.array([0, 1.0])


def probe(case):
    geometry, x = geometry_of(case.problem.manifold), case.start
    with seeded(2):
        u, v = (geometry.copy(x, geometry.manifold.random_tangent_vector(x)) for _ in range(2))
    return geometry, x, u, v


def test_a_subclass_keeps_its_own_metric():
    class Stretched(Euclidean):
        def inner_product(self, point, a, b):
            return 4 * a @ b

    assert geometry_of(Stretched(2)).norm(X, V) == 2


def test_adapters_keep_the_manifolds_metric(case):
    geometry, x, u, v = probe(case)
    expected = pytest.approx(geometry.manifold.inner_product(x, u, v).real)
    assert geometry.inner_product(x, u, v) == expected
    if geometry.has_coordinates:
        row = geometry.coordinates(x, u)
        assert row @ geometry.coordinates(x, v) == expected
        assert geometry.norm(x, geometry.vector(x, row) - u) < 1e-12


@pytest.mark.parametrize("angle", [0.8, 3.0])
@pytest.mark.parametrize(
    "name",
    ["Sphere", "Oblique", "ComplexRows", "Positive", "PositiveDefinite", "Hermitian", "Ball"],
)
def test_transport_is_parallel(named_case, name, angle):
    """The oracle is the pole ladder: the reflection in the midpoint, exact on symmetric spaces."""
    geometry, x, u, v = probe(named_case(name))
    manifold, y, middle = (
        geometry.manifold,
        geometry.move(x, angle * u),
        geometry.move(x, angle / 2 * u),
    )
    assert_allclose(y, manifold.exp(x, angle * u), atol=1e-10)
    mirrored = manifold.exp(middle, -manifold.log(middle, manifold.exp(x, v / 100)))
    assert_allclose(geometry.transport(x, y, v), -100 * manifold.log(y, mirrored), atol=1e-6)
