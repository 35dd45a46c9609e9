"""Matrices and tensors of fixed rank: the forms of their derivatives, and degenerate points."""

import tracemalloc

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
import tensorly
from numpy.testing import assert_allclose
from pymanopt.manifolds import Euclidean, Product
from pymanopt.optimizers import TrustRegions
from scipy import sparse
from scipy.sparse.linalg import svds

from manifolds import (
    LBFGS,
    FixedMultilinearRank,
    FixedRank,
    FusedProblem,
    Status,
    check_gradient,
    check_hessian,
    seeded,
)
from manifolds.geometry import geometry_of

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

MANIFOLDS = [
    FixedRank(6, 5, 3),
    FixedRank(3, 5, 3),
    FixedMultilinearRank((4,), (1,)),
    FixedMultilinearRank((5, 4), (2, 2)),
    FixedMultilinearRank((5, 4, 3), (3, 2, 2)),
    FixedMultilinearRank((3, 4, 2, 3), (2, 2, 2, 1)),
]


def draw(manifold):
    with seeded(0):
        point = manifold.random_point()
        return point, manifold.random_tangent_vector(point)


def weighted_misfit(manifold, target, weights=1, form=np.asarray, is_exact=True):
    """½ Σ w·(X − T)², with derivatives by the whole array, in the given form."""

    def cost_and_gradient(point):
        residual = manifold.full(point) - target
        return np.sum(weights * residual**2) / 2, form(weights * residual)

    def hessian(point, vector):
        return form(weights * manifold.full(point, vector))

    return FusedProblem(manifold, cost_and_gradient, hessian if is_exact else None)


def assert_forms_agree(manifold, point, vector, form):
    """Derivatives by the array give what autograd's by the factors give."""
    rng = np.random.default_rng(0)
    shape = manifold.full(point).shape
    target = rng.normal(size=shape)
    weights = rng.integers(0, 3, shape)

    @pymanopt.function.autograd(manifold)
    def cost(*factors):
        return anp.sum(weights * (manifold.full(factors) - target) ** 2) / 2

    def assert_same(found, expected):
        assert_allclose(manifold.full(point, found), manifold.full(point, expected), atol=1e-5)

    plain = pymanopt.Problem(manifold, cost)
    fused = weighted_misfit(manifold, target, weights, form)
    expected = plain.riemannian_hessian(point, vector)
    assert_same(fused.riemannian_gradient(point), plain.riemannian_gradient(point))
    assert_same(fused.riemannian_hessian(point, vector), expected)

    rough = weighted_misfit(manifold, target, weights, form, is_exact=False)
    assert_same(rough.riemannian_hessian(point, vector), expected)
    derivatives = rough.euclidean_gradient(point), rough.euclidean_hessian(point, vector)
    assert_same(manifold.euclidean_to_riemannian_hessian(point, *derivatives, vector), expected)
    return plain


@pytest.mark.parametrize("form", [np.asarray, sparse.coo_array])
@pytest.mark.parametrize("manifold", MANIFOLDS, ids=str)
def test_full_and_sparse_derivatives_agree_with_those_by_the_factors(manifold, form):
    assert_forms_agree(manifold, *draw(manifold), form)


@pytest.mark.parametrize("form", [sparse.csr_array, sparse.csc_matrix])
@pytest.mark.parametrize("gap", [0.0, 1e-12, 1e-6, 1e-4])
def test_singular_values_may_be_equal_or_close(gap, form):
    manifold = FixedRank(6, 5, 3)
    (u, _, vt), _ = draw(manifold)
    point = (u, 1 + gap * np.arange(3), vt)
    with seeded(0):
        vector = manifold.random_tangent_vector(point)
    plain = assert_forms_agree(manifold, point, vector, form)
    assert check_gradient(plain, point).passed
    assert check_hessian(plain, point).passed


def test_a_cost_may_rely_on_orthonormal_factors():
    manifold = FixedRank(6, 5, 3)
    mixing = np.random.default_rng(0).normal(size=(4, 6))

    @pymanopt.function.autograd(manifold)
    def cost(u, s, vt):
        return anp.sum((mixing @ u * s) ** 2) + anp.sum(s)  # |AX|² and the nuclear norm

    assert check_gradient(pymanopt.Problem(manifold, cost)).passed
    assert check_hessian(pymanopt.Problem(manifold, cost)).passed


@pytest.mark.parametrize("manifold", MANIFOLDS, ids=str)
def test_the_metric_and_the_projection_are_those_of_the_full_arrays(manifold):
    point, vector = draw(manifold)
    full_vector = manifold.full(point, vector)
    array = np.random.default_rng(0).normal(size=full_vector.shape)
    found = manifold.inner_product(point, manifold.projection(point, array), vector)
    assert found == pytest.approx(np.vdot(array, full_vector))
    assert np.linalg.norm(full_vector) == pytest.approx(1)


