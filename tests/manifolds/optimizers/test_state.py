"""The state's Hessian products, and how they are counted."""

import pickle

import numpy as np
import pymanopt
import pytest
from numpy.testing import assert_allclose
from pymanopt.manifolds import Euclidean, Sphere

from manifolds import (
    LBFGS,
    FusedProblem,
    StochasticGradient,
    StochasticProblem,
    seeded,
    with_hessian,
)

WEIGHTS = np.arange(1.0, 7)
SPHERE = Sphere(6)
START = np.full(6, 6**-0.5)
TANGENT = np.array([1.0, -2, 0, 3, -1, -1])
PROJECTOR = np.eye(6) - np.outer(START, START)
EXPECTED = 2 * PROJECTOR @ (np.diag(WEIGHTS) - WEIGHTS @ START**2 * np.eye(6)) @ TANGENT


def rayleigh(kind, calls):
    plain = pymanopt.function.numpy(SPHERE)

    def fused(x):
        calls.append(x)
        return WEIGHTS @ x**2, 2 * WEIGHTS * x

    cost = plain(lambda x: fused(x)[0])
    gradient = plain(lambda x: 2 * WEIGHTS * x)
    match kind:
        case "fused":
            return FusedProblem(SPHERE, fused, lambda x, v: 2 * WEIGHTS * v)
        case "fused gradient":
            return FusedProblem(SPHERE, fused)
        case "gradient":
            return pymanopt.Problem(SPHERE, cost, euclidean_gradient=gradient)
        case "Euclidean":
            hessian = plain(lambda x, v: 2 * WEIGHTS * v)
            return pymanopt.Problem(
                SPHERE, cost, euclidean_gradient=gradient, euclidean_hessian=hessian
            )
    hessian = plain(lambda x, v: SPHERE.projection(x, 2 * (WEIGHTS - WEIGHTS @ x**2) * v))
    return pymanopt.Problem(SPHERE, cost, euclidean_gradient=gradient, riemannian_hessian=hessian)


@pytest.mark.parametrize(
    ("kind", "costs", "gradients"),
    [
        ("fused", 1, 1),
        ("fused gradient", 7, 7),
        ("gradient", 7, 7),
        ("Euclidean", 1, 2),
        ("Riemannian", 1, 1),
    ],
)
def test_products_are_right_and_every_call_is_counted(kind, costs, gradients):
    calls = []
    state = LBFGS().start(rayleigh(kind, calls), START)
    for _ in range(3):
        assert_allclose(state.hessian(TANGENT), EXPECTED, atol=1e-7)
    assert state.hessian_products == 3
    assert state.cost_evaluations == len(calls) == costs
    assert state.gradient_evaluations == gradients


def test_a_first_product_late_in_a_run_counts_the_gradient_that_it_needs():
    calls = []
    state = LBFGS(max_iterations=2).run(rayleigh("fused", calls), START).state
    state.hessian(state.gradient)
    assert state.cost_evaluations == len(calls)


@pytest.mark.filterwarnings("ignore:Output seems independent")  # a linear cost
def test_exact_products_match_differences_on_every_manifold(case):
    exact = LBFGS().start(case.problem, case.start)
    differences = LBFGS().start(with_hessian(case.problem), case.start)
    with seeded(0):
        other = case.problem.manifold.random_point()
    geometry = exact.geometry
    vector = geometry.transport(other, exact.point, LBFGS().start(case.problem, other).gradient)
    if type(case.problem.manifold).__name__.startswith("PSD"):  # its transport does not project
        vector = case.problem.manifold.projection(exact.point, vector)
    expected = geometry.inner_product(exact.point, vector, differences.hessian(vector))
    found = geometry.inner_product(exact.point, vector, exact.hessian(vector))
    assert found == pytest.approx(expected, rel=1e-5)


def test_a_product_is_nan_where_the_cost_is_not_finite_around_the_point():
    problem = FusedProblem(Euclidean(2), lambda x: (0.0 if x[0] == 0 else np.inf, x))
    assert np.isnan(LBFGS().start(problem, np.zeros(2)).hessian(np.ones(2))).all()


def test_mini_batches_have_no_hessian():
    problem = StochasticProblem(Euclidean(2), lambda x, rng: (x @ x, 2 * x))
    with pytest.raises(TypeError, match="StochasticProblem has no Hessian"):
        StochasticGradient().start(problem, np.ones(2)).hessian(np.ones(2))


def test_a_result_that_was_pickled_without_the_count_has_none():
    result = LBFGS().run(rayleigh("fused", []), START)
    del vars(result)["hessian_products"]
    assert "hessian_products=0" in repr(pickle.loads(pickle.dumps(result)))
