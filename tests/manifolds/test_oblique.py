import autograd
import autograd.numpy as anp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pymanopt.manifolds import Oblique

from manifolds import TransposedOblique, check_manifold
from manifolds.points import seeded

sizes = st.tuples(st.integers(1, 6), st.integers(2, 6))
seeds = st.integers(0, 2**32)


def draw(size, seed):
    manifold = TransposedOblique(*size)
    with seeded(seed):
        x, y = manifold.random_point(), manifold.random_point()
        return manifold, x, y, manifold.random_tangent_vector(x), manifold.random_tangent_vector(x)


@given(st.tuples(st.integers(1, 4), st.integers(1, 4)), seeds)
def test_axioms(size, seed):
    verdict = check_manifold(TransposedOblique(*size), samples=1, seed=seed)
    assert verdict.passed, str(verdict)


@given(sizes, seeds)
def test_agrees_with_the_transpose_of_pymanopts_oblique(size, seed):
    manifold, x, y, u, _ = draw(size, seed)
    stock = Oblique(*size[::-1])
    assert manifold.dim == stock.dim
    assert manifold.dist(x, y) == pytest.approx(stock.dist(x.T, y.T))
    for method, argument in [("exp", u), ("retraction", u), ("log", y), ("projection", y)]:
        expected = getattr(stock, method)(x.T, argument.T).T
        assert_allclose(getattr(manifold, method)(x, argument), expected, atol=1e-7)


@given(sizes, seeds)
def test_transport_is_the_limit_of_many_small_projections(size, seed):
    manifold, x, y, u, v = draw(size, seed)
    carried, velocity = u, manifold.log(x, y)
    for t in np.linspace(0, 1, 300):
        carried = manifold.projection(manifold.exp(x, t * velocity), carried)
    moved = manifold.transport(x, y, u)
    assert_allclose(moved, carried, atol=0.02)
    assert np.vdot(moved, manifold.transport(x, y, v)) == pytest.approx(np.vdot(u, v), abs=1e-12)
    assert_allclose(manifold.transport(x, y, velocity), -manifold.log(y, x), atol=1e-10)


@given(sizes, seeds)
def test_hessian_is_the_projected_derivative_of_the_gradient(size, seed):
    manifold, x, y, u, _ = draw(size, seed)
    gradient = autograd.grad(lambda z: anp.sum(anp.sin(z * y) ** 3) + anp.sum(z) ** 2)

    def field(z):
        return gradient(z) - anp.sum(gradient(z) * z, axis=1, keepdims=True) * z

    euclidean = autograd.make_jvp(gradient)(x)(u)[1]
    found = manifold.euclidean_to_riemannian_hessian(x, gradient(x), euclidean, u)
    assert_allclose(found, manifold.projection(x, autograd.make_jvp(field)(x)(u)[1]), atol=1e-10)


@given(sizes, seeds)
def test_equal_points(size, seed):
    manifold, x, _, u, _ = draw(size, seed)
    assert manifold.dist(x, x) == 0
    assert not manifold.log(x, x).any()
    assert_allclose(manifold.transport(x, x, u), u, atol=1e-15)
    assert_allclose(manifold.exp(x, 0 * u), x, atol=1e-15)


@given(sizes, seeds, st.sampled_from([0, 1e-16, 1e-13, 1e-9, 1e-5]))
def test_opposite_and_nearly_opposite_points(size, seed, gap):
    manifold, x, _, u, v = draw(size, seed)
    y = -manifold.exp(x, gap * u) if gap else -x
    angles = np.pi - gap * np.linalg.norm(u, axis=1)
    assert manifold.dist(x, y) == pytest.approx(np.linalg.norm(angles), abs=1e-14)
    velocity, moved = manifold.log(x, y), manifold.transport(x, y, v)
    assert_allclose(np.vecdot(x, velocity), 0, atol=1e-14)
    assert_allclose(manifold.exp(x, velocity), y, atol=1e-14)
    assert_allclose(np.vecdot(y, moved), 0, atol=1e-14)
    assert np.linalg.norm(moved) == pytest.approx(1)
    assert manifold.dist(x, manifold.pair_mean(x, y)) == pytest.approx(manifold.dist(x, y) / 2)


@given(sizes, seeds, st.sampled_from([1e-6, 1e-9, 1e-12]))
def test_tiny_distances(size, seed, distance):
    manifold, x, _, u, _ = draw(size, seed)
    y = manifold.exp(x, distance * u)
    assert manifold.dist(x, y) == pytest.approx(distance, rel=0, abs=1e-15)
    assert_allclose(manifold.log(x, y), distance * u, rtol=0, atol=1e-15)


def test_single_precision_is_kept():
    manifold, *arrays = draw((6, 5), 0)
    x, y, u, _ = (array.astype(np.float32) for array in arrays)
    results = [manifold.exp(x, u), manifold.log(x, -x), manifold.transport(x, y, u)]
    assert {result.dtype for result in results} == {np.dtype(np.float32)}


@pytest.mark.parametrize(("size", "error"), [((0, 3), ValueError), ((2.5, 3), TypeError)])
def test_bad_sizes(size, error):
    with pytest.raises(error, match="rows"):
        TransposedOblique(*size)


def test_complex_rows_obey_the_axioms():
    manifold = TransposedOblique(3, 2, dtype=complex)
    assert check_manifold(manifold).failures == []
    x = manifold.random_point()
    assert_allclose(manifold.exp(x, manifold.log(x, -x)), -x, atol=1e-12)