def test_a_tensor_is_what_tensorly_makes_of_its_core_and_factors():
    manifold = MANIFOLDS[-1]
    (core, *factors), _ = draw(manifold)
    assert_allclose(manifold.full((core, *factors)), tensorly.tucker_to_tensor((core, factors)))


def test_a_tensors_coordinates_do_not_depend_on_how_its_factors_are_turned():
    manifold = FixedMultilinearRank((5, 4, 3), (3, 2, 2))
    point, vector = draw(manifold)
    same = manifold.retraction(point, manifold.zero_vector(point))
    assert not np.allclose(same[1], point[1])
    geometry = geometry_of(manifold)
    found = geometry.coordinates(same, manifold.transport(point, same, vector))
    assert_allclose(found, geometry.coordinates(point, vector), atol=1e-12)


def test_a_minimum_with_equal_singular_values_is_found(searching):
    manifold = FixedRank(5, 5, 3)
    result = searching(seed=0).run(weighted_misfit(manifold, np.diag([2.0, 2, 2, 1, 0])))
    assert result.status is Status.CONVERGED
    assert_allclose(manifold.full(result.point), np.diag([2, 2, 2, 0, 0]), atol=1e-5)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("size", [0, 1])
@pytest.mark.parametrize("manifold", [FixedRank(6, 5, 5), *MANIFOLDS[::4]], ids=str)
def test_a_rank_that_is_too_high_leads_to_the_target(manifold, size, dtype):
    start = [array.astype(dtype) for array in draw(manifold)[0]]
    target = np.full(manifold.full(start).shape, size)  # of rank 1 or 0
    result = LBFGS().run(weighted_misfit(manifold, target), start)
    assert_allclose(manifold.full(result.point), target, atol=1e-5)
    assert manifold._deviation(result.point) < 100 * np.finfo(dtype).eps


@pytest.mark.parametrize("solver", [LBFGS(), TrustRegions(verbosity=0)], ids=str)
def test_a_sparse_gradient_works_in_a_product(solver):
    matrices = FixedRank(4, 4, 2)
    target = np.diag([4.0, 3, 2, 1])

    def cost_and_gradient(point):
        residual = matrices.full(point[0]) - target
        cost = np.sum(residual**2) + point[1] @ point[1]
        return cost, [sparse.csr_array(2 * residual), 2 * point[1]]

    def hessian(point, vector):
        return [sparse.csr_array(2 * matrices.full(point[0], vector[0])), 2 * vector[1]]

    with seeded(0):
        problem = FusedProblem(Product([matrices, Euclidean(2)]), cost_and_gradient, hessian)
        assert solver.run(problem).cost == pytest.approx(5)


def test_completion_never_forms_the_full_matrix():
    size = 1200
    rng = np.random.default_rng(0)
    left, right = rng.normal(size=(2, size, 2))
    rows, columns = np.divmod(rng.choice(size**2, size**2 // 40, replace=False), size)
    values = np.vecdot(left[rows], right[columns])

    def misfit(point):
        u, s, vt = point
        residual = np.vecdot((u * s)[rows], vt.T[columns]) - values
        return residual @ residual / 2, sparse.coo_array((residual, (rows, columns)), (size, size))

    start = svds(sparse.coo_array((40 * values, (rows, columns))), k=2, rng=0)
    problem = FusedProblem(FixedRank(size, size, 2), misfit)
    tracemalloc.start()
    try:
        result = LBFGS().run(problem, start)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert result.status is Status.CONVERGED
    assert peak < size**2 * np.dtype(float).itemsize * 0.75
    assert_allclose(problem.manifold.full(result.point), left @ right.T, atol=1e-5)


def test_gradient_and_hessian_must_have_one_form():
    manifold = FixedRank(3, 3, 1)
    problem = FusedProblem(manifold, lambda x: (0.0, np.eye(3)), lambda x, v: v)
    with pytest.raises(ValueError, match="same form"):
        problem.riemannian_hessian(*draw(manifold))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: FixedRank(3, 2, 3), "rank must be at most 2"),
        (lambda: FixedRank(3, 2, 0), "rank must be at least 1"),
        (lambda: FixedMultilinearRank((3, 3, 3), (4, 2, 2)), r"ranks\[0\] must be at most 3"),
        (lambda: FixedMultilinearRank((5, 5, 5), (2, 1, 3)), r"ranks\[2\] must be at most 2"),
        (lambda: FixedMultilinearRank((5, 5, 5), (2, 2)), "one entry for every mode"),
        (lambda: FixedMultilinearRank((5, 5, 5), 2), "ranks must be a sequence"),
    ],
)
def test_impossible_ranks_are_refused(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()
